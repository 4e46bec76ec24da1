"""The kernel of thermal emission along rays, and its adjoint.

In a layer the source is linear in optical depth τ. It starts from Planck's value B at the near boundary, so
that an opaque layer radiates as that boundary does, and its mean is the true one, so that a thin layer is exact.
With E = ∫ k B ds, the layer then emits

    E h + B a,    h = 2 (1 - t - τ t) / τ²,    a = 1 - t - τ h,    t = exp(-τ).

A ray's way down and its way up cross the same layers, so they share t, h and a. One pass from the top and one
from the bottom give the radiance, and the derivative by every level of every field.
"""

from typing import NamedTuple

from rtm.constants import Array, Indices
from rtm.jit import inline, kernel
from rtm.optics import (
    EXTINCTION,
    FIELDS,
    MID_EXTINCTION,
    MID_SOURCE,
    MID_SOURCE_BY_T,
    SOURCE,
    SOURCE_BY_T,
    planck_and_slope,
)
from rtm.simd import Vector, add_to, exp, filled, if_less, load, store

# What the way down keeps of each layer.
_T, _H, _A, _EMITTED, _E_SLOPE, _INCOMING, _TO_OBSERVER, LAYER_SLOTS = range(8)


class Sparse(NamedTuple):
    """Row i has the entries from start[i] to start[i + 1]."""

    start: Indices
    index: Indices
    weight: Array


class Paths(NamedTuple):
    bottom: Indices
    observer: Indices
    lengths_km: Array
    slopes_km: Array
    emissivity: Array  # of what lies at the ray's lowest level; 0 lets the ray pass
    surface_k: Array


class Projection(NamedTuple):
    """From the derivatives of rays by fields to those of views by the columns of a state."""

    coupling: Array  # (field, level, 2): for T and ln p, which come first, the changes of T and of ln(n - 1)
    columns: Sparse  # a row for each column, from the top down; an index is level * fields + field
    views: Sparse  # a row for each ray


@inline
def _descend(optics: Array, paths: Paths, ray: int, radiance: Vector, layers: Array) -> tuple[Vector, Vector]:
    """The radiance that arrives at the lowest level, and the transmittance from there to the observer."""
    to_observer, lengths_km = filled(optics, 1.0), paths.lengths_km
    for layer in range(len(optics) - 2, paths.bottom[ray] - 1, -1):
        low = load(optics, (layer, EXTINCTION)) * lengths_km[ray, layer, 0]
        middle = load(optics, (layer, MID_EXTINCTION)) * lengths_km[ray, layer, 1]
        high = load(optics, (layer + 1, EXTINCTION)) * lengths_km[ray, layer, 2]
        source = load(optics, (layer, SOURCE))
        tau = low + middle + high
        thin = (
            low * source
            + middle * load(optics, (layer, MID_SOURCE))
            + high * load(optics, (layer + 1, SOURCE))
        )
        t, per_tau, square = exp(0.0 - tau), 1.0 / tau, tau * tau
        # Under τ = 0.1 the closed forms cancel, and series take over.
        series = 1.0 + tau * (-2 / 3 + tau * (1 / 4 + tau * (-1 / 15 + tau * (1 / 72 - tau * (1 / 420)))))
        h = if_less(square, 0.01, series, (per_tau + per_tau) * ((1.0 - t) * per_tau - t))
        h_slope = if_less(square, 0.01, -2 / 3 + tau * (1 / 2 - tau * (1 / 5)), (per_tau + per_tau) * (t - h))
        a, emitted = tau * (t - h) + 0.5 * square * h, thin * h
        store(layers, (layer, _T), t)
        store(layers, (layer, _H), h)
        store(layers, (layer, _A), a)
        store(layers, (layer, _EMITTED), emitted)
        store(layers, (layer, _E_SLOPE), thin * h_slope)
        store(layers, (layer, _INCOMING), radiance)
        radiance = radiance * t + (emitted + source * a)
        if layer < paths.observer[ray]:
            store(layers, (layer, _TO_OBSERVER), to_observer)
            to_observer = _flushed(to_observer * t)
        else:
            store(layers, (layer, _TO_OBSERVER), 0.0)
    return radiance, to_observer


@inline
def _flushed(transmittance: Vector) -> Vector:
    """Zero in place of what would become denormal, which some processors take a hundred cycles over."""
    return if_less(transmittance, 1e-18, 0.0, transmittance)


@inline
def _ascend(optics: Array, paths: Paths, ray: int, radiance: Vector, layers: Array) -> Vector:
    for layer in range(paths.bottom[ray], paths.observer[ray]):
        emitted = load(layers, (layer, _EMITTED)) + load(optics, (layer + 1, SOURCE)) * load(
            layers, (layer, _A)
        )
        radiance = radiance * load(layers, (layer, _T)) + emitted
    return radiance


@inline
def _ascend_adjoint(
    optics: Array,
    paths: Paths,
    ray: int,
    radiance: Vector,
    down: Vector,
    layers: Array,
    coupling: Array,
    gradient: Array,
) -> None:
    """Fill `gradient` (level * fields + field). `down` is the transmittance from the way down to the observer."""
    fields, top, zero = (optics.shape[1] - FIELDS) // 3, len(optics) - 1, filled(optics, 0.0)
    w, dw = paths.lengths_km, paths.slopes_km
    # What the layer below hands on to this level: derivatives by k, by its own mid-layer k, by T and by ln(n - 1).
    by_k, by_k_below, by_t, by_bending, by_lowest_bending = zero, zero, zero, zero, zero
    for level in range(paths.bottom[ray], top + 1):
        upper = min(level + 1, top)  # the top layer has no length and holds zeros, so it adds nothing
        t, h, a = load(layers, (level, _T)), load(layers, (level, _H)), load(layers, (level, _A))
        up, b_low, b_high = (
            load(layers, (level, _TO_OBSERVER)),
            load(optics, (level, SOURCE)),
            load(optics, (upper, SOURCE)),
        )
        both = down + up
        by_thin = both * h
        by_tau = both * load(layers, (level, _E_SLOPE)) + (down * b_low + up * b_high) * (h - t)
        by_tau -= t * (down * load(layers, (level, _INCOMING)) + up * radiance)
        low, high = by_tau + by_thin * b_low, by_tau + by_thin * b_high
        middle = by_tau + by_thin * load(optics, (level, MID_SOURCE))
        by_k, by_k_above = by_k + low * w[ray, level, 0], middle * w[ray, level, 1]
        next_by_t, next_by_bending = zero, zero
        if len(coupling):
            k_low, k_high = load(optics, (level, EXTINCTION)), load(optics, (upper, EXTINCTION))
            k_middle = load(optics, (level, MID_EXTINCTION))
            shared = by_thin * k_middle * w[ray, level, 1] * load(optics, (level, MID_SOURCE_BY_T))
            by_t += shared + (down * a + by_thin * k_low * w[ray, level, 0]) * load(
                optics, (level, SOURCE_BY_T)
            )
            next_by_t = shared + (up * a + by_thin * k_high * w[ray, level, 2]) * load(
                optics, (upper, SOURCE_BY_T)
            )
            by_length = (low * k_low, middle * k_middle, high * k_high)
            by_bending += _dot(by_length, dw, ray, level, 0)
            next_by_bending = _dot(by_length, dw, ray, level, 1)
            by_lowest_bending += _dot(by_length, dw, ray, level, 2)
        for field in range(fields):
            slot = FIELDS + 3 * field
            total = by_k * load(optics, (level, slot)) + by_k_above * load(optics, (level, slot + 1))
            total += by_k_below * load(optics, (level, slot + 2))
            if field < len(coupling):
                total = total + by_t * coupling[field, level, 0] + by_bending * coupling[field, level, 1]
            store(gradient, level * fields + field, total)
        by_k, by_k_below, by_t, by_bending = high * w[ray, level, 2], by_k_above, next_by_t, next_by_bending
        radiance = radiance * t + (load(layers, (level, _EMITTED)) + b_high * a)
        down = _flushed(down * t)
    for field in range(len(coupling)):
        lowest = paths.bottom[ray]
        add_to(gradient, lowest * fields + field, by_lowest_bending * coupling[field, lowest, 1])


@inline
def _dot(by_length: tuple, slopes_km: Array, ray: int, layer: int, which: int) -> Vector:
    total = by_length[0] * slopes_km[ray, layer, 0, which] + by_length[1] * slopes_km[ray, layer, 1, which]
    return total + by_length[2] * slopes_km[ray, layer, 2, which]


@inline
def _project(gradient: Array, lowest_row: int, projection: Projection, ray: int, by_view: Array) -> None:
    columns, views = projection.columns, projection.views
    for column in range(len(columns.start) - 1):
        entry, stop = columns.start[column], columns.start[column + 1]
        if entry == stop or columns.index[entry] < lowest_row:
            continue
        total = filled(gradient, 0.0)
        while entry < stop and columns.index[entry] >= lowest_row:
            total += load(gradient, columns.index[entry]) * columns.weight[entry]
            entry += 1
        for entry in range(views.start[ray], views.start[ray + 1]):
            add_to(by_view, (views.index[entry], column), total * views.weight[entry])


@kernel
def sweep(
    grid_cm1: Array,
    background: Array,
    optics: Array,
    paths: Paths,
    projection: Projection,
    scratch: tuple,
    by_ray: Array,
    jacobian: Array,
    points: tuple[int, int],
) -> None:
    """Fill `by_ray` (3, ray, block, lane) and the given range of points of `jacobian` (view, point, column).

    `by_ray` takes the radiance, and its derivatives by the surface's temperature and emissivity.
    """
    layers, gradient, by_view = scratch
    fields, lanes = (optics.shape[2] - FIELDS) // 3, optics.shape[3]
    for block in range(len(grid_cm1)):
        here = optics[block]
        for ray in range(len(paths.bottom)):
            arriving, to_observer = _descend(here, paths, ray, load(background, block), layers)
            leaving, emissivity = arriving, paths.emissivity[ray]
            if paths.surface_k[ray] > 0:
                surface, slope = planck_and_slope(load(grid_cm1, block), paths.surface_k[ray])
                leaving = arriving + emissivity * (surface - arriving)
                store(by_ray, (1, ray, block), to_observer * emissivity * slope)
                store(by_ray, (2, ray, block), to_observer * (surface - arriving))
            store(by_ray, (0, ray, block), _ascend(here, paths, ray, leaving, layers))
            if fields:
                down = to_observer * (1 - emissivity)
                _ascend_adjoint(here, paths, ray, leaving, down, layers, projection.coupling, gradient)
                _project(gradient, paths.bottom[ray] * fields, projection, ray, by_view)
        first = points[0] + block * lanes
        for view in range(by_view.shape[0]):
            for lane in range(min(lanes, points[1] - first)):
                for column in range(by_view.shape[1]):
                    jacobian[view, first + lane, column] = by_view[view, column, lane]
            for column in range(by_view.shape[1]):
                store(by_view, (view, column), 0.0)
