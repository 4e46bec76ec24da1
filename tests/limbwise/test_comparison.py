import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import limbwise as lw
from limbwise.comparison import compare, regrid
from tests.limbwise.results import ALTITUDE_KM, GUESS, KERNEL, failed, result, target
from tests.tiny import limbwise, write_profiles

FLAT = np.full(6, 2e-6)


def sonde(folder, altitude_km, ppmv, **more):
    write_profiles(folder / "sonde.csv", {"altitude [km]": altitude_km, "ozone [ppmv]": ppmv, **more})
    return folder / "sonde.csv"


def test_a_linear_fit_follows_rodgers_formula(tmp_path):
    profile = np.array([3.0, 1, 4, 1, 5, 9])
    found = compare(result({"O3": target(first_guess=FLAT)}), sonde(tmp_path, ALTITUDE_KM, profile))
    assert 1e6 * found.smoothed.values == pytest.approx(2 + KERNEL @ (profile - 2))
    assert found.difference.values == pytest.approx(1.1 * GUESS - found.smoothed.values)
    assert found.coverage.values == pytest.approx(1)


def test_a_logarithmic_fit_is_smoothed_in_logarithms(tmp_path):
    record = target(first_guess=FLAT, fitted_as="log", averaging_kernel=KERNEL * GUESS[:, None] / GUESS)
    found = compare(result({"O3": record}), sonde(tmp_path, [0, 50], [8, 8]))
    assert found.smoothed.values == pytest.approx(2e-6 * 4 ** KERNEL.sum(axis=1))
    with pytest.raises(lw.InputError, match="sonde.csv: O3 is not positive near 10 km"):
        compare(result({"O3": record}), sonde(tmp_path, [0, 50], [0, 0]))


def test_a_sonde_that_bursts_is_not_extended(tmp_path):
    with pytest.warns(
        lw.LimbwiseWarning, match="covers 0 to 22 km, 4 of 6 levels; the first guess stands in"
    ):
        found = compare(result({"O3": target(first_guess=FLAT)}), sonde(tmp_path, [0, 22], [3, 3]))
    assert 1e6 * found.smoothed.values == pytest.approx([2.85, 2.9, 2.9, 2.65, np.nan, np.nan], nan_ok=True)
    assert found.coverage.values[:4] == pytest.approx([1, 1, 1, 0.65 / 0.9])


def test_thin_layers_are_averaged_and_not_sampled():
    own_km = np.linspace(0, 40, 4001)
    laminated = 3 + np.cos(2 * np.pi * own_km / 0.25)  # a crest at every level
    assert regrid(own_km, laminated, ALTITUDE_KM, ALTITUDE_KM, FLAT) == pytest.approx(3, abs=0.01)


@given(st.floats(1.5, 20), st.floats(0.2, 5))
def test_a_steep_profile_of_the_first_guesses_shape_keeps_its_values(scale_height_km, factor):
    own_km = np.linspace(0, 40, 81)
    guess = np.exp(-own_km / scale_height_km)
    found = regrid(own_km, factor * guess, ALTITUDE_KM, own_km, guess)
    assert found == pytest.approx(factor * np.exp(-ALTITUDE_KM / scale_height_km))
    assert regrid(own_km, factor * own_km, ALTITUDE_KM, own_km, 0 * guess) == pytest.approx(
        factor * ALTITUDE_KM
    )


def test_references_on_pressure_and_in_memory(tmp_path):
    tree, pressure_hpa = result({"O3": target(first_guess=FLAT)}), np.geomspace(1000, 1, 9)
    columns = {"pressure [hPa]": pressure_hpa, "T [K]": np.full(9, 240), "O3 [ppmv]": np.full(9, 3)}
    write_profiles(tmp_path / "sonde.csv", columns)
    with pytest.warns(lw.LimbwiseWarning, match="hydrostatic"):
        references = [
            compare(tree, tmp_path / "sonde.csv"),
            compare(tree, lw.read_atmosphere(tmp_path / "sonde.csv")),
        ]
    for found in references:
        assert 1e6 * found.smoothed.values == pytest.approx(2 + KERNEL.sum(axis=1))


@pytest.mark.filterwarnings("ignore::limbwise.LimbwiseWarning")
def test_a_real_occultation_of_5128_levels_is_a_reference(data):
    (path,) = (data / "gnssro").glob("atmPrf*G13*")
    tree = result({"T": target(units="K", first_guess=np.full(6, 220.0), averaging_kernel=np.eye(6))})
    found = compare(tree, path)
    sampled = np.interp(ALTITUDE_KM, found.original_altitude, found.original)
    assert found.original.size == 5128
    assert 0.1 < np.abs(found.smoothed - sampled).max() < 4


def test_the_command_prints_a_table_and_plots(tmp_path, capsys):
    lw.save(result({"O3": target(first_guess=FLAT)}), tmp_path / "result.h5")
    reference = sonde(tmp_path, [0, 22], [3, 3]).rename(tmp_path / r"$\frac{$.csv")
    assert not limbwise("compare", tmp_path / "result.h5", reference, "-o", tmp_path / "both.png")
    top = capsys.readouterr().out.splitlines()[2].split()
    assert top == ["20.00", "5.500", "0.2500", "3.000", "2.650", "2.850", "+11.4", "72%", "*"]
    assert (tmp_path / "both.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("heights_km", "options", "cause"),
    [
        ([0, 50], {"scan": 0}, "can be compared with T, O3; choose one with --target"),
        ([0, 50], {"target": "O3"}, "holds 2 scans; choose one with --scan"),
        ([0, 50], {"target": "O3", "scan": 1}, "O3, scan 1: has no kernels to smooth with"),
        (
            [0, 50],
            {"target": "NO2", "scan": 0},
            "has no profile to compare with NO2; it holds O3, temperature",
        ),
        ([0, 8], {"target": "O3", "scan": 0}, "covers 0 to 8 km, and none of the levels of O3, 10 to 30 km"),
    ],
)
def test_what_cannot_be_compared_is_refused(heights_km, options, cause, tmp_path):
    tree = result({"T": target(units="K"), "O3": target(), "NO2": target()}, {"O3": failed()})
    with pytest.raises(lw.InputError, match=cause):
        compare(tree, sonde(tmp_path, heights_km, [3, 3], **{"T [K]": [280, 250]}), **options)
