"""Trajectories, drawn backwards from the observer. None is lost to space: collisions are forced."""

import numpy as np

from rtm.constants import Array
from rtm.jit import inline, kernel
from rtm.scattering.shells import (
    AEROSOL_SCATTERING,
    ASYMMETRY,
    CROSSING,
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
)

Vector = tuple[float, float, float]

# A trajectory whose weight falls below this part of its first is played for by Russian roulette.
_ROULETTE = 0.25
# Even a black ground is visited, so that the ensemble can be reweighted for another.
_LEAST_ALBEDO = 0.01
# Near the horizon the sky is brightest and paths are longest, so headings are drawn with a density of
# 1 / (|sine of elevation| + _HORIZON). But this share of the aerosol's follow its phase function.
_FORWARD_SHARE = 0.7
_HORIZON = 0.07
_HORIZON_LOG = np.log1p(1 / _HORIZON)
# The draws for each collision.
_PATH, _SURVIVAL, _POLAR, _AZIMUTH = range(4)
# The steps of a Kronecker sequence, for the first collisions. The very first is replaced by 1 / count.
_STEPS = np.r_[0, 19**0.5, (1 + 5**0.5) / 2, np.sqrt([2, 3, 7, 11, 13, 17, 23, 29, 31, 37, 41, 43, 47])] % 1


@inline
def _hashed(key: np.uint64, index: int) -> np.uint64:
    """Element `index` of the SplitMix64 stream that starts from `key`."""
    bits = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def _uniform(key: np.uint64, number: int, count: int, draw: int) -> float:
    """A draw of one of `count` trajectories. The early draws cover their range evenly, shifted at random."""
    bits = _hashed(key, draw)
    if draw >= _STEPS.size:
        return (_hashed(bits, number) >> np.uint64(11)) * 2.0**-53
    value = (bits >> np.uint64(11)) * 2.0**-53 + number * (_STEPS[draw] if draw else 1 / count)
    return value - np.floor(value)


@inline
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _sum(p: float, a: Vector, q: float, b: Vector) -> Vector:
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@inline
def _unit(a: Vector) -> Vector:
    return _sum(1 / np.sqrt(_dot(a, a)), a, 0.0, a)


@inline
def _turned(axis: Vector, cosine: float, azimuth: float) -> Vector:
    """The unit vector at an angle from `axis`. The azimuth counts from the observer's vertical."""
    x, y, z = axis
    level = np.sqrt(x * x + y * y)
    east, north = (x / level, y / level) if level > 0 else (1.0, 0.0)
    sine = np.sqrt(max(1 - cosine * cosine, 0.0))
    across = _sum(np.cos(azimuth), (-east * z, -north * z, level), np.sin(azimuth), (-north, east, 0.0))
    return _unit(_sum(cosine, axis, sine, across))


@inline
def _depth(medium: Array, chords: Array, layer: int) -> float:
    return (
        chords[LOWER, layer] * medium[EXTINCTION, layer]
        + chords[UPPER, layer] * medium[EXTINCTION, layer + 1]
    )


@inline
def _collide(
    medium: Array, albedo: float, lowest: float, start: float, draw: float, chords: Array, collision: Array
) -> float:
    """Draw the END, LAYER and GAIN of a stretch. Return the part of the light that is not lost."""
    layers, falling, rising = medium.shape[1] - 1, chords[0], chords[1]
    grounded = start < 0 and lowest < 0
    first, last, depth = 0 if start < 0 else layers, layers if grounded else 2 * layers, 0.0
    if start < 0:
        cut(medium, lowest, 0.0, -start, falling)
        for layer in range(layers):
            depth += _depth(medium, falling, layer)
    if not grounded:
        cut(medium, lowest, max(start, 0.0), np.sqrt(medium[HEIGHT, layers] - lowest), rising)
        for layer in range(layers):
            depth += _depth(medium, rising, layer)
    in_air = -np.expm1(-depth)
    kept = in_air + (albedo * (1 - in_air) if grounded else 0.0)
    if grounded and draw * kept >= in_air:
        collision[END], collision[LAYER] = -np.sqrt(-lowest), GROUND
        collision[GAIN] = kept / (albedo * (1 - in_air))
        return kept
    left = -np.log1p(-draw * kept)
    for piece in range(first, last):
        side, layer = (falling, layers - 1 - piece) if piece < layers else (rising, piece - layers)
        depth = _depth(medium, side, layer)
        if left < depth:
            # Drawn as if the layer were uniform: the gain makes up for that.
            low, high = side[CROSSING, layer], side[CROSSING, layer + 1]
            collision[END] = (-high if piece < layers else low) + (high - low) * left / depth
            collision[LAYER], collision[GAIN] = layer, kept / (1 - draw * kept) * (high - low) / depth
            return kept
        left -= depth
    return 0.0


@inline
def _scatter(
    medium: Array, layer: int, height: float, heading: Vector, up: Vector, draw: float, azimuth: float
) -> tuple[Vector, float, float]:
    """A new heading, its density per steradian, and about what the trajectory's weight is multiplied by."""
    fraction = fraction_up(medium, layer, height)
    aerosol, air = (
        between(medium, AEROSOL_SCATTERING, layer, fraction),
        between(medium, RAYLEIGH, layer, fraction),
    )
    share, g = _FORWARD_SHARE * aerosol / (aerosol + air), between(medium, ASYMMETRY, layer, fraction)
    if draw < share:
        # The usual inverse of Henyey and Greenstein's distribution, with its division by g carried out.
        even = 1 - 2 * draw / share
        cosine = (even + g) / (1 + g * even) + g * (1 - g * g) * (1 - even * even) / (2 * (1 + g * even) ** 2)
        turned = _turned(heading, cosine, azimuth)
    else:
        even = 2 * (draw - share) / (1 - share) - 1
        turned = _turned(up, np.copysign(_HORIZON * np.expm1(abs(even) * _HORIZON_LOG), even), azimuth)
    phase = henyey_greenstein(_dot(heading, turned), g)[0]
    density = share * phase + (1 - share) / (4 * np.pi * _HORIZON_LOG * (abs(_dot(up, turned)) + _HORIZON))
    light = (aerosol * phase + air / (4 * np.pi)) / between(medium, EXTINCTION, layer, fraction)
    return turned, density, light / density


@kernel
def trace(
    medium: Array,
    ground_albedo: float,
    ground_radius_km: float,
    observer_radius_km: float,
    angles_rad: Array,
    field_of_view_rad: float,
    key: np.uint64,
    count: int,
    chords: Array,
    collisions: Array,
) -> int:
    """Record `count` trajectories of one view. Return the number of collisions, or -1 if they do not fit."""
    zenith, azimuth = angles_rad[1], angles_rad[2]
    sun = (np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith))
    albedo, used = max(ground_albedo, _LEAST_ALBEDO), 0
    for number in range(count):
        elevation = angles_rad[0] + field_of_view_rad * (_uniform(~key, number, count, 5) - 0.5)
        place, heading = (0.0, 0.0, observer_radius_km), (np.cos(elevation), 0.0, np.sin(elevation))
        height, weight, gain, draws = observer_radius_km**2 - ground_radius_km**2, 1.0, 1.0, 0
        while True:
            if used == len(collisions):
                return -1
            collision, start = collisions[used], _dot(place, heading)
            lowest = min(height, medium[HEIGHT, -1]) - start * start
            draw = _uniform(key, number, count, draws + _PATH)
            kept = _collide(medium, albedo, lowest, start, draw, chords, collision)
            if kept == 0:  # by rounding, at the very top
                if draws:
                    collisions[used - 1, TURN_COSINE] = LAST
                break
            used += 1
            layer, place = int(collision[LAYER]), _sum(1.0, place, collision[END] - start, heading)
            height = 0.0 if layer == GROUND else max(lowest + collision[END] ** 2, 0.0)
            collision[LOWEST], collision[START], collision[TURN_COSINE] = lowest, start, LAST
            collision[SUN], collision[SUN_COSINE] = _dot(place, sun), _dot(heading, sun)
            collision[GAIN] *= gain

            weight *= kept if draws else 1.0
            survival = min(weight / _ROULETTE, 1.0)
            if _uniform(key, number, count, draws + _SURVIVAL) >= survival:
                break
            draw = _uniform(key, number, count, draws + _POLAR)
            azimuth = 2 * np.pi * _uniform(key, number, count, draws + _AZIMUTH)
            up = _unit(place)
            if layer == GROUND:
                turned, density, factor = (
                    _turned(up, np.sqrt(1 - draw), azimuth),
                    np.sqrt(1 - draw) / np.pi,
                    1.0,
                )
            else:
                turned, density, factor = _scatter(medium, layer, height, heading, up, draw, azimuth)
            collision[TURN_COSINE] = _dot(up if layer == GROUND else heading, turned)
            heading, weight, gain, draws = (
                turned,
                weight * factor / survival,
                1 / (density * survival),
                draws + 4,
            )
    return used
