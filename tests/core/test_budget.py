"""A job's budget of memory, and what is kept within it."""

import pickle
import threading
import time

import pytest

from bandlock.core.budget import MB, Budget, Needs, budget, default_memory_mb, threads_needing, within
from bandlock.core.kept import Kept
from bandlock.core.threads import on_threads


@pytest.mark.parametrize(("machine_mb", "job_mb"), [(None, 2000), (2000, 1000), (16_000, 2000), (128_000, 8000)])
def test_the_default_follows_the_machine(machine_mb, job_mb):
    assert default_memory_mb(machine_mb) == job_mb


@pytest.mark.parametrize("memory_mb", [512, 2000, 9000])
@pytest.mark.parametrize("needs", [Needs(0, 0), Needs(30 * MB, 40 * MB), Needs(500 * MB, 550 * MB)])
def test_all_processes_together_stay_within_the_budget(memory_mb, needs):
    count, each = Budget.of(memory_mb, 64).among_processes(64, needs)
    assert count * (each.kept_bytes + each.gdal_bytes + each.working_bytes + 150 * MB) < memory_mb * MB
    assert count == 1 or (each.kept_bytes >= needs.kept - 1 and each.working_bytes >= needs.working - 1)
    assert min(each.threads, each.kept_bytes) >= 1


def most_at_once(run):
    """The most calls that were ever under way together, of the work that `run` is given."""
    lock, counts = threading.Lock(), [0]

    def work(_):
        with lock:
            counts.append(counts[-1] + 1)
        time.sleep(0.05)
        with lock:
            counts.append(counts[-1] - 1)

    run(work)
    return max(counts)


def test_threads_within_threads_share_one_budget():
    with within(Budget.of(2000, 6)):
        assert (
            3 < most_at_once(lambda work: list(on_threads(lambda _: list(on_threads(work, range(8))), range(3)))) <= 6
        )


def test_a_step_gets_only_the_threads_that_fit():
    with within(Budget.of(2000, 8)):
        with threads_needing(500 * MB):
            assert most_at_once(lambda work: list(on_threads(work, range(8)))) == 2
        assert most_at_once(lambda work: list(on_threads(work, range(4), Needs(500 * MB, MB)))) == 1
        assert budget().threads == 8


def test_what_was_used_longest_ago_is_dropped_and_what_is_lasting_stays():
    with within(Budget(1000, 0, 0, 1)):
        kept = Kept()
        kept.put("lasting", "a", 200, is_lasting=True)
        for key in range(20):
            kept.put(key, "b", 100)
            kept.get(0)
        assert [key for key in range(20) if kept.get(key)] == [0, *range(13, 20)]
        assert kept.get("lasting") == "a"
        assert pickle.loads(pickle.dumps(kept)).get("lasting") is None
