"""Cross sections from tables in ln p and ln T, for a few chosen wavenumbers."""

import math
from dataclasses import dataclass

import numpy as np

from rtm.absorption import Absorber
from rtm.constants import Array
from rtm.jit import inline, kernel
from rtm.simd import Vector, exp, filled, from_blocks, if_less, load, store, to_blocks, vector_empty

# Under 1 hPa lines have their Doppler shape, and only their wings still change with pressure.
LOG_PRESSURES = np.r_[-18.0:-7:1.0, -7.0:-0.9:0.6, -0.4:7.3:0.29]
LOG_TEMPERATURES = np.linspace(math.log(110), math.log(480), 18)
_DILUTE_VMR = 2e-3  # under it, self-broadening changes the widths of lines other than water's by under 1e-3
_DENSE_VMR = 0.25
_LEAST_CM2 = 1e-31  # keeps a cross section and its derivatives clear of denormal floats


@dataclass(frozen=True, eq=False)
class Table:
    """`nodes` (p, T, block, channel, lane) holds ln σ in air, and for an abundant gas d ln σ / d vmr too."""

    nodes: Array

    @classmethod
    def of(cls, absorber: Absorber, wavenumber_cm1: Array, highest_vmr: float) -> "Table":
        """The wavenumbers must rise."""
        pressure_hpa, temperature_k = np.exp(np.meshgrid(LOG_PRESSURES, LOG_TEMPERATURES, indexing="ij"))
        abundant, in_air = highest_vmr > _DILUTE_VMR, np.zeros(pressure_hpa.size)
        blocks = absorber.blocks(wavenumber_cm1, pressure_hpa.ravel(), temperature_k.ravel(), in_air, abundant)
        sigma = from_blocks(blocks, wavenumber_cm1.size)
        positive = np.maximum(sigma[:, 0], 0) + 1e-11 * np.abs(sigma[:, 0]).max(axis=0) + _LEAST_CM2
        channels = np.stack([np.log(positive), sigma[:, -1] / positive][: 1 + abundant], axis=1)
        nodes = np.moveaxis(to_blocks(channels, np.float32), 0, 1)
        return cls(np.ascontiguousarray(nodes.reshape(*pressure_hpa.shape, *nodes.shape[1:])))

    @property
    def highest_vmr(self) -> float:
        return _DENSE_VMR if self.nodes.shape[3] > 1 else _DILUTE_VMR

    def blocks(
        self, chosen: range, pressure_hpa: Array, temperature_k: Array, vmr: Array, derivatives: bool
    ) -> Array:
        """As `Absorber.blocks`, in floats, for the chosen blocks. The levels must lie `in_range`."""
        if chosen.stop > self.nodes.shape[2]:
            raise ValueError("the table has fewer wavenumbers")
        sigma = vector_empty((len(chosen), pressure_hpa.size, 4 if derivatives else 1), np.float32)
        _look_up(self.nodes, chosen.start, pressure_hpa, temperature_k, vmr, sigma)
        return sigma


def in_range(pressure_hpa: Array, temperature_k: Array) -> bool:
    return all(
        math.exp(axis[0]) <= values.min() and values.max() <= math.exp(axis[-1])
        for axis, values in ((LOG_PRESSURES, pressure_hpa), (LOG_TEMPERATURES, temperature_k))
    )


@inline
def _lagrange(x: float, own: float, a: float, b: float, c: float) -> tuple:
    scale = 1 / ((own - a) * (own - b) * (own - c))
    a, b, c = x - a, x - b, x - c
    return np.float32(scale * a * b * c), np.float32(scale * (a * b + b * c + c * a))


@inline
def _stencil(axis: Array, x: float) -> tuple:
    """The first of the four nodes around x, and the weight of each in the cubic through them and in its slope."""
    first = 0
    while first < len(axis) - 4 and axis[first + 2] < x:
        first += 1
    a, b, c, d = axis[first], axis[first + 1], axis[first + 2], axis[first + 3]
    return first, (
        _lagrange(x, a, b, c, d),
        _lagrange(x, b, a, c, d),
        _lagrange(x, c, a, b, d),
        _lagrange(x, d, a, b, c),
    )


@inline
def _bicubic(nodes: Array, block: int, channel: int, in_p: tuple, in_t: tuple) -> tuple[Vector, Vector, Vector]:
    """A value, and its slopes by ln T and by ln p."""
    zero = filled(nodes, 0.0)
    # Differences from one node keep the digits that the slopes need.
    base = load(nodes, (in_p[0] + 1, in_t[0] + 1, block, channel))
    value, by_t, by_p = zero, zero, zero
    for i in range(4):
        row, row_by_t = zero, zero
        for j in range(4):
            node = load(nodes, (in_p[0] + i, in_t[0] + j, block, channel)) - base
            row += node * in_t[1][j][0]
            row_by_t += node * in_t[1][j][1]
        value += row * in_p[1][i][0]
        by_t += row_by_t * in_p[1][i][0]
        by_p += row * in_p[1][i][1]
    return base + value, by_t, by_p


@kernel
def _look_up(nodes: Array, first: int, pressure_hpa: Array, temperature_k: Array, vmr: Array, sigma: Array) -> None:
    for level in range(len(pressure_hpa)):
        in_p = _stencil(LOG_PRESSURES, math.log(pressure_hpa[level]))
        in_t = _stencil(LOG_TEMPERATURES, math.log(temperature_k[level]))
        for block in range(len(sigma)):
            log_sigma, by_t, by_p = _bicubic(nodes, first + block, 0, in_p, in_t)
            value, by_vmr = exp(log_sigma), filled(nodes, 0.0)
            if nodes.shape[3] > 1:
                # A wider line has higher wings, in proportion, and a lower core, in inverse proportion.
                slope, slope_by_t, slope_by_p = _bicubic(nodes, first + block, 1, in_p, in_t)
                factor = 1.0 + if_less(slope, 0.0, 0.0 - slope, slope) * vmr[level]
                inverse = 1.0 / factor
                value *= if_less(slope, 0.0, inverse, factor)
                by_t += slope_by_t * inverse * vmr[level]
                by_p += slope_by_p * inverse * vmr[level]
                by_vmr = slope * inverse
            store(sigma, (block, level, 0), value)
            if sigma.shape[2] > 1:
                store(sigma, (block, level, 1), value * by_t * (1 / temperature_k[level]))
                store(sigma, (block, level, 2), value * by_p)
                store(sigma, (block, level, 3), value * by_vmr)
