"""MIPAS level-1 products, as HARP converts them: unapodised sweeps, without noise or scan numbers."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from instruments.fourier import FourierSpectrometer
from instruments.scan import CLOUD_INTERVALS_CM1, cloud_index
from limbwise.errors import InputError, LimbwiseWarning
from limbwise.formats.netcdf import load, open_netcdf, unit_of
from limbwise.formats.units import to_cm1, to_degrees, to_km, to_radiance_nw, to_times
from limbwise.importers.assembly import TANGENT_ALTITUDE, Stretch, spectrometer_of, within
from limbwise.limits import check_limit
from limbwise.setup import Setup
from limbwise.sounders.emission.spectrometer import Spectrometer, label
from rtm.constants import Array, Indices

_RADIANCE = "wavenumber_radiance"
_OF_A_SWEEP = {"altitude": to_km, "latitude": to_degrees, "longitude": to_degrees, "datetime": to_times}
# Sweeps are at most 5 s apart, and a scan takes over a minute.
_LONGEST_PAUSE = np.timedelta64(30, "s")


def read_sweeps(setup: Setup, content: bytes, path: Path) -> list[Stretch]:
    spectrometer = spectrometer_of(setup)
    with open_netcdf(content, path) as product:
        _check_product(setup, product, path)
        sweeps = {
            name: convert(*_stated(product, name, path)).ravel() for name, convert in _OF_A_SWEEP.items()
        }
        wavenumber_cm1 = _wavenumbers_cm1(product, path)
        weights = _apodising_weights(setup, spectrometer)
        runs = _window_runs(spectrometer, wavenumber_cm1, weights.size // 2, path)
        radiance = np.hstack([_apodised(_radiance(product, run, path), weights) for run in runs])
        facts = {TANGENT_ALTITUDE: sweeps["altitude"], "time": sweeps["datetime"]}
        facts |= {name: sweeps[name] for name in ("latitude", "longitude")}
        facts |= _cloud_index(product, wavenumber_cm1, path)
    kept_cm1 = np.concatenate(
        [wavenumber_cm1[run[weights.size // 2 :][: run.size - weights.size + 1]] for run in runs]
    )
    return [
        Stretch(
            f"{path}, sweep {sweep + 1}",
            kept_cm1,
            radiance[sweep],
            None,
            {name: values[sweep] for name, values in facts.items()},
            scan=facts["time"][scan[0]],
            view=(facts["time"][sweep], facts[TANGENT_ALTITUDE][sweep]),
        )
        for scan in _scans(facts["time"], facts[TANGENT_ALTITUDE], path)
        for sweep in scan
    ]


def _check_product(setup: Setup, product: Any, path: Path) -> None:
    if "limbwise_version" in product.attrs and "content" in product.attrs:
        raise InputError(f"{path}: is already a {product.attrs['content']} file of limbwise")
    for name in (_RADIANCE, "wavenumber", *_OF_A_SWEEP):
        if name not in product.variables:
            raise InputError(
                f"{path}: has no variable {name!r}, so it is not a MIPAS level-1 product from HARP"
            )
    shape = product[_RADIANCE].shape
    if len(shape) != 2 or not all(shape) or product["wavenumber"].shape not in (shape, shape[1:]):
        raise InputError(f"{path}: {_RADIANCE} must be (time, spectral), with a wavenumber for each point")
    if strays := [name for name in _OF_A_SWEEP if product[name].shape != shape[:1]]:
        raise InputError(f"{path}: {strays[0]} must have one value for each sweep")
    check_limit("decompressed size", 4.0 * shape[0] * shape[1], path)
    if setup.geometry.kind != "limb":
        raise InputError(f"{path}: holds limb views, but the setup's geometry is {setup.geometry.kind}")


def _stated(product: Any, name: str, path: Path, index: Any = ...) -> tuple[Array, str | None, str]:
    where, part = f"{path}, variable {name}", product[name][index]
    return load(part, "spectral points", where).reshape(part.shape), unit_of(part), where


def _wavenumbers_cm1(product: Any, path: Path) -> Array:
    # Early versions of HARP repeat the grid for each sweep.
    ends = [...] if product["wavenumber"].ndim == 1 else [0, -1]
    first_cm1, *others = (to_cm1(*_stated(product, "wavenumber", path, end)) for end in ends)
    if not np.isfinite(first_cm1).all() or any(not np.array_equal(first_cm1, other) for other in others):
        raise InputError(f"{path}: the wavenumbers are incomplete, or differ from sweep to sweep")
    return first_cm1


def _radiance(product: Any, points: Indices, path: Path) -> Array:
    """The radiance (sweep, point). Only these points are read, because an orbit has 70 million."""
    values, unit, where = _stated(product, _RADIANCE, path, np.s_[:, points[0] : points[-1] + 1])
    with np.errstate(over="ignore"):
        return to_radiance_nw(values[:, points - points[0]], unit, where)


def _apodising_weights(setup: Setup, spectrometer: Spectrometer) -> Array:
    """The apodised line shape, sampled at 1/2L: convolving with it multiplies the interferogram by A(x)."""
    keys = spectrometer.keys
    if keys.max_path_difference_cm is None:
        raise setup.error("instrument", 'a MIPAS product needs preset = "mipas-fr" or "mipas-or"')
    if keys.apodisation == "none":
        return np.ones(1)
    fourier = FourierSpectrometer(keys.max_path_difference_cm, keys.apodisation, keys.ils_reach_cm1)
    shape = fourier.line_shape()
    lags = int(shape.reach / fourier.step_cm1 + 1e-6)
    weights = shape(np.clip(fourier.step_cm1 * np.arange(-lags, lags + 1), -shape.reach, shape.reach))
    return weights / weights.sum()


def _apodised(radiance: Array, weights: Array) -> Array:
    """Shorter than `radiance` by the reach of the weights at each end."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.lib.stride_tricks.sliding_window_view(radiance, weights.size, axis=1) @ weights


def _window_runs(spectrometer: Spectrometer, wavenumber_cm1: Array, margin: int, path: Path) -> list[Indices]:
    """For each window that the product reaches, its points and those on both sides that apodising needs."""
    step_cm1, runs = 0.5 / (spectrometer.keys.max_path_difference_cm or np.nan), []
    for window in spectrometer.windows:
        if not (points := within(wavenumber_cm1, window.range_cm1, step_cm1)).size:
            continue
        run = np.arange(points[0] - margin, points[-1] + margin + 1)
        gaps_cm1 = np.diff(wavenumber_cm1[run[(run >= 0) & (run < wavenumber_cm1.size)]])
        if gaps_cm1.size and abs(np.median(gaps_cm1) / step_cm1 - 1) > 0.01:
            raise InputError(
                f"{path}: its step is {np.median(gaps_cm1):.6g} cm-1, but the setup's is {step_cm1:.6g}; "
                '"mipas-fr" has 0.025, and "mipas-or" 0.0625'
            )
        if gaps_cm1.size < run.size - 1 or np.any(np.abs(gaps_cm1 / step_cm1 - 1) > 0.01):
            raise InputError(
                f"{path}: {label(window)} is within {margin * step_cm1:g} cm-1 of the end of a band, "
                "where the spectrum cannot be apodised"
            )
        runs.append(run)
    if not runs:
        span = f"{wavenumber_cm1.min():g}-{wavenumber_cm1.max():g} cm-1"
        raise InputError(f"{path}: spans {span}, and has no point in any of the setup's windows")
    return runs


def _cloud_index(product: Any, wavenumber_cm1: Array, path: Path) -> dict[str, Array]:
    """From the unapodised spectra: a mean over whole cm-1 is nearly the same either way."""
    points = np.concatenate([within(wavenumber_cm1, span, None) for span in CLOUD_INTERVALS_CM1])
    if points.size:
        with np.errstate(invalid="ignore"):
            index = cloud_index(wavenumber_cm1[points], _radiance(product, np.sort(points), path))
        if index is not None:
            return {"cloud_index": index}
    warnings.warn(f"{path}: lacks band A, so it tells nothing of cloud", LimbwiseWarning, stacklevel=6)
    return {}


def _scans(time: np.ndarray, altitude_km: Array, path: Path) -> list[Indices]:
    """MIPAS scans downwards, so a scan ends where the tangent altitude rises, or at a pause."""
    sweeps = np.flatnonzero(np.isfinite(altitude_km) & ~np.isnat(time))
    if not sweeps.size:
        raise InputError(f"{path}: no sweep has both a time and a tangent altitude")
    if blank := altitude_km.size - sweeps.size:
        notice = f"{path}: {blank} sweeps have no time or tangent altitude, and are left out"
        warnings.warn(notice, LimbwiseWarning, stacklevel=6)
    sweeps = sweeps[np.argsort(time[sweeps], kind="stable")]
    ends = (np.diff(altitude_km[sweeps]) > 0) | (np.diff(time[sweeps]) > _LONGEST_PAUSE)
    return np.split(sweeps, np.flatnonzero(ends) + 1)
