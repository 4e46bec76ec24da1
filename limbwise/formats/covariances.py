"""The error covariances of 1D-Var, B and R, in NWP SAF's text formats or in netCDF."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

import inversion
from limbwise.errors import InputError, suggestion
from limbwise.formats.decoding import AnyPath, decode, read_bytes
from limbwise.formats.netcdf import is_netcdf, load, open_netcdf, unit_of
from limbwise.formats.text import FreeFormat, plain_name, quoted
from limbwise.formats.units import to_cm1
from limbwise.limits import check_limit
from rtm.constants import Array, Indices

_FULL, _BANDS, _EIGENVECTORS = 1, 2, 3
_KELVIN_SQUARED = ("k2", "k²", "kelvin2")
# In 10F8.4, a value of 100 or more touches the one before it.
_TOUCHING = re.compile(r"(?<=\.\d{4})(?=\d{3}\.\d{4})")


@dataclass(frozen=True, eq=False)
class ChannelCovariance:
    """R in K². Its channels have either numbers, counted from 1, or wavenumbers."""

    matrix: Array | sparse.csr_array
    numbers: Indices | None = None
    wavenumber_cm1: Array | None = None

    def among(self, rows: Indices) -> Array:
        """The full matrix of some channels."""
        part = self.matrix[rows][:, rows]
        return part.toarray() if isinstance(part, sparse.csr_array) else part


def read_b_matrix(path: AnyPath, surface: str = "sea") -> Array:
    """B for the "sea" or for the "land", in the file's order. A netCDF file holds one matrix for both."""
    content = read_bytes(path)
    if is_netcdf(content):
        with open_netcdf(content, path) as dataset:
            return _checked(_netcdf_matrix(dataset, path), path)
    reader, blocks = FreeFormat(decode(content, path), path), list[tuple[Array, str]]()
    while not blocks or (reader.peek() and len(blocks) < 2):
        while reader.skip_words():
            pass
        size, where = reader.count(reader.header("the size of B", (1,))[0], "state size"), reader.where
        blocks.append((_rows(reader, size, size, "row {} of B"), where))
    reader.expect_end("the matrices for sea and land")
    if surface == "land" and len(blocks) < 2:
        raise InputError(f"{path}: holds no second matrix, which would be that for land")
    return _checked(*blocks[surface == "land"])


def read_r_matrix(path: AnyPath, instrument: str | None = None) -> ChannelCovariance:
    """R. `instrument` chooses by name among those of a text file that holds several."""
    content = read_bytes(path)
    if is_netcdf(content):
        return _netcdf_r(content, path)
    reader, found = (
        FreeFormat(_TOUCHING.sub(" ", decode(content, path)), path),
        dict[str, ChannelCovariance](),
    )
    while reader.peek() or not found:
        name = ""
        while words := reader.skip_words():
            name = " ".join(words.split())
        if name in found:
            raise reader.error(f"a second matrix for {quoted(name)}")
        found[name] = _instrument_r(reader)
    if instrument is None:
        if len(found) > 1:
            raise InputError(f"{path}: holds {', '.join(map(quoted, found))}; name one as the instrument")
        return found.popitem()[1]
    for name, covariance in found.items():
        if plain_name(name) == plain_name(instrument):
            return covariance
    raise InputError(f"{path}: holds no instrument {instrument!r}; {suggestion(instrument, found)}")


def _rows(reader: FreeFormat, rows: int, size: int, what: str) -> Array:
    return np.array([reader.numbers(size, what.format(row + 1)) for row in range(rows)])


def _instrument_r(reader: FreeFormat) -> ChannelCovariance:
    kind, channels, records, inverse = reader.header("R's type, channels, records and inverse flag", (4,))
    size, count, where = (
        reader.count(channels, "state size"),
        reader.count(records, "state size"),
        reader.where,
    )
    if kind not in (_FULL, _BANDS, _EIGENVECTORS) or inverse not in (0, 1):
        raise reader.error(
            f"the type must be 1, 2 or 3 and the inverse flag 0 or 1, not {kind:g} and {inverse:g}"
        )
    if count > size or (kind == _FULL and count < size):
        raise reader.error(f"{count} records do not make a matrix of type {kind:g} for {size} channels")
    numbers = _channel_numbers(reader.numbers(size, "the list of channels"), reader.where)
    matrix = _rows(reader, count, size, "record {} of R")
    if kind == _BANDS:
        bands = _from_bands(matrix, where)
        if not inverse:
            return ChannelCovariance(bands, numbers)
        matrix = bands.toarray()
    if kind == _EIGENVECTORS:
        eigenvalues = reader.numbers(count, "the list of eigenvalues")
        if eigenvalues.min() <= 0:
            raise reader.error(f"an eigenvalue is {eigenvalues.min():g}, but all must be positive")
        matrix = matrix.T * eigenvalues @ matrix
        if not inverse:  # with eigenvectors left out, it may still be definite on the channels in use
            return ChannelCovariance(matrix, numbers)
    matrix = _checked(matrix, where)
    return ChannelCovariance(
        inversion.FullCovariance(matrix).solve(np.eye(size)) if inverse else matrix, numbers
    )


def _from_bands(bands: Array, where: str) -> sparse.csr_array:
    """Band j holds R(i, i + j), and then j zeros."""
    size, offsets = bands.shape[1], range(1 - len(bands), len(bands))
    for offset, band in enumerate(bands):
        if band[size - offset :].any():
            raise InputError(f"{where}: record {offset + 1} of R is a band, and must end in {offset} zeros")
    try:
        inversion.BandedCovariance(bands)
    except ValueError as fault:
        raise InputError(f"{where}: {fault}") from None
    diagonals = [bands[abs(offset), : size - abs(offset)] for offset in offsets]
    return sparse.diags_array(diagonals, offsets=list(offsets), format="csr")


def _channel_numbers(values: Array, where: object) -> Indices:
    if not np.all((values == np.round(values)) & (values >= 1) & (values < 1e9)):
        raise InputError(f"{where}: channel numbers must be whole, and count from 1")
    return _distinct(values, where).astype(int)


def _distinct(values: Array, where: object) -> Array:
    unique, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"{where}: the channel {unique[counts.argmax()]:g} is listed twice")
    return values


def _checked(matrix: Array, where: object) -> Array:
    try:
        inversion.FullCovariance(matrix)
    except ValueError as fault:
        raise InputError(f"{where}: {fault}") from None
    return (matrix + matrix.T) / 2


def _netcdf_matrix(dataset: Any, path: AnyPath) -> Array:
    if "covariance" not in dataset.variables:
        raise InputError(f"{path}: has no variable 'covariance'")
    entry, where = dataset.variables["covariance"], f"{path}, variable 'covariance'"
    check_limit("state size", entry.size**0.5, where)
    return np.atleast_2d(load(entry, "Jacobian elements", where))


def _netcdf_r(content: bytes, path: AnyPath) -> ChannelCovariance:
    with open_netcdf(content, path) as dataset:
        matrix = _checked(_netcdf_matrix(dataset, path), path)
        if plain_name(unit := unit_of(dataset.variables["covariance"]) or "") not in _KELVIN_SQUARED:
            raise InputError(f"{path}: the units of 'covariance' must be K2, not {quoted(unit)}")
        name = next((name for name in ("wavenumber", "channel") if name in dataset.variables), None)
        if name is None:
            raise InputError(f"{path}: has no variable 'wavenumber' or 'channel' to tell its channels")
        entry, where = dataset.variables[name], f"{path}, variable {name!r}"
        values = np.atleast_1d(load(entry, "state size", where))
        if values.shape != matrix.shape[:1] or not np.isfinite(values).all():
            raise InputError(f"{where}: needs one value for each of the {len(matrix)} rows of 'covariance'")
        if name == "channel":
            return ChannelCovariance(matrix, _channel_numbers(values, where))
        return ChannelCovariance(matrix, None, _distinct(to_cm1(values, unit_of(entry), where), where))
