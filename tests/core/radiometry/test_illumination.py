import numpy as np
import pytest

from bandlock.core.radiometry.illumination import fit_c

COS_INCIDENCE = np.linspace(0.2, 1, 50)


@pytest.mark.parametrize(("slope", "intercept", "c"), [(200, 50, 0.25), (200, -20, 0)])
def test_c_is_the_intercept_over_the_slope_and_never_negative(slope, intercept, c):
    assert fit_c(COS_INCIDENCE, slope * COS_INCIDENCE + intercept) == pytest.approx(c)


def test_there_is_no_c_if_sunlit_slopes_are_darker_or_the_ground_is_flat():
    assert fit_c(COS_INCIDENCE, 300 - 100 * COS_INCIDENCE) is None
    assert fit_c(0.8 + COS_INCIDENCE / 1000, 200 * COS_INCIDENCE) is None
