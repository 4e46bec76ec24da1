"""Bending angles in a spherical atmosphere: α(a) = −2a ∫ (d ln n/dx) (x² − a²)^(−1/2) dx, with x = n r.

Levels, three or more, must rise in x: cut them at `duct_top`. The lowest layer continues downwards.
"""

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.special import erfc

from rtm.constants import Array
from rtm.jit import kernel
from rtm.occultation.linearised import Linearised, onto_ends

# A layer with dx/dr below this counts as super-refracting: ROPP's 10 m in a layer of 200 m.
_LEAST_RISE = 0.05
_CRITICAL_N_PER_KM, _LEAST_DECAY_PER_KM = 157.0, 1e-3


def impact_parameter_km(radius_km: Array, refractivity_n: Array) -> Array:
    """x = n r, the impact parameter of the ray that is tangent at each radius."""
    return (1 + 1e-6 * refractivity_n) * radius_km


def duct_top(radius_km: Array, refractivity_n: Array) -> int:
    """The level that tops the highest super-refracting layer; 0 if there is none."""
    margin_km = impact_parameter_km(radius_km, refractivity_n) - _LEAST_RISE * radius_km
    (ducts,) = (margin_km[1:] < margin_km[:-1]).nonzero()
    return int(ducts[-1]) + 1 if ducts.size else 0


def smooth_bending(radius_km: Array, refractivity_n: Array, impact_km: Array) -> Linearised:
    """α in radians, with its derivative by N, for a gradient of ln n that is continuous.

    In u = x², ln n is the quadratic spline through the levels with its knots in the middles of the layers.
    Its gradient is a sum of ramps, one ending at each knot, and a ramp's integral is (4/3) (u − a²)^(3/2).
    The air ends at the top level.
    """
    x_km, ln_n = impact_parameter_km(radius_km, refractivity_n), np.log1p(1e-6 * refractivity_n)
    u, u_by_n, ln_n_by_n = x_km**2, 2e-6 * x_km * radius_km, 1e-6 * radius_km / x_km
    width, knots = u[1:] - u[:-1], _knots(u)
    spacing, mean_fall = knots[1:] - knots[:-1], (ln_n[:-1] - ln_n[1:]) / width
    # A layer's mean of −d ln n/du is the value at its knot, plus `sag` times the change of slope there.
    sag = width / 8
    sag[0] = 0
    below, above = sag[1:] / spacing[:-1], sag / spacing
    diagonal = 1 - above
    diagonal[1:] -= below
    slope = _to_next(dgtsv(below, diagonal, above[:-1], mean_fall)[3]) / spacing
    kink, by_width = _to_next(slope), (sag * _from_previous(slope) - mean_fall) / width
    ends, rays, scale = knots[1:], impact_km**2, 8 / 3 * impact_km
    angle = np.zeros(rays.size)
    _sum_ramps(ends, kink, rays, angle)

    def tangent(change: Array) -> Array:
        if not change.size:  # LAPACK writes out of bounds if it is given no right-hand side
            return np.empty((0, rays.size))
        ramp, root = np.empty((2, ends.size, rays.size))
        _tabulate_ramps(ends, rays, ramp, root)
        d_u = u_by_n * change
        d_knots = _knots(d_u)
        stretched = -slope / spacing * np.diff(d_knots)
        d_mean = by_width * np.diff(d_u) - np.diff(ln_n_by_n * change) / width
        d_fall = dgtsv(below, diagonal, above[:-1], (d_mean + sag * _from_previous(stretched)).T)[3].T
        d_kink = _to_next(_to_next(d_fall) / spacing + stretched)
        return scale * (d_kink @ ramp + (1.5 * kink * d_knots[..., 1:]) @ root)

    def adjoint(by_angle: Array) -> Array:
        by_kink, by_end = np.zeros((2, ends.size))
        _spread_ramps(ends, rays, scale * by_angle, by_kink, by_end)
        by_slope = _from_previous(by_kink)
        by_mean = dgtsv(above[:-1], diagonal, below, _from_previous(by_slope / spacing))[3]
        by_spacing = -slope / spacing * (by_slope + _to_next(sag * by_mean))
        by_knots = onto_ends(-by_spacing, by_spacing + 1.5 * kink * by_end)
        middle, widening, falling = by_knots[:-1] / 2, by_width * by_mean, by_mean / width
        by_u = onto_ends(middle - widening, middle + widening)
        by_u[-1] += by_knots[-1]
        return u_by_n * by_u + ln_n_by_n * onto_ends(falling, -falling)

    return Linearised(scale * angle, tangent, adjoint)


@kernel
def _sum_ramps(ends: Array, kink: Array, rays: Array, angle: Array) -> None:
    for j in range(ends.size):
        end, weight = ends[j], kink[j]
        for i in range(rays.size):
            depth = max(end - rays[i], 0.0)
            angle[i] += weight * depth * np.sqrt(depth)


@kernel
def _spread_ramps(ends: Array, rays: Array, weights: Array, by_ramp: Array, by_root: Array) -> None:
    for i in range(rays.size):
        ray, weight = rays[i], weights[i]
        for j in range(ends.size):
            depth = max(ends[j] - ray, 0.0)
            share = weight * np.sqrt(depth)
            by_root[j] += share
            by_ramp[j] += share * depth


@kernel
def _tabulate_ramps(ends: Array, rays: Array, ramp: Array, root: Array) -> None:
    for j in range(ends.size):
        end = ends[j]
        for i in range(rays.size):
            depth = max(end - rays[i], 0.0)
            root[j, i] = np.sqrt(depth)
            ramp[j, i] = depth * root[j, i]


def _knots(u: Array) -> Array:
    """The middles of the layers, and the top level."""
    return np.concatenate([(u[..., 1:] + u[..., :-1]) / 2, u[..., -1:]], axis=-1)


def _to_next(values: Array) -> Array:
    """Forward differences, with a zero after the last value."""
    steps = -values
    steps[..., :-1] += values[..., 1:]
    return steps


def _from_previous(values: Array) -> Array:
    """The transpose of `_to_next`."""
    steps = -values
    steps[..., 1:] += values[..., :-1]
    return steps


def exponential_bending(radius_km: Array, refractivity_n: Array, impact_km: Array) -> Linearised:
    """The same by ROPP's operator: N is exponential in x within a layer, or linear where it rises.

    The top layer goes on for ever. The derivative grows without bound as a level comes down to a ray.
    """
    x_km, lower_n = impact_parameter_km(radius_km, refractivity_n), refractivity_n[:-1]
    width_km, above_km = np.diff(x_km), x_km - impact_km[:, None]
    root = np.sqrt(np.maximum(above_km, 0))
    root[:, 0] = 0
    root_by_x = np.divide(0.5, root, out=np.zeros_like(root), where=root > 0)
    low, high = root[:, :-1], root[:, 1:]

    free = np.log(lower_n / refractivity_n[1:]) / width_km
    decay = np.clip(free, _LEAST_DECAY_PER_KM, _CRITICAL_N_PER_KM / lower_n)
    at_ray = lower_n * np.exp(decay * above_km[:, :-1])
    at_low, at_high = at_ray * np.exp(-decay * low**2), at_ray * np.exp(-decay * high**2)
    beyond = erfc(np.sqrt(decay) * high)
    beyond[:, -1] = at_high[:, -1] = 0
    term = np.sqrt(np.pi * decay) * at_ray * (erfc(np.sqrt(decay) * low) - beyond)
    by_decay = term * (0.5 / decay + above_km[:, :-1]) + at_high * high - at_low * low
    by_fall = by_decay * (decay == free) / width_km
    by_cap = by_decay * ((decay < free) * decay)
    by_n = np.array([(term + by_fall - by_cap) / lower_n, -by_fall / refractivity_n[1:]])
    by_x = decay * np.array(
        [term + by_fall - 2 * at_low * root_by_x[:, :-1], 2 * at_high * root_by_x[:, 1:] - by_fall]
    )

    for i in np.flatnonzero(free < 0):
        rate, chord = (lower_n[i] - refractivity_n[i + 1]) / width_km[i], 2 * (high[:, i] - low[:, i])
        term[:, i] = rate * chord
        by_n[:, :, i] = chord / width_km[i], -chord / width_km[i]
        by_x[:, :, i] = rate * (by_n[:, :, i] + [-2 * root_by_x[:, i], 2 * root_by_x[:, i + 1]])

    scale = 1e-6 * np.sqrt(2 * impact_km)
    jacobian = scale[:, None] * (onto_ends(*by_n) + 1e-6 * radius_km * onto_ends(*by_x))
    return Linearised(scale * term.sum(axis=1), lambda change: change @ jacobian.T, lambda v: v @ jacobian)
