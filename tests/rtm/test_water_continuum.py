from dataclasses import replace

import numpy as np
import pytest

from rtm.atmosphere import number_density_cm3
from rtm.water_continuum import WaterContinuum

NODES_CM1 = np.arange(-20.0, 1001, 10)
GRID_CM1 = np.array([0.0, 3.3, 83.86, 500.0, 781.25, 990.0])
CONTINUUM = WaterContinuum(
    NODES_CM1, 1e-22 * np.exp(-NODES_CM1 / 200), 1e-24 * np.exp(-NODES_CM1 / 100), 4 + np.sin(NODES_CM1 / 90)
)


def sigma(pressure_hpa, temperature_k, vmr, continuum=CONTINUUM):
    return continuum(GRID_CM1, [pressure_hpa], [temperature_k], [vmr], False)[0, 0]


def test_the_formula_holds_between_the_nodes_of_a_parabola():
    def parabola(wavenumber_cm1):
        return 1e-28 * (wavenumber_cm1 - 400) ** 2

    continuum = WaterContinuum(NODES_CM1, 50 * parabola(NODES_CM1), parabola(NODES_CM1), 0 * NODES_CM1 + 4)
    radiation = GRID_CM1 * np.tanh(1.438776877 * GRID_CM1 / 500)
    expected = radiation * 600 / 1013 * 296 / 250 * parabola(GRID_CM1) * (50 * (296 / 250) ** 4 * 0.01 + 0.99)
    np.testing.assert_allclose(sigma(600, 250, 0.01, continuum), expected, rtol=1e-12)


def test_the_foreign_term_counts_all_molecules_but_water():
    foreign = replace(CONTINUUM, self_coefficient=0 * NODES_CM1)
    np.testing.assert_allclose(sigma(1000, 300, 0.04, foreign), 0.96 * sigma(1000, 300, 0, foreign))


def test_twice_the_pressure_gives_four_times_the_optical_depth():
    low, high = (sigma(p, 280, 0.01) * number_density_cm3(p, 280) for p in (400, 800))
    np.testing.assert_allclose(high, 4 * low)


def test_derivatives_match_central_differences():
    p, t, vmr = np.array([1000, 200, 0.1]), np.array([300, 215, 260]), np.array([0.03, 1e-4, 5e-6])
    result = CONTINUUM(GRID_CM1, p, t, vmr, True)
    np.testing.assert_array_equal(result[:1], CONTINUUM(GRID_CM1, p, t, vmr, False))
    for channel, (dt, dlnp, dx) in enumerate(1e-4 * np.eye(3), 1):
        up, down = (
            CONTINUUM(GRID_CM1, p * np.exp(s * dlnp), t + s * dt, vmr + s * dx, False) for s in (1, -1)
        )
        np.testing.assert_allclose(result[channel], (up - down)[0] / 2e-4, rtol=1e-7)


def test_nothing_is_extrapolated():
    assert CONTINUUM.covers(0, 990) and not CONTINUUM.covers(980, 991)
    with pytest.raises(ValueError, match="holds from 0 to 990"):
        CONTINUUM(np.array([980.0, 991.0]), [500.0], [250.0], [0.01], False)


def test_an_uneven_table_is_refused():
    with pytest.raises(ValueError, match="even steps"):
        replace(CONTINUUM, wavenumber_cm1=NODES_CM1**3)
