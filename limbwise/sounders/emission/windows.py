"""The radiance of one spectral window, from cross sections to channels."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from instruments.convolution import (
    POINTS_IN_TILE,
    Passband,
    Tile,
    convolution_tiles,
    fine_grid_cm1,
    identity_tiles,
)
from limbwise.limits import check_limit
from limbwise.progress import tracked
from rtm.absorption import POINTS_AT_ONCE, Absorber
from rtm.atmosphere import Atmosphere
from rtm.constants import Array
from rtm.emission import Emission
from rtm.jit import threaded_map
from rtm.planck import planck
from rtm.simd import lanes

_COLD_K = 180.0
_STEP_IN_DOPPLER_WIDTHS = 0.8
_STEPS_IN_LINE_SHAPE = 12
_MAX_DOPPLER_SHIFT = 3e-6  # 900 m/s; an aircraft moves a heterodyne channel by more than its width
_KEPT_BYTES = 400_000_000


def doppler_step_cm1(absorbers: dict[str, Absorber], wavenumber_cm1: float) -> float:
    """A step that resolves the narrowest line, rounded down to two digits; without lines, 0.01 cm-1."""
    widths_cm1 = [absorber.doppler_width_cm1(wavenumber_cm1, _COLD_K) for absorber in absorbers.values()]
    step_cm1 = min([0.01, *(_STEP_IN_DOPPLER_WIDTHS * width for width in widths_cm1)])
    unit = 10.0 ** (math.floor(math.log10(step_cm1)) - 1)
    return unit * math.floor(step_cm1 / unit)


class Spectrum(Protocol):
    """A monochromatic grid, with its cross sections and its operator to the channels."""

    @property
    def grid_cm1(self) -> Array: ...

    @property
    def dtype(self) -> Any: ...

    @property
    def gases(self) -> Collection[str]: ...

    def negligible_vmr(self, gas: str) -> float:
        """A change of the gas's mixing ratio that leaves its cross sections as they are."""
        ...

    def tiles(self, shift_cm1: float | None) -> Sequence[Tile]: ...

    def cross_sections(self, gas: str, points: slice, air: Atmosphere, channels: int) -> Array: ...


@dataclass(frozen=True, eq=False)
class ExactSpectrum:
    """Line by line, on an even grid that resolves the Doppler cores."""

    channels_cm1: Array
    bands: list[Passband]
    gases: dict[str, Absorber]
    fine_step_cm1: float | None = None
    dtype: Any = np.float64

    @property
    def max_shift_cm1(self) -> float:
        return (
            max(self.bands[0].shape.width, _MAX_DOPPLER_SHIFT * self.channels_cm1[-1]) if self.bands else 0.0
        )

    @cached_property
    def grid_cm1(self) -> Array:
        if not self.bands:
            return self.channels_cm1
        spans = [band.span_cm1(self.max_shift_cm1) for band in self.bands]
        step_cm1 = self.fine_step_cm1 or min(
            doppler_step_cm1(self.gases, min(spans)[0]), self.bands[0].shape.width / _STEPS_IN_LINE_SHAPE
        )
        where = f"the fine grid of {self.channels_cm1[0]:g}-{self.channels_cm1[-1]:g} cm-1"
        check_limit("spectral points", sum(high - low for low, high in spans) / step_cm1, where)
        return fine_grid_cm1(self.bands, step_cm1, self.max_shift_cm1)

    @cached_property
    def _unshifted(self) -> list[Tile]:
        if not self.bands:
            return identity_tiles(self.grid_cm1.size)
        tiles = convolution_tiles(self.bands, self.grid_cm1)
        # Tiles that only a shift would bring into view are left out.
        return [tile for tile in tiles if tile.channels.stop > tile.channels.start]

    def negligible_vmr(self, gas: str) -> float:
        """It moves line widths by under 5e-6. Water's own widths and its continuum are the most sensitive."""
        return 1e-7 if gas == "H2O" else 1e-5

    def tiles(self, shift_cm1: float | None) -> Sequence[Tile]:
        if shift_cm1 is None:
            return self._unshifted
        if abs(shift_cm1) > self.max_shift_cm1:
            raise ValueError(
                f"a shift of {shift_cm1:.3g} cm-1 is past the limit of {self.max_shift_cm1:.3g} cm-1"
            )
        return convolution_tiles(self.bands, self.grid_cm1, shift_cm1)

    def cross_sections(self, gas: str, points: slice, air: Atmosphere, channels: int) -> Array:
        return self.gases[gas].blocks(
            self.grid_cm1[points],
            air.pressure_hpa,
            air.temperature_k,
            air.vmr[gas],
            channels > 1,
            channels == 2,
        )


@dataclass(eq=False)
class KeptCrossSections:
    """What one retrieval has computed, for as long as p, T and self-broadening stay the same."""

    _entries: dict[tuple, tuple[Atmosphere, Array]] = field(default_factory=dict)

    def get(self, spectrum: Spectrum, gas: str, points: slice, air: Atmosphere, channels: int) -> Array:
        key = id(spectrum), gas, points.start, points.stop
        if key in self._entries:
            then, sigma = self._entries.pop(key)
            if (
                sigma.shape[2] >= channels
                and np.array_equal(then.temperature_k, air.temperature_k)
                and np.array_equal(then.pressure_hpa, air.pressure_hpa)
                and np.abs(then.vmr[gas] - air.vmr[gas]).max() <= spectrum.negligible_vmr(gas)
            ):
                self._entries[key] = then, sigma
                return sigma
        sigma = spectrum.cross_sections(gas, points, air, channels)
        if sigma.nbytes + sum(kept.nbytes for _, kept in self._entries.values()) < _KEPT_BYTES:
            self._entries[key] = air, sigma
        return sigma


@dataclass(frozen=True, eq=False)
class Radiances:
    by_ray: Array  # (3, ray, channel), as `Emission` gives it
    by_shift: Array  # (ray, channel)
    jacobian: Array  # (view, channel, column)


def radiate(
    spectrum: Spectrum,
    channels: int,
    emission: Emission,
    background_k: float,
    shift_cm1: float | None = None,
    kept: KeptCrossSections | None = None,
    quiet: bool = False,
) -> Radiances:
    """The emission in one window, a few cm-1 at a time, so that memory does not grow with its width."""
    tiles, air, width = spectrum.tiles(shift_cm1), emission.air, lanes(spectrum.dtype)
    if tiles[0].weights is None:
        jacobian = emission.zero_jacobian(channels)
    else:
        jacobian = np.zeros((emission.views, channels, emission.columns), np.float32)
    shape = emission.rays, channels
    result = Radiances(np.zeros((3, *shape), spectrum.dtype), np.zeros(shape), jacobian)
    source = kept.get if kept else lambda spectrum, *arguments: spectrum.cross_sections(*arguments)
    sigma: dict[str, Array] = {}

    def evaluate(tile: Tile) -> tuple[Array, Array | float, Array | None]:
        wavenumber_cm1 = spectrum.grid_cm1[tile.points]
        blocks = slice(
            (tile.points.start - points.start) // width, math.ceil((tile.points.stop - points.start) / width)
        )
        parts = {gas: values[blocks] for gas, values in sigma.items()}
        behind = planck(wavenumber_cm1, background_k) if background_k else np.zeros(wavenumber_cm1.size)
        if tile.weights is None:
            return emission(wavenumber_cm1, parts, behind, jacobian, tile.channels.start), 0.0, None
        # Rows of an odd number of cache lines do not compete for the same sets of the cache.
        fine = emission.zero_jacobian(16 * (math.ceil(wavenumber_cm1.size / 16) | 1))
        by_ray = emission(wavenumber_cm1, parts, behind, fine)
        by_shift = 0.0 if tile.shift_weights is None else by_ray[0] @ tile.shift_weights.T
        return (
            by_ray @ tile.weights.T,
            by_shift,
            tile.weights.astype(np.float32, copy=False) @ fine[:, : wavenumber_cm1.size],
        )

    size = POINTS_AT_ONCE // POINTS_IN_TILE
    groups = [tiles[first : first + size] for first in range(0, len(tiles), size)]
    for group in groups if quiet or kept or len(groups) < 4 else tracked(groups, "spectrum", len(groups)):
        points = slice(group[0].points.start, group[-1].points.stop)
        sigma.clear()
        sigma.update(
            {gas: source(spectrum, gas, points, air, emission.channels(gas)) for gas in spectrum.gases}
        )
        for tile, (by_ray, by_shift, convolved) in zip(group, threaded_map(evaluate, group), strict=True):
            result.by_ray[..., tile.channels] += by_ray
            if shift_cm1 is not None:
                result.by_shift[:, tile.channels] += by_shift
            if convolved is not None:
                jacobian[:, tile.channels] += convolved
    return result
