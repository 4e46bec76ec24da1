import numpy as np
import pytest

import inversion as inv
from tests.inversion.problems import MIPAS_KM, linear

UNREGULARIZED = [inv.gauss_newton, inv.levenberg_marquardt, inv.lbfgs]
ALL = [*UNREGULARIZED, inv.optimal_estimation, inv.irgn]


def raising(x):
    raise RuntimeError("too cold")


BROKEN = {
    "RuntimeError: too cold": raising,
    "NaN": lambda x: (np.full(30, np.nan), np.ones((30, 5))),
    "Jacobian with NaN": lambda x: (np.zeros(30), np.full((30, 5), np.inf)),
}


@pytest.mark.parametrize("cause", BROKEN)
@pytest.mark.parametrize("solver", ALL)
@pytest.mark.parametrize("works_at_first", [False, True])
def test_a_broken_model_is_named(solver, cause, works_at_first):
    case = linear()
    good = case.model
    case.model = lambda x: good(x) if works_at_first and (x == case.x_a).all() else BROKEN[cause](x)
    fit = solver(case.problem(), case.x_a)
    assert not fit.converged and cause in fit.status
    assert ("first guess" in fit.status) != works_at_first
    assert np.isnan(fit.covariance).all() != works_at_first
    assert (fit.x == case.x_a).all()


@pytest.mark.parametrize("solver", [inv.levenberg_marquardt, inv.lbfgs, inv.irgn])
def test_a_failed_trial_is_only_a_rejected_step(solver):
    def model(x):
        if x[0] <= 0:
            raise ValueError("negative")
        return np.log(x).repeat(3), np.full((3, 1), 1 / x[0])

    fit = solver(inv.Problem(model, np.zeros(3), 1e-3), [20.0])
    assert fit.converged, fit.status
    assert fit.x == pytest.approx(1, abs=3e-3)
    assert any(np.isinf(entry.cost) and not entry.accepted for entry in fit.history)


@pytest.mark.parametrize("solver", UNREGULARIZED)
def test_an_unseen_element_is_named_unless_a_prior_covers_it(solver):
    case = linear()
    case.k[:, 3] = 0
    fit = solver(case.problem(prior=False), case.x_a)
    assert not fit.converged and "singular" in fit.status and "element 3" in fit.status
    covered = solver(inv.Problem(case.model, case.y, case.s_y, inv.Prior(7, 2, slice(3, 4))), case.x_a, 1e-6)
    assert (covered.x[3], covered.error[3]) == pytest.approx((7, 2), abs=1e-5)


@pytest.mark.parametrize("stop", ["step", "cost"])
@pytest.mark.parametrize("solver", UNREGULARIZED)
def test_dependent_columns_never_converge(solver, stop):
    case = linear()
    case.k[:, 4] = case.k[:, 0] - 3 * case.k[:, 1]
    fit = solver(case.problem(prior=False), case.x_a, stop=stop)
    assert not fit.converged and "singular" in fit.status


@pytest.mark.parametrize("stop", inv.STOPPING_RULES)
@pytest.mark.parametrize("solver", [inv.levenberg_marquardt, inv.lbfgs, inv.irgn])
def test_a_jacobian_of_the_wrong_sign_is_reported(solver, stop):
    case = linear()
    fit = solver(inv.Problem(lambda x: (case.k @ x, -case.k), case.y, case.s_y), case.x_a, stop=stop)
    assert not fit.converged and "may be wrong" in fit.status


@pytest.mark.parametrize("method", [inv.ivs, inv.variable_strength, inv.error_consistency, inv.tikhonov])
def test_regularizing_a_failed_fit_keeps_its_cause(method):
    result = method(inv.gauss_newton(inv.Problem(raising, [1.0], 1.0), np.ones(27)), MIPAS_KM)
    assert not result.converged and "too cold" in result.status and "not regularized" in result.status


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c: inv.Problem(c.model, [1, np.nan], 1), "measurement is NaN or infinite at element 1"),
        (lambda c: inv.Problem(c.model, c.y, np.ones(3)), "size 3, but describes 30"),
        (lambda c: c.problem(bounds=(1, 0)), "lower bound"),
        (lambda c: inv.gauss_newton(c.problem(), np.ones(4)), "Prior of size 5"),
        (lambda c: inv.gauss_newton(inv.Problem(lambda x: (c.y, c.k.T), c.y, 1), c.x_a), "K of shape"),
        (lambda c: inv.gauss_newton(inv.Problem(lambda x: c.y, c.y, 1), c.x_a), "pair"),
        (lambda c: inv.gauss_newton(inv.Problem(lambda x: (c.y, c.k.T.dot), c.y, 1), c.x_a), "only lbfgs"),
        (lambda c: inv.gauss_newton(c.problem(), c.x_a, stop="soon"), "choose from step"),
        (lambda c: inv.levenberg_marquardt(c.problem(), c.x_a, damping=-1), "damping"),
        (lambda c: inv.optimal_estimation(c.problem(prior=False), c.x_a), "needs a prior"),
        (lambda c: inv.optimal_estimation(c.problem(bounds=(0, 9)), c.x_a, form="measurement"), "no bounds"),
        (lambda c: inv.lbfgs(c.problem(bounds=(0, 9)), c.x_a), "no bounds"),
        (lambda c: inv.irgn(c.problem(), c.x_a, operator=np.eye(4)), "4 columns"),
        (lambda c: inv.ivs(inv.gauss_newton(c.problem(), c.x_a), [1, 2, 3]), "3 altitudes"),
        (lambda c: inv.ivs(inv.gauss_newton(c.problem(), c.x_a), [1, 2, 2, 3, 4]), "strictly"),
    ],
)
def test_misuse_is_an_error_that_says_what_is_wrong(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(linear())
