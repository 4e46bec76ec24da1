"""Absorbers other than lines: HITRAN's .xsc cross sections and the MT_CKD water continuum."""

import os
import re
from collections.abc import Iterator, Sequence

from limbwise.errors import InputError
from limbwise.formats import units
from limbwise.formats.decoding import AnyPath, read_bytes
from limbwise.formats.netcdf import load, open_netcdf, unit_of
from limbwise.formats.text import FreeFormat, parse_number, quoted, read_text
from rtm.heavy_molecules import MeasuredCrossSections, Measurement
from rtm.molecules import canonical_gas
from rtm.water_continuum import WaterContinuum

_HPA_PER_TORR = 1013.25 / 760
# First and last wavenumber, count, temperature and pressure.
_HEADER_COLUMNS = ((20, 30), (30, 40), (40, 47), (47, 54), (54, 60))
_TOUCHING_NEGATIVE = re.compile(r"-(?<=\d-)(?=\d?[.,]\d)")
_MT_CKD_VARIABLES = ("wavenumbers", "self_absco_ref", "for_absco_ref", "self_texp", "ref_press", "ref_temp")


def read_xsc(paths: AnyPath | Sequence[AnyPath]) -> MeasuredCrossSections:
    """The spectra of one gas, from one or more files that each hold one or more of them."""
    gas, measurements = "", []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        for where, molecule, measurement in _read_blocks(path):
            if gas and molecule != gas:
                raise InputError(f"{where}: a spectrum of {quoted(molecule)} in a set of {quoted(gas)}")
            gas = molecule
            measurements.append(measurement)
    if not measurements:
        raise InputError("the list of cross-section files is empty")
    return MeasuredCrossSections(tuple(measurements), gas)


def _read_blocks(path: AnyPath) -> Iterator[tuple[str, str, Measurement]]:
    text = read_text(path)
    if text.lstrip().startswith("***"):
        raise InputError(f"{path}, line 1: this is RFM's own kind of .xsc file; use HITRAN's original")
    rows, reader = text.split("\n"), FreeFormat(_TOUCHING_NEGATIVE.sub(" -", text), path)
    # A title has few digits, where even a damaged header has many.
    while reader.peek() and sum(map(str.isdigit, reader.peek())) < 15:
        reader.record("a title")
    while True:
        reader.record("the header of a cross section")
        molecule, (low_cm1, high_cm1, announced, temperature_k, torr) = _header(rows[reader.line - 1], reader)
        count, where = reader.count(announced, "spectral points"), reader.where
        values = reader.numbers(count, "the cross section", padded=True)
        try:
            measurement = Measurement(low_cm1, high_cm1, torr * _HPA_PER_TORR, temperature_k, values)
        except ValueError as fault:
            raise InputError(f"{where}: {fault}") from None
        yield where, canonical_gas(molecule), measurement
        if not reader.peek():
            return


def _header(row: str, reader: FreeFormat) -> tuple[str, list[float]]:
    words = re.split(r'[\s;"]+' if re.search(r"\d,\d+[\s;]", row) else r'[\s,;"]+', row.strip(' \t"'))
    # Words come first: they are right wherever the columns have shifted, and fail where two fields touch.
    for name, *fields in (words[:6], [row[:20].strip(), *(row[start:end] for start, end in _HEADER_COLUMNS)]):
        numbers = [value for text in fields if (value := parse_number(text.replace(",", "."))) is not None]
        if len(numbers) == 5 and fields[2].strip().isdigit() and re.search("[A-Za-z]", name):
            return name, numbers
    raise reader.error(f"expected a molecule, two wavenumbers, a count, T and p, but found {quoted(row)}")


def read_mt_ckd(path: AnyPath) -> WaterContinuum:
    """The coefficients of `absco-ref_wv-mt-ckd.nc`, which AER distributes with MT_CKD 4."""
    values, stated = {}, {}
    with open_netcdf(read_bytes(path), path) as dataset:
        if "wavenumbers" not in dataset.variables and "wavenumber" in dataset.variables:
            dataset = dataset.rename(wavenumber="wavenumbers")
        for name in _MT_CKD_VARIABLES:
            if name not in dataset.variables:
                raise InputError(f"{path}: no variable '{name}'; this is not MT_CKD's absco-ref_wv-mt-ckd.nc")
            values[name] = load(dataset[name], "spectral points", f"{path}, variable '{name}'")
            stated[name] = unit_of(dataset[name])
    if values["ref_press"].size != 1 or values["ref_temp"].size != 1:
        raise InputError(f"{path}: 'ref_press' and 'ref_temp' must be single numbers")
    grid_cm1 = units.to_cm1(values["wavenumbers"], stated["wavenumbers"] or "cm-1", f"{path}, 'wavenumbers'")
    pressure_hpa = units.to_hpa(values["ref_press"], stated["ref_press"] or "hPa", f"{path}, 'ref_press'")
    temperature_k = units.to_kelvin(values["ref_temp"], stated["ref_temp"] or "K", f"{path}, 'ref_temp'")
    coefficients = (values["self_absco_ref"], values["for_absco_ref"], values["self_texp"])
    try:
        return WaterContinuum(grid_cm1, *coefficients, float(pressure_hpa), float(temperature_k))
    except ValueError as fault:
        raise InputError(f"{path}: {fault}") from None
