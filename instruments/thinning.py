"""A few points of a fine grid, with weights that give the channels of any spectrum like the given ones."""

from dataclasses import dataclass

import numpy as np

from instruments.response import Array

_CANDIDATES = 2000
# The fit assumes this relative error in each point, which keeps the weights from growing large and cancelling.
_POINT_ERROR = 5e-5


@dataclass(frozen=True, eq=False)
class Thinned:
    points: np.ndarray  # rising indices of the fine grid
    weights: Array  # (channel, point)
    error: float  # the largest on the held-out spectra


def _candidates(spectra: Array) -> np.ndarray:
    """Points that are dense where the spectra change fast."""
    some = spectra[:: max(1, len(spectra) // 200)]
    change = np.sqrt(np.linalg.norm(np.diff(some, axis=1), axis=0))
    distance = np.cumsum(np.r_[0, change + 0.1 * change.mean() + 1e-300])
    return np.unique(distance.searchsorted(np.linspace(0, distance[-1], _CANDIDATES, endpoint=False)))


def thin(spectra: Array, channels: Array, fitted: int, tolerance: float, batch: int) -> Thinned:
    """Choose points by forward selection in least squares, `batch` at a time, until the held-out error is small.

    `spectra` is (case, point), and `channels` (case, channel). The cases after the first `fitted` are held out.
    If the tolerance is out of reach, the result's `error` says so.
    """
    candidates = _candidates(spectra)
    x, x_held = np.split(spectra.take(candidates, axis=1).astype(float), [fitted])
    gram = x.T @ x
    gram[np.diag_indices_from(gram)] *= 1 + _POINT_ERROR**2
    gram[np.diag_indices_from(gram)] += 1e-4 * len(x) * tolerance**2
    most = min(len(x) // 2, candidates.size)
    # A pivoted Cholesky factor of the Gram matrix grows by a row for each point.
    factor, basis_held = np.zeros((most, candidates.size)), np.zeros((most, len(x_held)))
    loadings = np.zeros((most, channels.shape[1]))
    unexplained, overlap = gram.diagonal().copy(), x.T @ channels[:fitted]
    residual, chosen = channels[fitted:].astype(float), list[int]()
    for row in range(most):
        best = int(np.argmax(np.einsum("pc,pc->p", overlap, overlap) / unexplained + 1e-300 / unexplained))
        norm, earlier = np.sqrt(unexplained[best]), factor[:row, best]
        factor[row] = (gram[best] - earlier @ factor[:row]) / norm
        basis_held[row] = (x_held[:, best] - earlier @ basis_held[:row]) / norm
        loadings[row] = overlap[best] / norm
        overlap -= np.outer(factor[row], loadings[row])
        residual -= np.outer(basis_held[row], loadings[row])
        unexplained -= factor[row] ** 2
        unexplained[best] = np.inf
        chosen.append(best)
        if len(chosen) % batch == 0 and np.abs(residual).max() < tolerance:
            break
    weights = np.linalg.solve(np.triu(factor[: len(chosen), chosen]), loadings[: len(chosen)])
    order = np.argsort(chosen)
    return Thinned(candidates[chosen][order], weights[order].T, float(np.abs(residual).max()))
