import simulator as sim

from bandlock.ui.summary_panel import load_summary


def test_a_summary_that_the_first_release_saved():
    assert load_summary(sim.ROOT / "tests/fixtures/v1").rows[1] == ["NIR", "reflectance"]
