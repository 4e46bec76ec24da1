"""The forward model: slant columns less the zenith's, and intensities over the zenith's."""

from collections.abc import Callable
from functools import partial
from itertools import count
from zlib import crc32

import numpy as np
from scipy.linalg import block_diag

import inversion
from limbwise.errors import InputError
from limbwise.records import Scan
from limbwise.scene import EXTINCTION, LOG_PRESSURE, TEMPERATURE, Scene
from limbwise.setup import MaxDoas, Retrieval
from limbwise.setup.maxdoas import INTENSITY, O4, Channel
from limbwise.sounders.base import Measurement
from limbwise.sounders.maxdoas.aerosol import ALBEDO, ASYMMETRY
from limbwise.sounders.maxdoas.scans import ANGLES, QUANTITY, ZENITH_DEG, ZENITH_ERROR, ZENITH_SUN
from limbwise.sounders.maxdoas.site import Site
from limbwise.state import State
from rtm.atmosphere import number_density_cm3
from rtm.constants import CM_PER_KM, Array, Indices
from rtm.scattering import Ensemble, Light, Sky, Views, rayleigh

_OXYGEN_FRACTION = 0.20946
Ensembles = dict[float, Ensemble]  # by wavelength


def aerosol_wavelength_nm(keys: MaxDoas) -> float:
    return keys.aerosol.wavelength_nm or keys.channels[0].wavelength_nm


class MaxDoasMeasurement(Measurement):
    """Of the `chosen` channels. A value that the scan marks as missing is left out."""

    def __init__(self, keys: MaxDoas, site: Site, radius_km: float, scan: Scan, chosen: Indices) -> None:
        self._keys, self._radius_km, self.grid_km = keys, radius_km, site.grid_km
        angles_deg = np.array([scan[name] for name in ANGLES], float)
        self._measured = scan.get(QUANTITY.name)
        present = np.zeros((angles_deg.shape[1], len(keys.channels)), bool)
        present[:, chosen] = True if self._measured is None else ~np.isnan(self._measured[:, chosen])
        if not present.any():
            raise ValueError("the scan has no value in this step's channels")
        self.channels, self.views = np.nonzero(present.T)
        traced = np.flatnonzero(present.any(axis=1))
        self._present = present[traced]
        angles_deg = np.column_stack([angles_deg[:, traced], [ZENITH_DEG, scan[ZENITH_SUN], 0]])
        if not np.isfinite(angles_deg).all():
            raise ValueError("an angle of a view, or of the zenith view's sun, is missing")
        self._views = Views(site.observer_km, *angles_deg, keys.field_of_view_deg)
        self._zenith_error = np.nan_to_num(scan.get(ZENITH_ERROR, np.zeros(len(keys.channels))))
        self._used = {int(number): keys.channels[number] for number in np.unique(self.channels)}
        # Seeded by the data, a fit repeats on any worker, and shares no trajectory with the simulation.
        data = angles_deg if self._measured is None else self._measured[self.views, self.channels]
        self._seed = [keys.seed, crc32(np.asarray(data, "<f8").tobytes())]
        self._fixed: list[Ensembles] = []

    def __call__(self, scene: Scene) -> tuple[Array, Array]:
        """From an ensemble of fixed size, which is reweighted while it suits, so that f is smooth."""
        suitable = (
            ensembles
            for ensembles in self._fixed
            if all(ensemble.suits(self.sky(scene, nm)) for nm, ensemble in ensembles.items())
        )
        if (ensembles := next(suitable, None)) is None:
            self._fixed.append(ensembles := self._draw(scene, self._keys.trajectories, 0))
        estimate = self._estimate(ensembles, scene)
        return estimate.f, estimate.jacobian

    def model(self, state: State, step: Retrieval) -> Callable:
        if step.solver != "noise-aware-lm":
            return super().model(state, step)
        draws = count(1)

        def reweighted(ensembles: Ensembles, x: Array) -> inversion.Estimate:
            return self._estimate(ensembles, state.scene(x), partial(reweighted, ensembles))

        return lambda x, samples: reweighted(self._draw(state.scene(x), samples, next(draws)), x)

    def noise(self, errors: Array) -> inversion.Covariance:
        """All views of a channel share the error of the zenith view. A fit adds `model_error` to their own."""
        blocks = []
        for number, channel in self._used.items():
            rows, shared = self.channels == number, self._zenith_error[number] ** 2
            own = errors[rows] ** 2 - shared
            if self._measured is not None:
                own += (channel.model_error * self._measured[self.views[rows], number]) ** 2
            blocks.append(np.diag(own) + shared)
        return inversion.FullCovariance(block_diag(*blocks))

    def sky(self, scene: Scene, wavelength_nm: float) -> Sky:
        cross_section_cm2, depolarization = rayleigh(wavelength_nm)
        return Sky(
            scene.altitude_km,
            cross_section_cm2 * _air_cm3(scene) * CM_PER_KM,
            scene[EXTINCTION] * self._angstrom_factor(wavelength_nm),
            scene[ALBEDO][0],
            scene[ASYMMETRY][0],
            self._keys.ground_albedo,
            depolarization,
            self._radius_km,
        )

    def _angstrom_factor(self, wavelength_nm: float) -> float:
        return (aerosol_wavelength_nm(self._keys) / wavelength_nm) ** self._keys.aerosol.angstrom_exponent

    def _draw(self, scene: Scene, trajectories: int, number: int) -> Ensembles:
        wavelengths_nm = dict.fromkeys(channel.wavelength_nm for channel in self._used.values())
        return {
            nm: Ensemble(self.sky(scene, nm), self._views, trajectories, [*self._seed, number, place])
            for place, nm in enumerate(wavelengths_nm)
        }

    def _estimate(
        self, ensembles: Ensembles, scene: Scene, reweight: Callable | None = None
    ) -> inversion.Estimate:
        if TEMPERATURE in scene.seeds:
            raise InputError("the MAX-DOAS model has no derivative by T")
        air_cm3 = _air_cm3(scene)
        f, k = np.empty(self.views.size), np.empty((self.views.size, scene.columns))
        covariance = np.zeros((f.size, f.size))
        for nm, ensemble in ensembles.items():
            here = {number: channel for number, channel in self._used.items() if channel.wavelength_nm == nm}
            absorbers = [channel.kind for channel in here.values() if channel.kind != INTENSITY]
            densities_cm3 = [
                (_OXYGEN_FRACTION * air_cm3) ** 2 if kind == O4 else scene[kind] * air_cm3
                for kind in absorbers
            ]
            light = ensemble.light(self.sky(scene, nm), densities_cm3)
            deviations = []
            for number, channel in here.items():
                rows, present = self.channels == number, self._present[:, number]
                absorber = None if channel.kind == INTENSITY else absorbers.index(channel.kind)
                f[rows] = _relative(light, absorber)[present]
                k[rows] = self._jacobian(light, absorber, channel, scene)[present]
                deviations.append(light.deviations(partial(_relative, absorber=absorber))[:, present])
            rows, spread = np.isin(self.channels, list(here)), np.hstack(deviations)
            covariance[np.ix_(rows, rows)] = spread.T @ spread
        return inversion.Estimate(f, k, covariance, reweight)

    def _jacobian(self, light: Light, absorber: int | None, channel: Channel, scene: Scene) -> Array:
        if absorber is None:
            ratio, zenith = _relative(light, None)[:, None], light.intensity[-1]
            by = {name: (d[:-1] - ratio * d[-1]) / zenith for name, d in light.intensity_jacobians().items()}
        else:
            by = {
                name: d[:-1, absorber] - d[-1, absorber] for name, d in light.slant_column_jacobians().items()
            }
        k = self._angstrom_factor(channel.wavelength_nm) * by["aerosol_per_km"] @ scene.seed(EXTINCTION)
        for name in (ALBEDO, ASYMMETRY):
            k += by[name].sum(axis=1, keepdims=True) @ scene.seed(name)
        if channel.is_gas:
            path_cm = light.box_air_mass_factor * light.sky.box_km * CM_PER_KM
            k += (path_cm[:-1] - path_cm[-1]) * _air_cm3(scene) @ scene.seed(channel.kind)
        return k


def _air_cm3(scene: Scene) -> Array:
    return number_density_cm3(np.exp(scene[LOG_PRESSURE]), scene[TEMPERATURE])


def _relative(light: Light, absorber: int | None) -> Array:
    """An absorber's slant columns, or else the intensities, relative to the last view."""
    if absorber is None:
        return light.intensity[:-1] / light.intensity[-1]
    return light.slant_column[:-1, absorber] - light.slant_column[-1, absorber]
