import numpy as np
import pytest
import xarray as xr

from limbwise.errors import InputError
from limbwise.formats.cross_sections import read_mt_ckd, read_xsc
from tests.limbwise.formats.samples import XSC, xsc_block


def test_blocks_and_files_join_and_touching_negatives_are_kept(saved):
    assert "E-18-2.000E-21-3.000" in XSC
    absorber = read_xsc([saved(XSC), saved(xsc_block([1e-20, 2e-20], 1500, 1600), "band")])
    first, warm, _ = absorber.measurements
    assert first.cross_section_cm2[:4].tolist() == [1e-18, -2e-21, -3e-21, 1e-19]
    assert (first.pressure_hpa, first.temperature_k, warm.temperature_k) == (pytest.approx(101.325), 220, 270)
    assert (absorber.gas, absorber.bands_cm1) == ("CCL4", [(800, 801), (1500, 1600)])


def test_touching_header_fields_and_a_padded_last_row(saved):
    text = xsc_block([1e-20, 2e-20], 29000, 40000, torr=1000).rstrip() + " 0.000E+00\n"
    (only,) = read_xsc(saved(text)).measurements
    assert (only.low_cm1, only.high_cm1, only.cross_section_cm2.size) == (29000, 40000, 2)
    assert only.pressure_hpa == pytest.approx(1333.22, abs=0.01)


@pytest.mark.parametrize(
    "text, cause",
    [
        (XSC[:-11], "line 5: the cross section ends after 1 of 2 values"),
        (XSC.rstrip() + " 1.000E-20", "line 5: the cross section has more than the 2 values"),
        (XSC + xsc_block([1.0, 2.0], molecule="SF6"), "line 6: a spectrum of 'SF6' in a set of 'CCL4'"),
        (xsc_block([1.0, 2.0], 900, 800), "line 1: 900 to 800 cm-1 is not a range"),
        (XSC.replace("220.00", "2x0.00"), "line 1: expected a molecule"),
        ("*** RFM\n" + XSC, "RFM's own kind"),
    ],
    ids=lambda value: value[-12:],
)
def test_faults_are_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_xsc(saved(text))


def test_other_files_are_not_taken_for_mt_ckd(saved, tmp_path):
    with pytest.raises(InputError, match="not a netCDF file"):
        read_mt_ckd(saved(XSC))
    xr.Dataset({"wavenumber": [1.0, 2.0]}).to_netcdf(tmp_path / "other.nc", engine="scipy")
    with pytest.raises(InputError, match="no variable 'self_absco_ref'"):
        read_mt_ckd(tmp_path / "other.nc")


def test_the_real_cross_section(data):
    acetone = read_xsc(list((data / "lines").glob("*.xsc.xz")))
    (only,) = acetone.measurements
    assert (only.cross_section_cm2.size, only.temperature_k) == (71685, 233.4)
    sigma = acetone(np.linspace(only.low_cm1, only.high_cm1, 71685), [100.0], [220.0], [0.0], False)
    np.testing.assert_allclose(sigma[0, 0], only.cross_section_cm2, atol=1e-27)


def test_the_real_continuum(data):
    path = data / "lines" / "absco-ref_wv-mt-ckd.nc"
    continuum = read_mt_ckd(path)
    assert (continuum.range_cm1, continuum.reference_pressure_hpa) == ((0, 19990), 1013)
    with xr.open_dataset(path, engine="scipy") as table:
        row = table.sel(wavenumbers=800).load()
    own = row.self_absco_ref * (296 / 260) ** row.self_texp
    expected = 800 * np.tanh(1.438776877 * 800 / 520) * 500 / 1013 * 296 / 260
    expected *= float(own * 0.01 + row.for_absco_ref * 0.99)
    np.testing.assert_allclose(continuum([800.0], [500.0], [260.0], [0.01], False), expected, rtol=1e-12)
    assert continuum(np.arange(0.5, 19990, 1.0), [500.0] * 2, [200.0, 300.0], [0, 0.04], False).min() > 0
