"""Bending angles in a spherical atmosphere: α(a) = −2a ∫ (d ln n/dx) (x² − a²)^(−1/2) dx, with x = n r.

Levels must rise in x: cut them at `duct_top`. The lowest layer continues downwards.
"""

import numpy as np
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

    In u = x², the fall −d ln n/du is linear between knots at the levels and the middles of the layers. At a
    level it is that of an exponential across the two layers there; in a middle it makes up the layer's total.
    So it is a sum of ramps, one ending at each knot, and a ramp's integral is (4/3) (u − a²)^(3/2). The air
    ends at the top level.
    """
    x_km, ln_n = impact_parameter_km(radius_km, refractivity_n), np.log1p(1e-6 * refractivity_n)
    u, u_by_n, ln_n_by_n = x_km**2, 2e-6 * x_km * radius_km, 1e-6 * radius_km / x_km
    width, span = _rise(u), _across(u)
    by_decay = -ln_n / span
    by_decay[-1] = 0
    at_level, mean = by_decay * _across(np.log(ln_n)), -_rise(ln_n) / width
    knots = _woven(u, _halfway(u))
    spacing = _rise(knots)
    slope = _rise(_woven(at_level, 2 * mean - _halfway(at_level))) / spacing
    kink, ends, rays, scale = _to_next(slope), knots[1:], impact_km**2, 8 / 3 * impact_km
    angle = np.zeros(rays.size)
    _sum_ramps(ends, kink, rays, angle)

    def tangent(change: Array) -> Array:
        d_u, d_ln_n = u_by_n * change, ln_n_by_n * change
        relative = d_ln_n / ln_n
        d_level = at_level * relative + by_decay * _across(relative) - at_level / span * _across(d_u)
        d_middle = -2 / width * (_rise(d_ln_n) + mean * _rise(d_u)) - _halfway(d_level)
        d_knots = _woven(d_u, _halfway(d_u))
        d_slope = (_rise(_woven(d_level, d_middle)) - slope * _rise(d_knots)) / spacing
        ramp, root = np.empty((2, ends.size, rays.size))
        _tabulate_ramps(ends, rays, ramp, root)
        return scale * (_to_next(d_slope) @ ramp + (1.5 * kink * d_knots[..., 1:]) @ root)

    def adjoint(by_angle: Array) -> Array:
        by_kink, by_end = np.zeros((2, ends.size))
        _spread_ramps(ends, rays, scale * by_angle, by_kink, by_end)
        by_step = _from_previous(by_kink) / spacing
        by_fall = onto_ends(-by_step, by_step)
        by_knots = onto_ends(slope * by_step, 1.5 * kink * by_end - slope * by_step)
        by_middle, by_halfway = by_fall[1::2], by_knots[1::2] / 2
        by_level = by_fall[::2] - onto_ends(by_middle, by_middle) / 2
        # Gradients by each layer's rise of u, of ln n and of ln ln n.
        by_ln_n = -2 / width * by_middle
        by_u = mean * by_ln_n - 2 * _halfway(at_level / span * by_level)
        by_log = 2 * _halfway(by_decay * by_level)
        through_u = by_knots[::2] + onto_ends(by_halfway - by_u, by_halfway + by_u)
        relative = at_level * by_level + onto_ends(-by_log, by_log)
        return u_by_n * through_u + ln_n_by_n * (onto_ends(-by_ln_n, by_ln_n) + relative / ln_n)

    return Linearised(scale * angle, tangent, adjoint)


@kernel
def _sum_ramps(ends: Array, kink: Array, rays: Array, angle: Array) -> None:
    reach = rays.size
    for j in range(ends.size - 1, -1, -1):
        end, weight = ends[j], kink[j]
        while reach and rays[reach - 1] >= end:
            reach -= 1
        for i in range(reach):
            depth = max(end - rays[i], 0.0)
            angle[i] += weight * depth * np.sqrt(depth)


@kernel
def _spread_ramps(ends: Array, rays: Array, weights: Array, by_ramp: Array, by_root: Array) -> None:
    for i in range(rays.size):
        ray, weight, first = rays[i], weights[i], np.searchsorted(ends, rays[i])
        above, ramps, roots = ends[first:], by_ramp[first:], by_root[first:]
        for j in range(above.size):
            depth = above[j] - ray
            share = weight * np.sqrt(depth)
            roots[j] += share
            ramps[j] += share * depth


@kernel
def _tabulate_ramps(ends: Array, rays: Array, ramp: Array, root: Array) -> None:
    for j in range(ends.size):
        end = ends[j]
        for i in range(rays.size):
            depth = max(end - rays[i], 0.0)
            root[j, i] = np.sqrt(depth)
            ramp[j, i] = depth * root[j, i]


def _rise(values: Array) -> Array:
    return values[..., 1:] - values[..., :-1]


def _halfway(values: Array) -> Array:
    return (values[..., 1:] + values[..., :-1]) / 2


def _across(values: Array) -> Array:
    """At each level, the rise over the layers on both sides."""
    rise = _rise(values)
    return onto_ends(rise, rise)


def _woven(at_levels: Array, in_middles: Array) -> Array:
    both = np.empty((*at_levels.shape[:-1], 2 * at_levels.shape[-1] - 1))
    both[..., ::2], both[..., 1::2] = at_levels, in_middles
    return both


def _to_next(values: Array) -> Array:
    """Forward differences, with a zero after the last value."""
    steps = -values
    steps[..., :-1] += values[..., 1:]
    return steps


def _from_previous(values: Array) -> Array:
    """The transpose of `_to_next`."""
    steps = -values
    steps[1:] += values[:-1]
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
