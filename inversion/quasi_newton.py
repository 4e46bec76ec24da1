"""L-BFGS on a `Problem`, preconditioned by its priors."""

import numpy as np
from numpy.typing import ArrayLike

from inversion.bfgs import Steps, lbfgs_steps
from inversion.linalg import Array, Failure, require_constrained
from inversion.penalties import Prior
from inversion.problem import Point, Problem, guarded
from inversion.result import Result
from inversion.run import Run
from inversion.stopping import Stop

_RECENT_STEPS = 5


def lbfgs(
    problem: Problem,
    x0: ArrayLike,
    tolerance: float | None = None,
    max_iterations: int = 200,
    *,
    line_search: str = "wolfe",
    memory: int = 20,
    stop: Stop = None,
) -> Result:
    """Minimise the cost by limited-memory BFGS, in the variable S_a^(−1/2) x (Lewis 2007).

    In place of K the model may return its adjoint, a function v → Kᵀv. The result then has no covariance
    or kernel, unless that function has a method `matrix()` that gives K, which is called at the solution.
    `line_search` and `memory` are those of `lbfgs_steps`; the rest those of `levenberg_marquardt`.
    """
    if np.isfinite(problem.lower).any() or np.isfinite(problem.upper).any():
        raise ValueError("lbfgs takes no bounds: use a transform or a penalty")
    run = _Lbfgs(problem, x0, stop, tolerance, max_iterations)
    run.line_search, run.memory = line_search, memory
    return run.solve()


class _Lbfgs(Run):
    line_search: str
    memory: int
    _steps: Steps
    _control: Array | None

    def start(self) -> Point:
        point = self.evaluate(self.x0)
        self._choose_control(point)
        gradient = self._control_gradient(point)
        decrease = max(point.cost - point.f.size, 0.1 * point.cost)
        if self._covered:
            # The prior alone has curvature 2 in every direction, so a longer step must overshoot.
            decrease = min(decrease, float(gradient @ gradient) / 4)
        self._steps = lbfgs_steps(
            np.zeros_like(self.x0),
            line_search=self.line_search,
            memory=self.memory,
            expected_decrease=decrease,
        )
        next(self._steps)
        self._send(point.cost, gradient)
        return point

    def advance(self) -> None:
        cause = "the gradient may be wrong, or the model not smooth"
        while self._control is not None:
            trial, cost, gradient = None, np.inf, np.zeros_like(self.x0)
            try:
                trial = self.evaluate(self._state(self._control))
                cost, gradient = trial.cost, self._control_gradient(trial)
            except Failure as failure:
                cause = str(failure)
            if self._send(cost, gradient) and trial:
                self.accept(trial)
                return
            self.reject(trial, np.nan)
        self.require_regular()
        raise Failure(f"no step lowers the cost; {cause}")

    def lengths(self, point: Point, previous: Point | None) -> tuple[float, float]:
        if point.jacobian is not None:
            return super().lengths(point, previous)
        step = np.nan
        if previous:
            step = abs(float((point.x - previous.x) @ (previous.descent - point.descent))) ** 0.5
        if self._covered or not point.descent.any():
            # An upper limit, because the Hessian exceeds the prior's.
            return step, float(np.linalg.norm(self._control_gradient(point))) / 2
        recent = [entry.step for entry in self.history[1:] if entry.accepted][1 - _RECENT_STEPS :] + [step]
        return step, sum(recent) if len(recent) == _RECENT_STEPS else np.inf

    def result(self, converged: bool, status: str) -> Result:
        if self.history:
            try:
                self.point = self._with_matrix(self.point)
            except Failure as failure:
                converged, status = False, f"failed: {failure}"
        return super().result(converged, status)

    def _with_matrix(self, point: Point) -> Point:
        matrix = getattr(point.adjoint, "matrix", None)
        return Point(self.problem, point.x, point.f, guarded(matrix)) if matrix else point

    def _send(self, cost: float, gradient: Array) -> bool:
        try:
            self._control, accepted = self._steps.send((cost, gradient))
        except StopIteration:
            self._control, accepted = None, bool(np.isfinite(cost)) and not gradient.any()
        return accepted

    def _choose_control(self, point: Point) -> None:
        """Scale by the priors; elsewhere by the Hessian's diagonal, or failing that by the first guess."""
        self._scale = np.where(self.x0 == 0, 1, np.abs(self.x0))
        if point.jacobian is not None:
            require_constrained(point.hessian.diagonal())
            self._scale = point.hessian.diagonal() ** -0.5
        self._priors: list[Prior] = []
        taken = np.zeros(self.x0.size, dtype=bool)
        for prior in self.problem.priors:
            if not taken[prior.block].any():
                taken[prior.block] = True
                self._priors.append(prior)
        self._covered = bool(taken.all())

    def _state(self, control: Array) -> Array:
        change = self._scale * control
        for prior in self._priors:
            change[prior.block] = prior.covariance.colour(control[prior.block])
        return self.x0 + change

    def _control_gradient(self, point: Point) -> Array:
        gradient = self._scale * point.descent
        for prior in self._priors:
            gradient[prior.block] = prior.covariance.colour_adjoint(point.descent[prior.block])
        return -2 * gradient
