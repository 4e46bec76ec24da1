"""Profiles, columns and black bodies against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants
from scipy.integrate import quad

from rtm.atmosphere import Atmosphere, hydrostatic_log_pressure
from rtm.planck import planck, planck_slope, planck_temperature_k, rayleigh_jeans_temperature_k

LEVELS_KM = np.array([0.0, 2, 7, 15, 40, 100])


def isothermal(**vmr):
    return Atmosphere(LEVELS_KM, 1000 * np.exp(-LEVELS_KM / 7), np.full(6, 240.0), vmr)


@given(st.floats(0, 99))
def test_a_column_is_its_share_of_the_moist_air(bottom_km):
    density_cm3 = 1e5 / (constants.k * 240) * 1e-6
    air_cm2 = density_cm3 * 7e5 * (np.exp(-bottom_km / 7) - np.exp(-100 / 7))
    assert isothermal(H2O=np.full(6, 0.04)).column_cm2("H2O", bottom_km) == pytest.approx(
        0.04 * air_cm2, 1e-4
    )


def test_finer_levels_are_the_same_atmosphere():
    air = isothermal(O3=np.array([0.1, 0.2, 1, 4, 8, 0]) * 1e-6)
    finer = air.at(np.arange(0, 100.1, 0.5))
    np.testing.assert_allclose(finer.pressure_hpa, 1000 * np.exp(-finer.altitude_km / 7))
    assert finer.column_cm2("O3") == pytest.approx(air.column_cm2("O3"), rel=1e-6)
    with pytest.raises(ValueError, match="beyond the profile's 0 to 100 km"):
        air.at(np.array([50, 101.0]))


@pytest.mark.parametrize(
    ("profiles", "cause"),
    [
        (([0, 2, 1], [3, 2, 1], [9, 9, 9]), "altitude does not rise at level 3"),
        (([0, 1, 2], [3, 0, 1], [9, 9, 9]), "pressure is not positive at level 2"),
        (([0, 1, 2], [3, 2, 1], [np.nan, 9, 9]), "temperature is not finite at level 1"),
        (([0, 1, 2], [3, 2], [9, 9, 9]), "pressure has 2 values for 3 levels"),
    ],
)
def test_an_unphysical_atmosphere_is_refused(profiles, cause):
    with pytest.raises(ValueError, match=cause):
        Atmosphere(*map(np.array, profiles))


def test_hydrostatic_pressure_is_that_of_the_us_standard_atmosphere():
    altitude_km, radius_km = np.linspace(0, 32, 129), 6356.766
    geopotential_km = altitude_km * radius_km / (radius_km + altitude_km)
    temperature_k = np.interp(geopotential_km, [0, 11, 20, 32], [288.15, 216.65, 216.65, 228.65])
    log_ratio, slope = hydrostatic_log_pressure(altitude_km, temperature_k, radius_km)
    np.testing.assert_allclose(
        1013.25 * np.exp(log_ratio[[40, 80, 120]]), [264.99, 55.293, 11.970], rtol=3e-4
    )
    change_k = 1e-3 * np.cos(altitude_km)
    changed, _ = hydrostatic_log_pressure(altitude_km, temperature_k + change_k, radius_km)
    np.testing.assert_allclose(slope @ change_k, changed - log_ratio, atol=1e-10)


def test_a_black_body_obeys_stefans_law():
    total_nw_cm2_sr = quad(planck, 1e-3, 1e4, args=(250.0,))[0]
    assert np.pi * total_nw_cm2_sr * 1e-5 == pytest.approx(constants.sigma * 250**4, rel=1e-7)


@given(st.floats(0.1, 3000), st.floats(100, 6000))
def test_brightness_temperatures_and_the_slope_of_a_black_body(wavenumber_cm1, temperature_k):
    radiance, quantum_k = planck(wavenumber_cm1, temperature_k), 1.438776877 * wavenumber_cm1
    assert planck_temperature_k(wavenumber_cm1, radiance) == pytest.approx(temperature_k, rel=1e-10)
    assert rayleigh_jeans_temperature_k(wavenumber_cm1, radiance) == pytest.approx(
        quantum_k / np.expm1(quantum_k / temperature_k), rel=1e-10
    )
    difference = np.diff(planck(wavenumber_cm1, temperature_k + np.array([-1e-3, 1e-3])))[0] / 2e-3
    assert planck_slope(wavenumber_cm1, temperature_k) == pytest.approx(difference, rel=1e-6)
    assert np.isnan(planck_temperature_k(wavenumber_cm1, -radiance))
