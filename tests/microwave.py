"""A radiometer under one made-up ozone line at 3 cm-1, in air whose spectra have closed forms."""

import numpy as np

import limbwise as lw
from rtm.constants import GHZ_PER_CM1
from tests.limbwise.formats.samples import record
from tests.tiny import write_profiles

LINE_CM1 = 3.0
LINE_GHZ = LINE_CM1 * GHZ_PER_CM1
ALTITUDE_KM = np.arange(0.0, 61, 4)
AIR = {
    "altitude [km]": ALTITUDE_KM,
    "pressure [hPa]": 1013 * np.exp(-ALTITUDE_KM / 7),
    "temperature [K]": np.interp(ALTITUDE_KM, [0, 12, 20, 48, 60], [288, 217, 219, 270, 245]),
    "O3 [ppmv]": 0.05 + 7 * np.exp(-(((ALTITUDE_KM - 33) / 12) ** 2)),
}
UP = {"kind": "uplooking", "observer_altitude_km": 1, "zenith_angles_deg": [60]}
LIMB = {"kind": "limb", "observer_altitude_km": 600, "tangent_altitudes_km": [22, 36]}
# Lopsided about the line, so that a mirrored spectrum shows.
CHANNELS = {"windows_ghz": [[LINE_GHZ - 0.02, LINE_GHZ + 0.04]], "step_ghz": 0.004, "nesr": 1e-4}


def radiometer(folder, geometry=UP, instrument=None, *, air=None, intensity="2.000E-23", **sections):
    """Keys of `instrument` and `air` add to CHANNELS and AIR; a value of None takes one away."""

    def merged(old, new):
        return {key: value for key, value in (old | (new or {})).items() if value is not None}

    write_profiles(folder / "air.csv", merged(AIR, air))
    (folder / "line.par").write_text(record(3, nu=LINE_CM1, intensity=intensity, shift="0.000000") + "\n")
    return lw.Setup(
        spectroscopy={"lines": folder / "line.par", "gases": "O3"} | sections.pop("spectroscopy", {}),
        atmosphere={"profile": folder / "air.csv"},
        geometry=geometry,
        instrument=merged(CHANNELS, instrument),
        **sections,
    )


def radiance(*arguments, **keys):
    """(view, channel)"""
    return lw.simulate(radiometer(*arguments, **keys))["radiance"].values[0]
