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

# Only steps of up to this many errors are taken along K, or keep the first, small ensemble.
_REACH = 3.0
# Any ensemble is replaced once reweighting has multiplied its variance by this.
_WORN = 3.0
# A rough estimate's step feels the priors 1 + this times the square of its noise ratio as strongly.
_STIFFENING = 4.0
# A size that has once been precise stays so within this factor, since the noise ratio is itself noisy.
_SLACK = 1.5
# On one ensemble, iterating ends once a step gains only this part of what sampling could promise.
_NEGLIGIBLE = 0.1
# The most by which an ensemble grows at once.
_GROWTH = 8.0
_WITHIN_NOISE = "the remaining step is within the Monte Carlo error"


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a stochastic model gives from one new, independent ensemble.

    Attributes:
        f: The estimate of the measurement.
        jacobian: The estimate of K.
        variance: The Monte Carlo variance of each element of `f`, or their covariance matrix.
        reweight: For dependent sampling: gives the estimate at another state from this same ensemble.
        jacobian_deviations: Matrices like K, stacked, whose outer products add up to K's Monte Carlo
            covariance. Without them, K is taken to be exact.
    """

    f: Array
    jacobian: Array
    variance: Array
    reweight: Callable[[Array], "Estimate"] | None = None
    jacobian_deviations: Array | None = None


def noise_aware_levenberg_marquardt(
    problem: Problem,
    x0: ArrayLike,
    tolerance: float | None = None,
    max_iterations: int = 30,
    *,
    samples: int = 1000,
    max_samples: int = 10**8,
    threshold: float = 1.0,
    precision: float = 1.0,
    dependent: bool = True,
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
        dependent: Whether to use dependent sampling, if the model offers it.
        damping: As for `levenberg_marquardt`.
        scaling: As for `levenberg_marquardt`.
        stop: As for `levenberg_marquardt`.
    """
    if not (1 <= samples <= max_samples and threshold > 0 and precision > 0):
        raise ValueError("need 1 ≤ samples ≤ max_samples, threshold > 0 and precision > 0")
    run = _NoiseAware(problem, x0, stop, tolerance, max_iterations)
    run.set_damping(damping, scaling, decrease=5.0, increase=3.0)
    run.size, run.max_samples, run.threshold, run.precision = samples, max_samples, threshold, precision
    run.dependent = dependent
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
        """Δ_MC χ² / Δ_ε χ² (eqs. 31 and 32), as an rms over the directions that the residual might have."""
        return float(np.linalg.norm(self.scatter)) / self.f.size**0.5

    @cached_property
    def state_scatter(self) -> Array:
        """A root of the covariance that the Monte Carlo error gives the undamped step."""
        pull = self.problem.noise.whiten_adjoint(self.residual - self.white_jacobian @ self.newton_step)
        by_jacobian = [
            size / self.size * (pull @ part.jacobian_deviations).T
            for size, part in self.parts
            if part.jacobian_deviations is not None
        ]
        return self.factor.solve(np.hstack([self.white_jacobian.T @ self.scatter, *by_jacobian]))

    @cached_property
    def noise_gain(self) -> float:
        """The fall of the cost that sampling alone could promise: its mean, plus two standard deviations."""
        mean = float(np.sum(self.state_scatter * (self.hessian @ self.state_scatter)))
        return mean * (1 + 2 * (2 / self.x.size) ** 0.5)

    def step_is_noise(self, factor: float = 1.0) -> bool:
        """Whether sampling alone, with so many times its variance, could give the undamped step."""
        try:
            return self.squared_norm(self.newton_step) <= factor * self.noise_gain
        except Failure:
            return False


class _NoiseAware(Marquardt):
    point: _Pooled
    size: int
    max_samples: int
    threshold: float
    precision: float
    dependent: bool
    growth = 1.0  # of the current ensemble over the one that chose its state
    tied = False  # whether even precise estimates could not tell the last two states apart
    grown = False
    gain = np.inf  # by how much the last step on this same ensemble lowered the cost
    enough = np.inf  # the least size that has been precise
    drawn_ratio = 0.0  # the noise ratio of the ensemble when it was last drawn or grown

    def start(self) -> _Pooled:
        point = self._draw(self.x0, [])
        self.dependent &= point.parts[0][1].reweight is not None
        return point

    def evaluate(self, x: Array) -> _Pooled:
        if not self.dependent:
            return self._draw(x, [])
        parts = [
            (size, replace(guarded(part.reweight, x.copy()), reweight=part.reweight))
            for size, part in self.point.parts
        ]
        return _Pooled(self.problem, x, parts)

    def step_hessian(self) -> Array:
        """While the estimate is rough, the priors stiffen, or its noise would throw the state far off."""
        excess = _STIFFENING * max(self.point.noise_ratio**2 - self.precision**2, 0)
        return self.point.hessian + excess * self.point.curvature(self.problem.priors)

    def kept(self, trial: Point) -> Point | None:
        assert isinstance(trial, _Pooled)
        return self._kept_dependent(trial) if self.dependent else self._kept_independent(trial)

    def reason(self) -> str | None:
        """A small step counts only once the estimate is precise: until then, it asks for more samples."""
        while not self._precise(self.point):
            if not (super().reason() or self.point.step_is_noise()):
                return None
            self.point = self._grown(self.point)
            fresh = self.describe(self.point, None)
            names = ("chi2", "cost", "remaining", "gradient", "samples")
            self.history[-1] = replace(self.history[-1], **{name: getattr(fresh, name) for name in names})
        if reason := super().reason():
            return reason
        point = self.point
        if self.dependent:
            # Where residuals are large, Gauss-Newton goes on promising what no step delivers.
            stalled = point.step_is_noise() and self.gain <= _NEGLIGIBLE * point.noise_gain
            return _WITHIN_NOISE if stalled or point.step_is_noise(_NEGLIGIBLE) else None
        if self.tied or (point.step_is_noise(1 + self.growth) and self.remaining() <= _REACH):
            self._extrapolate()
            return _WITHIN_NOISE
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
        """A tie goes to the trial, and so do the samples that eq. 33 asks for: they serve the next step."""
        point = self.point
        self.growth, self.tied = 1.0, False
        resolved = np.hypot(point.chi2_error, trial.chi2_error) / self.threshold
        promising = self._expected_gain(trial) >= resolved
        # A step that has been shortened into the noise is a tie, or one lucky estimate would block them all.
        if abs(point.cost - trial.cost) >= resolved and (promising or self.history[-1].accepted):
            return trial if super().kept(trial) else None
        if promising:
            # A clear gain was expected. The step was poor, and more samples would not mend that.
            self.damping *= self.decrease * self.increase
            return trial
        if not self._precise(trial):
            return self._grown(trial)
        self.tied = self._precise(point) and trial.remaining() <= 1
        return trial

    def _kept_dependent(self, trial: _Pooled) -> _Pooled | None:
        if not super().kept(trial):
            return None
        self.gain = self.point.cost - trial.cost
        if self.gain < self._expected_gain(trial) / 4:
            self.damping *= self.decrease * self.increase
        far = not self.grown and self.point.length(trial.x - self.point.x) > _REACH
        worn = trial.noise_ratio**2 > _WORN * self.drawn_ratio**2 and not self._precise(trial)
        return self._draw(trial.x, []) if far or worn else trial

    def _expected_gain(self, trial: Point) -> float:
        step = trial.x - self.point.x
        return 2 * float(self.point.descent @ step) - self.point.squared_norm(step)

    def _precise(self, point: _Pooled) -> bool:
        if point.noise_ratio <= self.precision:
            self.enough = min(self.enough, point.size)
        return point.size >= self.enough and point.noise_ratio <= _SLACK * self.precision

    def _grown(self, point: _Pooled) -> _Pooled:
        """One of the fewest equal steps towards the size that precision needs."""
        if point.size >= self.max_samples:
            raise Failure(f"the Monte Carlo error is still too large with {point.size} samples")
        needed = 1.1 * (point.noise_ratio / self.precision) ** 2
        growth = max(needed, 1.2) ** (1 / max(np.ceil(np.log(needed) / np.log(_GROWTH)), 1))
        self.size = min(int(np.ceil(growth * point.size)), self.max_samples)
        self.growth, self.grown = self.growth * self.size / point.size, True
        return self._draw(point.x, point.parts)

    def _draw(self, x: Array, parts: list[tuple[int, Estimate]]) -> _Pooled:
        """The estimate from `parts`, and from as many new samples as bring them up to the current size."""
        more = self.size - sum(size for size, _ in parts)
        self.samples += more
        point = _Pooled(self.problem, x, [*parts, (more, guarded(self.problem.model, x.copy(), more))])
        self.drawn_ratio, self.gain = point.noise_ratio, np.inf
        return point
