"""Bending angles in a spherical atmosphere: α(a) = −2a ∫ (d ln n/dx) (x² − a²)^(−1/2) dx, with x = n r.

Levels must rise in x, so cut them at `duct_top`. A ray under the lowest level sees that layer continued.
"""

import numpy as np
from scipy.special import erfc

from rtm.constants import Array
from rtm.occultation.linearised import Linearised, onto_ends

# A layer with dx/dr below this counts as super-refracting: ROPP's 10 m in a layer of 200 m.
_LEAST_RISE = 0.05
_CRITICAL_N_PER_KM, _LEAST_DECAY_PER_KM = 157.0, 1e-3


def impact_parameter_km(radius_km: Array, refractivity_n: Array) -> Array:
    """x = n r, the impact parameter of the ray that is tangent at each radius."""
    return (1 + 1e-6 * refractivity_n) * radius_km


def duct_top(radius_km: Array, refractivity_n: Array) -> int:
    """The level that tops the highest super-refracting layer; 0 if there is none."""
    rise_km = np.diff(impact_parameter_km(radius_km, refractivity_n))
    ducts = np.flatnonzero(rise_km < _LEAST_RISE * np.diff(radius_km))
    return int(ducts[-1]) + 1 if ducts.size else 0


def smooth_bending(radius_km: Array, refractivity_n: Array, impact_km: Array) -> Linearised:
    """α in radians, with its derivative by N, for a gradient of ln n that is continuous.

    In u = x² the gradient is linear between the middles of the layers, and falls to zero at the top level.
    That makes it a sum of ramps, one for each kink, and a ramp's integral is (4/3) (u − a²)^(3/2).
    """
    x_km, ln_n = impact_parameter_km(radius_km, refractivity_n), np.log1p(1e-6 * refractivity_n)
    u = x_km**2
    u_by_n, log_by_n = 2e-6 * x_km * radius_km, 1e-6 * radius_km / (x_km * ln_n)
    # The fall of ln n over a layer, lessened by what the chords add to an exponential's area.
    mean = np.sqrt(ln_n[:-1] * ln_n[1:])
    contrast = (ln_n[:-1] - ln_n[1:]) / (ln_n[:-1] + ln_n[1:])
    width = u[1:] - u[:-1]
    gradient = 2 * mean * contrast / width
    by_contrast = mean * (1 - contrast**2) / width
    by_lower, by_upper = (
        (gradient / 2 + sign * by_contrast) * log_by_n[end] + sign * gradient / width * u_by_n[end]
        for sign, end in ((1, slice(None, -1)), (-1, slice(1, None)))
    )
    nodes = _nodes(u)
    spacing = nodes[1:] - nodes[:-1]
    slope = _to_next(gradient) / spacing
    kink = _to_next(slope)
    ramp = np.maximum(nodes[1:] - impact_km[:, None] ** 2, 0)
    root = np.sqrt(ramp)
    ramp *= root
    scale = 8 / 3 * impact_km

    def tangent(change: Array) -> Array:
        d_nodes = _nodes(u_by_n * change)
        d_gradient = by_lower * change[..., :-1] + by_upper * change[..., 1:]
        d_slope = (_to_next(d_gradient) - slope * np.diff(d_nodes)) / spacing
        return scale * (_to_next(d_slope) @ ramp.T + (1.5 * kink * d_nodes[..., 1:]) @ root.T)

    def adjoint(by_angle: Array) -> Array:
        weights = scale * by_angle
        by_rise = _from_previous(weights @ ramp) / spacing
        by_nodes = onto_ends(slope * by_rise, 1.5 * kink * (weights @ root) - slope * by_rise)
        by_u = onto_ends(by_nodes[:-1], by_nodes[:-1]) / 2
        by_u[-1] += by_nodes[-1]
        by_gradient = _from_previous(by_rise)
        return u_by_n * by_u + onto_ends(by_lower * by_gradient, by_upper * by_gradient)

    return Linearised(scale * (ramp @ kink), tangent, adjoint)


def _nodes(u: Array) -> Array:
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
