import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag, toeplitz

import inversion as inv


def banded(size):
    lags, sigma = np.array([1, 0.5, 0.2, 0.05]), np.linspace(1, 3, size)
    dense = toeplitz(np.r_[lags, np.zeros(size)][:size]) * sigma * sigma[:, None]
    bands = np.full((lags.size, size), np.nan)
    for k in range(min(lags.size, size)):
        bands[k, : size - k] = dense.diagonal(-k)
    return inv.BandedCovariance(bands), dense


def repeated(size, repeats=3):
    correlation, dense = banded(size)
    sigma = np.random.default_rng(0).uniform(1, 2, (repeats, size))
    return inv.RepeatedCovariance(correlation, sigma), block_diag(*(dense * s * s[:, None] for s in sigma))


def blocks():
    (first, a), (second, b) = banded(5), repeated(30)
    return inv.BlockCovariance([first, [2.0, 3.0], second, a]), block_diag(a, np.diag([4, 9]), b, a)


CASES = {
    "diagonal": lambda: (inv.DiagonalCovariance([1, 2, 3]), np.diag([1.0, 4, 9])),
    "full": lambda: (inv.FullCovariance(banded(7)[1]), banded(7)[1]),
    "more bands than points": lambda: banded(3),
    "one point": lambda: banded(1),
    "long band": lambda: banded(300),
    "short repeats": lambda: repeated(3),
    "repeats": lambda: repeated(40),
    "one repeat": lambda: repeated(40, 1),
    "long repeats": lambda: repeated(260, 2),
    "blocks": blocks,
    "band given as a matrix": lambda: (inv.BlockCovariance([banded(300)[1]]), banded(300)[1]),
}


@pytest.mark.parametrize("columns", [(), (1,), (40,)])
@pytest.mark.parametrize("case", CASES)
def test_every_operation_matches_the_dense_matrix(case, columns):
    covariance, dense = CASES[case]()
    lower = np.linalg.cholesky(dense)
    a = np.asfortranarray(np.random.default_rng(1).normal(size=(covariance.size, *columns)))
    original = a.copy()
    assert_allclose(covariance.whiten(a), np.linalg.solve(lower, a), atol=1e-12)
    assert_allclose(covariance.colour(a), lower @ a, atol=1e-12)
    assert_allclose(covariance.solve(a), np.linalg.solve(dense, a), atol=1e-12)
    assert_allclose(covariance.multiply(a), dense @ a, atol=1e-12)
    assert_allclose(covariance.dense(), dense, atol=1e-12)
    assert_allclose(covariance.diagonal(), dense.diagonal())
    assert_array_equal(a, original)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: inv.FullCovariance([[1, 2], [2, 1]]), "not positive definite: it fails at element 1"),
        (lambda: inv.FullCovariance([[1, 0.5], [0.1, 1]]), "not symmetric"),
        (lambda: inv.FullCovariance([[1, np.nan], [np.nan, 1]]), "NaN"),
        (lambda: inv.FullCovariance(np.ones((2, 3))), "square"),
        (lambda: inv.BandedCovariance([[1, 1, 1], [0.9, 0.9, 0]]), "not positive definite"),
        (lambda: inv.DiagonalCovariance([1, 0]), "standard deviation 1 is 0"),
        (lambda: inv.RepeatedCovariance(banded(3)[0], np.ones((3, 4))), r"\(repeats, 3\)"),
        (lambda: inv.BlockCovariance([np.tril(banded(300)[1])]), "not symmetric"),
        (lambda: inv.BlockCovariance([]), "at least one"),
        (lambda: banded(3)[0].whiten(np.ones(4)), "size 3"),
    ],
)
def test_bad_input_is_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
