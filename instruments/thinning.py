"""A few points of a fine grid, with weights that give the channels of any spectrum like the given ones."""

from dataclasses import dataclass

import numpy as np

from instruments.response import Array

_CANDIDATES = 2000
# The fit assumes this relative error in each point, which keeps the weights from growing large.
_POINT_ERROR = 5e-5
# A lone odd case is better mended by the final weights, which see it, than by hundreds of further points.
_HELD_OUT_QUANTILE = 0.99


@dataclass(frozen=True, eq=False)
class Thinned:
    points: np.ndarray  # rising indices of the fine grid
    weights: Array  # (channel, point)
    error: float  # what 99 % of the held-out spectra stay within


def _candidates(spectra: Array) -> np.ndarray:
    """Points that are dense where the spectra change fast."""
    some = spectra[:: max(1, len(spectra) // 200)]
    change = np.sqrt(np.linalg.norm(np.diff(some, axis=1), axis=0))
    distance = np.cumsum(np.r_[0, change + 0.1 * change.mean() + 1e-300])
    return np.unique(distance.searchsorted(np.linspace(0, distance[-1], _CANDIDATES, endpoint=False)))


def thin(spectra: Array, channels: Array, fitted: int, tolerance: float, batch: int) -> Thinned:
    """Choose points by forward selection in least squares, by the `batch`, until held-out cases fit.

    `spectra` is (case, point) and `channels` (case, channel). The cases after the first `fitted` are held out
    of the choice, but share in the final weights. If the tolerance is out of reach, the `error` says so.
    """
    candidates = _candidates(spectra)
    x, x_held = np.split(spectra.take(candidates, axis=1).astype(float), [fitted])
    gram, overlap = x.T @ x, x.T @ channels[:fitted]
    gram[np.diag_indices_from(gram)] *= 1 + _POINT_ERROR**2
    gram[np.diag_indices_from(gram)] += 1e-4 * len(x) * tolerance**2
    chosen, error = _select(
        gram, overlap.copy(), x_held, channels[fitted:].astype(float), tolerance, batch, fitted // 2
    )
    held = x_held[:, chosen]
    normal = gram[np.ix_(chosen, chosen)] + held.T @ held
    weights = np.linalg.solve(normal, overlap[chosen] + held.T @ channels[fitted:])
    return Thinned(candidates[chosen], weights.T, error)


def _select(
    gram: Array, overlap: Array, x_held: Array, residual: Array, tolerance: float, batch: int, most: int
) -> tuple[list[int], float]:
    """A pivoted Cholesky factor of the Gram matrix grows by a row for each point."""
    most = min(most, len(gram))
    factor, basis_held = np.zeros((most, len(gram))), np.zeros((most, len(x_held)))
    unexplained, chosen, error = gram.diagonal().copy(), list[int](), np.inf
    for row in range(most):
        best = int(np.argmax((np.einsum("pc,pc->p", overlap, overlap) + 1e-200) / unexplained))
        norm, earlier = np.sqrt(unexplained[best]), factor[:row, best]
        factor[row] = (gram[best] - earlier @ factor[:row]) / norm
        basis_held[row] = (x_held[:, best] - earlier @ basis_held[:row]) / norm
        loading = overlap[best] / norm
        overlap -= np.outer(factor[row], loading)
        residual -= np.outer(basis_held[row], loading)
        unexplained -= factor[row] ** 2
        unexplained[best] = np.inf
        chosen.append(best)
        if len(chosen) % batch == 0 or len(chosen) == most:
            error = float(np.quantile(np.abs(residual).max(axis=1), _HELD_OUT_QUANTILE))
            if error < tolerance:
                break
    return sorted(chosen), error
