"""Whatever happens to a measurement, its import gives spectra or one line of our own that names the file."""

import numpy as np
import pytest

from limbwise.importers import import_spectra
from tests.limbwise.formats.damage import check_damaged_copies
from tests.limbwise.formats.samples import SOLAR, SPECTRUM
from tests.limbwise.importers.samples import TABLE, WIDE_TABLE, limb, looking, product

PLACED = """\
scan,time [s since 2000-01-01],lat [deg],elevation [deg],frequency [GHz],Planck temperature [K],noise [K]
1,10.5,45,20,500,50,0.5
1,10.5,45,20,501,60,0.5
2,70.5,46,30,500,40,0.5
2,70.5,46,30,501,45,0.5
"""
SWEEPS = product(np.ones((3, 20)), 779.5, [30, 20, 10])
CASES = {
    "table": (limb(), TABLE.encode),
    "wide table": (limb(), WIDE_TABLE.encode),
    "placed table": (looking(), PLACED.encode),
    "rfm": (limb([(700, 701)]), SPECTRUM.encode),
    "sfit4": (looking(), SOLAR.encode),
    "netcdf3": (limb(), lambda: bytes(SWEEPS.to_netcdf(engine="scipy"))),
    "netcdf4": (limb(), lambda: bytes(SWEEPS.to_netcdf(engine="h5netcdf"))),
}


@pytest.mark.filterwarnings("ignore::limbwise.errors.LimbwiseWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("kind", CASES)
def test_damage_gives_spectra_or_our_error(tmp_path, kind):
    setup, intact = CASES[kind]
    check_damaged_copies(lambda path: import_spectra(setup, path), intact(), tmp_path / "damaged.file")
