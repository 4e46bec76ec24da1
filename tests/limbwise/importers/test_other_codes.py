import numpy as np
import pytest
from scipy.integrate import trapezoid

import limbwise as lw
from limbwise.errors import InputError
from limbwise.importers import import_spectra
from tests.limbwise.formats.samples import SOLAR, SPECTRUM
from tests.limbwise.importers.samples import limb, looking

RFM_WINDOWS = [(700.0, 700.75)]


def test_each_rfm_file_is_a_view(saved):
    files = [saved(SPECTRUM, "a"), saved(SPECTRUM.replace("12500", "09000").replace("10.5", "11.5"), "b")]
    spectra = import_spectra(limb(RFM_WINDOWS), files)
    assert spectra.tangent_altitude.values.tolist() == [[12.5, 9.0]]
    assert spectra.radiance.values[0, :, 0].tolist() == [10.5, 11.5]


@pytest.mark.parametrize(
    ("setup", "text", "cause"),
    [
        (limb(RFM_WINDOWS), SPECTRUM.replace("Radiance ", "Transmission "), "holds transmission"),
        (limb(RFM_WINDOWS), SPECTRUM.replace("Limb Path", "Geom."), "geometric"),
        (looking(), SPECTRUM, "its view is limb"),
        (limb(), SOLAR, "is a solar spectrum"),
        (looking(), SOLAR.replace("40.5", "91.5"), "below the horizon"),
    ],
)
def test_faults_are_named(saved, setup, text, cause):
    with pytest.raises(InputError, match=f"input.txt.*{cause}"):
        import_spectra(setup, saved(text))


def test_each_sfit4_time_is_a_scan_with_the_noise_of_its_header(saved):
    files = [saved(SOLAR, "a"), saved(SOLAR.replace("2010 1 2", "2010 1 3").replace("150.0", "50.0"), "b")]
    spectra = import_spectra(looking(refraction=False), files)
    assert spectra.radiance.units == "arbitrary" and spectra.zenith_angle.values.tolist() == [[40.5]] * 2
    np.testing.assert_allclose(spectra.nesr[:, 0, 0], [0.5 / 150, 0.5 / 50])
    assert spectra.time.values[1, 0] == np.datetime64("2010-01-03T03:04:05.5")


@pytest.mark.parametrize(("astronomical_deg", "observer_km"), [(40.5, 0.0), (85.0, 0.0), (88.0, 3.0)])
def test_the_sun_is_lifted_as_a_traced_ray_is_bent(saved, astronomical_deg, observer_km):
    path = saved(SOLAR.replace("40.5", str(astronomical_deg)))
    apparent_deg = import_spectra(looking(observer_altitude_km=observer_km), path).zenith_angle.item()
    air = lw.read_atmosphere("afgl_1986-us_standard").at(np.linspace(observer_km, 80, 4000))
    index = 1 + 77.6e-6 * air.pressure_hpa / air.temperature_k
    optical_km = index * (6371 + air.altitude_km)
    zenith = np.arcsin(optical_km[0] / optical_km * np.sin(np.radians(apparent_deg)))
    bending_deg = -np.degrees(trapezoid(np.tan(zenith), np.log(index)))
    assert astronomical_deg - apparent_deg == pytest.approx(bending_deg, rel=0.1)


def test_the_real_sfit4_spectrum(data):
    spectra = import_spectra(looking(), data / "sfit4" / "o3" / "spectrum")
    assert spectra.radiance.shape == (1, 1, 159 + 276 + 265 + 2390)
    assert spectra.radiance.values[0, 0, 0] == 0.453188 and spectra.latitude.item() == 53.1036
    assert spectra.radiance[..., :159].mean() / spectra.nesr[0, 0, 0] == pytest.approx(138.44)


@pytest.mark.parametrize(
    "case", ["limb_mipas_co2", "limb_mipas_ozone", "limb_monochromatic", "uplooking_thomas"]
)
def test_all_real_rfm_spectra(data, case):
    folder = data / "rfm_reference" / case
    setup, files = lw.load_setup(folder / "setup.toml"), sorted(folder.glob("*.asc"))
    setup.instrument.nesr = 1.0
    spectra, geometry = import_spectra(setup, files[::-1]), setup.geometry
    pointing = spectra["zenith_angle" if geometry.zenith_angles_deg else "tangent_altitude"]
    assert pointing.values[0].tolist() == (geometry.zenith_angles_deg or geometry.tangent_altitudes_km)
    plain = [list(map(float, file.read_text().split("'")[-1].split())) for file in files]
    np.testing.assert_array_equal(spectra.radiance[0], plain)
