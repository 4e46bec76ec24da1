"""Does what docs/tutorial.md says, with a mock in place of HITRANonline."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import limbwise as lw
from limbwise.setup import parse_setup
from tests.hitran_mock import records_of, serve_hitran
from tests.limbwise.formats.samples import record
from tests.tiny import limbwise

PAGE = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")
BLOCKS = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL))
TANGENTS_KM = [9, 15, 21, 31, 46, 62]
NOISE_NW = 19.17


def from_rfm(request):
    """Real lines, and the radiances that another code computed from them."""
    data = request.getfixturevalue("data")
    files = sorted(data.glob("rfm_reference/limb_mipas_ozone/*.asc"))
    radiance = [list(map(float, file.read_text().split("'")[-1].split())) for file in files]
    return records_of(data / "lines" / "ALL_776-787_sfit_hit16.par.xz"), np.array(radiance)


def made_up(request):
    lines = [record(3, nu=780.2 + 0.6 * number, intensity="3.000E-22") for number in range(5)]
    lines += [record(1, nu=779.0, intensity="1.000E-24"), record(2, nu=781.1, intensity="1.000E-24")]
    Path("own.par").write_text("\n".join(lines))
    setup = parse_setup(BLOCKS["toml"])
    setup.spectroscopy.lines, setup.geometry.tangent_altitudes_km = "own.par", TANGENTS_KM
    return lines, lw.simulate(setup)["radiance"].values[0]


@pytest.mark.parametrize("measured", [made_up, from_rfm])
def test_four_commands_give_a_harp_file_and_a_report(measured, request, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LIMBWISE_CACHE", str(tmp_path / "cache"))
    lines, radiance = measured(request)
    white = np.random.default_rng(1).normal(0, NOISE_NW / 0.6065, (6, 53))
    radiance += [np.convolve(row, [0.0098, 0.2387, 0.5037, 0.2387, 0.0098], "valid") for row in white]
    rows = [
        f"{TANGENTS_KM[i]},{780 + j / 16:.4f},{1e-5 * value:.5e}"
        for (i, j), value in np.ndenumerate(radiance)
    ]
    Path("scan.csv").write_text("\n".join([BLOCKS["text"].splitlines()[0], *rows]))
    Path("ozone.toml").write_text(BLOCKS["toml"])

    commands = list(map(shlex.split, BLOCKS["sh"].splitlines()))
    with serve_hitran(lines) as server:
        endings = [limbwise(*arguments) for _, *arguments in commands]
    assert endings == [0] * 4 and len(server.requests) == 3
    chi2_reduced = float(re.search(r"1 of 1 converged.*chi-square ([\d.]+)", capsys.readouterr().out)[1])
    assert chi2_reduced == pytest.approx(1, abs=0.25)
    assert "My ozone scan" in Path("report.html").read_text(encoding="utf-8")
    if shutil.which("harpcheck"):
        subprocess.run(["harpcheck", "ozone.nc"], check=True, capture_output=True)

    exec(BLOCKS["python"], {})
    assert "total_error" in capsys.readouterr().out
    with lw.open_result("result.h5") as result, pytest.warns(UserWarning, match="Duplicate dimension"):
        ozone, product = result["O3"].to_dataset().isel(scan=0).load(), xr.load_dataset("ozone.nc")
    exported = product["O3_volume_mixing_ratio"]
    np.testing.assert_allclose(
        exported[0] * {"ppmv": 1e-6, "ppv": 1}[exported.units], ozone["value"], rtol=1e-6
    )
    # Both measurements were made in the atmosphere that is the first guess.
    assert np.all(np.abs(ozone["unregularized"] - ozone["first_guess"]) < 3.5 * ozone["unregularized_error"])
    assert ozone["error"][3] < 0.15 * ozone["value"][3]
