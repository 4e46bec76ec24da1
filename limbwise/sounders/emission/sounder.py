"""What limb, uplooking and nadir sounders of emission share."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import inversion
from instruments.response import Response
from limbwise.errors import InputError, LimbwiseWarning
from limbwise.formats.responses import read_fov
from limbwise.limits import check_limit
from limbwise.records import Record, Scan, variable
from limbwise.scene import LOG_PRESSURE, POINTING, TEMPERATURE, Scene
from limbwise.setup import Retrieval, Setup, Window
from limbwise.sounders.base import Measurement, Quantity, Sounder
from limbwise.sounders.emission.fast import FastSpectrum, fast_spectrum
from limbwise.sounders.emission.measurement import EmissionMeasurement, Part, Pencils, window_key
from limbwise.sounders.emission.spectrometer import EDGE_CM1, Spectrometer, label
from limbwise.sounders.emission.spectroscopy import MODEL, gases_of, load_absorbers
from limbwise.sounders.emission.training import Cases, typical_atmospheres
from limbwise.sounders.emission.window_blocks import calibration_block, continuum_blocks
from limbwise.sounders.emission.windows import ExactSpectrum, Spectrum, doppler_step_cm1
from limbwise.state.blocks import Block
from limbwise.state.hydrostatic import balanced
from rtm.atmosphere import Atmosphere
from rtm.constants import COSMIC_BACKGROUND_K, Array, Indices
from rtm.molecules import canonical_gas
from rtm.rays import refractivity

RADIANCE = Quantity("radiance", "nesr", "wavenumber", "radiance", "nW/(cm2 sr cm-1)", "cm-1")
ARBITRARY_UNITS = "arbitrary"
_BACKGROUNDS_K = {"cosmic": COSMIC_BACKGROUND_K, "sun": 5772.0, "none": 0.0}


class EmissionSounder(Sounder):
    """A subclass gives the geometry: the views, the model's levels and the pencil beams."""

    quantity = RADIANCE

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, gases_of(setup))
        assert setup.spectroscopy
        self.fast = setup.spectroscopy.accuracy == "fast"
        self.spectrometer = Spectrometer(setup, self.targets())
        self.keys, self.windows = self.spectrometer.keys, self.spectrometer.windows
        self.field_of_view = self._read_field_of_view()
        behind = setup.geometry.background
        self.background_k = _BACKGROUNDS_K[behind] if isinstance(behind, str) else behind
        self._spans_cm1 = [self.spectrometer.spans_cm1(window) for window in self.windows]
        self.absorbers = load_absorbers(
            setup, setup.spectroscopy, [span for spans in self._spans_cm1 for span in spans]
        )
        self._built: dict[tuple, Any] = {}
        if step_cm1 := self.keys.fine_step_cm1:
            needed_cm1 = doppler_step_cm1(self.absorbers.by_gas, self.windows[0].range_cm1[0])
            if step_cm1 > 2.5 * needed_cm1:
                notice = f"fine_step_cm1 = {step_cm1:g} misses Doppler cores, which need {needed_cm1:g} cm-1"
                warnings.warn(notice, LimbwiseWarning, stacklevel=2)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_built": {}}

    def _read_field_of_view(self) -> Response | None:
        keys = self.keys
        if keys.fov:
            return None if keys.fov == "none" else read_fov(self.setup.path(keys.fov))
        if keys.beam_fwhm_deg:
            return Response.gaussian(keys.beam_fwhm_deg, "deg")
        if not keys.fov_km:
            return None
        offset_km, weight = np.array(keys.fov_km).T
        try:
            return Response(offset_km, weight, "km")
        except ValueError as fault:
            raise self.setup.error("instrument.fov_km", fault) from None

    @abstractmethod
    def plan_views(self, number: int, rng: np.random.Generator) -> Record:
        """The geometry, time and place of a simulated scan's views."""

    @abstractmethod
    def pencils(self, scene: Scene, air: Atmosphere, views: Indices) -> Pencils:
        """The rays that make up these views."""

    @abstractmethod
    def default_grid_km(self, scan: Scan, views: Indices) -> Array: ...

    @abstractmethod
    def training_pencils(self, air: Atmosphere, count: int, rng: np.random.Generator) -> Pencils:
        """Random rays from all that this kind of geometry may meet, for thinning the spectral grid."""

    def views_for(self, scan: Scan, window: Window) -> Indices:
        """The views of a scan that a retrieval fits in a window."""
        return np.flatnonzero(np.isfinite(scan[self.view_names[0]]))

    def ray_key(self, scene: Scene) -> list[Array]:
        """All in a scene that the pencil beams depend on."""
        moving = np.array([POINTING in scene.seeds])
        return [scene[TEMPERATURE], scene[LOG_PRESSURE], scene[POINTING], moving]

    def bending(self, air: Atmosphere) -> Array:
        return refractivity(air) * self.setup.geometry.refraction

    def attributes(self) -> dict[str, Any]:
        lines = {"line_source": self.absorbers.source, "line_checksum": self.absorbers.checksum}
        options = {"accuracy": "fast" if self.fast else "exact", "display": self.keys.display}
        return super().attributes() | lines | options

    def plan(self, number: int, rng: np.random.Generator) -> Record:
        if ("channels",) not in self._built:
            near = [self.absorbers.within(spans) for spans in self._spans_cm1]
            steps_cm1 = [
                doppler_step_cm1(gases, w.range_cm1[0]) for gases, w in zip(near, self.windows, strict=True)
            ]
            self._built["channels",] = np.concatenate(
                list(map(self.spectrometer.samples_cm1, self.windows, steps_cm1))
            )
        views = self.plan_views(number, rng)
        check_limit("views", views[self.view_names[0]].size, "geometry")
        return {"wavenumber": variable("wavenumber", self._built["channels",], "wavenumber", "cm-1")} | views

    def _channels(self, wavenumber_cm1: Array, window: Window) -> Indices:
        low, high = window.range_cm1
        edge_cm1 = EDGE_CM1 + 1e-4 * (self.spectrometer.step_cm1 or 0)
        return np.flatnonzero((wavenumber_cm1 >= low - edge_cm1) & (wavenumber_cm1 <= high + edge_cm1))

    def errors(self, scan: Scan, values: Array) -> Array:
        errors = np.empty_like(values)
        for window in self.windows:
            channels = self._channels(scan["wavenumber"], window)
            errors[:, channels] = self.spectrometer.noise(
                window, scan["wavenumber"][channels], values[:, channels]
            )
        return errors

    def check(self, spectra: xr.Dataset) -> None:
        super().check(spectra)
        if MODEL in self.absorbers.source.split(", ") and MODEL not in spectra.attrs.get(
            "line_source", ""
        ).split(", "):
            raise ValueError(
                'it was not simulated with model lines, which cannot fit it; give line files or "hitran"'
            )
        units = spectra["radiance"].attrs.get("units", RADIANCE.units)
        if units != RADIANCE.units and (
            units != ARBITRARY_UNITS or any("gain" not in s.fit for s in self.setup.retrieval)
        ):
            raise ValueError(
                f'its radiance is in {units} units; it needs {RADIANCE.units}, or fit = ["gain"] if arbitrary'
            )
        wavenumber_cm1, step_cm1 = spectra["wavenumber"].values, self.spectrometer.step_cm1
        if np.any(~(np.diff(wavenumber_cm1) > 0)):
            raise ValueError("its wavenumbers do not rise")
        for number in sorted({number for step in self.setup.retrieval for number in self._windows_for(step)}):
            window = self.windows[number]
            there_cm1 = wavenumber_cm1[self._channels(wavenumber_cm1, window)]
            gaps_cm1 = np.diff(there_cm1)
            usual_cm1 = max(step_cm1 or 0, gaps_cm1.max(initial=0))
            if not there_cm1.size or max(np.abs(there_cm1[[0, -1]] - window.range_cm1)) > 1.001 * usual_cm1:
                raise ValueError(f"it does not cover the window {label(window)}")
            if step_cm1 and np.any(wrong := np.abs(gaps_cm1 / step_cm1 - 1) > 0.01):
                raise ValueError(
                    f"its step in {label(window)} is {gaps_cm1[wrong][0]:.6g} cm-1, "
                    f"but the instrument's is {step_cm1:.6g}"
                )

    def check_views(self, spectra: xr.Dataset, expected: list[float] | None, tolerance: float) -> None:
        """Views that the setup lists must be those of the spectra."""
        name = self.view_names[0]
        found = spectra[name].transpose(..., "view").values
        if expected and found.shape[-1] != len(expected):
            raise ValueError(f"it has {found.shape[-1]} views, but the setup lists {len(expected)}")
        if expected and np.any(wrong := np.abs(found - expected) > tolerance):
            view = np.nonzero(wrong)[-1][0]
            raise ValueError(
                f"its {name} of view {view + 1} is {found[wrong][0]:g}, but the setup's is {expected[view]:g}"
            )

    def _windows_for(self, step: Retrieval | None) -> list[int]:
        if step is None:
            return list(range(len(self.windows)))
        wanted = {target.upper() for target in step.target}
        numbers = [
            i for i, w in enumerate(self.windows) if not w.targets or wanted & {t.upper() for t in w.targets}
        ]
        if not numbers:
            raise InputError(f"target: no window lists {', '.join(step.target)} among its targets")
        return numbers

    def _parts(self, scan: Scan, step: Retrieval | None) -> list[Part]:
        wavenumber_cm1, every = scan["wavenumber"], np.arange(scan[self.view_names[0]].size)
        parts = []
        for number in self._windows_for(step):
            channels = self._channels(wavenumber_cm1, self.windows[number])
            views = every if step is None else self.views_for(scan, self.windows[number])
            parts.append(Part(number, channels, wavenumber_cm1[channels], views))
        return parts

    def step_channels(self, scan: Scan, step: Retrieval) -> Indices:
        return np.concatenate(
            [self._channels(scan["wavenumber"], self.windows[i]) for i in self._windows_for(step)]
        )

    def measurement(self, scan: Scan, step: Retrieval | None) -> EmissionMeasurement:
        parts = [part for part in self._parts(scan, step) if part.views.size]
        if not parts:
            raise ValueError("no view is free of cloud and within a window's altitudes")
        views = np.unique(np.concatenate([part.views for part in parts]))
        return EmissionMeasurement(self, parts, self.default_grid_km(scan, views), iterated=step is not None)

    def _once(self, kind: str, part: Part, build: Callable[[], Any]) -> Any:
        key = kind, part.window, part.wavenumber_cm1.size, *part.wavenumber_cm1[[0, -1]]
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    def correlation(self, part: Part) -> inversion.Covariance | None:
        return self._once("correlation", part, lambda: self.spectrometer.correlation(part.wavenumber_cm1))

    def exact_spectrum(self, part: Part) -> ExactSpectrum:
        def build() -> ExactSpectrum:
            bands = self.spectrometer.passbands(self.windows[part.window], part.wavenumber_cm1)
            gases = self.absorbers.within(self._spans_cm1[part.window])
            return ExactSpectrum(part.wavenumber_cm1, bands, gases, self.keys.fine_step_cm1)

        return self._once("exact", part, build)

    def _fast_spectrum(self, part: Part) -> FastSpectrum | None:
        def build() -> FastSpectrum | None:
            if ("cases",) not in self._built:
                typical = typical_atmospheres(self.background.profiles)
                self._built["cases",] = Cases(typical, self.training_pencils, self.background_k)
            noise = partial(self.spectrometer.noise, self.windows[part.window], part.wavenumber_cm1)
            return fast_spectrum(self.exact_spectrum(part), self._built["cases",], noise)

        return self._once("fast", part, build)

    def spectrum(self, part: Part, air: Atmosphere, shifted: bool) -> Spectrum:
        if self.fast and not shifted and (fast := self._fast_spectrum(part)) and fast.holds_for(air):
            return fast
        return self.exact_spectrum(part)

    def preparations(self, scan: Scan, steps: list[Retrieval] | None) -> list[Callable[[Sounder], Any]]:
        parts = {part.window: part for step in steps or [None] for part in self._parts(scan, step)}  # type: ignore[list-item]
        widest_first = sorted(parts.values(), key=lambda part: -part.channels.size)
        return [partial(_prepare, part) for part in widest_first] if self.fast else []

    def window_blocks(
        self, step: Retrieval, scene: Scene, scan: Scan, measurement: Measurement
    ) -> list[Block]:
        """The continuum and calibration blocks that a step asks for."""
        assert isinstance(measurement, EmissionMeasurement)
        parts, blocks = measurement.parts, list[Block]()
        if "continuum" in step.fit:
            grids_km = {part.window: self.default_grid_km(scan, part.views) for part in parts}
            blocks += continuum_blocks({w: z[z <= step.continuum_top_km] for w, z in grids_km.items()}, scene)
        if not (kinds := [kind for kind in dict.fromkeys(step.fit) if kind != "continuum"]):
            return blocks
        noise = np.array([np.median(scan["nesr"][np.ix_(part.views, part.channels)]) for part in parts])
        width_cm1 = np.array([self.exact_spectrum(part).max_shift_cm1 for part in parts])
        if "shift" in kinds and not width_cm1.all():
            raise InputError("fit: a shift needs an instrument with a line shape")
        units, gain = str(scan.get("units", RADIANCE.units)), np.ones(len(parts))
        if units == ARBITRARY_UNITS:
            modelled, measured = (
                measurement(scene)[0],
                scan["radiance"][measurement.views, measurement.channels],
            )
            rows = [np.isin(measurement.channels, part.channels) for part in parts]
            gain = np.array([abs(measured[row].mean() / modelled[row].mean()) for row in rows])
        return blocks + [calibration_block(kind, parts, units, noise, width_cm1, gain) for kind in kinds]

    def uncertain_parameters(self, step: Retrieval, scene: Scene) -> dict[str, dict[str, Array]]:
        stated, fitted, changes = self.setup.uncertainty, self.groups(step), {}
        assert stated
        if stated.temperature_k and TEMPERATURE not in fitted:
            warming_k = np.full(scene.altitude_km.size, stated.temperature_k)
            changes["temperature"] = {TEMPERATURE: warming_k}
            if self.setup.atmosphere.hydrostatic:
                warmed = scene.set(TEMPERATURE, scene[TEMPERATURE], warming_k[:, None])
                seeds = balanced(warmed, self.setup.geometry.earth_radius_km, np.nan).seeds
                changes["temperature"] = dict(seeds)
        pointing = stated.pointing_km if self.setup.geometry.kind == "limb" else stated.pointing_deg
        if pointing and "p" not in fitted:
            changes["pointing"] = {POINTING: np.full(scene[POINTING].size, pointing)}
        if stated.gain:
            keys = [window_key("gain", number) for number in range(len(self.windows))]
            changes["gain"] = {key: stated.gain * scene.values.get(key, np.ones(1)) for key in keys}
        if stated.line_strength:
            # Stronger lines absorb as more gas does. Each gas's error is independent of the others'.
            modes = zip(self.gases, stated.line_strength * np.eye(len(self.gases)), strict=True)
            changes["line_strength"] = {gas: np.outer(scene[gas], mode) for gas, mode in modes}
        for name, relative in stated.gases.items():
            if (gas := canonical_gas(name)) not in self.gases:
                raise self.setup.error("uncertainty.gases", f"{name} is not among the gases")
            if gas not in fitted:
                changes[gas] = {gas: relative * scene[gas]}
        return changes


def _prepare(part: Part, sounder: Sounder) -> None:
    assert isinstance(sounder, EmissionSounder)
    sounder._fast_spectrum(part)
