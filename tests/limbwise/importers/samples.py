"""Small setups and measurements for the importers."""

import numpy as np
import xarray as xr

from limbwise.setup import Setup

TABLE = """tangent altitude [km],wavenumber [cm-1],radiance [nW/(cm2 sr cm-1)],nesr [nW/(cm2 sr cm-1)]
21.5,780.0,10.5,1.5
21.5,780.0625,20.25,1.5
21.5,780.125,30.0,1.5
12.0,780.0,40.0,2.5
12.0,780.0625,50.0,2.5
12.0,780.125,-60.0,2.5
"""
WIDE_TABLE = """wavenumber [cm-1],radiance 21.5 km [W/(m2 sr cm-1)],radiance 12000 m [W/(m2 sr cm-1)]
780.0,10.5e-5,40.0e-5
780.0625,20.25e-5,50.0e-5
780.125,30.0e-5,-60.0e-5
"""
RADIANCE = [[10.5, 20.25, 30.0], [40.0, 50.0, -60.0]]
MIPAS_STEP_CM1 = 0.0625


def limb(windows=((780.0, 780.125),), preset="mipas-or", **geometry):
    return Setup(
        spectroscopy={"lines": "hitran", "gases": ["O3"]},
        atmosphere={"profile": "afgl_1986-us_standard"},
        geometry=geometry,
        instrument={"preset": preset, "windows_cm1": list(windows)},
    )


def looking(kind="uplooking", instrument=None, **geometry):
    return Setup(
        spectroscopy={"lines": "hitran", "gases": ["O3"]},
        atmosphere={"profile": "afgl_1986-us_standard"},
        geometry={"kind": kind, "observer_altitude_km": 0.0} | geometry,
        instrument={"windows_cm1": [(1.0, 2000.0)]} | ({"nesr": 2.0} if instrument is None else instrument),
    )


def product(radiance_nw, first_cm1, altitudes_km, seconds=None):
    """A MIPAS level-1 product with HARP's names and units."""
    sweeps, points = np.shape(radiance_nw)
    seconds = 1.8 * np.arange(sweeps) if seconds is None else np.asarray(seconds, float)
    radiance = (
        ("time", "spectral"),
        np.float32(1e-9) * np.float32(radiance_nw),
        {"units": "W/cm2/sr/(cm-1)"},
    )
    return xr.Dataset(
        {
            "wavenumber_radiance": radiance,
            "wavenumber": ("spectral", first_cm1 + MIPAS_STEP_CM1 * np.arange(points), {"units": "cm-1"}),
            "datetime": ("time", 86400 + seconds, {"units": "seconds since 2000-01-01"}),
            "altitude": ("time", np.asarray(altitudes_km, float), {"units": "km"}),
            "latitude": ("time", np.linspace(10, 20, sweeps), {"units": "degree_north"}),
            "longitude": ("time", np.full(sweeps, -30.0), {"units": "degree_east"}),
        },
        attrs={"Conventions": "HARP-1.0"},
    )
