"""The L-curve of a linear Tikhonov problem, from the generalized singular value decomposition."""

import numpy as np

from inversion.linalg import Array

# Generalized singular values this far from the pair's scale are rounding error.
_RESOLVED = 1e-7
# α is plausible while −2 ln(likelihood) is within this of its minimum: two standard deviations.
_PLAUSIBLE = 4.0
_POINTS_PER_DECADE = 20


class LCurve:
    """min ‖K r − g‖² + α ‖L r‖² as a function of α, for whitened K and g.

    The curve of a real problem has several bends, and the sharpest often lies where the solution is
    noise. So a corner counts only among the α under which g is likely, if L r is white with variance 1/α.
    """

    def __init__(self, jacobian: Array, operator: Array, data: Array) -> None:
        self._gamma2, self._beta2, self._outside, self._spare = _decompose(jacobian, operator, data)
        low, high = np.log10([self._gamma2.min(), self._gamma2.max()]) if self._gamma2.size else (0.0, 0.0)
        # Where the data are far above the noise in every direction, the likeliest α lies under all γ².
        lowest = np.log10(np.min(self._gamma2 / np.maximum(self._beta2, 1), initial=10**low))
        # Counted from the top, where the singular values are accurate.
        self._alpha = 10 ** np.arange(high + 2, lowest - 2, -1 / _POINTS_PER_DECADE)[::-1]
        top = self._alpha.size - 2 * _POINTS_PER_DECADE
        self._among_singular_values = np.arange(top - 1 - int((high - low) * _POINTS_PER_DECADE), top)
        self._lost = self._alpha[:, None] / (self._gamma2 + self._alpha[:, None])

    def plausible_corner(self) -> float:
        """The corner among the plausible α; where they hold none, the likeliest α."""
        # A misfit that no state can remove shows that the errors are larger than stated.
        variance = max(1.0, self._outside / self._spare) if self._spare > 0 else 1.0
        deviance = self._lost @ self._beta2 / variance - np.log(self._lost).sum(axis=1)
        allowed = np.flatnonzero(deviance <= deviance.min() + _PLAUSIBLE)
        corner = self._corner(allowed)
        return float(self._alpha[deviance.argmin() if corner is None else corner])

    def corner(self) -> float:
        """The corner for data of unknown noise, sought among the singular values; or their middle."""
        inside = self._among_singular_values
        corner = self._corner(inside)
        return float(self._alpha[inside[inside.size // 2] if corner is None else corner])

    def weakest_with_misfit(self, misfit: float) -> float:
        """The least α that leaves this much of ‖K r − g‖², within the range in which α has any effect."""
        reached = int(np.searchsorted(self._lost**2 @ self._beta2 + self._outside, misfit))
        return float(self._alpha[min(reached, self._alpha.size - 1)])

    def curvature(self) -> Array:
        """The curvature of (ln ‖K r − g‖², ln ‖L r‖²) at each α of the grid (Hansen's formula)."""
        kept = 1 - self._lost
        misfit = self._lost**2 @ self._beta2 + self._outside
        penalty = (kept * self._lost) @ self._beta2  # α ‖L r‖²
        slope = 2 * (kept * self._lost**2) @ self._beta2  # d misfit / d ln α
        with np.errstate(divide="ignore", invalid="ignore"):
            bend = misfit * penalty * (misfit * penalty / slope - misfit - penalty)
            return np.nan_to_num(bend / (misfit**2 + penalty**2) ** 1.5)

    def _corner(self, candidates: np.ndarray) -> int | None:
        curvature = np.pad(self.curvature(), 1, constant_values=np.inf)
        before, here, after = (curvature[candidates + shift] for shift in range(3))
        peaks = (here > 0) & (here > before) & (here >= after)
        return int(candidates[peaks][here[peaks].argmax()]) if peaks.any() else None


def _decompose(jacobian: Array, operator: Array, data: Array) -> tuple[Array, Array, float, int]:
    """γᵢ² and (uᵢᵀg)² of the penalised directions; the misfit that none explains, and its degrees of freedom.

    The GSVD is a QR of the stacked pair, followed by an SVD of the upper part of Q.
    """
    seen, penalised = (jacobian**2).sum(axis=0), (operator**2).sum(axis=0)
    both = (seen > 0) & (penalised > 0)
    balance = np.exp(np.log(seen[both] / penalised[both]).mean()) if both.any() else 1.0
    norms = np.sqrt(seen + balance * penalised)
    q = np.linalg.qr(np.vstack([jacobian, np.sqrt(balance) * operator]) / norms)[0]
    u, cosine, vt = np.linalg.svd(q[: data.size], full_matrices=False)
    sine = np.linalg.norm(q[data.size :] @ vt.T, axis=0)
    reached = cosine > _RESOLVED
    beta = data @ u[:, reached]
    outside = data - u[:, reached] @ beta
    damped = sine[reached] > _RESOLVED
    gamma2 = balance * (cosine[reached][damped] / sine[reached][damped]) ** 2
    return gamma2, beta[damped] ** 2, float(outside @ outside), data.size - int(reached.sum())
