"""A grey cloud's state blocks, and their first guess by the minimum residual method."""

import numpy as np

import inversion
from limbwise.sounders.nadir.views import CLOUD_FRACTION, CLOUD_TOP
from limbwise.state.blocks import Block, Parameter
from rtm.constants import Array

# The prior's mean, which unlike that of other blocks is not the first guess.
PRIOR_MEAN = {CLOUD_TOP: 500.0, CLOUD_FRACTION: 0.5}
# Loose for both. Under NWP SAF's 1e5, the top of a vanishing cloud would have no minimum.
_PRIOR_ERROR = {CLOUD_TOP: 500.0, CLOUD_FRACTION: 1.0}
_LEAST_FRACTION = 0.001
_LIKE_THE_GROUND_HPA = 950.0


def minimum_residual(
    measured: Array, errors: Array, clear: Array, overcast: Array, pressure_hpa: Array
) -> tuple[float, float]:
    """The top pressure and the fraction that fit best, given the `overcast` radiances (level, channel)."""
    misfit, contrast = (measured - clear) / errors, (overcast - clear) / errors

    def best_fraction(signal: Array) -> Array:
        return np.clip(signal @ misfit / np.maximum((signal**2).sum(axis=-1), 1e-300), _LEAST_FRACTION, 1)

    fractions = best_fraction(contrast)
    cost = ((misfit - fractions[:, None] * contrast) ** 2).sum(axis=1)
    level = int(cost.argmin())
    top_hpa, fraction = pressure_hpa[level], fractions[level]
    if 0 < level < cost.size - 1:
        near = slice(level - 1, level + 2)
        offsets_hpa = pressure_hpa[near] - top_hpa
        bend, slope, _ = np.polyfit(offsets_hpa, cost[near] - cost[level], 2)
        if bend > 0:
            shift_hpa = -slope / (2 * bend)
            top_hpa += shift_hpa
            fraction = best_fraction(np.polyval(np.polyfit(offsets_hpa, contrast[near], 2), shift_hpa))
    return float(top_hpa), _LEAST_FRACTION if top_hpa >= _LIKE_THE_GROUND_HPA else float(fraction)


def cloud_blocks(top_hpa: float, fraction: float) -> list[Block]:
    return [
        Parameter(
            name=name,
            long_name=long_name,
            units=units,
            first_guess=np.array([value]),
            prior=inversion.DiagonalCovariance([_PRIOR_ERROR[name]]),
        )
        for name, long_name, units, value in (
            (CLOUD_TOP, "cloud top pressure", "hPa", top_hpa),
            (CLOUD_FRACTION, "cloud fraction", "1", fraction),
        )
    ]
