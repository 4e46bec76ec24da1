"""Refracted rays through spherical layers.

Every ray comes from space, descends to its lowest level and rises again to the observer. A limb ray turns at
its tangent point, an uplooking one ends at its lowest level, and a nadir one is reflected there.
"""

import math
from dataclasses import dataclass, fields

import numpy as np

from rtm.atmosphere import Atmosphere
from rtm.constants import Array, Indices
from rtm.jit import kernel

_GAUSS_NODES, _GAUSS_WEIGHTS = (np.array(np.polynomial.legendre.leggauss(4)) + [[1], [0]]) / 2


def refractivity(air: Atmosphere) -> Array:
    """n - 1 of dry air, from the infrared down."""
    return 77.6e-6 * air.pressure_hpa / air.temperature_k


@dataclass(frozen=True, eq=False)
class Rays:
    """Rays through the layers of one atmosphere. Layer i lies above level i; the last one is empty.

    The integral of k along one crossing of a layer is `lengths_km[ray, layer]` times k at the layer's bottom,
    middle and top, exactly so if k is quadratic in altitude. `slopes_km[ray, layer, node]` holds a length's
    derivatives by ln(n - 1) at the layer's bottom, at its top, and at the ray's lowest level.
    """

    bottom: Indices
    observer: Indices
    impact_km: Array  # n r sin(zenith angle), which stays the same along a ray
    lengths_km: Array
    slopes_km: Array

    def __getitem__(self, index: Indices) -> "Rays":
        return Rays(*(getattr(self, column.name)[index] for column in fields(self)))


def trace(
    altitude_km: Array,
    bending: Array,
    earth_radius_km: float,
    bottom: Indices,
    observer: Indices,
    sine: Array,
) -> Rays:
    """Trace rays whose zenith angle has the given sine at their `bottom` level. `bending` is n - 1."""
    radius_km = earth_radius_km + altitude_km
    middle_km = (radius_km[1:] + radius_km[:-1]) / 2
    excess_km = np.c_[bending * radius_km, np.r_[np.sqrt(bending[1:] * bending[:-1]) * middle_km, 0.0]]
    optical_km = np.c_[radius_km, np.r_[middle_km, np.inf]] + excess_km  # n r, at levels and mid-layers
    impact_km = optical_km[bottom, 0] * sine
    lowest_above_km = np.minimum.accumulate(optical_km.ravel()[::-1])[::-1][2 * bottom + 1]
    if np.any(trapped := lowest_above_km <= impact_km):
        raise ValueError(f"super-refraction traps the ray at {altitude_km[bottom[trapped][0]]:g} km")
    lengths_km = np.zeros((bottom.size, altitude_km.size, 3))
    slopes_km = np.zeros((*lengths_km.shape, 3))
    _integrate(radius_km, optical_km, excess_km, bottom, impact_km, lengths_km, slopes_km)
    return Rays(bottom, observer, impact_km, lengths_km, slopes_km)


@kernel
def _integrate(
    radius_km: Array,
    optical_km: Array,
    excess_km: Array,
    bottom: Indices,
    impact_km: Array,
    lengths_km: Array,
    slopes_km: Array,
) -> None:
    """Gauss's rule for ds = x dr / sqrt(x² - c²), where x = n r is quadratic in the layer's fraction f.

    The variable v, the root of the linear part of x - c, takes the singularity at the tangent point away.
    """
    for ray in range(len(bottom)):
        c = impact_km[ray]
        c_slope = excess_km[bottom[ray], 0] * c / optical_km[bottom[ray], 0]
        for layer in range(bottom[ray], len(radius_km) - 1):
            x_low, x_high = optical_km[layer, 0], optical_km[layer + 1, 0]
            bulge = 4 * optical_km[layer, 1] - 2 * (x_low + x_high)
            v_low, v_high = math.sqrt(x_low - c), math.sqrt(x_high - c)
            per_sum, thickness_km = 1 / (v_low + v_high), radius_km[layer + 1] - radius_km[layer]
            # At a tangent point x and c move together, so v_low stays 0.
            low_slope, high_slope = 0.5 / v_low if v_low > 0 else 0.0, 0.5 / v_high
            low, middle, high = excess_km[layer, 0], excess_km[layer, 1], excess_km[layer + 1, 0]
            changes = (  # of v_low, v_high, the bulge and c, for each of the three derivatives
                (low_slope * low, 0.0, 2 * (middle - low), 0.0),
                (0.0, high_slope * high, 2 * (middle - high), 0.0),
                (-low_slope * c_slope, -high_slope * c_slope, 0.0, c_slope),
            )
            for point in range(len(_GAUSS_NODES)):
                t = _GAUSS_NODES[point]
                v = v_low + t * (v_high - v_low)
                f = t * (v + v_low) * per_sum
                u = v * v + bulge * f * (1 - f)
                per_v, per_u, per_x, per_far = 1 / v, 1 / u, 1 / (c + u), 1 / (2 * c + u)
                length_km = 2 * _GAUSS_WEIGHTS[point] * thickness_km * v * per_sum * (c + u)
                length_km *= math.sqrt(per_u * per_far)
                shares = ((1 - f) * (1 - 2 * f), 4 * f * (1 - f), f * (2 * f - 1))
                share_slopes = (4 * f - 3, 4 - 8 * f, 4 * f - 1)
                for node in range(3):
                    lengths_km[ray, layer, node] += length_km * shares[node]
                for which in range(3):
                    dv_low, dv_high, d_bulge, dc = changes[which]
                    dv, d_sum = dv_low + t * (dv_high - dv_low), (dv_low + dv_high) * per_sum
                    df = t * (dv + dv_low) * per_sum - f * d_sum
                    du = 2 * v * dv + d_bulge * f * (1 - f) + bulge * (1 - 2 * f) * df
                    d_log = (
                        dv * per_v - d_sum + (du + dc) * per_x - (du * per_u + (du + 2 * dc) * per_far) / 2
                    )
                    for node in range(3):
                        change = shares[node] * d_log + share_slopes[node] * df
                        slopes_km[ray, layer, node, which] += length_km * change


def impact_altitude_km(
    altitude_km: Array, bending: Array, earth_radius_km: float, tangent_km: Array
) -> tuple[Array, Array]:
    """The straight ray's tangent altitude for each refracted one, and its derivative by the refracted one."""
    if not bending.any():
        return tangent_km, np.ones_like(tangent_km)
    layer = np.clip(np.searchsorted(altitude_km, tangent_km, side="right") - 1, 0, altitude_km.size - 2)
    rate_per_km = np.log(bending[layer + 1] / bending[layer]) / np.diff(altitude_km)[layer]
    there = bending[layer] * np.exp(rate_per_km * (tangent_km - altitude_km[layer]))
    radius_km = earth_radius_km + tangent_km
    return tangent_km + there * radius_km, 1 + there * (1 + rate_per_km * radius_km)


def refracted_tangent_km(air: Atmosphere, straight_km: Array, earth_radius_km: float) -> Array:
    """The tangent altitude of each ray from space that would pass at `straight_km` in a vacuum."""
    bending = refractivity(air)
    lowest_km = air.altitude_km[0] + bending[0] * (earth_radius_km + air.altitude_km[0])
    if np.min(straight_km) < lowest_km:
        raise ValueError(f"a ray aimed below {lowest_km:.3f} km meets the ground")
    tangent_km = np.array(straight_km, float)
    for _ in range(12):
        reached_km, slope = impact_altitude_km(air.altitude_km, bending, earth_radius_km, tangent_km)
        tangent_km -= (reached_km - straight_km) / slope
    return tangent_km
