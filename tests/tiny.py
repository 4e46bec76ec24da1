"""A setup that takes milliseconds: a few made-up lines, a coarse atmosphere and six views."""

import sys

import numpy as np
import tomli_w

import limbwise as lw
from limbwise.cli import main
from tests.limbwise.formats.samples import record

ALTITUDE_KM = np.arange(0.0, 61, 3)
TEMPERATURE_K = np.interp(ALTITUDE_KM, [0, 12, 21, 48, 60], [288, 217, 219, 270, 245])
PROFILES = {
    "altitude [km]": ALTITUDE_KM,
    "pressure [hPa]": 1013 * np.exp(-ALTITUDE_KM / 7),
    "temperature [K]": TEMPERATURE_K,
    "O3 [ppmv]": 0.05 + 7 * np.exp(-(((ALTITUDE_KM - 33) / 12) ** 2)),
    "H2O [ppmv]": 5 + 8000 * np.exp(-ALTITUDE_KM / 1.8),
}
LINES = [
    record(3, nu=1000.12, intensity="2.000E-21", energy="80.0"),
    record(3, nu=1000.31, intensity="4.000E-22", energy="600.0"),
    record(1, nu=1000.42, intensity="3.000E-23", energy="1200.0", own="0.400"),
]
SECTIONS = {
    "spectroscopy": {"lines": "lines.par", "gases": ["O3", "H2O"]},
    "atmosphere": {"profile": "air.csv"},
    "geometry": {"tangent_altitudes_km": [12, 18, 24, 30, 36, 42]},
    "instrument": {"preset": "mipas-or", "windows_cm1": [[1000.0, 1000.5]], "bands": [], "nesr": 3.0},
    "simulation": {"noise": True, "seed": 1},
    "retrieval": {"target": "O3", "first_guess_scale": 1.3},
}
PENCIL = {"preset": "monochromatic", "step_cm1": 0.005}
UPLOOKING = {
    "kind": "uplooking",
    "tangent_altitudes_km": None,
    "observer_altitude_km": 3,
    "zenith_angles_deg": [0, 85],
}


def write_profiles(path, profiles):
    np.savetxt(
        path, np.array(list(profiles.values())).T, delimiter=",", header=",".join(profiles), comments=""
    )


def write_setup(folder, *, profiles=None, lines=LINES, **changes):
    """`changes` are by section. A key that is None is left out, and so is such a profile."""

    def merged(old, new):
        return {key: value for key, value in (old | (new or {})).items() if value is not None}

    write_profiles(folder / "air.csv", merged(PROFILES, profiles))
    (folder / "lines.par").write_text("\n".join(lines) + "\n")
    sections = {name: merged(SECTIONS.get(name, {}), changes.get(name)) for name in SECTIONS | changes}
    (folder / "run.toml").write_text(tomli_w.dumps(sections | {"retrieval": [sections["retrieval"]]}))
    return folder / "run.toml"


def tiny_setup(folder, **changes):
    return lw.load_setup(write_setup(folder, **changes))


def limbwise(*arguments):
    """Run the command in this process. Returns 0, or the text that it ends with on the error stream."""
    before, sys.argv = sys.argv, ["limbwise", *map(str, arguments)]
    try:
        main()
    except SystemExit as end:
        return end.code
    finally:
        sys.argv = before
