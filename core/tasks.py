"""The steps of a mosaic as tasks: one for each frame, pair or tile, which threads or a cluster carry out.

A task's work may run on a copy of everything that it refers to, in another process. So it changes nothing, and returns
what it has found. Its items and answers are plain data, such as the numbers of shots, and never frames.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from .budget import Needs
from .feedback import Feedback
from .threads import on_threads

Item = TypeVar("Item")
Answer = TypeVar("Answer")


class Cluster(Protocol):
    def answers(
        self, work: Callable[[Item], Answer], items: Sequence[Item], feedback: Feedback, *, are_large: bool = False
    ) -> Generator[Answer, None, None]:
        """Yield the answer for each item, in the items' order. If the answers `are_large`, each travels alone."""


class Journal(Protocol):
    def begin_step(self, name: str) -> list[Any]:
        """Return the first answers of the next step, as far as an interrupted run has found them."""

    def add(self, answer: object) -> None:
        """Record the next answer of the step."""


@dataclass(frozen=True)
class Tasks:
    """Where tasks run, and where their answers are recorded. By default they run on threads, and are not recorded."""

    cluster: Cluster | None = None
    journal: Journal | None = None

    def run(self, work: Callable[[Item], Answer], items: Iterable[Item], feedback: Feedback, text: str) -> list[Answer]:
        """Call `work` on each item, and return the answers in the items' order."""
        return Tasks(self.cluster).run_or_resume(work, items, feedback, text)

    def run_or_resume(
        self,
        work: Callable[[Item], Answer],
        items: Iterable[Item],
        feedback: Feedback,
        text: str,
        needs: Needs | None = None,
    ) -> list[Answer]:
        """As `run`, but the answers that an interrupted run has recorded are not sought again."""
        every = list(items)
        answers = self.journal.begin_step(f"{text} {every}") if self.journal and every else []
        if not (left := every[len(answers) :]):
            feedback.check()
            return answers
        feedback.report(len(answers) / len(every), text)
        found = self.cluster.answers(work, left, feedback) if self.cluster else on_threads(work, left, needs)
        with closing(found):
            for answer in found:
                answers.append(answer)
                if self.journal:
                    self.journal.add(answer)
                feedback.report(len(answers) / len(every), text)
        return answers


ON_THREADS = Tasks()
