"""The atmosphere that a setup describes, at the place and time of a scan."""

from dataclasses import replace

import numpy as np

from limbwise.errors import suggestion
from limbwise.formats.atmosphere import read_atmosphere
from limbwise.formats.climatologies import is_climatology
from limbwise.orbit import place_of, sun_position_deg
from limbwise.records import Record, Scan, variable
from limbwise.setup import Setup
from rtm.atmosphere import Atmosphere, hydrostatic_log_pressure
from rtm.constants import Array

BY_LATITUDE = "mipas_2007"
ZONES = ("tropical", "midlatitude_day", "midlatitude_night", "polar_summer", "polar_winter")
_ZONE_CENTRES_DEG = (10.0, 45.0, 75.0)


class Background:
    """One profile for all scans, or the MIPAS climatology interpolated in latitude, by day and by night."""

    gases_key = ""  # the setup's key that names the gases, if a sounder has its own

    def __init__(self, setup: Setup, gases: list[str]) -> None:
        self._setup, names = setup, setup.atmosphere.profile
        variants = [[f"{name}-{zone}" if name == BY_LATITUDE else name for name in names] for zone in ZONES]
        self.profiles = [
            self._read(sources, gases) for sources in (variants if BY_LATITUDE in names else [names])
        ]

    def _read(self, names: list[str], gases: list[str]) -> Atmosphere:
        setup = self._setup
        sources = [
            name if is_climatology(name) or _looks_like_climatology(name) else setup.path(name)
            for name in names
        ]
        air = read_atmosphere(sources, setup.atmosphere.bottom_km)
        for gas in gases:
            if gas not in air.vmr:
                hint = suggestion(gas, air.vmr) if air.vmr else "it holds no gases"
                key = self.gases_key or ("spectroscopy.gases" if setup.spectroscopy else "atmosphere.profile")
                raise setup.error(key, f"{', '.join(names)} has no profile of {gas}; {hint}")
        return replace(air, vmr={gas: air.vmr[gas] for gas in gases})

    def at(self, scan: Scan) -> Atmosphere:
        latitude_deg, longitude_deg, time = place_of(scan)
        air = self.profiles[0]
        if len(self.profiles) > 1:
            if np.isnan(latitude_deg + longitude_deg) or np.isnat(time):
                cause = f"{BY_LATITUDE!r} needs each scan's time and place; or add a zone, as -tropical"
                raise self._setup.error("atmosphere.profile", cause)
            air = _blend(self.profiles, _zone_weights(latitude_deg, longitude_deg, time))
        return self.balanced(air, scan) if self._setup.atmosphere.hydrostatic else air

    def balanced(self, air: Atmosphere, scan: Scan) -> Atmosphere:
        """The atmosphere with hydrostatic pressures above its lowest level."""
        radius_km, latitude_deg = self._setup.geometry.earth_radius_km, place_of(scan)[0]
        log_ratio, _ = hydrostatic_log_pressure(air.altitude_km, air.temperature_k, radius_km, latitude_deg)
        return replace(air, pressure_hpa=air.pressure_hpa[0] * np.exp(log_ratio))


def _looks_like_climatology(name: str) -> bool:
    """A misspelt name goes to the reader as it is, which suggests the right one."""
    return name.startswith(("mipas_", "afgl_")) and "." not in name and "/" not in name


def _zone_weights(latitude_deg: float, longitude_deg: float, time: np.datetime64) -> Array:
    tropical, middle, polar = (np.interp(abs(latitude_deg), _ZONE_CENTRES_DEG, row) for row in np.eye(3))
    zenith_deg, declination_deg = sun_position_deg(latitude_deg, longitude_deg, time)
    day = np.interp(zenith_deg, [90, 98], [1, 0])  # the stratosphere is lit for a while after sunset
    summer = np.interp(declination_deg * np.sign(latitude_deg), [-10, 10], [0, 1])
    return np.array([tropical, middle * day, middle * (1 - day), polar * summer, polar * (1 - summer)])


def _blend(profiles: list[Atmosphere], weights: Array) -> Atmosphere:
    extinctions = [air.extinction_per_km for air in profiles]
    return Atmosphere(
        profiles[0].altitude_km,
        np.exp(weights @ np.log([air.pressure_hpa for air in profiles])),
        weights @ np.array([air.temperature_k for air in profiles]),
        {gas: weights @ np.array([air.vmr[gas] for air in profiles]) for gas in profiles[0].vmr},
        None if extinctions[0] is None else weights @ np.array(extinctions),
    )


def truth_record(air: Atmosphere) -> Record:
    """A simulated scan's true profiles, as a spectra file holds them."""
    record = {
        "altitude": variable("altitude", air.altitude_km, "altitude", "km", standard_name="altitude"),
        "true_p": variable("altitude", air.pressure_hpa, "true pressure", "hPa"),
        "true_T": variable("altitude", air.temperature_k, "true temperature", "K"),
    }
    for gas, vmr in air.vmr.items():
        record[f"true_{gas}"] = variable("altitude", vmr, f"true mixing ratio of {gas}", "mol/mol")
    if air.extinction_per_km is not None:
        record["true_extinction"] = variable(
            "altitude", air.extinction_per_km, "true grey extinction", "km-1"
        )
    return record


def true_atmosphere(scan: Scan, gases: list[str]) -> Atmosphere | None:
    """The inverse of `truth_record`; None for measured spectra, or for ones simulated with other gases."""
    if any(f"true_{name}" not in scan for name in ("p", "T", *gases)):
        return None
    vmr = {gas: scan[f"true_{gas}"] for gas in gases}
    return Atmosphere(scan["altitude"], scan["true_p"], scan["true_T"], vmr, scan.get("true_extinction"))
