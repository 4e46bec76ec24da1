import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.special import k0e

from rtm.occultation.abel import duct_top, exponential_bending, impact_parameter_km, smooth_bending
from rtm.occultation.refractivity import (
    geopotential_height_km,
    interpolated,
    log_pressure,
    refractivity,
    specific_humidity,
)

EARTH_KM = 6371.0
BOTH = pytest.mark.parametrize("bending", [smooth_bending, exponential_bending])


def rough_air(rng):
    """Uneven levels, with a layer in which N rises and one so steep that ROPP's operator caps it."""
    altitude_km = np.r_[0, np.cumsum(rng.uniform(0.2, 1.2, 140))]
    temperature_k = 250 + 30 * np.cos(altitude_km / 6) + rng.normal(size=altitude_km.size)
    vmr = 0.005 * np.exp(-altitude_km / 2.5)
    vmr[6] += 0.014 * (altitude_km[7] - altitude_km[6])
    return altitude_km, [temperature_k, vmr, np.array([1000.0])]


def chain(bending, altitude_km, state):
    n = refractivity(geopotential_height_km(altitude_km, 30), *state)
    if bending is interpolated:
        return n, interpolated(n.value, (np.eye(50, 141) + np.eye(50, 141, 1)) / 2)
    return n, bending(EARTH_KM + altitude_km, n.value, EARTH_KM + np.arange(2.5, 50, 0.37))


@pytest.mark.parametrize(("bending", "tolerance"), [(smooth_bending, 5e-5), (exponential_bending, 5e-4)])
def test_an_exponential_atmosphere_bends_as_the_bessel_function_says(bending, tolerance):
    x_km, impact_km, scale_km = EARTH_KM + np.arange(2, 150, 0.25), EARTH_KM + np.arange(3, 60, 0.31), 7.0
    ln_n = 3e-4 * np.exp((EARTH_KM - x_km) / scale_km)
    exact = (
        6e-4 * impact_km / scale_km * np.exp((EARTH_KM - impact_km) / scale_km) * k0e(impact_km / scale_km)
    )
    assert_allclose(bending(x_km / np.exp(ln_n), 1e6 * np.expm1(ln_n), impact_km).value, exact, tolerance)


@BOTH
def test_bending_is_that_of_a_traced_ray(bending):
    def n_units(altitude_km):
        return 270 * np.exp(-altitude_km / 7.5) + 25 * np.exp(-(((altitude_km - 3) / 1.2) ** 2))

    def ray(_, y):
        radius_km = np.hypot(*y[:2])
        below, here, above = 1e-6 * n_units(radius_km - EARTH_KM + np.array([-1e-3, 0, 1e-3]))
        return [*y[2:] / (1 + here), *((above - below) / 2e-3 * y[:2] / radius_km)]

    altitude_km = np.arange(0, 130, 0.05)
    for tangent_km in (1.5, 3.5, 20):
        index = 1 + 1e-6 * n_units(tangent_km)
        end = solve_ivp(
            ray, (0, 1300), [0, EARTH_KM + tangent_km, index, 0], "DOP853", rtol=1e-11, atol=1e-12
        ).y[:, -1]
        ours = bending(
            EARTH_KM + altitude_km, n_units(altitude_km), np.array([index * (EARTH_KM + tangent_km)])
        )
        assert_allclose(
            ours.value, -2 * np.arctan2(end[3], end[2]), 1e-4 if bending is smooth_bending else 5e-3
        )


def test_a_thin_inversion_between_thick_layers_counts_once():
    altitude_km = np.sort(np.r_[0:120:0.5, 8.05])
    smooth_n = 300 * np.exp(-altitude_km / 7)
    stepped_n, impact_km = smooth_n + 2 * (altitude_km <= 8), np.array([EARTH_KM + 4])
    ours, layered = (
        np.subtract(*(bending(EARTH_KM + altitude_km, n, impact_km).value for n in (stepped_n, smooth_n)))
        for bending in (smooth_bending, exponential_bending)
    )
    assert_allclose(ours, layered, 0.03)


def test_a_ray_a_layer_above_a_near_duct_does_not_feel_it():
    radius_km = EARTH_KM + np.arange(0, 120, 0.25)
    n = 330 * np.exp((EARTH_KM - radius_km) / 8)
    n[0] = n[1] + 148 * 0.25
    impact_km = impact_parameter_km(radius_km, n)[2] + np.array([0.001, 0.1, 1])
    whole, cut = (smooth_bending(radius_km[first:], n[first:], impact_km).value for first in (0, 1))
    assert_allclose(whole, cut, 1e-10)


def test_rays_may_come_in_any_order():
    altitude_km, state = rough_air(np.random.default_rng(0))
    n, rising = chain(smooth_bending, altitude_km, state)
    order = np.random.default_rng(0).permutation(rising.value.size)
    mixed = smooth_bending(EARTH_KM + altitude_km, n.value, EARTH_KM + np.arange(2.5, 50, 0.37)[order])
    assert_allclose(mixed.value, rising.value[order], 1e-12)


def test_the_smooth_derivative_is_bounded_as_a_ray_passes_a_level():
    altitude_km, state = rough_air(np.random.default_rng(0))
    n, radius_km = chain(smooth_bending, altitude_km, state)[0].value, EARTH_KM + altitude_km
    impact_km = impact_parameter_km(radius_km, n)[7] + np.array([-1e-7, 1e-7])
    change = np.eye(n.size)[7]
    assert_allclose(*smooth_bending(radius_km, n, impact_km).tangent(change), 1e-2)  # of the order of √1e-7
    under, over = exponential_bending(radius_km, n, impact_km).tangent(change)
    assert abs(under) > 10 * abs(over)


@pytest.mark.parametrize("bending", [smooth_bending, exponential_bending, interpolated])
@given(seed=st.integers(0, 10_000))
def test_the_tangent_matches_differences_and_the_adjoint_is_its_transpose(bending, seed):
    rng = np.random.default_rng(seed)
    altitude_km, state = rough_air(rng)
    changes = [values * rng.standard_normal(values.size) for values in state]
    n, seen = chain(bending, altitude_km, state)
    forward = seen.tangent(n.tangent(*changes)) / seen.value
    plus, minus = (
        chain(bending, altitude_km, [s + step * c for s, c in zip(state, changes, strict=True)])[1].value
        for step in (2e-7, -2e-7)
    )
    assert_allclose(forward, (plus - minus) / 4e-7 / seen.value, atol=2e-3 * np.abs(forward).max())
    v = rng.standard_normal(forward.size)
    backward = sum(map(np.dot, changes, n.adjoint(seen.adjoint(v / seen.value))))
    assert abs(forward @ v - backward) < 1e-10 * np.linalg.norm(forward)


def test_refractivity_is_smith_and_weintraubs():
    n = refractivity(np.array([0.0, 1.0]), np.full(2, 300.0), np.full(2, 0.03), np.array([1000.0]))
    assert_allclose(n.value[0], 77.6 * 1000 / 300 + 3.73e5 * 30 / 300**2)


def test_pressures_are_those_of_the_standard_atmosphere_and_rise_with_humidity():
    height_km = np.arange(0, 20.1, 0.25)
    temperature_k, surface_hpa = 288.15 - 6.5 * np.minimum(height_km, 11), np.array([1013.25])
    dry = log_pressure(height_km, temperature_k, 0 * height_km, surface_hpa).value
    assert_allclose(np.exp(dry[[44, 80]]), [226.32, 54.749], 1e-4)
    moist = log_pressure(height_km, temperature_k, np.full(81, 0.02), surface_hpa).value
    q = specific_humidity(np.array(0.02))[0]
    assert_allclose((dry - dry[0])[1:] / (moist - dry[0])[1:], 1 + 0.608 * q, 1e-5)


@pytest.mark.parametrize(("latitude_deg", "gravity_m_s2"), [(0, 9.780325), (90, 9.832185)])
def test_geopotential_height_integrates_gravity(latitude_deg, gravity_m_s2):
    exact_km = quad(lambda z: gravity_m_s2 / 9.80665 * (EARTH_KM / (EARTH_KM + z)) ** 2, 0, 30)[0]
    assert_allclose(geopotential_height_km(np.array(30.0), latitude_deg), exact_km, 5e-5)


@pytest.mark.parametrize(("fall_per_km", "top"), [(140, 0), (165, 3)])
def test_a_duct_is_found_near_the_critical_gradient(fall_per_km, top):
    n = 400 - np.cumsum([0, 40, 40, fall_per_km, 40, 40]) * 0.1
    assert duct_top(EARTH_KM + 0.1 * np.arange(6), n) == top
