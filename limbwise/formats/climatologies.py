"""The reference atmospheres of the joseki package, read from its data files because its import is slow."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from limbwise.errors import InputError
from limbwise.formats.profiles import ALTITUDE, PRESSURE, TEMPERATURE, Profiles, convert
from limbwise.formats.rfm_atm import parse_atm
from limbwise.formats.text import read_table, read_text
from rtm.molecules import canonical_gas

_AFGL_TABLES = {
    "afgl_1986-tropical": "1a",
    "afgl_1986-midlatitude_summer": "1b",
    "afgl_1986-midlatitude_winter": "1c",
    "afgl_1986-subarctic_summer": "1d",
    "afgl_1986-subarctic_winter": "1e",
    "afgl_1986-us_standard": "1f",
}
_AFGL_TRACE_GAS_TABLES = ("2a", "2b", "2c", "2d")
_AFGL_COLUMNS = {"z": (ALTITUDE, "km"), "p": (PRESSURE, "hPa"), "t": (TEMPERATURE, "K")}
_MIPAS = ("midlatitude_day", "midlatitude_night", "polar_summer", "polar_winter", "tropical")

CLIMATOLOGIES = (*(f"mipas_2007-{name}" for name in _MIPAS), *_AFGL_TABLES)


def is_climatology(name: object) -> bool:
    return isinstance(name, str) and name.lower() in CLIMATOLOGIES


def read_climatology(name: str) -> Profiles:
    parsed = _parsed(name.lower())
    return Profiles(name.lower(), {profile: values.copy() for profile, values in parsed.values.items()})


@cache
def _parsed(name: str) -> Profiles:
    package = find_spec("joseki")
    if package is None or package.origin is None:
        raise InputError(f"{name}: the climatologies need the joseki package, which is not installed")
    family, _, member = name.partition("-")
    folder = Path(package.origin).parent / "data" / family
    if name not in _AFGL_TABLES:
        path = folder / f"{member}.atm"
        return Profiles(name, parse_atm(read_text(path), path).values)
    values = {}
    # The model's own table comes last, to replace the average profiles of the gases that it has.
    for number in (*_AFGL_TRACE_GAS_TABLES, _AFGL_TABLES[name]):
        table = read_table(folder / f"table_{number}.csv")
        for column, heading in enumerate(table.names):
            if heading != "n":
                profile, unit = _AFGL_COLUMNS.get(heading) or (canonical_gas(heading), "ppmv")
                values[profile] = convert(profile, table.numbers(column), unit, name)
    return Profiles.checked(name, values)
