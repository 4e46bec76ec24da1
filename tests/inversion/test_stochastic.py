import numpy as np
import pytest
from numpy.testing import assert_allclose

import inversion as inv
from tests.inversion.problems import linear

PATHS = np.random.default_rng(0).uniform(0, 1, (12, 3)) ** 2
TRUTH, GUESS, SIGMA = np.array([0.5, 1.0, 0.3]), np.array([2.0, 0.2, 1.5]), 0.004


def exact(x):
    """Transmission along paths whose lengths are exponentially distributed."""
    f = 1 / (1 + PATHS @ x)
    return f, -PATHS * f[:, None] ** 2


def monte_carlo(rng, dependent):
    def model(x, samples):
        lengths = rng.exponential(size=(12, samples))

        def estimate(x):
            weights = np.exp(-(PATHS @ x)[:, None] * lengths)
            jacobian = -PATHS * (weights * lengths).mean(axis=1)[:, None]
            variance = weights.var(axis=1) / samples
            return inv.Estimate(weights.mean(axis=1), jacobian, variance, estimate if dependent else None)

        return estimate(x)

    return model


@pytest.mark.parametrize("dependent", [False, True])
def test_errors_are_honest_and_samples_few(dependent):
    scores, drawn, fixed = [], [], []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        y = exact(TRUTH)[0] + SIGMA * rng.normal(size=12)
        problem = inv.Problem(monte_carlo(rng, dependent), y, SIGMA, bounds=(0, np.inf))
        fit = inv.noise_aware_levenberg_marquardt(problem, GUESS, samples=100)
        assert fit.converged, fit.status
        scores.append((fit.x - TRUTH) / fit.error)
        drawn.append(fit.history[-1].samples)
        # An ensemble as precise as the measurement, for each run that an exact model would need.
        runs = len(inv.levenberg_marquardt(inv.Problem(exact, y, SIGMA, bounds=(0, np.inf)), GUESS).history)
        fixed.append(runs * np.mean(exact(2 * TRUTH)[0] - exact(TRUTH)[0] ** 2) / SIGMA**2)
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.25
    assert np.mean(drawn) < (0.3 if dependent else 0.5) * np.mean(fixed)


@pytest.mark.parametrize("variance", [np.zeros(30), np.zeros((30, 30))])
def test_an_exact_model_gives_the_closed_form(variance):
    case = linear()
    case.model = lambda x, samples: inv.Estimate(case.k @ x, case.k, variance)
    x, covariance, gain = case.closed_form()
    fit = inv.noise_aware_levenberg_marquardt(case.problem(), case.x_a, 1e-9)
    assert fit.converged and fit.history[-1].samples == 1000 * len(fit.history)
    assert_allclose(fit.x, x)
    assert_allclose(fit.covariance, covariance)
    assert_allclose(fit.averaging_kernel, gain @ case.k)


def test_the_noise_of_k_enters_the_error():
    """With a residual r left over, a change dK moves the minimum by H⁻¹ dKᵀ r."""
    k, change = np.ones((2, 1)), np.array([[[0.1], [-0.1]]])
    problem = inv.Problem(lambda x, _: inv.Estimate(k @ x, k, np.zeros(2), None, change), [3.0, -3.0], 1.0)
    fit = inv.noise_aware_levenberg_marquardt(problem, [0.0])
    assert_allclose([fit.noise_covariance[0, 0], fit.covariance[0, 0]], [0.5, 0.5 + (0.6 / 2) ** 2])


def test_dependent_sampling_can_be_declined():
    def fit(offered, **options):
        problem = inv.Problem(monte_carlo(np.random.default_rng(0), offered), exact(TRUTH)[0], SIGMA)
        return inv.noise_aware_levenberg_marquardt(problem, 1.5 * TRUTH, samples=100, **options).x

    assert np.array_equal(fit(True, dependent=False), fit(False)) and not np.allclose(fit(True), fit(False))


def test_one_lucky_estimate_does_not_block_every_step():
    luck = iter([2.0])

    def model(x, samples):
        return inv.Estimate(x + next(luck, 0.0), np.ones((1, 1)), np.array([10 / samples]))

    fit = inv.noise_aware_levenberg_marquardt(inv.Problem(model, [3.0], 1.0), [0.5])
    assert fit.converged and fit.x[0] == pytest.approx(3, abs=0.2)


def test_a_budget_that_is_too_small_is_named():
    problem = inv.Problem(monte_carlo(np.random.default_rng(0), False), exact(TRUTH)[0], SIGMA)
    fit = inv.noise_aware_levenberg_marquardt(problem, GUESS, samples=100, max_samples=300)
    assert not fit.converged and "300 samples" in fit.status


def test_a_model_that_raises_is_named():
    fit = inv.noise_aware_levenberg_marquardt(inv.Problem(lambda x, samples: 1 / 0, [1.0], 1.0), [1.0])
    assert not fit.converged and "ZeroDivisionError" in fit.status
