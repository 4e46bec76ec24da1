"""Radiance along rays through an atmosphere, with Jacobians by any state that its profiles depend on."""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from rtm import optics, sweep
from rtm.atmosphere import Atmosphere, number_density_cm3
from rtm.constants import CM_PER_KM, Array
from rtm.rays import Rays
from rtm.simd import to_blocks, vector_zeros

TEMPERATURE, LOG_PRESSURE, EXTINCTION = "T", "ln_p", "extinction"  # every other field is a gas


@dataclass(frozen=True, eq=False)
class Surface:
    """What each ray meets at its lowest level: it emits, and reflects the rest as a mirror does."""

    emissivity: Array
    temperature_k: Array


_kept = threading.local()


def _work_array(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Vectors in memory that each thread keeps between calls, since fresh memory costs a page fault."""
    count = math.prod(shape)
    if len(getattr(_kept, "vectors", ())) < count:
        _kept.vectors = vector_zeros((count,))
    return _kept.vectors[:count].view(dtype).reshape(*shape, -1)


def _sparse(matrix: Array, dtype: DTypeLike) -> sweep.Sparse:
    """The entries of each row, from the last to the first."""
    rows, reverse = np.nonzero(matrix[:, ::-1])
    index = matrix.shape[1] - 1 - reverse
    return sweep.Sparse(
        rows.searchsorted(np.arange(len(matrix) + 1)), index, matrix[rows, index].astype(dtype)
    )


class Emission:
    """One atmosphere and one set of rays, ready to be evaluated at any wavenumbers, from any thread.

    `mixing` (view, ray) sums rays into views. `seeds` maps a field to the derivative (level, column) of its
    profile by the state; the Jacobian has those columns.
    """

    def __init__(
        self,
        air: Atmosphere,
        rays: Rays,
        mixing: Array,
        seeds: Mapping[str, Array],
        surface: Surface | None = None,
        dtype: DTypeLike = np.float64,
    ) -> None:
        self.air, self.dtype = air, np.dtype(dtype)
        self.views, self.columns = len(mixing), next((seed.shape[1] for seed in seeds.values()), 0)
        thermodynamic = [name for name in (TEMPERATURE, LOG_PRESSURE) if name in seeds]
        fields = thermodynamic + [name for name in seeds if name not in thermodynamic]
        self._slots = {name: optics.FIELDS + 3 * place for place, name in enumerate(fields)}
        self._air_per_cm2_km = (number_density_cm3(air.pressure_hpa, air.temperature_k) * CM_PER_KM).astype(
            dtype
        )
        self._temperature_k = air.temperature_k.astype(dtype)
        self._grey = self._grey_slots(optics.FIELDS + 3 * len(fields))
        surface = surface or Surface(np.zeros(rays.bottom.size), np.zeros(rays.bottom.size))
        per_ray = (rays.lengths_km, rays.slopes_km, surface.emissivity, surface.temperature_k)
        self._paths = sweep.Paths(
            rays.bottom, rays.observer, *(np.ascontiguousarray(a, dtype) for a in per_ray)
        )
        levels = air.altitude_km.size
        coupling = np.zeros((len(thermodynamic), levels, 2), dtype)
        for place, name in enumerate(thermodynamic):
            coupling[place] = (
                np.c_[np.ones(levels), -1 / air.temperature_k] if name == TEMPERATURE else (0, 1)
            )
        stacked = np.stack([seeds[name].T for name in fields], axis=2) if fields else np.zeros((0, levels, 1))
        columns = _sparse(stacked.reshape(self.columns, levels * stacked.shape[2]), dtype)
        self._projection = sweep.Projection(coupling, columns, _sparse(mixing.T, dtype))
        self.rays, self._mixing, self._seeds = rays.bottom.size, mixing, seeds

    def _grey_slots(self, slots: int) -> Array:
        grey = np.zeros((self.air.altitude_km.size, slots), self.dtype)
        if (extinction := self.air.extinction_per_km) is not None:
            grey[:, optics.EXTINCTION] = extinction
            grey[:-1, optics.MID_EXTINCTION] = (extinction[1:] + extinction[:-1]) / 2
        if slot := self._slots.get(EXTINCTION):
            grey[:, slot : slot + 3] = 1.0, 0.5, 0.5
        return grey

    def needs_derivatives(self, gas: str) -> bool:
        """Whether the gas's cross sections must come with their derivatives."""
        return any(name in self._slots for name in (TEMPERATURE, LOG_PRESSURE, gas))

    def _optics(self, wavenumber_cm1: Array, sigma: Mapping[str, Array]) -> tuple[Array, Array]:
        """The grid in blocks, and the array that all rays share."""
        grid_cm1 = to_blocks(wavenumber_cm1, self.dtype)
        shared = _work_array((len(grid_cm1), *self._grey.shape), self.dtype)
        optics.start(grid_cm1, self._temperature_k, self._grey, shared)
        for gas, blocks in sigma.items():
            if blocks.shape[:2] != shared.shape[:2] or (self.needs_derivatives(gas) and blocks.shape[2] < 4):
                raise ValueError(f"the cross sections of {gas} do not fit the grid, or lack derivatives")
            slots = tuple(self._slots.get(name, 0) for name in (TEMPERATURE, LOG_PRESSURE, gas))
            vmr = self.air.vmr[gas].astype(self.dtype)
            optics.add_gas(blocks, self._air_per_cm2_km, self._temperature_k, vmr, slots, shared)
        return grid_cm1, shared

    def __call__(
        self,
        wavenumber_cm1: Array,
        sigma: Mapping[str, Array],
        background: Array,
        jacobian: Array,
        first: int = 0,
    ) -> Array:
        """The radiance of each ray, and its derivatives by surface temperature and emissivity: (3, ray, point).

        `sigma` holds each gas's cross sections as `Absorber.blocks` gives them. The Jacobian is written into
        `jacobian` (view, point, column), an array of floats, from the point `first` on.
        """
        grid_cm1, shared = self._optics(wavenumber_cm1, sigma)
        levels = shared.shape[1]
        shapes = ((levels, sweep.LAYER_SLOTS), (levels * len(self._slots),), (self.views, self.columns))
        scratch = tuple(vector_zeros(shape, self.dtype) for shape in shapes)
        points = first, first + wavenumber_cm1.size
        if jacobian.shape[::2] != (self.views, self.columns) or jacobian.shape[1] < points[1]:
            raise ValueError("the array for the Jacobian has the wrong shape")
        by_ray = vector_zeros((3, self._paths.bottom.size, len(grid_cm1)), self.dtype)
        behind = to_blocks(background, self.dtype)
        sweep.sweep(
            grid_cm1, behind, shared, self._paths, self._projection, scratch, by_ray, jacobian, points
        )
        return by_ray.reshape(3, by_ray.shape[1], -1)[..., : wavenumber_cm1.size]
