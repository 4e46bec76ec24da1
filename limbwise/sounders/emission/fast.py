"""accuracy = "fast": a window's radiance at a few points, with cross sections from tables."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from instruments.convolution import Passband, Tile, as_matrix
from instruments.thinning import thin
from limbwise import __version__
from limbwise.cache import cached
from limbwise.errors import LimbwiseWarning
from limbwise.sounders.emission import training
from limbwise.sounders.emission.measurement import Pencils
from limbwise.sounders.emission.windows import ExactSpectrum, KeptCrossSections, Spectrum, radiate
from rtm.absorption import content_digest
from rtm.atmosphere import Atmosphere
from rtm.constants import Array
from rtm.emission import Emission
from rtm.jit import source_digest
from rtm.simd import lanes
from rtm.tables import Table, in_range

ERROR_IN_NESR = 0.1
_THINNING_ERROR_IN_NESR = 0.035
_CHANNELS_AT_ONCE = 64
_TEMPERATURE_CASES, _GAS_CASES, _RAYS = 20, 5, 20
_LOAD_MARGIN = 5.0
_LANES = lanes(np.float32)


@dataclass(frozen=True, eq=False)
class Cases:
    """Atmospheres and rays to fit to. Those of one row differ in their gases alone, so they share cross sections."""

    rows: list[list[tuple[Atmosphere, Pencils]]]
    typical: list[Atmosphere]
    background_k: float
    digest: str

    @classmethod
    def of(cls, own: list[Atmosphere], pencils: Callable, background_k: float) -> "Cases":
        typical, rng, rows = training.typical_atmospheres(own), np.random.default_rng(0), []
        for row in range(_TEMPERATURE_CASES):
            air = training.with_other_temperatures(typical[row % len(typical)], rng)
            airs = [training.with_other_gases(air, rng) for _ in range(_GAS_CASES)]
            rows.append([(air, pencils(air, _RAYS, rng)) for air in airs])
        # Rounded, because the last digits of a ray differ between machines that may share a cache.
        rays = [np.float32(each.rays.lengths_km.sum(axis=(1, 2))) for _, each in rows[0]]
        return cls(rows, typical, background_k, content_digest([typical, rays, rows[0][0][1].surface, background_k]))

    def radiances(self, spectrum: Spectrum, channels: int, first_only: bool = False) -> list[list[Array]]:
        """(view, channel) for each case."""
        found = []
        for row in self.rows:
            kept, radiances = KeptCrossSections(same_vmr=math.inf), []
            for air, pencils in row[: 1 if first_only else None]:
                emission = Emission(air, pencils.rays, pencils.weights, {}, pencils.surface, spectrum.dtype)
                by_ray = radiate(spectrum, channels, emission, self.background_k, kept=kept).by_ray[0]
                radiances.append((pencils.weights @ by_ray).astype(np.float32))
            found.append(radiances)
        return found


@dataclass(frozen=True, eq=False)
class FastSpectrum:
    grid_cm1: Array
    pieces: list[Tile]
    gases: dict[str, Table]
    highest_load_hpa: dict[str, float]
    dtype: Any = np.float32

    def holds_for(self, air: Atmosphere) -> bool:
        """Whether the atmosphere is within the tables, and has no gas far above what the weights were fitted to."""
        return in_range(air.pressure_hpa, air.temperature_k) and all(
            air.vmr[gas].max() <= table.highest_vmr
            and training.load_hpa(air, gas) <= self.highest_load_hpa[gas]
            for gas, table in self.gases.items()
        )

    def tiles(self, shift_cm1: float | None) -> Sequence[Tile]:
        return self.pieces

    def cross_sections(self, gas: str, points: slice, air: Atmosphere, derivatives: bool) -> Array:
        blocks = range(points.start // _LANES, points.stop // _LANES)
        return self.gases[gas].blocks(blocks, air.pressure_hpa, air.temperature_k, air.vmr[gas], derivatives)


def fast_spectrum(exact: ExactSpectrum, cases: Cases, noise: Callable[[Array], Array]) -> FastSpectrum | None:
    """None if the window has no line shape to thin under, or if the error cannot be kept within the bound.

    `noise` gives the standard deviations of radiances (view, channel).
    """
    if not exact.bands:
        return None
    probe = noise(np.ones((2, exact.channels_cm1.size)) * [[1], [1000]])
    key = content_digest([exact.channels_cm1, exact.bands, exact.gases, exact.fine_step_cm1, probe])
    span = "{:.4f}-{:.4f}".format(*exact.channels_cm1[[0, -1]])
    name = f"{span}-{content_digest([key, cases.digest, _code_digest()])[:32]}"
    arrays = cached(name, lambda: _build(exact, cases, noise))
    if (error := float(arrays["error_in_nesr"])) > ERROR_IN_NESR:
        notice = f"at {span} cm-1 the fast path is off by {error:.2g} NESR, so this window takes the exact one"
        warnings.warn(notice, LimbwiseWarning, stacklevel=2)
        return None
    return _assembled(arrays, exact, cases)


@cache
def _code_digest() -> str:
    modules = (__name__, training.__name__, "instruments.thinning", "instruments.convolution", "rtm.tables")
    return __version__ + "".join(source_digest(Path(find_spec(name).origin)) for name in modules)  # type: ignore[union-attr, arg-type]


def _assembled(arrays: dict[str, Array], exact: ExactSpectrum, cases: Cases) -> FastSpectrum:
    pieces, point, channel = [], 0, 0
    while (weights := arrays.get(f"weights_{len(pieces)}")) is not None:
        points, channels = slice(point, point + weights.shape[1]), slice(channel, channel + len(weights))
        pieces.append(Tile(points, channels, weights))
        point, channel = points.stop, channels.stop
    tables = {gas: Table(arrays[f"table_{place}"]) for place, gas in enumerate(exact.gases)}
    loads_hpa = {gas: _LOAD_MARGIN * max(training.load_hpa(air, gas) for air in cases.typical) for gas in tables}
    return FastSpectrum(arrays["grid_cm1"], pieces, tables, loads_hpa)


def _some_channels(band: Passband, chosen: np.ndarray) -> Passband:
    share = band.share[chosen] if isinstance(band.share, np.ndarray) else band.share
    return replace(band, centres_cm1=band.centres_cm1[chosen], share=share)


def _build(exact: ExactSpectrum, cases: Cases, noise: Callable[[Array], Array]) -> dict[str, Array]:
    count = exact.channels_cm1.size
    arrays, grids_cm1, references = {}, [], []
    for number, chosen in enumerate(np.array_split(np.arange(count), math.ceil(count / _CHANNELS_AT_ONCE))):
        bands = [_some_channels(band, chosen) for band in exact.bands]
        piece = replace(exact, channels_cm1=exact.channels_cm1[chosen], bands=bands)
        operator = as_matrix(piece.tiles(None))
        seen = np.flatnonzero(operator.any(axis=0))
        fine = cases.radiances(ExactSpectrum(piece.grid_cm1[seen], [], exact.gases), seen.size)
        spectra = np.concatenate([radiance for row in fine for radiance in row])
        channels = (spectra @ operator[:, seen].T.astype(np.float32)).astype(float)
        rows = np.repeat(np.arange(len(fine)), [sum(map(len, row)) for row in fine])
        references.append([channels[rows == row][: len(first)] for row, (first, *_) in enumerate(fine)])
        # In units of each case's own noise. Whole temperature cases are held out, one of each climatology.
        sigma = noise(channels[:, np.arange(count) % chosen.size]).min(axis=1, keepdims=True) + 1e-300
        held_out = rows % 4 == 0
        thinned = thin(spectra / sigma.astype(np.float32), channels / sigma, held_out, _THINNING_ERROR_IN_NESR, _LANES)
        padding = -thinned.points.size % _LANES
        arrays[f"weights_{number}"] = np.pad(thinned.weights, ((0, 0), (0, padding))).astype(np.float32)
        grids_cm1.append(np.pad(piece.grid_cm1[seen][thinned.points], (0, padding), "edge"))
        if thinned.error > ERROR_IN_NESR:
            return {"error_in_nesr": np.array(thinned.error)}
    for place, (gas, absorber) in enumerate(exact.gases.items()):
        tables = [Table.of(absorber, grid, training.highest_vmr(cases.typical, gas)) for grid in grids_cm1]
        arrays[f"table_{place}"] = np.concatenate([table.nodes for table in tables], axis=2)
    arrays["grid_cm1"] = np.concatenate(grids_cm1)
    # The first case of each row has its own self-broadening, so it checks the tables and the weights together.
    reference = np.concatenate([np.concatenate(row) for row in references], axis=1)
    fast = np.concatenate([row[0] for row in cases.radiances(_assembled(arrays, exact, cases), count, True)])
    return arrays | {"error_in_nesr": np.max(np.abs(fast - reference) / (noise(reference) + 1e-300))}
