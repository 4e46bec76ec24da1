import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from instruments.thinning import thin

GRID = np.linspace(0, 1, 300)
OPERATOR = np.exp(-(((GRID - np.linspace(0.2, 0.8, 5)[:, None]) / 0.1) ** 2)) / 50


@given(seed=st.integers(0, 1000), lines=st.integers(1, 12))
def test_spectra_of_n_free_lines_need_n_points(seed, lines):
    rng = np.random.default_rng(seed)
    shapes = 1 / (1 + ((GRID - np.linspace(0.1, 0.9, lines)[:, None]) / 0.01) ** 2)
    spectra, fresh = np.split(100 * rng.random((150, lines)) @ shapes, [100])
    thinned = thin(spectra, spectra @ OPERATOR.T, 80, tolerance=1e-2, batch=1)
    assert thinned.points.size <= lines
    assert np.abs(fresh[:, thinned.points] @ thinned.weights.T - fresh @ OPERATOR.T).max() < 2e-2


def test_spectra_without_structure_are_reported_as_out_of_reach():
    spectra = np.random.default_rng(0).standard_normal((100, GRID.size))
    assert thin(spectra, spectra @ OPERATOR.T, 80, tolerance=1e-2, batch=4).error > 0.1
