"""When and where scans are made."""

from datetime import UTC, datetime

import numpy as np

from limbwise.records import Record, Scan, variable
from limbwise.setup import Orbit, Setup

_SECOND = np.timedelta64(1_000_000_000, "ns")


def _as_utc(time: datetime | None) -> np.datetime64:
    if time is not None and time.tzinfo:
        time = time.astimezone(UTC).replace(tzinfo=None)
    return np.datetime64("NaT", "ns") if time is None else np.datetime64(time, "ns")


def _hours_of_day(time: np.ndarray | np.datetime64) -> np.ndarray:
    return (time - time.astype("datetime64[D]")) / (3600 * _SECOND)


def track(orbit: Orbit, scans: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Latitude, longitude and time on a sun-synchronous circle, so many scans after an ascending node."""
    turns = scans / orbit.scans_per_orbit
    time = _as_utc(orbit.start) + np.round(turns * orbit.period_min * 60).astype(int) * _SECOND
    angle, tilt = 2 * np.pi * turns, np.radians(orbit.inclination_deg)
    from_node_deg = np.degrees(np.arctan2(np.cos(tilt) * np.sin(angle), np.cos(angle)))
    longitude_deg = 15 * (orbit.ascending_node_h - _hours_of_day(time)) + from_node_deg
    return np.degrees(np.arcsin(np.sin(tilt) * np.sin(angle))), (longitude_deg + 180) % 360 - 180, time


def place_record(setup: Setup, number: int, views: int) -> Record:
    """The time and place of each view of a scan. They are missing values if the setup gives none."""
    if setup.orbit:
        latitude_deg, longitude_deg, time = track(setup.orbit, number + (np.arange(views) + 0.5) / views)
    else:
        geometry = setup.geometry
        latitude_deg, longitude_deg = np.full(
            (2, views), np.array([[geometry.latitude_deg], [geometry.longitude_deg]], float)
        )
        time = np.full(views, _as_utc(geometry.time))
    return {
        "time": variable("view", time, "time", standard_name="time"),
        "latitude": variable("view", latitude_deg, "latitude", "degrees_north", standard_name="latitude"),
        "longitude": variable("view", longitude_deg, "longitude", "degrees_east", standard_name="longitude"),
    }


def place_of(scan: Scan) -> tuple[float, float, np.datetime64]:
    """The latitude, longitude and time of a scan: those of its middle view that has them."""

    def middle(name: str, missing: np.generic) -> np.generic:
        values = np.ravel(scan.get(name, missing))
        known = values[~np.isnan(values)]
        return known[known.size // 2] if known.size else missing

    latitude_deg, longitude_deg = (
        middle(name, np.float64("nan")).item() for name in ("latitude", "longitude")
    )
    return latitude_deg, longitude_deg, np.datetime64(middle("time", np.datetime64("NaT", "ns")), "ns")  # type: ignore[call-overload]


def sun_position_deg(latitude_deg: float, longitude_deg: float, time: np.datetime64) -> tuple[float, float]:
    """The sun's zenith angle and declination, to a few degrees: enough to tell day from night."""
    days = (time - time.astype("datetime64[Y]")) / (86400 * _SECOND)
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (days + 10) / 365.25)
    hour_angle, latitude = (
        np.radians(15 * (_hours_of_day(time) - 12) + longitude_deg),
        np.radians(latitude_deg),
    )
    cosine = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(
        hour_angle
    )
    return float(np.degrees(np.arccos(cosine))), float(np.degrees(declination))
