"""Angular momentum in the basis |J, k>, with k signed and the phases of Condon and Shortley."""

import numpy as np

from rtm.constants import Array


def raising(j: Array | float, k: Array) -> Array:
    """<J, k+1| J+ |J, k>; zero where either state does not exist."""
    return np.sqrt(np.maximum(j * (j + 1) - k * (k + 1), 0))


def direction_cosine(j: Array | float, k: Array | float, delta_j: int, delta_k: int) -> Array:
    """The amplitude of J, k -> J + delta_j, k + delta_k, whose square is the Hönl-London factor.

    It is sqrt(2J + 1) times a Clebsch-Gordan coefficient, so the three branches add up to 2J + 1.
    """
    m = k * delta_k  # one formula then serves both signs of delta_k
    sign: Array | float
    if delta_j == 1:
        sign, denominator = 1, j + 1
        numerator = (j + m + 1) * (j + m + 2) / 2 if delta_k else (j + 1) ** 2 - k**2
    elif delta_j == 0:
        sign, denominator = -delta_k if delta_k else np.sign(k), j * (j + 1) / (2 * j + 1)
        numerator = (j + m + 1) * (j - m) / 2 if delta_k else k**2
    else:
        sign, denominator = 1 if delta_k else -1, j
        numerator = (j - m - 1) * (j - m) / 2 if delta_k else j**2 - k**2
    exists = (np.abs(k) <= j) & (np.abs(k + delta_k) <= j + delta_j) & (denominator > 0)
    return sign * np.sqrt(np.where(exists, numerator, 0) / np.where(exists, denominator, 1))
