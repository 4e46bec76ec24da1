"""Black-body radiance, and radiance as a temperature."""

import numpy as np

from rtm.constants import FIRST_RADIATION_NW_CM2, SECOND_RADIATION_CM_K, Array


def planck(wavenumber_cm1: Array | float, temperature_k: Array | float) -> Array:
    """Black-body radiance in nW/(cm² sr cm-1)."""
    exponent = SECOND_RADIATION_CM_K * np.divide(wavenumber_cm1, temperature_k)
    return FIRST_RADIATION_NW_CM2 * np.power(wavenumber_cm1, 3) * np.exp(-exponent) / -np.expm1(-exponent)


def planck_slope(wavenumber_cm1: Array | float, temperature_k: Array | float) -> Array:
    """The derivative of `planck` by temperature."""
    exponent = SECOND_RADIATION_CM_K * np.divide(wavenumber_cm1, temperature_k)
    return planck(wavenumber_cm1, temperature_k) * exponent / (-np.expm1(-exponent) * temperature_k)


def rayleigh_jeans_temperature_k(wavenumber_cm1: Array | float, radiance: Array | float) -> Array:
    """The temperature that is proportional to the radiance, as heterodyne receivers are calibrated."""
    return radiance * SECOND_RADIATION_CM_K / (FIRST_RADIATION_NW_CM2 * np.square(wavenumber_cm1))


def planck_temperature_k(wavenumber_cm1: Array | float, radiance: Array | float) -> Array:
    """The temperature of a black body with this radiance; NaN where noise makes the radiance negative."""
    positive = radiance * np.where(np.greater(radiance, 0), 1, np.nan)  # a product keeps xarray's labels
    ratio = FIRST_RADIATION_NW_CM2 / positive * np.power(wavenumber_cm1, 3)
    return SECOND_RADIATION_CM_K / np.log1p(ratio) * wavenumber_cm1
