"""The inputs of the solar-absorption code SFIT4: its `reference.prf` and its ASCII spectrum."""

import re
import warnings
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from limbwise.errors import InputError, LimbwiseWarning
from limbwise.formats.decoding import AnyPath
from limbwise.formats.profiles import ALTITUDE, PRESSURE, TEMPERATURE, Profiles
from limbwise.formats.text import FreeFormat, quoted, read_text
from rtm.constants import Array
from rtm.molecules import canonical_gas

_PRF_COUNTS = re.compile(r'^[ \t"]*[01][ \t,;]+\d+[ \t,;]+\d+[ \t,;"]*$', re.MULTILINE)
_PRF_FIRST_GAS = re.compile(r'^[ \t"]*1[ \t,;"]+[A-Za-z]', re.MULTILINE)
_UNUSED_SLOT = "OTHER"


def is_reference_prf(text: str) -> bool:
    return bool(_PRF_COUNTS.search(text[:2000]) and _PRF_FIRST_GAS.search(text))


def parse_reference_prf(text: str, path: AnyPath) -> Profiles:
    reader = FreeFormat(text, path)
    reader.skip_titles()
    # The altitudes themselves tell the order, so its flag is not needed.
    _, announced_levels, gases = reader.header("the order flag and the numbers of levels and gases", (3,))
    levels = reader.count(announced_levels, "levels")
    values: dict[str, Array] = {}
    for name in (ALTITUDE, PRESSURE, TEMPERATURE):
        reader.skip_words()
        values[name] = reader.numbers(levels, f"the {name} profile")
    for slot in range(1, int(gases) + 1):
        row = reader.record(f"gas {slot} of {gases:g}")
        heading = re.match(r'\d+[\s,;"]+([A-Za-z][^\s,;"]*)', row)
        if heading is None:
            raise reader.error(f"expected the number and name of gas {slot}, but found {quoted(row)}")
        gas, where = canonical_gas(heading[1]), reader.where
        if gas in values:
            raise reader.error(f"a second profile of {quoted(gas)}")
        vmr = reader.numbers(levels, f"the profile {quoted(gas)}")
        if gas != _UNUSED_SLOT:
            values[gas] = vmr
        elif vmr.any():
            warnings.warn(f"{where}: gas {slot} has no name, and is not used", LimbwiseWarning, stacklevel=4)
    reader.expect_end(f"the {gases:g} gases")
    return Profiles.checked(path, values)


@dataclass(frozen=True, eq=False)
class Sfit4Block:
    """One window of a solar spectrum, in arbitrary units. The angles are as the file gives them."""

    wavenumber_cm1: Array
    values: Array
    solar_zenith_deg: float
    earth_radius_km: float
    latitude_deg: float
    longitude_deg: float
    signal_to_noise: float
    time: datetime
    title: str


def is_sfit4_spectrum(text: str) -> bool:
    """Whether the text opens with a record of five numbers, and then with a date and time."""
    reader = FreeFormat(text[:4000], "")
    reader.skip_titles()
    try:
        reader.header("the geometry", (5,))
        *date, _ = reader.header("the time", (6,))
    except InputError:
        return False
    return all(value == int(value) for value in date)


def read_sfit4_spectrum(path: AnyPath) -> list[Sfit4Block]:
    reader = FreeFormat(read_text(path), path)
    reader.skip_titles()
    blocks = [_read_block(reader)]
    while reader.peek():
        blocks.append(_read_block(reader))
    return blocks


def _read_block(reader: FreeFormat) -> Sfit4Block:
    zenith_deg, radius_km, latitude_deg, longitude_deg, signal_to_noise = reader.header(
        "solar zenith angle, Earth radius, latitude, longitude and signal-to-noise ratio", (5,)
    )
    if not (0 <= zenith_deg <= 180 and radius_km > 0 and abs(latitude_deg) <= 90 and signal_to_noise >= 0):
        raise reader.error(
            "the zenith angle, Earth radius, latitude or signal-to-noise ratio is out of range"
        )
    time = _read_time(reader)
    title = reader.skip_words()
    first_cm1, last_cm1, step_cm1, announced = reader.header(
        "first and last wavenumber, step and count", (4,)
    )
    count = reader.count(announced, "spectral points")
    if step_cm1 <= 0 or abs(first_cm1 + step_cm1 * (count - 1) - last_cm1) > step_cm1 / 2:
        raise reader.error(
            f"{count} points from {first_cm1:g} in steps of {step_cm1:g} do not end at {last_cm1:g}"
        )
    values = reader.numbers(count, "the spectrum")
    place = (zenith_deg, radius_km, latitude_deg, longitude_deg)
    return Sfit4Block(np.linspace(first_cm1, last_cm1, count), values, *place, signal_to_noise, time, title)


def _read_time(reader: FreeFormat) -> datetime:
    *whole, seconds = reader.header("year, month, day, hour, minute and second", (6,))
    try:
        if any(value != int(value) for value in whole) or not 0 <= seconds <= 61:
            raise ValueError("a fraction or a second out of range")
        year, month, day, hour, minute = map(int, whole)
        return datetime(year, month, day, hour, minute, tzinfo=UTC) + timedelta(seconds=seconds)
    except (ValueError, OverflowError) as fault:
        raise reader.error(f"not a date and time ({fault})") from None
