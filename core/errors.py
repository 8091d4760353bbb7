"""The errors that reach users. Each front end turns them into a message, without a traceback."""

from __future__ import annotations

import re
from collections.abc import Collection

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")


class BandlockError(Exception):
    """A job stopped for a known cause, and wrote nothing."""


class InputError(BandlockError):
    """An input, an option or an output path is wrong. The message says which, why, and what to do about it."""


class RemediableError(InputError):
    """An error from code that several jobs share. Its arguments are the cause, and then the remedies, best first.

    The jobs have different options, so each shows the first remedy that names only options of its own.
    """

    def message(self, flags: Collection[str]) -> str:
        cause, *remedies = self.args
        usable = [remedy for remedy in remedies if all(flag in flags for flag in FLAG.findall(remedy))]
        return " ".join([cause, *usable[:1]])

    def __str__(self) -> str:
        return self.message(())


class MissingDependencyError(BandlockError):
    """A library is missing. The message says how to install it."""


class CancelledError(BandlockError):
    """The user stopped the job."""
