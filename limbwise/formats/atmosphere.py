"""Atmospheres from any source: the kind of a file is told by its content."""

import os
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

from limbwise.errors import InputError
from limbwise.formats.climatologies import CLIMATOLOGIES, is_climatology, read_climatology
from limbwise.formats.decoding import AnyPath, decode, read_bytes
from limbwise.formats.netcdf import is_netcdf
from limbwise.formats.profile_tables import parse_profile_netcdf, parse_profile_table
from limbwise.formats.profiles import Profiles, merge
from limbwise.formats.rfm_atm import is_atm, parse_atm, write_atm
from limbwise.formats.sfit4 import is_reference_prf, parse_reference_prf
from rtm.atmosphere import Atmosphere

__all__ = ["CLIMATOLOGIES", "is_climatology", "read_atmosphere", "read_profiles", "write_atm"]


def read_atmosphere(source: AnyPath | Sequence[AnyPath], bottom_km: float | None = None) -> Atmosphere:
    """The atmosphere of a file or a named climatology, or of a list of them, merged as RFM merges them.

    `bottom_km` is the altitude of the lowest level of a file that gives pressures and no altitudes.
    """
    sources = [source] if isinstance(source, str | os.PathLike) else list(source)
    if not sources:
        raise InputError("the list of atmosphere profiles is empty")
    return merge([read_profiles(one) for one in sources], bottom_km)


def read_profiles(source: AnyPath) -> Profiles:
    """The profiles of one source, which need not make a whole atmosphere."""
    if is_climatology(source):
        return read_climatology(str(source))
    if not os.path.lexists(source) and (meant := _nearest_climatology(Path(source).name.lower())):
        raise InputError(f"{source}: no such file or climatology; did you mean the climatology '{meant}'?")
    content = read_bytes(source)
    if is_netcdf(content):
        return parse_profile_netcdf(content, source)
    text = decode(content, source)
    if is_atm(text):
        return parse_atm(text, source)
    if is_reference_prf(text):
        return parse_reference_prf(text, source)
    return parse_profile_table(text, source)


def _nearest_climatology(name: str) -> str | None:
    members = {known.partition("-")[2]: known for known in CLIMATOLOGIES}
    spellings = {**members, **{known: known for known in CLIMATOLOGIES}}
    nearest = get_close_matches(name, spellings, n=1, cutoff=0.7)
    return spellings[nearest[0]] if nearest else None
