"""The linear algebra that every solver shares: Cholesky factors that do not depend on units."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

EPSILON = float(np.finfo(float).eps)


class Failure(Exception):
    """Ends a run, or rejects a trial. Its message becomes the status; it never reaches the caller."""


class Singular(Failure):
    """The normal equations have no unique solution."""


def by_row(scale: Array, a: Array) -> Array:
    """Shape `scale` to broadcast along the first axis of `a`."""
    return scale.reshape(-1, *[1] * (a.ndim - 1))


def solve_lower(lower: Array, a: Array, transposed: bool = False) -> Array:
    """Solve L z = a, or Lᵀ z = a, for a vector or a matrix."""
    solution = np.array(a, dtype=float, order="C")
    solve_lower_in_place(lower, solution, transposed)
    return solution


def solve_lower_in_place(lower: Array, a: Array, transposed: bool) -> None:
    """The same, overwriting the C-ordered `a`."""
    if a.ndim == 1:
        blas.dtrsv(lower, a, lower=1, trans=int(transposed), overwrite_x=1)
    else:
        # Solving zᵀ Lᵀ = aᵀ lets BLAS take a C-ordered matrix as it is.
        blas.dtrsm(1.0, lower, a.T, side=1, lower=1, trans_a=int(not transposed), overwrite_b=1)


class Factor:
    """Cholesky factor of a Hessian, scaled to a unit diagonal so that the state's units cancel."""

    def __init__(self, hessian: Array) -> None:
        diagonal = hessian.diagonal()
        require_constrained(diagonal)
        self._scale = 1 / np.sqrt(diagonal)
        self._lower, info = lapack.dpotrf(hessian * self._scale * self._scale[:, None], lower=1)
        if info or lapack.dpocon(self._lower, 1.0, uplo="L")[0] < 4 * EPSILON:
            element = info - 1 if info else int(self._lower.diagonal().argmin())
            raise Singular(
                f"the problem is singular: state element {element} cannot be told from those before it"
            )

    def solve(self, a: Array) -> Array:
        scale = by_row(self._scale, a)
        return scale * solve_lower(self._lower, solve_lower(self._lower, scale * a), transposed=True)

    @cached_property
    def sigma(self) -> Array:
        """Standard deviations of a Gaussian whose precision is the factorised matrix."""
        root = solve_lower(self._lower, np.eye(self._scale.size))
        return self._scale * np.sqrt(np.einsum("ij,ij->j", root, root))


def require_constrained(hessian_diagonal: Array) -> None:
    """Raise `Singular` if some element has no effect on the cost."""
    if not np.isfinite(hessian_diagonal).all():
        raise Failure("the Hessian of the cost is not finite")
    if (hessian_diagonal <= 0).any():
        elements = ", ".join(map(str, np.flatnonzero(hessian_diagonal <= 0)))
        raise Singular(
            f"the problem is singular: no measurement or prior constrains state element {elements}"
        )


def semidefinite_root(matrix: Array) -> Array:
    """Return C with C Cᵀ = matrix, with as many columns as the matrix has rank."""
    scale = np.sqrt(matrix.diagonal())
    if not scale.any():
        return np.zeros((scale.size, 0))
    scale[scale == 0] = 1
    lower, pivots, rank, _ = lapack.dpstrf(matrix / scale / scale[:, None], lower=1, tol=EPSILON)
    root = np.empty((scale.size, rank))
    root[pivots - 1] = np.tril(lower)[:, :rank]
    return root * scale[:, None]
