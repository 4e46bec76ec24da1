"""A nadir setup that is cheap to run: few channels, thick layers, and lines sampled coarsely."""

import numpy as np

import limbwise as lw

LEVELS_HPA = [20, 100, 200, 300, 400, 500, 600, 700, 800, 900]
EVERYTHING = ["T", "H2O", "skin_temperature", "cloud"]
ALTITUDE_KM = np.r_[0:12:2, 12:41:4].astype(float)


def write_profile(folder, lapse_k_per_km=6.5, humidity=0.5):
    """Water falls off so that `humidity` is about the relative humidity of the troposphere."""
    temperature_k = np.maximum(290 - lapse_k_per_km * ALTITUDE_KM, 212)
    pressure_hpa = 1000 * np.exp(-ALTITUDE_KM / 7.5)
    celsius = temperature_k - 273.15
    water = np.where(
        ALTITUDE_KM <= 12, humidity * 6.112 * np.exp(17.67 * celsius / (celsius + 243.5)) / pressure_hpa, 5e-6
    )
    path = folder / "air.csv"
    columns = np.c_[ALTITUDE_KM, pressure_hpa, temperature_k, np.full(water.size, 4e-4), water]
    heading = "altitude [km],pressure [hPa],temperature [K],CO2 [mol/mol],H2O [mol/mol]"
    np.savetxt(path, columns, delimiter=",", header=heading, comments="")
    return path


def small_setup(profile, target=EVERYTHING, scans=None, **nadir):
    return lw.Setup(
        spectroscopy={"lines": "model", "gases": ["CO2", "H2O"], "cut_cm1": 5},
        atmosphere={"profile": profile},
        geometry={"kind": "nadir", "zenith_angles_deg": [30], "layer_km": 2},
        instrument={"preset": "iasi", "windows_cm1": [[728, 742], [1386, 1390]], "fine_step_cm1": 0.05},
        nadir={"emissivity": 0.95, "b": {"levels_hpa": LEVELS_HPA, "temperature_k": 0.5}} | nadir,
        orbit={"scans": scans} if scans else None,
        retrieval=[{"target": target}],
    )


def first_scan(result, group="T"):
    return result[group].to_dataset().isel(scan=0)


def _records(rows, style="{:16.8E}", per_line=5):
    lines = (row[first : first + per_line] for row in rows for first in range(0, len(row), per_line))
    return "".join("".join(map(style.format, line)) + "\n" for line in lines)


def b_text(*matrices):
    """NWP SAF's B file, written from its description."""
    return "".join(f"54 level B\nblock of errors\n{len(b):4d}\n{_records(b)}" for b in matrices)


def r_text(kind, channels, records, eigenvalues=(), inverse=0, name="IASI"):
    """One instrument of NWP SAF's R file, written from its description."""
    head = f"{name:20}\n{kind} {len(channels)} {len(records)} {inverse}\n"
    return (
        head + _records([channels], "{:5d}", 16) + _records(records) + _records([eigenvalues], "{:8.4f}", 10)
    )


def bands_of(matrix, count):
    return [np.pad(matrix.diagonal(offset), (0, offset)) for offset in range(count)]
