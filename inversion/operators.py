"""Regularization operators L on any monotonic altitude grid."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from inversion.linalg import Array, semidefinite_root
from inversion.penalties import finite_vector
from inversion.stopping import require_choice


def difference_operator(altitude_km: ArrayLike, order: int) -> Array:
    """The identity (order 0), or the first or second derivative per km, with `order` fewer rows."""
    require_choice("order", order, (0, 1, 2))
    z = monotonic(altitude_km, at_least=order + 1)
    operator = np.eye(z.size)
    for k in range(1, order + 1):
        operator = k * (operator[1:] - operator[:-1]) / (z[k:] - z[:-k])[:, None]
    return operator


def sobolev_operator(altitude_km: ArrayLike, weights: Sequence[float]) -> Array:
    """L with LᵀL = Σₖ weights[k] LₖᵀLₖ for k = 0, 1, 2 (Doicu et al. 2002, eq. 15).

    Derivatives are per mean grid step, so an even grid gives the paper's rows (1, −1) and (1, −2, 1).
    """
    mix = finite_vector(weights, "the weights", size=3)
    if (mix < 0).any() or not mix.any():
        raise ValueError("the weights must not be negative, nor all zero")
    z = monotonic(altitude_km, at_least=2)
    steps = z * (z.size - 1) / np.ptp(z)
    parts = [np.sqrt(weight) * difference_operator(steps, k) for k, weight in enumerate(mix) if weight]
    stacked = np.vstack(parts)
    return stacked if len(parts) == 1 else semidefinite_root(stacked.T @ stacked).T


def exponential_operator(altitude_km: ArrayLike, length_km: float, sigma: ArrayLike = 1.0) -> Array:
    """L with (LᵀL)⁻¹[i, j] = σᵢ σⱼ exp(−|zᵢ − zⱼ| / length) (Doicu et al. 2002, eqs. 16 and 17)."""
    z = monotonic(altitude_km, at_least=1)
    scale = finite_vector(sigma, "sigma", size=z.size)
    if not 0 < length_km < np.inf or (scale <= 0).any():
        raise ValueError("the correlation length and sigma must be positive")
    distance = np.abs(np.diff(z)) / length_km
    innovation = np.append(np.sqrt(-np.expm1(-2 * distance)), 1.0)
    return (np.eye(z.size) - np.diag(np.exp(-distance), 1)) / innovation[:, None] / scale


def row_altitudes_km(z: Array, order: int) -> Array:
    """The altitudes to which the rows of `difference_operator` belong."""
    for _ in range(order):
        z = (z[1:] + z[:-1]) / 2
    return z


def level_spacing_km(z: Array) -> Array:
    """Half the distance between each level's neighbours; at the ends, the distance to the one neighbour."""
    return np.abs(np.gradient(z))


def monotonic(altitude_km: ArrayLike, at_least: int) -> Array:
    z = finite_vector(altitude_km, "altitude_km")
    if z.size < at_least:
        raise ValueError(f"at least {at_least} levels are needed, not {z.size}")
    steps = np.diff(z)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise ValueError("altitudes must strictly rise or strictly fall")
    return z
