"""The sunlight that recorded trajectories gather in a medium, which need not be the one they were drawn in.

Each collision is joined to the sun. The light w of that path is a product, so its derivative is w times a
sum. Those sums form a *tally* (row, level). A slant column's derivatives are its covariances with them.
"""

import numpy as np

from rtm.constants import Array
from rtm.jit import inline, kernel
from rtm.scattering.shells import (
    AEROSOL_SCATTERING,
    ASYMMETRY,
    END,
    EXTINCTION,
    GAIN,
    GROUND,
    HEIGHT,
    LAST,
    LAYER,
    LOWER,
    LOWEST,
    RAYLEIGH,
    START,
    SUN,
    SUN_COSINE,
    TURN_COSINE,
    UPPER,
    between,
    cut,
    fraction_up,
    henyey_greenstein,
    rayleigh_phase,
)

# The rows of a tally: the path's length, and d ln w by the aerosol's scattering coefficient and asymmetry.
PATH, BY_SCATTERING, BY_ASYMMETRY = range(3)


@inline
def _add_stretch(medium: Array, lowest: float, start: float, end: float, chords: Array, tally: Array) -> None:
    layers = medium.shape[1] - 1
    for near, far in ((max(-end, 0.0), -start), (max(start, 0.0), end)):
        if far > near:
            cut(medium, lowest, near, far, chords)
            for layer in range(layers):
                tally[layer] += chords[LOWER, layer]
            for layer in range(layers):
                tally[layer + 1] += chords[UPPER, layer]


@inline
def _along(tally: Array, profile: Array) -> float:
    """The integral of a profile along the path. Four sums, because one would wait for each addition."""
    a = b = c = d = 0.0
    for block in range(profile.size // 4):
        level = 4 * block
        a += tally[level] * profile[level]
        b += tally[level + 1] * profile[level + 1]
        c += tally[level + 2] * profile[level + 2]
        d += tally[level + 3] * profile[level + 3]
    for level in range(profile.size // 4 * 4, profile.size):
        a += tally[level] * profile[level]
    return a + b + c + d


@inline
def _scatter(medium: Array, depolarization: float, collision: Array, cosine: float, tally: Array) -> float:
    """The light scattered by an angle, per km and steradian. Its derivatives are added to the tally."""
    layer, levels = int(collision[LAYER]), medium.shape[1]
    fraction = fraction_up(medium, layer, collision[LOWEST] + collision[END] ** 2)
    aerosol = between(medium, AEROSOL_SCATTERING, layer, fraction)
    phase, by_asymmetry = henyey_greenstein(cosine, between(medium, ASYMMETRY, layer, fraction))
    light = aerosol * phase + between(medium, RAYLEIGH, layer, fraction) * rayleigh_phase(
        cosine, depolarization
    )
    for row, slope in ((BY_SCATTERING, phase / light), (BY_ASYMMETRY, aerosol * by_asymmetry / light)):
        tally[row * levels + layer] += (1 - fraction) * slope
        tally[row * levels + layer + 1] += fraction * slope
    return light


@kernel
def score(
    collisions: Array,
    medium: Array,
    depolarization: float,
    ground_albedo: float,
    ground_radius_km: float,
    absorbers: Array,
    chords: Array,
    tallies: Array,
    sums: Array,
) -> None:
    """Add up the tallies, which end in a 1: times w in row 0 of `sums`, and times w and a column below."""
    so_far, to_sun = tallies[0], tallies[1]
    fresh, light, depth = True, 1.0, 0.0
    for collision in collisions:
        if fresh:
            so_far[:-1], so_far[-1], light, depth = 0.0, 1.0, 1.0, 0.0
        _add_stretch(medium, collision[LOWEST], collision[START], collision[END], chords, so_far)
        before, depth = depth, _along(so_far, medium[EXTINCTION])
        light *= collision[GAIN] * np.exp(before - depth)

        on_ground, start = collision[LAYER] == GROUND, collision[SUN]
        lowest = (0.0 if on_ground else collision[LOWEST] + collision[END] ** 2) - start * start
        if start > 0 or lowest > 0:  # not in the Earth's shadow
            for index in range(so_far.size):
                to_sun[index] = so_far[index]
            _add_stretch(medium, lowest, start, np.sqrt(medium[HEIGHT, -1] - lowest), chords, to_sun)
            sunlight = light * np.exp(depth - _along(to_sun, medium[EXTINCTION]))
            if on_ground:
                sunlight *= ground_albedo / np.pi * start / ground_radius_km
            else:
                sunlight *= _scatter(medium, depolarization, collision, collision[SUN_COSINE], to_sun)
            for row in range(len(sums)):
                factor = sunlight * _along(to_sun, absorbers[row - 1]) if row else sunlight
                for index in range(to_sun.size):
                    sums[row, index] += factor * to_sun[index]

        fresh = collision[TURN_COSINE] == LAST
        if on_ground:
            light *= ground_albedo / np.pi * collision[TURN_COSINE]
        elif not fresh:
            light *= _scatter(medium, depolarization, collision, collision[TURN_COSINE], so_far)
