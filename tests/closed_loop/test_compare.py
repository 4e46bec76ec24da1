"""Without noise, a retrieval gives the truth as its kernels smooth it."""

import numpy as np
import pytest

import limbwise as lw
from limbwise.comparison import compare
from tests.tiny import ALTITUDE_KM, PROFILES, tiny_setup, write_profiles

FACTORS = [[12, 1.0], [18, 1.06], [24, 0.94], [30, 1.06], [36, 0.97], [42, 1.0]]


@pytest.mark.parametrize(
    "step",
    [
        {"solver": "oe", "prior_relative_error": 0.01},
        {"solver": "oe", "prior_relative_error": 0.01, "transform": "log"},
        {"regularization": "tikhonov", "regularization_options": {"strength": 3.0}},
        {"regularization": "ivs", "transform": "log"},
    ],
)
def test_the_smoothed_truth_is_what_was_retrieved(step, tmp_path):
    setup = tiny_setup(
        tmp_path,
        instrument={"nesr": 30.0},
        simulation={"noise": False, "scale": {"O3": FACTORS}},
        retrieval={"first_guess_scale": 1.0, **step},
    )
    result = lw.retrieve(setup, lw.simulate(setup))
    truth = PROFILES["O3 [ppmv]"] * np.interp(ALTITUDE_KM, *np.transpose(FACTORS))
    write_profiles(tmp_path / "truth.csv", {"altitude [km]": ALTITUDE_KM, "O3 [ppmv]": truth})
    found = compare(result, tmp_path / "truth.csv")
    smoothed, raw = (np.abs(found.value / found[key] - 1).max().item() for key in ("smoothed", "reference"))
    assert smoothed < 0.003 < 0.05 < raw


def test_resolution_in_logarithms_does_not_count_far_levels_of_other_size(tmp_path):
    setup = tiny_setup(tmp_path, retrieval={"transform": "log", "regularization": "ivs"})
    found = lw.retrieve(setup, lw.simulate(setup))["O3"].to_dataset().isel(scan=0)
    value = found["value"].values
    relative = np.abs(found["averaging_kernel"].values) * value / value[:, None]
    assert found["resolution"].values == pytest.approx(6 * relative.sum(axis=1) / relative.diagonal())
