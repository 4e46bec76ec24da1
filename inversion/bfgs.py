"""Limited-memory BFGS by reverse communication (Lewis 2007). It knows only costs and gradients."""

from collections import deque
from collections.abc import Generator

import numpy as np
from numpy.typing import ArrayLike

from inversion.linalg import Array
from inversion.penalties import finite_vector
from inversion.stopping import require_choice

Steps = Generator[tuple[Array, bool], tuple[float, Array], str]

_SUFFICIENT_DECREASE = 1e-4
_CURVATURE = 0.9
_MAX_TRIALS = 30
_COST_ROUNDING = 1e-11


def lbfgs_steps(
    x0: ArrayLike, *, line_search: str = "wolfe", memory: int = 20, expected_decrease: float | None = None
) -> Steps:
    """A generator that yields `(x, accepted)`, and must be sent `(cost, gradient)` at that x.

    `accepted` tells whether the state sent last became the current one, so that is when to test for
    convergence. Send an infinite cost where it cannot be computed. The generator ends only if it can
    make no progress, and then returns the reason.

    Args:
        x0: The first state, and the first to be yielded.
        line_search: "wolfe" as in M1QN3, or "unit" steps as in minROPP.
        memory: How many pairs of steps and gradient changes to keep.
        expected_decrease: δJ of Fletcher's scaling of the first step; by default a tenth of the first cost.
    """
    require_choice("line search", line_search, ("wolfe", "unit"))
    if memory < 1 or not (expected_decrease is None or expected_decrease >= 0):
        raise ValueError("memory must be at least 1, and expected_decrease not negative")
    return _steps(finite_vector(x0, "the first guess"), line_search == "wolfe", memory, expected_decrease)


def _steps(x: Array, wolfe: bool, memory: int, expected_decrease: float | None) -> Steps:
    cost, sent = yield x.copy(), False
    gradient = np.array(sent, dtype=float)
    if not (np.isfinite(cost) and np.isfinite(gradient).all()):
        return "the cost or its gradient is not finite at the first guess"
    pairs: deque[tuple[Array, Array]] = deque(maxlen=memory)
    diagonal = None
    while gradient @ gradient > 0:
        if diagonal is None:
            direction = -gradient * 2 * (expected_decrease or 0.1 * abs(cost) or 1) / (gradient @ gradient)
        else:
            direction = -_inverse_hessian_times(gradient, pairs, diagonal)
        found = yield from _search(x, cost, float(gradient @ direction), direction, wolfe)
        if found is None:
            return "no step lowers the cost"
        step, cost, new_gradient = found
        change = new_gradient - gradient
        if step @ change > 0:
            pairs.append((step, change))
            if diagonal is None:
                diagonal = np.full(x.size, (step @ change) / (change @ change))
            diagonal = _updated_diagonal(diagonal, step, change)
        x, gradient = x + step, new_gradient
    return "the gradient is zero"


def _search(
    x: Array, cost: float, slope: float, direction: Array, wolfe: bool
) -> Generator[tuple[Array, bool], tuple[float, Array], tuple[Array, float, Array] | None]:
    """Find a step that meets Wolfe's conditions, or the first at which the cost is finite."""
    short, short_cost, short_slope, long, length = 0.0, cost, slope, np.inf, 1.0
    blocked = False
    for count in range(_MAX_TRIALS):
        new_cost, sent = yield x + length * direction, count == 0
        gradient = np.array(sent, dtype=float)
        if not (np.isfinite(new_cost) and np.isfinite(gradient).all()):
            blocked, long, length = True, length, short + (length - short) / 4
            continue
        new_slope = float(gradient @ direction)
        # Where rounding hides the decrease, the slopes still show it (Hager & Zhang's approximate test).
        level = abs(new_cost - cost) <= _COST_ROUNDING * abs(cost) and new_slope <= -0.8 * slope
        lower = level or new_cost <= cost + _SUFFICIENT_DECREASE * length * slope
        # Next to where the cost fails, the slope may never flatten: a real decrease has to do.
        cornered = blocked and new_cost < cost and not level
        if not wolfe or (lower and (new_slope >= _CURVATURE * slope or cornered)):
            return length * direction, new_cost, gradient
        if lower:
            short, short_cost, short_slope = length, new_cost, new_slope
            length = min(5 * length, (length + long) / 2)
        else:
            long, width = length, length - short
            excess = new_cost - short_cost - short_slope * width
            parabola = -short_slope * width / (2 * excess) if excess > 0 else 0.5
            length = short + width * min(max(parabola, 0.02), 0.5)
    return None


def _inverse_hessian_times(gradient: Array, pairs: deque[tuple[Array, Array]], diagonal: Array) -> Array:
    """Nocedal's two loops, which apply eq. 2.8 once for each pair."""
    product, weights = gradient.copy(), []
    for step, change in reversed(pairs):
        weights.append((step @ product) / (step @ change))
        product -= weights[-1] * change
    product *= diagonal
    for (step, change), weight in zip(pairs, reversed(weights), strict=True):
        product += (weight - (change @ product) / (step @ change)) * step
    return product


def _updated_diagonal(diagonal: Array, step: Array, change: Array) -> Array:
    """Eq. 2.9, the update of Gilbert & Lemaréchal."""
    curvature = step @ change
    shares = step**2 / diagonal
    scaled = (diagonal * change) @ change / curvature / diagonal
    inverse = scaled * (1 - shares / shares.sum()) + change**2 / curvature
    return np.divide(1, inverse, out=diagonal.copy(), where=inverse > 0)
