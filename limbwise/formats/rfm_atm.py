"""The .atm files of the Reference Forward Model (RFM)."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from limbwise.errors import InputError, LimbwiseWarning
from limbwise.formats.decoding import AnyPath
from limbwise.formats.profiles import ALTITUDE, EXTINCTION, PRESSURE, TEMPERATURE, Profiles, convert
from limbwise.formats.text import FreeFormat, quoted
from rtm.atmosphere import Atmosphere
from rtm.constants import Array
from rtm.molecules import canonical_gas

_LABELS = {
    "HGT": (ALTITUDE, "km"),
    "PRE": (PRESSURE, "hPa"),
    "TEM": (TEMPERATURE, "K"),
    "AEROSOL": (EXTINCTION, "km-1"),
}


def is_atm(text: str) -> bool:
    return re.search(r'^[ \t"]*\*[ \t]*(HGT|PRE|TEM|END)\b', text, re.MULTILINE | re.IGNORECASE) is not None


def parse_atm(text: str, path: AnyPath) -> Profiles:
    reader = FreeFormat(text, path)
    reader.skip_titles()
    levels = reader.count(reader.header("the number of levels", (1,))[0], "levels")
    values: dict[str, Array] = {}
    while reader.peek():
        row = reader.record("a label")
        match = re.match(r'\*\s*([^\s\[,;"]+)', row)
        if match is None:
            raise reader.error(f"expected a *LABEL after {levels} values, but found {quoted(row)}")
        label = match[1].upper()
        if label == "END":
            break
        name, rfm_unit = _LABELS.get(label) or (canonical_gas(label), "ppmv")
        if name in values:
            raise reader.error(f"a second profile of {quoted(label)}")
        stated, where = re.search(r"\[([^\]]*)\]", row), reader.where
        unit = (stated[1].strip() if stated else "") or rfm_unit
        numbers = reader.numbers(levels, f"the profile {quoted(label)}")
        values[name] = convert(name, numbers, unit, where)
        if not np.array_equal(values[name], convert(name, numbers, rfm_unit, where)):
            message = f"{where}: {label} is read in {unit}, as stated; RFM would read it in {rfm_unit}"
            warnings.warn(message, LimbwiseWarning, stacklevel=4)
    return Profiles.checked(path, values)


def write_atm(path: AnyPath, atmosphere: Atmosphere) -> None:
    """Write a file that RFM and `read_atmosphere` read, with ten significant digits."""
    profiles = {
        "HGT [km]": atmosphere.altitude_km,
        "PRE [mb]": atmosphere.pressure_hpa,
        "TEM [K]": atmosphere.temperature_k,
        **{f"{gas} [ppmv]": np.asarray(vmr) * 1e6 for gas, vmr in atmosphere.vmr.items()},
    }
    if atmosphere.extinction_per_km is not None:
        profiles["AEROSOL [km-1]"] = atmosphere.extinction_per_km
    try:
        Path(path).write_text(atm_text(profiles), encoding="utf-8")
    except OSError as fault:
        raise InputError(f"{path}: cannot be written ({fault.strerror})") from None


def atm_text(profiles: Mapping[str, Array], comments: Sequence[str] = ("Written by limbwise",)) -> str:
    """The text of profiles with labels such as "O3 [ppmv]". Each comment stays on one row."""
    rows = [f"! {' '.join(comment.split())}" for comment in comments]
    rows.append(f"{len(next(iter(profiles.values())))} ! levels")
    for label, values in profiles.items():
        rows.append(f"*{label}")
        # Four to a row stay within RFM's 80 columns.
        rows += [
            "".join(f" {value:16.9E}" for value in values[at : at + 4]) for at in range(0, len(values), 4)
        ]
    return "\n".join([*rows, "*END", ""])
