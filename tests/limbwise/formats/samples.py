"""Small made-up files of each text format, and a way to compare what readers return."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from limbwise.formats.atmosphere import read_atmosphere
from limbwise.formats.cross_sections import read_xsc
from limbwise.formats.lines import read_lines
from limbwise.formats.responses import read_fov, read_ils
from limbwise.formats.rfm_spectra import read_rfm_spectrum
from limbwise.formats.sfit4 import read_sfit4_spectrum


def record(molecule=3, code="1", nu=1000.123456, intensity="1.234E-21", **changes):
    """A line of 160 characters. Fields given as text go in as they are."""
    fields = {"air": ".0712", "own": "0.091", "energy": "123.4567", "exponent": "0.76", "shift": "-.002100"}
    air, own, energy, exponent, shift = {**fields, **changes}.values()
    return (
        f"{molecule:2}{code}{nu:12.6f}{intensity:>10} 5.000E-01"
        f"{air:>5}{own:>5}{energy:>10}{exponent:>4}{shift:>8}"
        f"{'0 0 1':>15}{'0 0 0':>15}{'5 1 4':>15}{'4 1 3':>15}111111 1 1 1 1 1 1    11.0    9.0"
    )


def xsc_block(values, low=800.0, high=801.0, kelvin=220.0, torr=76.0, molecule="CCl4"):
    header = (
        f"{molecule:>20}{low:10.4f}{high:10.4f}{len(values):7}{kelvin:7.2f}{torr:6.1f}{max(values):10.3E}"
    )
    rows = ("".join(f"{value:10.3E}" for value in values[at : at + 10]) for at in range(0, len(values), 10))
    return "\n".join([f"{header} .030{'Made up':>15}    air  1", *rows, ""])


PAR = "".join(f"{record(molecule, nu=1000.5 + molecule)}\n" for molecule in (1, 2, 3, 12))

ATM = """! Made up, for 20 °C
3 ! levels
*HGT [km]
0.0 10.0 20.0
*PRE [mb]
1000.0 260.0
55.0
*TEM [K]
290.0 220.5 215.0
*O3 [ppmv]
3.0E-02 0.2 2.5
*ClO [ppmv]
0.0 1.0E-06 2.0E-05
*END
"""

CSV = """altitude [km],pressure [hPa],temperature [K],O3 [ppmv],ClO [pptv]
0.0,1000.0,290.0,0.03,0.0
10.0,260.0,220.5,0.2,1.0
20.0,55.0,215.0,2.5,20.0
"""

PRF = """ 1 3 4
 Altitudes
 20.0 10.0 0.0
 Pressures of 3 June
 55.0 260.0 1000.0
 Temperatures
 215.0 220.5 290.0
 1 O3 from a model, V4
 0.25E-05 0.2E-06 0.3E-07
 2 OTHER
 0.0 0.0 0.0
 3 CLO
 2.0E-11 1.0E-12 0.0
 4 OTHER
 0.0 0.0 0.0
"""

ILS = """! A default shape, and one for a band
3 -0.1 0.1
0.0 1.0 0.0
5 -0.2 0.1 700.0 900.0
-0.1 0.5 1.0
0.25 -0.1
"""

FOV = """! A trapezoid
4
-2.0 -1.4 1.4 2.0
0.0 1.0 0.9 0.0
"""

SPECTRUM = """! Radiance      calc. for Limb Path Tang.Hgt =12500  km    by RFM v.5
!made up
!No.Pts  Lower_Wavenumber   Delta_Wavenumber  Upper_Wavenumber  Label
      4    700.0000000000      0.2500000000    700.7500000000 'Radiance     '
   10.5 20.25 3.0E+01
   40.0
"""

SOLAR = """ 40.5 6365.5 50.25 10.75 150.0
2010 1 2 3 4 5.50
 02/01/2010, made up, RES= 0.005
 800.0 800.2 0.1 3
0.5
0.25
0.75
"""

XSC = xsc_block([1e-18, -2e-21, -3e-21, *np.linspace(1e-19, 9e-19, 9)]) + xsc_block(
    [2e-18, 3e-18], kelvin=270
)

SAMPLES = {
    "par": (read_lines, PAR),
    "atm": (read_atmosphere, ATM),
    "csv": (read_atmosphere, CSV),
    "prf": (read_atmosphere, PRF),
    "ils": (read_ils, ILS),
    "fov": (read_fov, FOV),
    "spc": (read_rfm_spectrum, SPECTRUM),
    "solar": (read_sfit4_spectrum, SOLAR),
    "xsc": (read_xsc, XSC),
}


def contents(result):
    """What a reader returned, as plain lists that compare with ==. Free text is left out."""
    if dataclasses.is_dataclass(result):
        result = {name: value for name, value in vars(result).items() if name not in ("title", "label")}
    if isinstance(result, Mapping):
        return {name: contents(value) for name, value in result.items()}
    if isinstance(result, list | tuple | np.ndarray):
        return [contents(value) for value in result]
    return float(f"{result:.12g}") if isinstance(result, float) else result
