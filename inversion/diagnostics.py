"""Measures of a retrieval's quality, as functions of plain arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from inversion.covariance import Covariance, as_covariance
from inversion.linalg import Array
from inversion.operators import level_spacing_km, monotonic


def degrees_of_freedom(kernel: ArrayLike) -> float:
    """The trace of the averaging kernel."""
    return float(np.trace(_square(kernel)))


def information_content(kernel: ArrayLike) -> float:
    """Shannon's information in bits, −½ log₂ det(I − A). It needs a prior on the whole state."""
    matrix = _square(kernel)
    sign, logarithm = np.linalg.slogdet(np.eye(len(matrix)) - matrix)
    return np.inf if sign <= 0 else float(-logarithm / (2 * np.log(2)))


def vertical_resolution(kernel: ArrayLike, altitude_km: ArrayLike) -> Array:
    """Σⱼ |Aᵢⱼ| Δzⱼ / |Aᵢᵢ| in km (Ridolfi & Sgheri 2011, eq. 10); infinite at a level that nothing sees."""
    z = monotonic(altitude_km, at_least=2)
    weights = np.abs(_square(kernel, z.size))
    peak = weights.diagonal()
    return np.divide(weights @ level_spacing_km(z), peak, out=np.full(z.size, np.inf), where=peak != 0)


@dataclass(frozen=True, eq=False)
class ErrorSplit:
    """Covariances of the retrieved state, by source."""

    noise: Array
    smoothing: Array
    parameters: Array

    @property
    def total(self) -> Array:
        return self.noise + self.smoothing + self.parameters


def error_split(
    gain: ArrayLike,
    kernel: ArrayLike,
    noise: Covariance | ArrayLike,
    variability: Covariance | ArrayLike | None = None,
    parameter_jacobian: ArrayLike | None = None,
    parameter_errors: Covariance | ArrayLike | None = None,
) -> ErrorSplit:
    """Split the error as Rodgers (2000) does. A source that is not given contributes zero.

    Args:
        gain: ∂x/∂y.
        kernel: The averaging kernel.
        noise: The errors of the measurement: standard deviations or a covariance, as are the two below.
        variability: The spread of true states about the a priori.
        parameter_jacobian: ∂f/∂b for model parameters b that are not retrieved.
        parameter_errors: The errors of b.
    """
    if (parameter_jacobian is None) != (parameter_errors is None):
        raise ValueError("give both parameter_jacobian and parameter_errors, or neither")
    g = np.asarray(gain, dtype=float)
    smoothing, parameters = np.zeros((2, len(g), len(g)))
    if variability is not None:
        smoothing = _propagated(_square(kernel, len(g)) - np.eye(len(g)), variability)
    if parameter_errors is not None:
        parameters = _propagated(g @ np.asarray(parameter_jacobian, dtype=float), parameter_errors)
    return ErrorSplit(_propagated(g, noise), smoothing, parameters)


def oscillation(x: ArrayLike, altitude_km: ArrayLike) -> float:
    """Ω₂: 100 times the rms distance of a level from the line through its neighbours, in the unit of x."""
    z, profile = monotonic(altitude_km, at_least=3), np.asarray(x, dtype=float)
    if profile.shape != z.shape:
        raise ValueError(f"there are {z.size} altitudes for a profile of shape {profile.shape}")
    line = profile[:-2] + (profile[2:] - profile[:-2]) * (z[1:-1] - z[:-2]) / (z[2:] - z[:-2])
    return float(100 * np.sqrt(np.mean((profile[1:-1] - line) ** 2)))


def efficiency(
    oscillation_before: ArrayLike, chi2_before: ArrayLike, oscillation_after: ArrayLike, chi2_after: ArrayLike
) -> float:
    """E: the factor by which regularization lowers mean Ω₂ times mean χ² (Ridolfi & Sgheri 2011, eq. 20)."""
    a, b, c, d = (
        np.asarray(values).mean()
        for values in (oscillation_before, chi2_before, oscillation_after, chi2_after)
    )
    return float(a * b / (c * d))


def interpolation_matrix(from_km: ArrayLike, to_km: ArrayLike) -> Array:
    """M such that M x is x interpolated linearly in altitude, and held constant beyond its ends."""
    z = monotonic(from_km, at_least=1)
    order = np.argsort(z)
    target = np.asarray(to_km, dtype=float)
    return np.column_stack([np.interp(target, z[order], unit[order]) for unit in np.eye(z.size)])


def regrid_kernel(kernel: ArrayLike, matrix: ArrayLike) -> Array:
    """M A M⁺: the kernel of the profile M x."""
    m = np.asarray(matrix, dtype=float)
    return np.linalg.lstsq(m.T, (m @ _square(kernel, m.shape[1])).T)[0].T


def regrid_covariance(covariance: ArrayLike, matrix: ArrayLike) -> Array:
    """M S Mᵀ: the covariance of the profile M x."""
    m = np.asarray(matrix, dtype=float)
    return m @ _square(covariance, m.shape[1]) @ m.T


def _propagated(response: Array, errors: Covariance | ArrayLike) -> Array:
    return response @ as_covariance(errors, response.shape[1]).multiply(response.T)


def _square(values: ArrayLike, size: int | None = None) -> Array:
    matrix = np.asarray(values, dtype=float)
    if matrix.ndim != 2 or matrix.shape != (size or len(matrix),) * 2:
        raise ValueError(f"expected a square matrix{f' of size {size}' if size else ''}, not {matrix.shape}")
    return matrix
