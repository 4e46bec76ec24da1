"""The rotors against closed forms and sum rules."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtm.model_lines.angular import direction_cosine
from rtm.model_lines.asymmetric import AsymmetricBand, Moment
from rtm.model_lines.band import Broadening, Molecule, band_lines
from rtm.model_lines.linear import LinearBand, LinearState
from rtm.model_lines.spherical import SphericalBand
from rtm.model_lines.watson import Coriolis, Polyad, WatsonState, levels

A, B, C = 9.1, 2.3, 1.7
RIGID = WatsonState(0, (A, B, C))
MOLECULE = Molecule(2, Broadening((0, 10), (0.1, 0.05), (0.2, 0.1), (0.7, 0.7), -0.001), 1e-30, ())
SIGMA = LinearState(0, (0.4, 0.4), (0, 0))
PI = LinearState(600, (0.4, 0.401), (0, 0), angular_momentum=1, ungerade=True)
TETRAHEDRON = SphericalBand(1, 1e-18, (0, 2000), 6, 5.0, 0, 0, 1300, 5.0, 2.4, (0, 0), 1500, 5.0, 0)


def polyad(*states, couplings=()):
    return Polyad(states, max_j=8, max_ka=8, couplings=couplings)


def energies(group, j, spin=0):
    found = np.hstack([levels(group, *pair, spin).energy_cm1[j] for pair in product((0, 1), repeat=2)])
    return np.sort(found[np.isfinite(found)])


def strength_from(transitions, lower_cm1):
    return transitions.weight[np.abs(transitions.lower_cm1 - lower_cm1) < 1e-9].sum()


@pytest.mark.parametrize("delta_k", [-1, 0, 1])
def test_the_three_branches_add_up_to_the_degeneracy(delta_k):
    j, k = np.arange(6.0)[:, None], np.arange(-6.0, 7)
    total = sum(direction_cosine(j, k, delta_j, delta_k) ** 2 for delta_j in (-1, 0, 1))
    assert_allclose(total, (2 * j + 1) * (np.abs(k) <= j))


def test_rigid_asymmetric_levels_have_their_closed_forms():
    root = 2 * np.sqrt((B - C) ** 2 + (A - C) * (A - B))
    mean = 2 * (A + B + C)
    assert_allclose(energies(polyad(RIGID), 1), [B + C, A + C, A + B])
    assert_allclose(
        energies(polyad(RIGID), 2), [mean - root, A + B + 4 * C, A + 4 * B + C, 4 * A + B + C, mean + root]
    )


def test_resummed_distortion_follows_the_series_and_stays_bounded_where_that_diverges():
    series = replace(RIGID, quartic_cm1=(0, 0, 0.03, 0, 0), sextic_cm1=(0, 0, 0, 1e-4, 0, 0, 0))
    series = replace(series, abc_cm1=(A, B, B), octic_cm1=(0, 0, -8e-7))
    plain, resummed = (Polyad((state,), 16, 16) for state in (series, replace(series, euler=(0, 0.005))))
    assert energies(plain, 2)[-1] == pytest.approx(2 * B + 4 * A - 0.03 * 2**4 + 1e-4 * 2**6 - 8e-7 * 2**8)
    assert_allclose(energies(resummed, 2), energies(plain, 2), atol=3e-5)
    assert energies(plain, 16)[0] < 0 < energies(resummed, 16)[0]


def test_spin_rotation_splits_a_level_by_its_first_order_formula():
    doublet = polyad(replace(RIGID, spin_rotation_cm1=(0.18, 0.01, -0.02)))
    # Each level of N = 1 feels the mean ε of its two axes, times N + 1/2.
    assert_allclose(
        energies(doublet, 1, 0.5) - energies(doublet, 1, -0.5), 0.75 * np.array([-0.01, 0.16, 0.19])
    )


@pytest.mark.parametrize(("axis", "first_line_cm1"), [("a", B + C), ("b", A + C), ("c", A + B)])
def test_each_dipole_axis_has_its_selection_rule_and_obeys_the_sum_rule(axis, first_line_cm1):
    upper = polyad(replace(RIGID, origin_cm1=1000, axis=axis))
    transitions = AsymmetricBand(1, 1e-18, (0, 2000), upper, polyad(RIGID)).transitions()
    assert_allclose(transitions.upper_cm1[transitions.lower_cm1 == 0], [1000 + first_line_cm1])
    assert_allclose([strength_from(transitions, level) for level in energies(polyad(RIGID), 3)], 7, rtol=1e-6)


def test_coriolis_coupling_moves_levels_but_keeps_the_total_strength():
    states = (replace(RIGID, origin_cm1=1000, axis="a"), replace(RIGID, origin_cm1=1020))
    dyad = polyad(*states, couplings=(Coriolis(1, 0, -0.5, -0.01),))
    band = AsymmetricBand(1, 1e-18, (0, 2000), dyad, polyad(RIGID), (Moment(0), Moment(1, relative_size=0.5)))
    assert np.abs(energies(dyad, 3) - energies(polyad(*states), 3)).max() > 0.05
    assert strength_from(band.transitions(), A + B) == pytest.approx(3 * (1 + 0.5**2))


def test_spin_weights_follow_the_parity_of_ka_plus_kc():
    water = AsymmetricBand(1, 1e-18, (0, 2000), polyad(RIGID), polyad(RIGID), spin_weights=(1, 3))
    assert_allclose([strength_from(water.transitions(), level) for level in (B + C, A + C, A + B)], [9, 3, 9])


def test_a_perpendicular_band_has_its_q_branch_on_the_f_levels_and_no_odd_j():
    transitions = LinearBand(1, 1e-18, PI, SIGMA, spin_weights=(1, 0)).transitions()
    from_j4 = np.isclose(transitions.lower_cm1, 0.4 * 20)
    assert_allclose(transitions.upper_cm1[from_j4], [600 + 0.4 * 12, 600 + 0.401 * 20, 600 + 0.4 * 30])
    assert_allclose(transitions.weight[from_j4], [3 / 2, 9 / 2, 6 / 2])
    assert strength_from(transitions, 0.4 * 12) == 0


def test_a_bent_lower_state_keeps_odd_e_levels_and_even_f_levels():
    delta = LinearState(1200, (0.4, 0.4), (0, 0), angular_momentum=2)
    transitions = LinearBand(1, 1e-18, delta, PI, spin_weights=(1, 0)).transitions()
    lower_cm1 = [600 + b * j * (j + 1) for j in (3, 4) for b in (0.4, 0.401)]
    assert_allclose([strength_from(transitions, level) for level in lower_cm1], [7, 0, 0, 9])


def test_intensities_add_up_to_the_band_strength_and_follow_boltzmann_and_herman_wallis():
    band = LinearBand(1, 1e-18, replace(SIGMA, origin_cm1=2000), SIGMA, herman_wallis=0.01)
    lines = band_lines(MOLECULE, band)
    r0, r9 = (lines.between(at - 0.01, at + 0.01) for at in (2000.8, 2008))
    expected = 10 * 2008 / 2000.8 * np.exp(-1.4387769 * 36 / 296) * (1.1 / 1.01) ** 2
    assert lines.intensity_cm_per_molecule.sum() / 1e-18 == pytest.approx(1, rel=1e-4)
    assert r9.intensity_cm_per_molecule / r0.intensity_cm_per_molecule == pytest.approx([expected], rel=1e-3)
    assert (r0.air_width_cm1_per_atm[0], r9.air_width_cm1_per_atm[0]) == (0.095, 0.05)


def test_a_spherical_top_without_tensor_terms_has_one_line_for_each_j_and_branch():
    lines = band_lines(MOLECULE, TETRAHEDRON)
    from_j3 = lines[lines.lower_energy_cm1 == 60]
    assert_allclose(from_j3.wavenumber_cm1, 1300 - 2 * 2.4 + 2 * (5.0 - 2.4) * np.array([-3, 0, 4]))


def test_tetrahedral_levels_have_the_spin_weights_of_methane():
    transitions = replace(TETRAHEDRON, tensor_d_cm1=1e-5, nu2_nu4_coriolis_cm1=7).transitions()
    manifold = np.round(np.sqrt(transitions.lower_cm1 / 5 + 0.25) - 0.5).astype(int)
    weights = np.bincount(manifold, transitions.weight)
    assert_allclose(weights / (3 * (2 * np.arange(7) + 1)), [5, 3, 5, 11, 13, 11, 21], rtol=1e-6)
