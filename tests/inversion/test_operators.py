import numpy as np
import pytest
from numpy.testing import assert_allclose

import inversion as inv
from tests.inversion.problems import MIPAS_KM


@pytest.mark.parametrize("z", [MIPAS_KM, MIPAS_KM[::-1]])
def test_differences_are_exact_for_a_parabola_on_an_uneven_grid(z):
    x = 3 * z**2 + z
    assert_allclose(inv.difference_operator(z, 0) @ x, x)
    assert_allclose(inv.difference_operator(z, 1) @ x, 3 * (z[1:] + z[:-1]) + 1)
    assert_allclose(inv.difference_operator(z, 2) @ x, 6)


@pytest.mark.parametrize("weights", [(0, 0, 1), (0.2, 0.3, 0.5), (0, 0.5, 0.5)])
def test_sobolev_mixes_the_papers_stencils(weights):
    operator = inv.sobolev_operator(2.5 * np.arange(8), weights)
    stencils = [np.diff(np.eye(8), k, axis=0) for k in range(3)]
    expected = sum(w * s.T @ s for w, s in zip(weights, stencils, strict=True))
    assert_allclose(operator.T @ operator, expected, atol=1e-12)


@pytest.mark.parametrize("z", [MIPAS_KM, MIPAS_KM[::-1]])
def test_exponential_operator_inverts_its_covariance(z):
    sigma = 1 + z / 10
    operator = inv.exponential_operator(z, 7, sigma)
    covariance = sigma * sigma[:, None] * np.exp(-np.abs(z - z[:, None]) / 7)
    assert_allclose(operator @ covariance @ operator.T, np.eye(z.size), atol=1e-12)
