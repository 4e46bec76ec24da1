from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rtm.jit import set_threads
from rtm.scattering import Ensemble, Sky, Views, ensemble, rayleigh

LEVELS_KM = np.array([0, 0.3, 0.7, 1.2, 2, 3, 5, 8, 12, 18, 26, 40.0])
AIR = np.exp(-LEVELS_KM / 8)
HAZE = Sky(LEVELS_KM, 0.02 * AIR, 0.25 * np.exp(-LEVELS_KM), 0.9, 0.65, 0.2, 0.03)
VIEWS = Views(0.0, np.array([2, 15, 90]), 60, 70)
GASES = [AIR**2, np.exp(-LEVELS_KM)]


def test_rayleigh_matches_the_published_table():
    # Bodhaine et al. (1999), eq. 29: their fit to their table, in 1e-28 cm², for wavelengths in µm.
    for um in (0.36, 0.477, 0.63):
        fit = (1.0455996 - 341.29061 / um**2 - 0.9023085 * um**2) / (
            1 + 0.0027059889 / um**2 - 85.968563 * um**2
        )
        assert rayleigh(1e3 * um)[0] / 1e-28 == pytest.approx(fit, rel=1e-3)


def single_scattering(sky, observer_km, elevation, zenith, azimuth):
    """By quadrature along the line of sight, and from each of its points to the sun."""
    radius_km = sky.earth_radius_km
    heading = np.array([np.cos(elevation), 0, np.sin(elevation)])
    sun = np.array([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])
    along_km = 1500 * np.linspace(0, 1, 900) ** 2
    points = [0, 0, radius_km + observer_km] + along_km[:, None] * heading
    to_sun_km = np.linalg.norm(points[:, None] + along_km[:, None] * sun, axis=2) - radius_km

    def at(profile, altitude_km):
        return np.interp(altitude_km, LEVELS_KM, profile, right=0)

    def path(profile):
        here = at(profile, to_sun_km[:, 0])
        seen = np.r_[0, np.cumsum(np.diff(along_km) * (here[1:] + here[:-1]) / 2)]
        return seen + np.trapezoid(at(profile, to_sun_km), along_km)

    cosine, g = heading @ sun, sky.asymmetry
    source = (
        sky.rayleigh_per_km * 0.75 * (1 + cosine**2)
        + sky.single_scattering_albedo * sky.aerosol_per_km * (1 - g**2) / (1 + g**2 - 2 * g * cosine) ** 1.5
    )
    lit = to_sun_km.min(axis=1) > -1e-9
    light = lit * at(source, to_sun_km[:, 0]) * np.exp(-path(sky.extinction_per_km)) / (4 * np.pi)
    intensity = np.trapezoid(light, along_km)
    return intensity, np.trapezoid(light * path(AIR), along_km) / intensity * 1e5


@pytest.mark.parametrize(
    "observer_km, angles_deg", [(0, (1, 50, 20)), (0, (90, 80, 0)), (0, (20, 92, 120)), (2.5, (-1, 85, 180))]
)
def test_an_absorbing_sky_scatters_once(observer_km, angles_deg):
    sky = Sky(LEVELS_KM, 1e-7 * AIR, 0.005 * AIR, 1e-4, 0.5, 0.0)
    light = Ensemble(sky, Views(observer_km, *np.array(angles_deg)[:, None]), 16_000).light(None, [AIR])
    expected = single_scattering(sky, observer_km, *np.radians(angles_deg))
    assert_allclose([light.intensity[0], light.slant_column[0, 0]], expected, rtol=0.006)


@pytest.mark.parametrize("ground_albedo, asymmetry", [(0.0, 0.6), (0.7, -0.2)])
def test_a_sky_that_absorbs_nothing_conserves_energy(ground_albedo, asymmetry):
    sky = Sky(LEVELS_KM, 0.05 * AIR, 0.8 * np.exp(-LEVELS_KM), 1.0, asymmetry, ground_albedo, 0.03, 1e6)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    sine = (nodes + 1) / 2

    def flux(observer_km, sign):
        views = Views(observer_km, sign * np.degrees(np.arcsin(sine)), 0, 0)
        return np.pi * (weights * sine) @ Ensemble(sky, views, 6000).light().intensity

    direct = np.exp(-sky.box_km @ sky.extinction_per_km)
    assert flux(39.999, -1) + (1 - ground_albedo) * (flux(0, 1) + direct) == pytest.approx(1, abs=0.008)


@pytest.mark.parametrize("name", ["aerosol_per_km", "single_scattering_albedo", "asymmetry"])
def test_jacobians_are_the_slopes_of_the_reweighted_ensemble(name):
    drawn = Ensemble(HAZE, VIEWS, 400)
    near = replace(HAZE, aerosol_per_km=1.3 * HAZE.aerosol_per_km, asymmetry=0.5)
    light = drawn.light(near, GASES)
    for level in (0, 2, 5):
        step = 1e-6 * (np.arange(LEVELS_KM.size) == level)
        up, down = (
            drawn.light(replace(near, **{name: getattr(near, name) + d}), GASES) for d in (step, -step)
        )
        for key in ("intensity", "slant_column"):
            slope = (getattr(up, key) - getattr(down, key)) / 2e-6
            assert_allclose(getattr(light, f"{key}_jacobians")()[name][..., level], slope, rtol=1e-4)


def test_a_box_air_mass_factor_is_the_dimming_by_an_absorber():
    drawn, absorption = Ensemble(HAZE, VIEWS, 400), 1e-7 * (np.arange(LEVELS_KM.size) == 1)
    aerosol = HAZE.aerosol_per_km + absorption
    dimmed = replace(
        HAZE, aerosol_per_km=aerosol, single_scattering_albedo=0.9 * HAZE.aerosol_per_km / aerosol
    )
    depth = np.log(drawn.light().intensity / drawn.light(dimmed).intensity)
    assert_allclose(drawn.light().box_air_mass_factor[:, 1], depth / (1e-7 * 0.35), rtol=1e-5)


def test_reweighting_has_no_bias():
    other = replace(HAZE, aerosol_per_km=1.4 * HAZE.aerosol_per_km, asymmetry=0.55, ground_albedo=0.3)
    lights = [
        Ensemble(sky, VIEWS, 30_000, seed).light(other, GASES) for seed, sky in enumerate((HAZE, other))
    ]
    for quantity in (lambda light: light.intensity, lambda light: light.slant_column):
        error = np.hypot(*(light.error(quantity) for light in lights))
        assert np.all(np.abs(quantity(lights[0]) - quantity(lights[1])) < 4 * error)
        assert np.all(error < 0.015 * quantity(lights[0]))


def test_the_stated_error_is_the_scatter_between_seeds():
    lights = [Ensemble(HAZE, VIEWS, 800, seed).light(None, GASES) for seed in range(60)]
    for quantity in (lambda light: light.intensity, lambda light: light.slant_column[:, 0]):
        stated = np.sqrt(np.mean([light.error(quantity) ** 2 for light in lights], axis=0))
        assert_allclose(np.std([quantity(light) for light in lights], axis=0, ddof=1), stated, rtol=0.3)


def test_a_field_of_view_averages_over_elevation():
    sky = Sky(LEVELS_KM, 1e-4 * AIR, 0 * AIR, 1.0, 0.0, 0.0)
    pencils = Ensemble(sky, Views(0, np.linspace(1.2, 8.8, 20), 30, 90), 800).light().intensity
    wide = Ensemble(sky, Views(0, np.array([5]), 30, 90, 8), 8000).light().intensity
    assert wide[0] == pytest.approx(pencils.mean(), rel=0.01) and wide[0] > 1.1 * pencils[9:11].mean()


def test_results_depend_neither_on_threads_nor_on_what_is_kept(monkeypatch):
    expected = Ensemble(HAZE, VIEWS, 500, 3).light(None, GASES).slant_column
    monkeypatch.setattr(ensemble, "_KEPT_BYTES", 50_000)
    before, drawn = set_threads(3), Ensemble(HAZE, VIEWS, 500, 3)
    try:
        for _ in range(2):
            assert_array_equal(drawn.light(None, GASES).slant_column, expected)
    finally:
        set_threads(before)


@given(st.floats(0, 8), st.floats(-0.9, 0.95), st.floats(0, 1), st.floats(-90, 180), st.floats(0, 88))
def test_any_sky_gives_light_that_has_crossed_the_air_above(depth, asymmetry, albedo, elevation_deg, sun_deg):
    sky = Sky(LEVELS_KM, 0.02 * AIR, depth * np.exp(-LEVELS_KM), 0.99, asymmetry, albedo)
    light = Ensemble(sky, Views(0.5, np.array([elevation_deg]), sun_deg, 40), 160).light(None, GASES)
    assert light.intensity[0] > 0 and np.isfinite(light.slant_column_jacobians()["aerosol_per_km"]).all()
    assert light.box_air_mass_factor.min() >= 0 and light.box_air_mass_factor[0, 3:].min() > 1 - 1e-4


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: replace(HAZE, aerosol_per_km=-AIR), "negative"),
        (lambda: replace(HAZE, aerosol_per_km=100 * AIR), "optical depth"),
        (lambda: replace(HAZE, asymmetry=1.0), "asymmetry"),
        (lambda: Ensemble(HAZE, replace(VIEWS, observer_km=-1), 100), "observer"),
        (lambda: Ensemble(HAZE, replace(VIEWS, solar_zenith_deg=170), 100).light(), "no sunlight"),
        (lambda: Ensemble(HAZE, VIEWS, 100).light(replace(HAZE, altitude_km=2 * LEVELS_KM)), "same levels"),
    ],
)
def test_what_cannot_be_computed_is_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
