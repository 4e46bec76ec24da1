import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

import inversion as inv
from tests.inversion.problems import linear


def test_generator_minimises_rosenbrock_and_every_accepted_step_descends():
    steps = inv.lbfgs_steps(np.tile([-1.2, 1], 3))
    x, _ = next(steps)
    costs = []
    for _ in range(200):
        following, accepted = steps.send((rosen(x), rosen_der(x)))
        if accepted:
            costs.append(rosen(x))
            if costs[-1] < 1e-16:
                break
        x = following
    assert_allclose(x, 1, atol=1e-6)
    assert (np.diff(costs) < 0).all()


def test_first_step_has_fletchers_length():
    steps = inv.lbfgs_steps([0.0, 0.0], expected_decrease=10)
    next(steps)
    assert_allclose(steps.send((50.0, np.array([3.0, 4.0])))[0], [-2.4, -3.2])


@pytest.mark.parametrize("line_search", ["wolfe", "unit"])
@pytest.mark.parametrize("prior", [True, False])
def test_an_adjoint_is_enough(prior, line_search):
    case = linear(m=60, n=20)
    case.model = lambda x: (case.k @ x, lambda v: v @ case.k)
    x, covariance, _ = case.closed_form(None if prior else np.zeros((20, 20)))
    fit = inv.lbfgs(case.problem(prior), case.x_a, 1e-3, line_search=line_search)
    assert fit.converged, fit.status
    assert np.abs((fit.x - x) / np.sqrt(covariance.diagonal())).max() < 1e-3
    assert fit.jacobian is None and np.isnan(fit.covariance).all()


def test_the_prior_preconditions_so_that_few_measurements_need_few_steps():
    case = linear(m=3, n=60)
    case.s_a = np.exp(-np.abs(np.subtract.outer(np.arange(60), np.arange(60))) / 100)
    fit = inv.lbfgs(case.problem(), case.x_a, stop="minropp")
    assert fit.converged and fit.iterations < 15 and fit.convergence_error < 1


def test_a_failing_adjoint_is_named():
    problem = inv.Problem(lambda x: (x, lambda v: v * np.nan), [1.0], 1.0)
    fit = inv.lbfgs(problem, [0.0])
    assert not fit.converged and "adjoint" in fit.status


def test_an_adjoint_that_can_give_k_yields_errors_from_one_call_of_it():
    case, calls = linear(m=60, n=20), []

    def adjoint(v):
        return v @ case.k

    adjoint.matrix = lambda: calls.append(1) or case.k
    case.model = lambda x: (case.k @ x, adjoint)
    fit = inv.lbfgs(case.problem(), case.x_a)
    assert fit.converged and len(calls) == 1
    assert_allclose(fit.covariance, case.closed_form(None)[1], atol=1e-10)
