"""Levenberg-Marquardt for Monte Carlo models, after McArtim: it samples only as decisions need."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from inversion.linalg import Array, Failure, semidefinite_root
from inversion.marquardt import Marquardt
from inversion.problem import Point, Problem, guarded
from inversion.result import Result
from inversion.sensitivity import Sensitivity, of_minimum
from inversion.stopping import Stop

# An ensemble is reweighted across iterations only for steps of up to this many errors.
_REUSE_REACH = 3.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a stochastic model gives from one new, independent ensemble.

    Attributes:
        f: The estimate of the measurement.
        jacobian: The estimate of K.
        variance: The Monte Carlo variance of each element of `f`, or their covariance matrix.
        reweight: For dependent sampling: gives the estimate at another state from this same ensemble.
    """

    f: Array
    jacobian: Array
    variance: Array
    reweight: Callable[[Array], "Estimate"] | None = None


def noise_aware_levenberg_marquardt(
    problem: Problem,
    x0: ArrayLike,
    tolerance: float | None = None,
    max_iterations: int = 30,
    *,
    samples: int = 1000,
    max_samples: int = 10**8,
    threshold: float = 0.5,
    precision: float = 1.0,
    damping: float = 1e-3,
    scaling: str = "marquardt",
    stop: Stop = None,
) -> Result:
    """Minimise the cost of a model `model(x, samples) -> Estimate`.

    The result's `covariance` includes the Monte Carlo error; `history[-1].samples` counts all samples drawn.

    Args:
        problem: The stochastic model, the measurement and the constraints.
        x0: The first guess.
        tolerance: The threshold of the stopping rule.
        max_iterations: The most steps to accept.
        samples: The size of the first ensemble.
        max_samples: The most samples for one state.
        threshold: R_MC: draw more while the Monte Carlo error of χ² exceeds this part of the cost's change.
        precision: Draw no more once that error is this part of the error that the measurement gives χ².
        damping: As for `levenberg_marquardt`.
        scaling: As for `levenberg_marquardt`.
        stop: As for `levenberg_marquardt`.
    """
    if not (1 <= samples <= max_samples and threshold > 0 and precision > 0):
        raise ValueError("need 1 ≤ samples ≤ max_samples, threshold > 0 and precision > 0")
    run = _NoiseAware(problem, x0, stop, tolerance, max_iterations)
    run.set_damping(damping, scaling, decrease=10.0, increase=10.0)
    run.size, run.max_samples, run.threshold, run.precision = samples, max_samples, threshold, precision
    return run.solve()


class _Pooled(Point):
    """The weighted mean of independent ensembles, each given with its size."""

    def __init__(self, problem: Problem, x: Array, parts: list[tuple[int, Estimate]]) -> None:
        self.parts = parts
        self.size = sum(size for size, _ in parts)
        for _, part in parts:
            if not isinstance(part, Estimate) or np.shape(part.variance) not in (
                problem.y.shape,
                problem.y.shape * 2,
            ):
                raise ValueError("a stochastic model must return an Estimate, with a variance for each y")
        shares = np.array([size / self.size for size, _ in parts])
        super().__init__(
            problem,
            x,
            np.average([part.f for _, part in parts], axis=0, weights=shares),
            np.average([part.jacobian for _, part in parts], axis=0, weights=shares),
        )
        variance = np.tensordot(shares**2, [part.variance for _, part in parts], axes=1)
        self._covariance = np.diag(variance) if variance.ndim == 1 else variance
        if not (np.isfinite(variance).all() and (self._covariance.diagonal() >= 0).all()):
            raise Failure("the model returned a variance that is negative, NaN or infinite")
        self.dependent = all(part.reweight for _, part in parts)

    @cached_property
    def scatter(self) -> Array:
        """A root of the whitened Monte Carlo covariance."""
        root = semidefinite_root(self._covariance)
        return self.problem.noise.whiten(root if root.size else np.zeros((self.f.size, 1)))

    @cached_property
    def chi2_error(self) -> float:
        """Δ_MC χ² of eq. 31."""
        return 2 * float(np.linalg.norm(self.residual @ self.scatter))

    @property
    def noise_ratio(self) -> float:
        """Δ_MC χ² / Δ_ε χ² (eqs. 31 and 32)."""
        return self.chi2_error / (2 * self.chi2**0.5) if self.chi2 else 0.0

    @cached_property
    def state_scatter(self) -> Array:
        """A root of the covariance that the Monte Carlo error gives the undamped step."""
        return self.factor.solve(self.white_jacobian.T @ self.scatter)

    def step_is_noise(self) -> bool:
        """Whether the undamped step is within two standard deviations of what sampling alone would give."""
        try:
            expected = float(np.sum(self.state_scatter * (self.hessian @ self.state_scatter)))
        except Failure:
            return False
        return self.squared_norm(self.newton_step) <= expected * (1 + 2 * (2 / self.x.size) ** 0.5)


class _NoiseAware(Marquardt):
    point: _Pooled
    size: int
    max_samples: int
    threshold: float
    precision: float

    def evaluate(self, x: Array) -> _Pooled:
        if not (self.history and self.point.dependent):
            return self._draw(x, self.size, [])
        parts = [
            (size, replace(guarded(part.reweight, x.copy()), reweight=part.reweight))
            for size, part in self.point.parts
        ]
        return _Pooled(self.problem, x, parts)

    def kept(self, trial: Point) -> Point | None:
        assert isinstance(trial, _Pooled)
        return self._kept_dependent(trial) if self.point.dependent else self._kept_independent(trial)

    def reason(self) -> str | None:
        """A small step counts only once the estimate is precise: until then, it asks for more samples."""
        while (reason := super().reason()) or self.point.step_is_noise():
            if self._precise(self.point):
                if reason or self.point.dependent:
                    return reason
                self._extrapolate()
                return "the last step is within the Monte Carlo error"
            self.point = self._refined(self.point)
            fresh = self.describe(self.point, None)
            names = ("chi2", "cost", "remaining", "gradient", "samples")
            self.history[-1] = replace(self.history[-1], **{name: getattr(fresh, name) for name in names})
        return None

    def sensitivity(self) -> Sensitivity:
        exact = of_minimum(self.point, self.point.factor)
        return replace(exact, prior_root=np.hstack([exact.prior_root, self.point.state_scatter]))

    def _extrapolate(self) -> None:
        """Take the last step along K: a new ensemble could not tell whether it is an improvement."""
        point = self.point
        x = point.bounded_target(point.hessian, point.newton_step)
        parts = [
            (size, replace(part, f=part.f + part.jacobian @ (x - point.x))) for size, part in point.parts
        ]
        self.accept(_Pooled(self.problem, x, parts))

    def _kept_independent(self, trial: _Pooled) -> _Pooled | None:
        while True:
            error = float(np.hypot(self.point.chi2_error, trial.chi2_error))
            decrease = self.point.cost - trial.cost
            if error <= self.threshold * abs(decrease):
                return trial if super().kept(trial) else None
            if self._precise(self.point) and self._precise(trial):
                # A tie goes to the trial, or one lucky estimate of the current cost would block every step.
                return trial
            if self.point.size <= trial.size:
                self.point = self._refined(self.point)
            trial = self._draw(trial.x, self.point.size - trial.size, trial.parts)

    def _kept_dependent(self, trial: _Pooled) -> _Pooled | None:
        if not super().kept(trial):
            return None
        if self._precise(trial) and self.point.length(trial.x - self.point.x) <= _REUSE_REACH:
            return trial
        return self._draw(trial.x, self.size, [])

    def _precise(self, point: _Pooled) -> bool:
        return point.noise_ratio <= self.precision

    def _refined(self, point: _Pooled) -> _Pooled:
        """Add what precision needs, but at most as much again: the decision may become clear sooner."""
        if point.size >= self.max_samples:
            raise Failure(f"the Monte Carlo error is still too large with {point.size} samples")
        growth = np.clip(1.2 * (point.noise_ratio / self.precision) ** 2, 1.2, 2)
        self.size = min(int(np.ceil(growth * point.size)), self.max_samples)
        return self._draw(point.x, self.size - point.size, point.parts)

    def _draw(self, x: Array, size: int, parts: list[tuple[int, Estimate]]) -> _Pooled:
        self.samples += size
        return _Pooled(self.problem, x, [*parts, (size, guarded(self.problem.model, x.copy(), size))])
