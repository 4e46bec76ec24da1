"""The vector type's exponential, and the cache of compiled kernels."""

import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import rtm
from rtm.simd import exp, from_blocks, load, store, to_blocks


@numba.njit
def _exponentiate(blocks):
    for block in range(len(blocks)):
        store(blocks, block, exp(load(blocks, block)))


@pytest.mark.parametrize(("dtype", "limit", "tolerance"), [(np.float64, 700, 1e-11), (np.float32, 80, 1e-6)])
def test_exp_keeps_its_stated_accuracy_and_saturates(dtype, limit, tolerance):
    x = np.r_[np.linspace(-limit, limit, 200_001), 0, -np.inf, -1e30, -limit - 1, limit + 1, np.inf].astype(
        dtype
    )
    blocks = to_blocks(x, dtype)
    _exponentiate(blocks)
    expected = np.exp(np.clip(x.astype(float), -limit, limit))
    np.testing.assert_allclose(from_blocks(blocks, x.size), expected, rtol=tolerance)


def test_an_edit_to_a_callee_in_another_module_is_compiled_afresh(tmp_path):
    package = tmp_path / "rtm"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copy(Path(rtm.__file__).with_name("jit.py"), package)
    (package / "caller.py").write_text(
        "from rtm.callee import factor\nfrom rtm.jit import kernel\n"
        "@kernel\ndef scaled(x):\n    return factor() * x\n"
    )

    def result_and_hits(factor):
        callee = f"from rtm.jit import inline\n@inline\ndef factor():\n    return {factor}\n"
        (package / "callee.py").write_text(callee)
        code = "from rtm.caller import scaled; print(scaled(1), len(scaled.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).split()

    assert [result_and_hits(factor) for factor in (2, 2, 3)] == [["2", "0"], ["2", "1"], ["3", "0"]]
