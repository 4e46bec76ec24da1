"""An ensemble of trajectories, and the light that it gives for one sky or for others near it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtm.constants import CM_PER_KM, Array
from rtm.jit import threaded_map
from rtm.scattering.scoring import BY_ASYMMETRY, BY_SCATTERING, PATH, score
from rtm.scattering.shells import FIELDS
from rtm.scattering.sky import Sky, Views
from rtm.scattering.tracing import trace

MAX_TRAJECTORIES = 10_000_000
# The trajectories of one batch are spread evenly, so that only the scatter between batches tells the error.
_BATCHES, _LARGEST_BATCH = 16, 8192
# An ensemble keeps this much of its trajectories. It traces the rest again, which gives the same ones.
_KEPT_BYTES = 80_000_000
_SUITABLE_FACTOR = 1.5


@dataclass(frozen=True, eq=False)
class Light:
    """What the views receive. Absorbers are weak: they are measured along the paths, but do not dim them."""

    sky: Sky
    _batches: Array  # (batch, view, 1 + absorber, tally), each an estimate by itself
    _mean: Array

    @property
    def intensity(self) -> Array:
        """(view): the radiance for a unit of solar irradiance, in 1/sr."""
        return self._mean[:, 0, -1]

    @property
    def box_air_mass_factor(self) -> Array:
        """(view, level): -d ln I by the vertical optical depth of an absorber at one level."""
        return self._tally()[:, 0, PATH] / self.sky.box_km

    @property
    def slant_column(self) -> Array:
        """(view, absorber), per cm² for densities per cm³."""
        return self._mean[:, 1:, -1] / self.intensity[:, None]

    def intensity_jacobians(self) -> dict[str, Array]:
        """(view, level) by each of the Sky's three profiles of the aerosol, under its name."""
        return self._by_aerosol(self._tally()[:, 0] * self.intensity[:, None, None])

    def slant_column_jacobians(self) -> dict[str, Array]:
        """(view, absorber, level), likewise."""
        tally = self._tally()
        return self._by_aerosol(tally[:, 1:] - self.slant_column[..., None, None] * tally[:, :1])

    def deviations(self, quantity: Callable[["Light"], Array]) -> Array:
        """(batch, ...), by the jackknife: DᵀD is the Monte Carlo covariance of any function of the light."""
        count = len(self._batches)
        others = (count * self._mean - self._batches) / (count - 1)
        values = np.array([quantity(replace(self, _mean=mean)) for mean in others])
        return (values - values.mean(axis=0)) * np.sqrt(1 - 1 / count)

    def error(self, quantity: Callable[["Light"], Array]) -> Array:
        """The standard error of a function of the light, such as `lambda light: light.intensity`."""
        return np.linalg.norm(self.deviations(quantity), axis=0)

    def _tally(self) -> Array:
        """(view, 1 + absorber, row, level), averaged over the light's paths."""
        return (self._mean[..., :-1] / self.intensity[:, None, None]).reshape(*self._mean.shape[:2], 3, -1)

    def _by_aerosol(self, tally: Array) -> dict[str, Array]:
        by_scattering = tally[..., BY_SCATTERING, :]
        return {
            "aerosol_per_km": self.sky.single_scattering_albedo * by_scattering - tally[..., PATH, :],
            "single_scattering_albedo": self.sky.aerosol_per_km * by_scattering,
            "asymmetry": tally[..., BY_ASYMMETRY, :],
        }


class Ensemble:
    """So many trajectories for each view, drawn in one sky. They depend on the seed, not on threads."""

    def __init__(self, sky: Sky, views: Views, trajectories: int, seed: int | Sequence[int] = 0) -> None:
        bottom_km, top_km = sky.altitude_km[[0, -1]]
        if not bottom_km <= views.observer_km < top_km:
            raise ValueError(f"the observer must be within the sky's {bottom_km:g} to {top_km:g} km")
        if not 1 <= trajectories <= MAX_TRAJECTORIES:
            raise ValueError(f"an ensemble has 1 to {MAX_TRAJECTORIES:,} trajectories, not {trajectories:,}")
        self.sky, self.views, self._medium = sky, views, _medium(sky)
        batches = max(_BATCHES, -(-trajectories // _LARGEST_BATCH))
        self._count = -(-trajectories // batches)
        keys = np.random.SeedSequence(seed).generate_state(batches * len(views.angles_rad), np.uint64)
        self._keys = keys.reshape(batches, -1)
        self._kept: dict[tuple[int, int], Array] = {}

    def suits(self, sky: Sky) -> bool:
        """Whether a sky is so near that reweighting adds little error. It adds no bias in any."""
        ratio = sky.extinction_per_km / self.sky.extinction_per_km
        return bool(np.abs(np.log(ratio)).max() <= np.log(_SUITABLE_FACTOR))

    def light(self, sky: Sky | None = None, densities_cm3: Sequence[Array] = ()) -> Light:
        """The light in the ensemble's own sky, or in another. That and the absorbers share its levels."""
        sky = sky or self.sky
        levels = sky.altitude_km.size
        if sky.earth_radius_km != self.sky.earth_radius_km or not np.array_equal(
            sky.altitude_km, self.sky.altitude_km
        ):
            raise ValueError("an ensemble can be reweighted only for a sky on the same levels")
        medium = _medium(sky)
        absorbers = np.array(densities_cm3, float).reshape(len(densities_cm3), levels) * CM_PER_KM
        surfaces = float(sky.depolarization), float(sky.ground_albedo), _radius_km(sky, sky.altitude_km[0])

        def gather(batch: int) -> Array:
            sums = np.zeros((self._keys.shape[1], 1 + len(absorbers), 3 * levels + 1))
            scratch = np.empty((3, levels)), np.empty((2, sums.shape[2]))
            for view, view_sums in enumerate(sums):
                score(self._collisions(batch, view), medium, *surfaces, absorbers, *scratch, view_sums)
            return sums / self._count

        batches = np.array(list(threaded_map(gather, range(len(self._keys)))))
        if (dark := np.count_nonzero(batches[..., 0, -1], axis=0) < 2).any():
            raise ValueError(f"next to no sunlight reaches view {dark.argmax() + 1}")
        return Light(sky, batches, batches.mean(axis=0))

    def _collisions(self, batch: int, view: int) -> Array:
        if (batch, view) in self._kept:
            return self._kept[batch, view]
        sky, views, room = self.sky, self.views, 8 * self._count
        while True:
            collisions = np.empty((room, FIELDS))
            used = trace(
                self._medium,
                float(sky.ground_albedo),
                _radius_km(sky, sky.altitude_km[0]),
                _radius_km(sky, views.observer_km),
                views.angles_rad[view],
                np.radians(views.field_of_view_deg),
                self._keys[batch, view],
                self._count,
                np.empty((2, 3, sky.altitude_km.size)),
                collisions,
            )
            if used >= 0:
                break
            room *= 4
        collisions = collisions[:used]
        if collisions.nbytes * self._keys[: batch + 1].size <= _KEPT_BYTES:
            self._kept[batch, view] = collisions.copy()
        return collisions


def _radius_km(sky: Sky, altitude_km: float) -> float:
    return float(sky.earth_radius_km + altitude_km)


def _medium(sky: Sky) -> Array:
    """The sky as the kernels take it, in the rows that `shells` names."""
    height = (sky.earth_radius_km + sky.altitude_km) ** 2 - _radius_km(sky, sky.altitude_km[0]) ** 2
    height[0] = 0
    rows = np.broadcast_arrays(
        height,
        np.r_[1 / np.diff(height), 0],
        sky.extinction_per_km,
        sky.rayleigh_per_km,
        sky.aerosol_per_km * sky.single_scattering_albedo,
        sky.asymmetry,
    )
    return np.array(rows, float)
