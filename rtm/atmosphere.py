"""A horizontally uniform atmosphere on altitude levels."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field

import numpy as np

from rtm.constants import BOLTZMANN_J_PER_K, CM_PER_KM, DRY_AIR_J_PER_KG_K, STANDARD_GRAVITY_M_S2, Array


@dataclass(frozen=True, eq=False)
class Atmosphere:
    """Profiles on rising levels. Between levels, T, ln p and mixing ratios are linear in altitude.

    `vmr` holds mole fractions of the whole (moist) air. `extinction_per_km` is a grey absorber, if any.
    """

    altitude_km: Array
    pressure_hpa: Array
    temperature_k: Array
    vmr: Mapping[str, Array] = field(default_factory=dict)
    extinction_per_km: Array | None = None

    def __post_init__(self) -> None:
        profiles = {
            "altitude": self.altitude_km,
            "pressure": self.pressure_hpa,
            "temperature": self.temperature_k,
            **self.vmr,
        }
        if self.extinction_per_km is not None:
            profiles["extinction"] = self.extinction_per_km
        levels = np.size(self.altitude_km)
        if levels < 2:
            raise ValueError(f"an atmosphere needs at least 2 levels, not {levels}")
        for name, values in profiles.items():
            if np.shape(values) != (levels,):
                raise ValueError(f"{name} has {np.size(values)} values for {levels} levels")
            _require(np.isfinite(values), f"{name} is not finite")
        _require(np.diff(self.altitude_km, prepend=-np.inf) > 0, "altitude does not rise")
        _require(np.greater(self.pressure_hpa, 0), "pressure is not positive")
        _require(np.greater(self.temperature_k, 0), "temperature is not positive")

    def at(self, altitude_km: Array) -> "Atmosphere":
        """The same atmosphere sampled at other levels, which must lie within its own."""
        weights = linear_weights(self.altitude_km, altitude_km)
        return Atmosphere(
            np.asarray(altitude_km, float),
            np.exp(weights @ np.log(self.pressure_hpa)),
            weights @ self.temperature_k,
            {gas: weights @ values for gas, values in self.vmr.items()},
            None if self.extinction_per_km is None else weights @ self.extinction_per_km,
        )

    def with_extinction(self, extinction_per_km: Array) -> "Atmosphere":
        """The same air with another grey absorber. Unlike `replace`, it does not check the profiles again."""
        changed = copy(self)
        object.__setattr__(changed, "extinction_per_km", extinction_per_km)
        return changed

    def column_weights_cm2(self, bottom_km: float = -np.inf) -> Array:
        """Molecules/cm² above `bottom_km` for a unit mixing ratio at each level."""
        edges_km = np.unique(np.maximum(self.altitude_km, bottom_km))
        nodes, weights = np.polynomial.legendre.leggauss(6)
        half_km = np.diff(edges_km)[:, None] / 2
        inside_km = (edges_km[:-1, None] + half_km * (1 + nodes)).ravel()
        log_pressure, temperature_k, level = (
            np.interp(inside_km, self.altitude_km, values)
            for values in (np.log(self.pressure_hpa), self.temperature_k, np.arange(self.altitude_km.size))
        )
        path_cm = (half_km * weights).ravel() * CM_PER_KM
        amount, size = (
            number_density_cm3(np.exp(log_pressure), temperature_k) * path_cm,
            self.altitude_km.size,
        )
        below = np.minimum(level.astype(int), size - 2)
        upper = amount * (level - below)
        return (np.bincount(below, amount - upper, size) + np.bincount(below + 1, upper, size)).astype(float)

    def column_cm2(self, gas: str, bottom_km: float = -np.inf) -> float:
        """The vertical column of a gas above `bottom_km`, in molecules/cm²."""
        return float(self.column_weights_cm2(bottom_km) @ self.vmr[gas])


def _require(holds: np.ndarray, fault: str) -> None:
    if not np.all(holds):
        raise ValueError(f"{fault} at level {np.argmin(holds) + 1}")


def number_density_cm3(pressure_hpa: Array, temperature_k: Array) -> Array:
    return pressure_hpa * 1e-4 / (BOLTZMANN_J_PER_K * temperature_k)


def linear_weights(from_km: Array, to_km: Array) -> Array:
    """The matrix that interpolates linearly from one set of rising levels to another."""
    to_km = np.asarray(to_km, float)
    if to_km.size and (to_km.min() < from_km[0] - 1e-9 or to_km.max() > from_km[-1] + 1e-9):
        raise ValueError(
            f"levels at {to_km.min():g} to {to_km.max():g} km reach beyond the profile's "
            f"{from_km[0]:g} to {from_km[-1]:g} km"
        )
    below = np.clip(np.searchsorted(from_km, to_km, side="right") - 1, 0, from_km.size - 2)
    fraction = (to_km - from_km[below]) / (from_km[below + 1] - from_km[below])
    weights, rows = np.zeros((to_km.size, from_km.size)), np.arange(to_km.size)
    weights[rows, below], weights[rows, below + 1] = 1 - fraction, fraction
    return weights


def hydrostatic_log_pressure(
    altitude_km: Array, temperature_k: Array, earth_radius_km: float, latitude_deg: float = np.nan
) -> tuple[Array, Array]:
    """ln(p / p at the lowest level) of dry air in balance, and its derivative by each level's T."""
    middle_km = (altitude_km[1:] + altitude_km[:-1]) / 2
    gravity = STANDARD_GRAVITY_M_S2 * (earth_radius_km / (earth_radius_km + middle_km)) ** 2
    if not np.isnan(latitude_deg):
        gravity *= 1 - 0.00264 * np.cos(2 * np.radians(latitude_deg))
    mean_k = (temperature_k[1:] + temperature_k[:-1]) / 2
    drop = gravity * np.diff(altitude_km) * 1e3 / (DRY_AIR_J_PER_KG_K * mean_k)
    slope, layers = np.zeros((altitude_km.size, altitude_km.size)), np.arange(drop.size)
    slope[layers + 1, layers] = slope[layers + 1, layers + 1] = drop / mean_k / 2
    return -np.cumsum(np.r_[0.0, drop]), np.cumsum(slope, axis=0)
