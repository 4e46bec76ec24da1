"""What one source says of the atmosphere, and how several sources merge into one."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from limbwise.errors import InputError, LimbwiseWarning
from limbwise.formats import units
from limbwise.limits import check_limit
from rtm.atmosphere import Atmosphere, number_density_cm3
from rtm.constants import DRY_AIR_J_PER_KG_K, STANDARD_GRAVITY_M_S2, Array

ALTITUDE, PRESSURE, TEMPERATURE, EXTINCTION = "altitude", "pressure", "temperature", "extinction"

_CONVERSIONS = {
    ALTITUDE: units.to_km,
    PRESSURE: units.to_hpa,
    TEMPERATURE: units.to_kelvin,
    EXTINCTION: units.to_per_km,
}
_EARTH_RADIUS_KM = 6371.0
_SEA_LEVEL_FROM_HPA = 950.0
_REPORTED_COLUMN_CHANGE = 1e-3


def convert(name: str, values: Array, unit: str | None, where: object) -> Array:
    """A profile in the project's unit. Any name but the four above is a gas."""
    with np.errstate(over="ignore"):
        return _CONVERSIONS.get(name, units.to_mole_fraction)(values, unit, where)


@dataclass(frozen=True, eq=False)
class Profiles:
    """Any of altitude, pressure, temperature, extinction and gases, by name, on levels that rise."""

    source: str
    values: dict[str, Array]

    @classmethod
    def checked(cls, source: object, values: dict[str, Array], lines: Sequence[int] = ()) -> "Profiles":
        """Refuse what is unphysical, and put the lowest level first. `lines` are those of the levels."""
        if ALTITUDE not in values and PRESSURE not in values:
            raise InputError(f"{source}: found neither altitude nor pressure")
        height = values[ALTITUDE] if ALTITUDE in values else -values[PRESSURE]
        if height.size < 2:
            raise InputError(f"{source}: an atmosphere needs at least 2 levels, not {height.size}")
        check_limit("levels", height.size, source)
        order = np.arange(height.size)[:: 1 if height[-1] >= height[0] else -1]

        def require(name: str, holds: np.ndarray, fault: str) -> None:
            if not holds.all():
                level = order[np.argmin(holds)]
                place = f"line {lines[level]}" if lines else f"level {level + 1}"
                raise InputError(f"{source}, {place}: {name} {fault} ({values[name][level]:g})")

        rising = {name: np.asarray(profile, float)[order] for name, profile in values.items()}
        for name, profile in rising.items():
            require(name, np.isfinite(profile), "is missing or not finite")
            if name == ALTITUDE:
                require(name, np.abs(profile) < 1e4, "is beyond any atmosphere, in km")
                require(name, np.r_[True, profile[1:] > profile[:-1]], "repeats or is out of order")
            elif name in (PRESSURE, TEMPERATURE):
                require(name, profile > 0, "is not positive")
                require(name, (profile > 1e-30) & (profile < 1e6), "is beyond any atmosphere")
            else:
                require(name, profile >= 0, "is negative")
            if name == PRESSURE:
                require(name, np.r_[True, profile[1:] < profile[:-1]], "does not fall with altitude")
            if name not in _CONVERSIONS:
                require(name, profile <= 1, "has a mixing ratio above 1 mol/mol")
        return cls(str(source), rising)


def merge(sources: Sequence[Profiles], bottom_km: float | None = None) -> Atmosphere:
    """The first source sets the levels; each later one is interpolated to them, and replaces profiles."""
    first = sources[0]
    merged = dict(first.values)
    if ALTITUDE not in merged:
        merged[ALTITUDE] = _altitudes_of(first, bottom_km)
    regridded: dict[str, tuple[Profiles, Array]] = {}
    for later in sources[1:]:
        own_km = _place(later, merged, bottom_km)
        names = [name for name in later.values if name != ALTITUDE]
        if ALTITUDE not in later.values and PRESSURE in merged:
            names.remove(PRESSURE)  # It only says where the levels are.
        _report_shortfall(later, names, own_km, merged[ALTITUDE])
        for name in names:
            merged[name] = _regrid(name, later.values[name], own_km, merged[ALTITUDE])
            regridded[name] = (later, own_km)
    where = " + ".join(source.source for source in sources)
    if lacking := [name for name in (PRESSURE, TEMPERATURE) if name not in merged]:
        raise InputError(
            f"{where}: no {' and no '.join(lacking)}; list a file or climatology that has it too"
        )
    gases = {name: profile for name, profile in merged.items() if name not in _CONVERSIONS}
    try:
        air = Atmosphere(
            merged[ALTITUDE], merged[PRESSURE], merged[TEMPERATURE], gases, merged.get(EXTINCTION)
        )
    except ValueError as fault:
        raise InputError(f"{where}: {fault}") from None
    for later in sources[1:]:
        own = {gas: km for gas, (source, km) in regridded.items() if source is later and gas in gases}
        _report_column_changes(later, own, air)
    return air


def _warn(message: str) -> None:
    warnings.warn(message, LimbwiseWarning, stacklevel=5)


def hydrostatic_altitudes_km(pressure_hpa: Array, temperature_k: Array, bottom_km: float) -> Array:
    """Geometric altitudes of dry air in balance, under gravity that falls with the square of the radius."""
    mean_k = (temperature_k[1:] + temperature_k[:-1]) / 2
    rise_km = -np.diff(np.log(pressure_hpa)) * mean_k * DRY_AIR_J_PER_KG_K / STANDARD_GRAVITY_M_S2 / 1e3
    geopotential_km = np.cumsum(np.r_[bottom_km / (1 + bottom_km / _EARTH_RADIUS_KM), rise_km])
    return geopotential_km / (1 - geopotential_km / _EARTH_RADIUS_KM)


def _standard_altitude_km(pressure_hpa: float) -> float:
    # The layer boundaries of the US Standard Atmosphere, with points between them in the troposphere.
    boundaries_hpa = [1013.25, 795.0, 540.5, 356.5, 226.3, 54.75, 8.680, 1.109, 0.6694, 0.03956, 0.003734]
    boundaries_km = [0, 2, 5, 8, 11.02, 20.06, 32.16, 47.35, 51.41, 71.80, 86.0]
    return float(np.interp(-np.log(pressure_hpa), -np.log(boundaries_hpa), boundaries_km))


def _altitudes_of(profiles: Profiles, bottom_km: float | None) -> Array:
    if TEMPERATURE not in profiles.values:
        raise InputError(f"{profiles.source}: levels of pressure need a temperature to give altitudes")
    pressure_hpa = profiles.values[PRESSURE]
    if bottom_km is None:
        bottom_km = 0.0 if pressure_hpa[0] >= _SEA_LEVEL_FROM_HPA else _standard_altitude_km(pressure_hpa[0])
        _warn(
            f"{profiles.source}: no altitudes are given, so they are hydrostatic, "
            f"with the lowest level ({pressure_hpa[0]:g} hPa) at {bottom_km:.3g} km"
        )
    with np.errstate(all="ignore"):
        altitude_km = hydrostatic_altitudes_km(pressure_hpa, profiles.values[TEMPERATURE], bottom_km)
        if not np.all(np.diff(altitude_km) > 0):
            raise InputError(f"{profiles.source}: these pressures and temperatures give no rising altitudes")
    return altitude_km


def _place(later: Profiles, merged: dict[str, Array], bottom_km: float | None) -> Array:
    """The altitudes of a later source's levels."""
    if ALTITUDE in later.values:
        return later.values[ALTITUDE]
    if PRESSURE not in merged:
        return _altitudes_of(later, bottom_km)
    return _extend(-np.log(later.values[PRESSURE]), -np.log(merged[PRESSURE]), merged[ALTITUDE])


def _extend(wanted: Array, given: Array, values: Array) -> Array:
    """Linear interpolation that goes on past the ends."""
    below = np.clip(np.searchsorted(given, wanted, side="right") - 1, 0, given.size - 2)
    slope = (values[below + 1] - values[below]) / (given[below + 1] - given[below])
    return values[below] + slope * (wanted - given[below])


def _regrid(name: str, values: Array, own_km: Array, altitude_km: Array) -> Array:
    if np.array_equal(own_km, altitude_km):
        return values
    if name == PRESSURE:
        return np.exp(_extend(altitude_km, own_km, np.log(values)))
    linear = np.interp(altitude_km, own_km, values)
    if name == TEMPERATURE:
        return linear
    # A layer with a zero at either end has no logarithm, and is linear.
    logarithmic = np.exp(np.interp(altitude_km, own_km, np.log(np.where(values > 0, values, 1.0))))
    return np.where(np.interp(altitude_km, own_km, values <= 0) > 0, linear, logarithmic)


def _report_shortfall(later: Profiles, names: list[str], own_km: Array, altitude_km: Array) -> None:
    spans = f"covers {own_km[0]:g} to {own_km[-1]:g} km of the {altitude_km[0]:g} to {altitude_km[-1]:g} km"
    if own_km[0] >= altitude_km[-1] or own_km[-1] <= altitude_km[0]:
        raise InputError(f"{later.source}: it {spans} of the first profile, so the two do not overlap")
    if names and (own_km[0] > altitude_km[0] + 1e-6 or own_km[-1] < altitude_km[-1] - 1e-6):
        pressure = ", and pressure is extrapolated" if PRESSURE in names else ""
        _warn(f"{later.source}: it {spans} needed; beyond, its profiles keep their end values{pressure}")


def _report_column_changes(later: Profiles, own_km: dict[str, Array], air: Atmosphere) -> None:
    changes = []
    for gas, levels_km in own_km.items():
        # Both columns are taken in the merged air, over the heights that the two sets of levels share.
        low_km, high_km = max(levels_km[0], air.altitude_km[0]), min(levels_km[-1], air.altitude_km[-1])
        edges_km = np.unique(np.clip(np.r_[levels_km, air.altitude_km], low_km, high_km))
        fine_km = np.interp(np.arange(8 * edges_km.size - 7) / 8, np.arange(edges_km.size), edges_km)
        density_cm3 = number_density_cm3(
            np.exp(np.interp(fine_km, air.altitude_km, np.log(air.pressure_hpa))),
            np.interp(fine_km, air.altitude_km, air.temperature_k),
        )
        before = np.trapezoid(density_cm3 * np.interp(fine_km, levels_km, later.values[gas]), fine_km)
        after = np.trapezoid(density_cm3 * np.interp(fine_km, air.altitude_km, air.vmr[gas]), fine_km)
        if before > 0 and abs(after / before - 1) > _REPORTED_COLUMN_CHANGE:
            changes.append(f"{gas} by {100 * (after / before - 1):+.2f} %")
    if changes:
        _warn(f"{later.source}: regridding changes the column of {', '.join(changes)}")
