import numpy as np
import pytest

from rtm.heavy_molecules import MeasuredCrossSections, MeasuredRange, Measurement

GRID_CM1 = np.array([800.0, 801.3, 807.77, 810.0])
SCATTERED = [(10, 190), (100, 195), (12, 230), (300, 220), (150, 250), (700, 260), (1000, 296), (400, 290)]


def plane(wavenumber_cm1, pressure_hpa, temperature_k):
    return 1e-20 * (wavenumber_cm1 - 790) * (1 + pressure_hpa / 500 + temperature_k / 100)


def curved(wavenumber_cm1, pressure_hpa, temperature_k):
    return plane(wavenumber_cm1, pressure_hpa, temperature_k) ** 3 * 1e38


def measured(conditions, law=plane, low=800, high=810):
    """Each spectrum has a grid of its own."""
    return tuple(
        Measurement(low, high, p, t, law(np.linspace(low, high, 11 + index), p, t))
        for index, (p, t) in enumerate(conditions)
    )


def sigma(measurements, pressure_hpa, temperature_k, grid_cm1=GRID_CM1):
    return MeasuredCrossSections(measurements)(grid_cm1, [pressure_hpa], [temperature_k], [0.0], False)[0, 0]


@pytest.mark.parametrize(
    "conditions, state, nearest",
    [
        (SCATTERED, (200, 235), (200, 235)),
        (SCATTERED, (1100, 320), (1000, 296)),
        (SCATTERED, (1e-5, 150), (10, 190)),
        ([(100, 200), (100, 300), (800, 250)], (1, 240), (100, 240)),
        ([(500, 233)], (3, 280), (500, 233)),
        ([(0, 300), (0, 200), (0, 250)], (400, 220), (0, 220)),
        ([(0, 300), (0, 200)], (400, 180), (0, 200)),
        ([(100, 250), (900, 250)], (300, 200), (300, 250)),
        ([(100, 200), (500, 240), (900, 280)], (300, 220), (300, 220)),
    ],
)
def test_states_inside_are_interpolated_and_those_outside_take_the_nearest(conditions, state, nearest):
    np.testing.assert_allclose(sigma(measured(conditions), *state), plane(GRID_CM1, *nearest), rtol=1e-12)


def test_every_measured_spectrum_is_reproduced():
    spectra = measured(SCATTERED, curved)
    for one in spectra:
        np.testing.assert_allclose(sigma(spectra, one.pressure_hpa, one.temperature_k), one.at(GRID_CM1))


def test_a_series_in_temperature_ignores_the_scatter_of_its_pressures():
    spectra = measured([(1013.0, 200), (1013.6, 250), (1013.2, 300)], curved)
    np.testing.assert_allclose(sigma(spectra, 5, 250), spectra[1].at(GRID_CM1))


def test_repeated_conditions_are_averaged():
    spectra = tuple(Measurement(800, 810, 100, 250, np.full(2, value)) for value in (1.0, 3.0))
    assert sigma(spectra, 100, 250).tolist() == [2] * 4


def test_each_wavenumber_uses_the_spectra_that_cover_it():
    spectra = (
        measured([(100, 200)]) + measured([(100, 300)], high=805) + measured([(50, 220)], low=900, high=910)
    )
    grid_cm1 = np.array([799, 802, 808, 850, 905, 911])
    expected = [0, plane(802, 100, 250), plane(808, 100, 200), 0, plane(905, 50, 220), 0]
    np.testing.assert_allclose(sigma(spectra, 100, 250, grid_cm1), expected)
    absorber = MeasuredCrossSections(spectra)
    assert absorber.covers(790, 801) and not absorber.covers(811, 899)
    assert absorber.measured_range() == MeasuredRange((50, 100), (200, 300))
    assert absorber.measured_range(899, 901) == MeasuredRange((50, 50), (220, 220))


def test_negative_values_are_kept_and_counted():
    spectra = (Measurement(800, 803, 100, 250, np.array([-1.0, 1.0, 1.0, 1.0])),)
    assert sigma(spectra, 100, 250)[0] == -1
    assert MeasuredCrossSections(spectra).negative_fraction(800, 801.5) == 0.5


@pytest.mark.parametrize("conditions", [SCATTERED, SCATTERED[:1], SCATTERED[2:4], [(0, 200), (0, 280)]])
def test_derivatives_match_central_differences(conditions):
    absorber, random = MeasuredCrossSections(measured(conditions, curved)), np.random.default_rng(1)
    p, t, vmr = random.uniform(1, 1100, 80), random.uniform(180, 310, 80), np.full(80, 1e-9)
    result = absorber(GRID_CM1, p, t, vmr, True)
    np.testing.assert_array_equal(result[:1], absorber(GRID_CM1, p, t, vmr, False))
    for channel, (dt, dlnp, dx) in enumerate(1e-5 * np.eye(3), 1):
        up, down = (
            absorber(GRID_CM1, p * np.exp(s * dlnp), t + s * dt, vmr + s * dx, False) for s in (1, -1)
        )
        np.testing.assert_allclose(
            result[channel], (up - down)[0] / 2e-5, rtol=1e-6, atol=1e-9 * result.max()
        )
