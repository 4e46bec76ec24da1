import numpy as np
import pytest
from numpy.testing import assert_allclose

import inversion as inv
from tests.inversion.problems import linear


@pytest.mark.parametrize("transform", [inv.Identity(), inv.Log(), inv.Logit(-2, 5), inv.Atanh()])
def test_inverse_and_slope(transform):
    xi = np.linspace(-4, 4, 9)
    assert_allclose(transform.to_state(transform.to_physical(xi)), xi, atol=1e-12)
    difference = transform.to_physical(xi + 1e-5) - transform.to_physical(xi - 1e-5)
    assert_allclose(transform.slope(xi), difference / 2e-5, rtol=1e-6)


@pytest.mark.parametrize(("transform", "x"), [(inv.Log(), 0), (inv.Logit(), 1), (inv.Atanh(), np.nan)])
def test_a_value_outside_the_range_is_refused(transform, x):
    with pytest.raises(ValueError, match="strictly between"):
        transform.to_state([0.5, x])


def test_a_log_fit_in_physical_space_equals_the_linear_fit():
    case = linear()
    block = slice(1, 4)

    def model(xi):
        x, slope = xi.copy(), np.ones(5)
        x[block] = slope[block] = np.exp(xi[block])
        return case.k @ x, case.k * slope

    fit = inv.levenberg_marquardt(inv.Problem(model, case.y, case.s_y), np.zeros(5), 1e-9)
    physical = inv.to_physical(fit, inv.Log(), block)
    plain = inv.gauss_newton(case.problem(prior=False), case.x_a)
    smooth = [inv.tikhonov(result, np.arange(5)) for result in (physical, plain)]
    for ours, expected in ((physical, plain), smooth):
        for name in ("x", "covariance", "averaging_kernel", "gain", "jacobian"):
            assert_allclose(getattr(ours, name), getattr(expected, name), atol=1e-8)


def test_kernel_scales_as_a_ratio_and_bounds_stay_flagged():
    case = linear()
    fit = inv.gauss_newton(case.problem(bounds=(-np.inf, [9, 9, 1, 9, 9])), case.x_a)
    physical = inv.to_physical(fit, inv.Log())
    assert_allclose(physical.averaging_kernel, fit.averaging_kernel * physical.x[:, None] / physical.x)
    assert list(np.flatnonzero(physical.at_bound)) == [2]
