"""No fault of the compile cache, and no change in Numba, may stop a run."""

import gc
import os
import subprocess
import sys

import numpy as np
import pytest

from netsim._numerics import _cache, kernel


def _double(x):
    return 2 * x


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(_cache, "_cache_folder", lambda: tmp_path)
    assert kernel(_double)(1.0) == 2
    return tmp_path


def is_loaded():
    compiled = kernel(_double)
    assert compiled(4.0) == 8
    return bool(compiled.stats.cache_hits)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "sha256"])
@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:20] + bytes(len(data) - 40) + data[-20:]]
)
def test_a_damaged_cache_is_made_again(folder, pattern, damage):
    assert is_loaded()
    (file,) = folder.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert not is_loaded()
    assert is_loaded()


def test_a_cache_that_cannot_be_written_is_left_out(folder, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    next(folder.rglob("*.nbi")).unlink()
    monkeypatch.setattr(os, "replace", full)
    assert not is_loaded()
    assert not is_loaded()


def test_each_signature_has_a_folder_and_so_a_lock_of_its_own(folder):
    assert kernel(_double)(3) == 6
    assert len(list(folder.glob("*/sha256"))) == 2 and is_loaded()


@pytest.mark.parametrize("enabled", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(folder, enabled):
    if not enabled:
        gc.disable()
    was_frozen = gc.get_freeze_count() > 0
    try:
        assert kernel(_double)(3) == 6
        assert gc.isenabled() == enabled and (gc.get_freeze_count() > 0) == was_frozen
    finally:
        gc.enable()


def _shuffle(block, flags, counts):
    for i in range(-len(block), len(block)):
        block[i, -1, 1] += block[-1, i % 3, i] + counts[i]
        flags[i] = not flags[i - 1 if i > 0 else 0]
        counts[i] = flags[i]
        block[i][0, -2] = counts[0]


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_kernel_indexes_as_numpy_does(folder, order):
    def after(function):
        block = np.arange(24.0).reshape(2, 3, 4).copy(order)
        arrays = block, np.array([True, False]), np.array([5, 7], np.int32)
        function(*arrays)
        return arrays

    np.testing.assert_equal(after(kernel(_shuffle)), after(_shuffle))


def test_without_numbas_internals_the_filters_use_plain_njit(tmp_path):
    code = """
import sys
sys.modules["netsim._numerics._pipelines"] = None  # importing it now fails
from netsim import filters, models
print(models.RssiSensing([(0, 0)], -40, 2, 1).tangent([10, 0])[0].round(9).item())
print("_nrt" in filters.gaussian._recursions.forward.targetoptions)"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert done.stdout.split() == [b"-60.0", b"False"], done.stderr
