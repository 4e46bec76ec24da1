"""No sample of NWP SAF's formats is at hand: these files are written from their description."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from limbwise.errors import InputError
from limbwise.formats.covariances import read_b_matrix, read_r_matrix
from tests.nadir_cases import b_text, bands_of, r_text

CHANNELS = [3, 4, 5, 9, 10, 11, 40]
LAGS = np.abs(np.subtract.outer(range(7), range(7)))
SIGMA = np.linspace(0.2, 0.8, 7)
FULL = np.outer(SIGMA, SIGMA) * (-0.6) ** LAGS
BANDED = np.outer(SIGMA, SIGMA) * np.array([1, 0.5, 0.1, 0, 0, 0, 0])[LAGS]
ALL = np.arange(7)


def netcdf(folder, matrix, units="K2", **more):
    dataset = xr.Dataset({"covariance": (("row", "column"), matrix, {"units": units})} | more)
    dataset.to_netcdf(folder / "matrix.nc", engine="h5netcdf")
    return folder / "matrix.nc"


def test_b_has_a_matrix_for_sea_and_one_for_land(saved, tmp_path):
    path = saved(b_text(FULL, BANDED))
    np.testing.assert_allclose(read_b_matrix(path), FULL, rtol=1e-8)
    np.testing.assert_allclose(read_b_matrix(path, "land"), BANDED, rtol=1e-8)
    np.testing.assert_array_equal(read_b_matrix(netcdf(tmp_path, FULL)), FULL)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r_text(1, CHANNELS, FULL), FULL),
        (r_text(1, CHANNELS, np.linalg.inv(FULL), inverse=1), FULL),
        (r_text(2, CHANNELS, [SIGMA**2]), np.diag(SIGMA**2)),
        (r_text(2, CHANNELS, bands_of(BANDED, 3)), BANDED),
        (
            r_text(2, CHANNELS, bands_of(np.linalg.inv(FULL), 2), inverse=1),
            FULL,
        ),  # the inverse is tridiagonal
    ],
)
def test_some_channels_of_r_keep_their_own_covariance(saved, text, expected):
    r, some = read_r_matrix(saved(text)), np.array([5, 0, 1])
    assert list(r.numbers) == CHANNELS
    np.testing.assert_allclose(r.among(some), expected[np.ix_(some, some)], atol=1e-8)


@pytest.mark.parametrize("inverse", [0, 1])
def test_eigenvalues_may_touch_in_their_columns(saved, inverse):
    values, vectors = np.array([300.5, 200.25, 100.0, 7.0, 2.0, 1.0, 0.5]), np.linalg.eigh(FULL)[1]
    text = r_text(3, CHANNELS, vectors.T, values, inverse)
    assert "300.5000200.2500100.0000" in text
    expected = vectors @ np.diag(1 / values if inverse else values) @ vectors.T
    np.testing.assert_allclose(read_r_matrix(saved(text)).among(ALL), expected, atol=1e-5)


def test_an_instrument_is_chosen_by_name(saved):
    path = saved(r_text(1, CHANNELS, FULL, name="NOAA-15 ATOVS") + r_text(1, CHANNELS, BANDED))
    np.testing.assert_allclose(read_r_matrix(path, "iasi").among(ALL), BANDED, rtol=1e-8)
    with pytest.raises(InputError, match="'NOAA-15 ATOVS', 'IASI'; name one"):
        read_r_matrix(path)
    with pytest.raises(InputError, match="did you mean 'IASI'"):
        read_r_matrix(path, "IASO")


def test_r_from_netcdf(tmp_path):
    per_metre = ("row", 70000.0 + 25 * ALL, {"units": "m-1"})
    r = read_r_matrix(netcdf(tmp_path, FULL, "K^2", wavenumber=per_metre))
    np.testing.assert_allclose(r.wavenumber_cm1, 700 + ALL / 4)
    np.testing.assert_array_equal(r.among(ALL), FULL)
    assert list(read_r_matrix(netcdf(tmp_path, FULL, channel=("row", CHANNELS))).numbers) == CHANNELS
    with pytest.raises(InputError, match="must be K2, not 'K'"):
        read_r_matrix(netcdf(tmp_path, FULL, "K", wavenumber=per_metre))
    with pytest.raises(InputError, match="no variable 'wavenumber' or 'channel'"):
        read_r_matrix(netcdf(tmp_path, FULL))


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_b_matrix, "", "ends before the size of B"),
        (read_b_matrix, b_text(FULL)[:-40], "row 7 of B ends after"),
        (read_b_matrix, b_text(np.triu(FULL)), "line 3: .* not symmetric"),
        (read_b_matrix, b_text(FULL - np.eye(7)), "not positive definite"),
        (read_b_matrix, b_text(FULL, FULL, FULL), "follows the end"),
        (lambda path: read_b_matrix(path, "land"), b_text(FULL), "no second matrix"),
        (read_r_matrix, r_text(4, CHANNELS, FULL), "line 2: the type must be"),
        (read_r_matrix, r_text(1, CHANNELS, FULL[:3]), "3 records do not make"),
        (read_r_matrix, r_text(1, [3] * 7, FULL), "channel 3 is listed twice"),
        (read_r_matrix, r_text(1, list(range(7)), FULL), "count from 1"),
        (read_r_matrix, r_text(2, CHANNELS, [SIGMA, SIGMA / 9]), "record 2 of R is a band"),
        (read_r_matrix, r_text(2, CHANNELS, [-SIGMA]), "not positive definite"),
        (read_r_matrix, r_text(3, CHANNELS, np.eye(7)[:2], [1.0, -1.0]), "an eigenvalue is -1"),
        (read_r_matrix, 2 * r_text(1, CHANNELS, FULL), "a second matrix for 'IASI'"),
    ],
)
def test_a_fault_is_named(saved, read, text, cause):
    with pytest.raises(InputError, match=f"input.txt.*{cause}"):
        read(saved(text))


@given(line=st.integers(1, 8), repeats=st.sampled_from([0, 2]))
def test_a_lost_or_doubled_line_is_never_read(tmp_path_factory, line, repeats):
    lines = r_text(2, CHANNELS, bands_of(BANDED, 3)).splitlines(keepends=True)
    lines[line] *= repeats
    path = tmp_path_factory.mktemp("damaged") / "r"
    path.write_text("".join(lines))
    with pytest.raises(InputError):
        read_r_matrix(path)
