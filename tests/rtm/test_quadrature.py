import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import PchipInterpolator

from rtm.quadrature import integrate_steps

RULES = ["trapezoid", "parabolas", "hermite"]
SEEDS = st.integers(0, 1000)


def uneven(seed, points=9):
    rng = np.random.default_rng(seed)
    return np.cumsum(rng.uniform(0.1, 2, points)), rng.normal(size=points)


def steps(rule, f, s):
    return integrate_steps(rule, f, np.diff(s))[0]


@given(SEEDS)
def test_trapezoid_is_numpy_s(seed):
    s, f = uneven(seed)
    assert steps("trapezoid", f, s).sum() == pytest.approx(np.trapezoid(f, s))


@given(SEEDS)
def test_each_step_is_the_mean_of_the_parabolas_that_overlap_on_it(seed):
    s, f = uneven(seed)
    primitives = [np.polynomial.Polynomial.fit(s[i : i + 3], f[i : i + 3], 2).integ() for i in range(7)]
    expected = [np.mean([p(s[i + 1]) - p(s[i]) for p in primitives[max(i - 1, 0) : i + 1]]) for i in range(8)]
    assert_allclose(steps("parabolas", f, s), expected, atol=1e-10)


@given(SEEDS)
def test_inner_hermite_steps_are_scipy_s(seed):
    s, f = uneven(seed)
    expected = np.diff(PchipInterpolator(s, f).antiderivative()(s))
    assert_allclose(steps("hermite", f, s)[1:-1], expected[1:-1], atol=1e-12)


@pytest.mark.parametrize(("rule", "order"), [("trapezoid", 2), ("parabolas", 4), ("hermite", 4)])
def test_order_of_convergence(rule, order):
    grids = (np.linspace(0, 3, points) for points in (81, 161))
    coarse, fine = (abs(steps(rule, np.exp(-s), s).sum() + np.expm1(-3)) for s in grids)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("points", [2, 3, 9])
@pytest.mark.parametrize("rule", RULES)
def test_adjoint_matches_finite_differences(rule, points):
    (s, f), rng = uneven(3, points), np.random.default_rng(0)
    h, df, (g, dh) = np.diff(s), 1e-6 * rng.normal(size=points), 1e-6 * rng.normal(size=(2, points - 1))
    g_f, g_h = integrate_steps(rule, f, h)[1](g)
    change = integrate_steps(rule, f + df, h + dh)[0] - integrate_steps(rule, f - df, h - dh)[0]
    assert_allclose(g_f @ df + g_h @ dh, g @ change / 2, rtol=1e-6)
