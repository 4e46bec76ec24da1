"""Changes of variable that keep a physical quantity x in its range while the state ξ is free."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from inversion.linalg import Array
from inversion.penalties import WHOLE
from inversion.result import Result


class Transform(Protocol):
    """An increasing map, element by element. A model multiplies the columns of its K by `slope`."""

    def to_state(self, x: ArrayLike) -> Array: ...

    def to_physical(self, xi: ArrayLike) -> Array: ...

    def slope(self, xi: ArrayLike) -> Array:
        """dx/dξ."""
        ...


@dataclass(frozen=True)
class Identity:
    """ξ = x."""

    def to_state(self, x: ArrayLike) -> Array:
        return np.array(x, dtype=float)

    def to_physical(self, xi: ArrayLike) -> Array:
        return np.array(xi, dtype=float)

    def slope(self, xi: ArrayLike) -> Array:
        return np.ones(np.shape(xi))


@dataclass(frozen=True)
class Log:
    """ξ = ln x, for what is positive."""

    def to_state(self, x: ArrayLike) -> Array:
        return np.log(_inside(x, 0, np.inf))

    def to_physical(self, xi: ArrayLike) -> Array:
        return np.exp(np.asarray(xi, dtype=float))

    def slope(self, xi: ArrayLike) -> Array:
        return self.to_physical(xi)


@dataclass(frozen=True)
class Logit:
    """ξ = ln((x − low) / (high − x)), for what lies between two limits."""

    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        if not -np.inf < self.low < self.high < np.inf:
            raise ValueError(f"a logit needs finite limits with low < high, not {self.low} and {self.high}")

    def to_state(self, x: ArrayLike) -> Array:
        inside = _inside(x, self.low, self.high)
        return np.log((inside - self.low) / (self.high - inside))

    def to_physical(self, xi: ArrayLike) -> Array:
        return self.low + (self.high - self.low) * expit(xi)

    def slope(self, xi: ArrayLike) -> Array:
        return (self.high - self.low) * expit(xi) * expit(np.negative(xi))


@dataclass(frozen=True)
class Atanh:
    """ξ = atanh x, for what lies between −1 and 1."""

    def to_state(self, x: ArrayLike) -> Array:
        return np.arctanh(_inside(x, -1, 1))

    def to_physical(self, xi: ArrayLike) -> Array:
        return np.tanh(np.asarray(xi, dtype=float))

    def slope(self, xi: ArrayLike) -> Array:
        twice = 2 * np.asarray(xi, dtype=float)
        return 4 * expit(twice) * expit(-twice)


def to_physical(result: Result, transform: Transform, block: slice = WHOLE) -> Result:
    """Express a block of a result in physical space, to first order in its errors.

    With s = dx/dξ, the covariance becomes S[i, j] s[i] s[j] and the kernel A[i, j] s[i] / s[j].
    """

    def mapped(values: Array) -> Array:
        out = np.array(np.broadcast_to(values, result.x.shape))
        out[block] = transform.to_physical(out[block])
        return out

    def mapped_bound(bound: Array) -> Array:
        return np.where(np.isinf(bound), bound, mapped(bound))

    slope = np.ones_like(result.x)
    slope[block] = transform.slope(result.x[block])
    sensitivity, context = result._sensitivity, result._context
    if sensitivity is not None:
        scaled = sensitivity.followed_by(lambda matrix: slope[:, None] * matrix)
        sensitivity = replace(scaled, kernel=scaled.kernel / slope, compliance=scaled.compliance * slope)
    return replace(
        result,
        x=mapped(result.x),
        jacobian=None if result.jacobian is None else result.jacobian / slope,
        _context=replace(context, lower=mapped_bound(context.lower), upper=mapped_bound(context.upper)),
        _sensitivity=sensitivity,
    )


def _inside(x: ArrayLike, low: float, high: float) -> Array:
    values = np.asarray(x, dtype=float)
    outside = ~((values > low) & (values < high))
    if outside.any():
        raise ValueError(
            f"the transform needs values strictly between {low} and {high}: {values[outside][0]}"
        )
    return values
