import numpy as np
import pytest
from numpy.testing import assert_allclose

import inversion as inv
from tests.inversion.problems import linear


def test_information_and_errors_follow_rodgers():
    case = linear()
    _, posterior, gain = case.closed_form()
    kernel = gain @ case.k
    signal = np.linalg.eigvals(case.s_a @ case.k.T @ np.linalg.solve(case.s_y, case.k)).real
    assert inv.degrees_of_freedom(kernel) == pytest.approx(np.sum(signal / (1 + signal)))
    assert inv.information_content(kernel) == pytest.approx(np.log2(1 + signal).sum() / 2)
    split = inv.error_split(gain, kernel, case.s_y, case.s_a, np.ones((30, 1)), [0.5])
    assert_allclose(split.noise + split.smoothing, posterior)
    assert_allclose(split.total - posterior, 0.25 * np.outer(gain.sum(1), gain.sum(1)), atol=1e-15)


def test_resolution_counts_negative_lobes():
    kernel = [[1, 0, 0], [-0.25, 0.5, 0.25], [0, 0, 0]]
    assert_allclose(inv.vertical_resolution(kernel, [10, 8, 4]), [2, 6, np.inf])


def test_oscillation_and_efficiency():
    assert inv.oscillation([1, 3, 9, 11], [0, 1, 4, 5]) == pytest.approx(0, abs=1e-12)
    assert inv.oscillation([0, 1, 0, 1], [3, 2, 1, 0]) == pytest.approx(100)
    assert inv.efficiency([8, 12], [1, 1], [4, 4], [1, 1.5]) == pytest.approx(2)


def test_regridding():
    case = linear()
    _, covariance, gain = case.closed_form()
    kernel, z = gain @ case.k, np.array([9.0, 7, 4, 2, 1])
    assert_allclose(inv.regrid_kernel(kernel, inv.interpolation_matrix(z, z)), kernel)
    matrix = inv.interpolation_matrix(z, [1.5, 5, 12])
    assert_allclose(matrix @ z, [1.5, 5, 9])
    assert_allclose(inv.regrid_kernel(kernel, matrix), matrix @ kernel @ np.linalg.pinv(matrix))
    assert inv.regrid_covariance(covariance, matrix)[0, 0] == pytest.approx(covariance[3:, 3:].mean())
