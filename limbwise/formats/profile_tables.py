"""Atmospheres from delimited tables and netCDF files, whose columns are known by name and unit."""

import re
import warnings

from limbwise.errors import InputError, LimbwiseWarning
from limbwise.formats import units
from limbwise.formats.decoding import AnyPath
from limbwise.formats.netcdf import load, open_netcdf, unit_of
from limbwise.formats.profiles import ALTITUDE, EXTINCTION, PRESSURE, TEMPERATURE, Profiles, convert
from limbwise.formats.text import parse_table, plain_name, quoted
from limbwise.limits import check_limit
from rtm.constants import Array
from rtm.molecules import canonical_gas, is_hitran_gas

_SPELLINGS = {
    ALTITUDE: "altitude alt z height hgt mslalt geometricaltitude geometricheight",
    PRESSURE: "pressure p pre pres press airpressure plev pressurelevel",
    TEMPERATURE: "temperature t tem temp ta airtemperature",
    EXTINCTION: "extinction aerosol",
    "H2O": "watervapor watervapour",
    "O3": "ozone",
    "CO2": "carbondioxide",
    "CO": "carbonmonoxide",
    "CH4": "methane",
    "N2O": "nitrousoxide",
    "NO2": "nitrogendioxide",
    "HNO3": "nitricacid",
    "OH": "hydroxylradical",
    "HO2": "hydroperoxylradical",
    "HCl": "hydrogenchloride",
    "ClONO2": "chlorinenitrate",
    "F11": "cfc11",
    "F12": "cfc12",
}
_PROFILE_OF_SPELLING = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
# How joseki, HARP, CF and people mark a mixing ratio.
_MARKED_GAS = re.compile(
    r"(?:x|vmr)[_ ](.+)|(.+?)[_ ](?:vmr|volume[_ ]mixing[_ ]ratio)|mole_fraction_of_(.+)_in_air",
    re.IGNORECASE,
)


def _profile_name(heading: str, unit: str | None) -> str | None:
    marked = _MARKED_GAS.fullmatch(heading)
    bare = next(filter(None, marked.groups())) if marked else heading
    if is_hitran_gas(formula := bare.replace(" ", "")):
        return canonical_gas(formula)
    if plain_name(bare) in _PROFILE_OF_SPELLING:
        return _PROFILE_OF_SPELLING[plain_name(bare)]
    if plain_name(bare) in ("level", "lev") and units.is_pressure(unit):
        return PRESSURE
    if re.fullmatch(r"[A-Za-z][A-Za-z0-9()-]*", bare) and (marked or units.is_mixing_ratio(unit)):
        return canonical_gas(bare)
    return None


def _identify(heading: str, unit: str | None) -> tuple[str | None, str | None]:
    """The profile that a column holds, and its unit, which may end the heading as in `altitude_km`."""
    name = _profile_name(heading, unit)
    if unit is None and (suffixed := re.fullmatch(r"(.+?)\s*[_ /]\s*([^_ ]+)", heading)):
        stem, suffix = suffixed.groups()
        if units.is_known(suffix) and (found := _profile_name(stem, suffix)):
            return found, suffix
    return name, unit


def _add(values: dict[str, Array], name: str, numbers: Array, unit: str | None, where: str) -> None:
    if name in values:
        raise InputError(f"{where}: a second profile of {name}")
    values[name] = convert(name, numbers, unit, where)


def _report_unused(path: AnyPath, unused: list[str]) -> None:
    if unused:
        message = f"{path}: not known as profiles, and not used: {', '.join(map(quoted, unused))}"
        warnings.warn(message, LimbwiseWarning, stacklevel=5)


def parse_profile_table(text: str, path: AnyPath) -> Profiles:
    table = parse_table(text, path)
    check_limit("levels", len(table.rows), path)
    values: dict[str, Array] = {}
    unused = []
    for column, heading in enumerate(table.names):
        name, unit = _identify(heading, table.units[column])
        if name:
            _add(values, name, table.numbers(column), unit, f"{path}, column {quoted(heading)}")
        elif heading:
            unused.append(heading)
    if ALTITUDE not in values and PRESSURE not in values:
        raise InputError(f"{path}: no column of altitude or pressure among {quoted(', '.join(table.names))}")
    profiles = Profiles.checked(path, values, table.lines)
    _report_unused(path, unused)
    return profiles


def parse_profile_netcdf(content: bytes, path: AnyPath) -> Profiles:
    values: dict[str, Array] = {}
    axes: set[str] = set()
    unused = []
    with open_netcdf(content, path) as dataset:
        for key, variable in dataset.variables.items():
            unit, where = unit_of(variable), f"{path}, variable {quoted(key)}"
            name = _profile_name(key, unit) or _profile_name(
                str(variable.attrs.get("standard_name", "")), unit
            )
            long_axes = {axis: size for axis, size in variable.sizes.items() if size != 1}
            if not long_axes:
                continue
            if name is None:
                unused.append(key)
                continue
            axes.update(long_axes)
            if len(axes) > 1:
                listed = quoted(", ".join(sorted(axes)))
                raise InputError(
                    f"{where}: the profiles vary along {listed}; select one profile and save that"
                )
            _add(values, name, load(variable, "levels", where), unit, where)
    profiles = Profiles.checked(path, values)
    _report_unused(path, [key for key in unused if key not in axes])
    return profiles
