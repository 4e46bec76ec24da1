"""Terms added to the cost. All follow the χ² convention: there is no factor of one half."""

from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from inversion.covariance import Covariance, as_covariance
from inversion.linalg import Array

WHOLE = slice(None)


class Penalty(Protocol):
    """A term of the cost, with its first derivative and a positive semi-definite second derivative.

    If it has an attribute `block` (a slice), its methods see only that part of the state. If it has a true
    attribute `one_sided`, it is a soft bound: zero over a range, and convex outside it.
    """

    def value(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array: ...

    def hessian(self, x: Array) -> Array: ...


class Prior:
    """Gaussian knowledge of a block of the state: (x − mean)ᵀ S⁻¹ (x − mean).

    `covariance` is a `Covariance`, a matrix, or standard deviations.
    """

    def __init__(self, mean: ArrayLike, covariance: Covariance | ArrayLike, block: slice = WHOLE) -> None:
        self.mean = finite_vector(mean, "the prior's mean")
        self.covariance = as_covariance(covariance, self.mean.size)
        self.block = block

    def value(self, x: Array) -> float:
        white = self.covariance.whiten(x - self.mean)
        return float(white @ white)

    def gradient(self, x: Array) -> Array:
        return 2 * self.covariance.solve(x - self.mean)

    def hessian(self, x: Array) -> Array:
        return self._hessian

    @cached_property
    def _hessian(self) -> Array:
        root = self.covariance.whiten(np.eye(self.mean.size))
        return 2 * (root.T @ root)


class Tikhonov:
    """A constraint on a block of the state: Σᵢ strengthᵢ (operator (x − mean))ᵢ².

    `strength` is one number, or one for each row. Unlike a `Prior`, it adds nothing to a result's covariance.
    """

    def __init__(
        self, operator: ArrayLike, mean: ArrayLike, strength: ArrayLike = 1.0, block: slice = WHOLE
    ) -> None:
        matrix = finite_matrix(operator, "the operator")
        self.mean = finite_vector(mean, "the mean", size=matrix.shape[1])
        self.block = block
        weights = finite_vector(strength, "the strength", size=len(matrix))
        if (weights < 0).any():
            raise ValueError("the strength must not be negative")
        self._root = np.sqrt(weights)[:, None] * matrix
        self._hessian = 2 * (self._root.T @ self._root)

    def value(self, x: Array) -> float:
        rough = self._root @ (x - self.mean)
        return float(rough @ rough)

    def gradient(self, x: Array) -> Array:
        return 2 * (self._root @ (x - self.mean)) @ self._root

    def hessian(self, x: Array) -> Array:
        return self._hessian


def block_of(term: Penalty) -> slice:
    return getattr(term, "block", WHOLE)


def finite_vector(values: ArrayLike, name: str, size: int | None = None) -> Array:
    """Copy `values` into a vector; given `size`, one number stands for all."""
    vector = np.array(values, dtype=float)
    if vector.ndim == 0:
        vector = np.full(size or 1, vector)
    if vector.ndim != 1 or not vector.size or size not in (None, vector.size):
        raise ValueError(
            f"{name} must be a vector of {size or 'one or more'} values, not shape {vector.shape}"
        )
    if not np.isfinite(vector).all():
        raise ValueError(f"{name} is NaN or infinite at element {np.isfinite(vector).argmin()}")
    return vector


def finite_matrix(values: ArrayLike, name: str) -> Array:
    matrix = np.asarray(values, dtype=float)
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise ValueError(f"{name} must be a non-empty matrix of finite values")
    return matrix
