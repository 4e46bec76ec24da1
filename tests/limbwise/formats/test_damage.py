"""Whatever happens to a file, its reader gives a result or one line of our own that names it."""

import gzip
import json
import lzma

import numpy as np
import pytest
import xarray as xr

from limbwise.errors import InputError
from limbwise.formats.atmosphere import read_atmosphere
from limbwise.formats.cross_sections import read_mt_ckd
from limbwise.formats.lines import read_lines
from limbwise.formats.netcdf import check_global_heaps
from tests.limbwise.formats.damage import check_damaged_copies
from tests.limbwise.formats.samples import ATM, CSV, SAMPLES
from tests.limbwise.formats.test_atmosphere import dataset
from tests.limbwise.formats.test_lines import HAPI_ROW, HEADER
from tests.limbwise.formats.test_text import zipped

KINDS = [*SAMPLES, "header", "merged", "xz", "gz", "zip", "netcdf3", "netcdf4", "mt_ckd"]


def intact_file(kind, folder):
    """A reader, and content that it accepts."""
    if kind in SAMPLES:
        return SAMPLES[kind][0], SAMPLES[kind][1].encode()
    if kind == "header":
        (folder / "damaged.data").write_text(HAPI_ROW)
        return read_lines, json.dumps(HEADER).encode()
    if kind == "merged":
        (folder / "first").write_text(ATM)
        return lambda path: read_atmosphere([folder / "first", path]), CSV.encode()
    if kind in ("xz", "gz", "zip"):
        pack = {"xz": lzma.compress, "gz": gzip.compress, "zip": zipped}[kind]
        return read_atmosphere, pack(ATM.encode())
    read, table = read_atmosphere, dataset()
    if kind == "mt_ckd":
        columns = dict.fromkeys(["self_absco_ref", "for_absco_ref", "self_texp"], ("wavenumbers", np.ones(5)))
        scalars = {"ref_press": 1013.0, "ref_temp": 296.0}
        read, table = read_mt_ckd, xr.Dataset(columns | scalars, {"wavenumbers": np.arange(5.0)})
    table.to_netcdf(folder / "intact", engine="h5netcdf" if kind == "netcdf4" else "scipy")
    return read, (folder / "intact").read_bytes()


@pytest.mark.filterwarnings("ignore::limbwise.errors.LimbwiseWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_damage_gives_a_result_or_our_error(tmp_path, kind):
    read, intact = intact_file(kind, tmp_path)
    check_damaged_copies(read, intact, tmp_path / "damaged.header")


def test_a_heap_that_would_hang_libhdf5_is_refused(tmp_path):
    _, intact = intact_file("netcdf4", tmp_path)
    check_global_heaps(intact, "f")
    first_object = intact.index(b"GCOL") + 16
    with pytest.raises(InputError, match="damaged, in the heap"):
        check_global_heaps(intact[:first_object] + bytes(16) + intact[first_object + 16 :], "f")
