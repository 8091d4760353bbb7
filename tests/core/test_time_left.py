import pytest

from bandlock.core.time_left import TimeLeft


@pytest.mark.parametrize(
    ("elapsed_s", "fraction", "text"),
    [(1, 0.5, ""), (10, 0, ""), (10, 0.25, "30 s"), (100, 0.4, "3 min"), (100, 0.99, "5 s"), (100, 1, "")],
)
def test_the_time_left_follows_the_pace_so_far(elapsed_s, fraction, text):
    assert TimeLeft(iter([500, 500 + elapsed_s]).__next__).text(fraction) == text


def test_work_that_was_done_before_a_job_resumed_does_not_count_as_its_pace():
    time_left = TimeLeft(iter([0, 2, 62]).__next__)
    time_left.text(0.875)
    assert time_left.text(0.875 + 1 / 64) == "7 min"
