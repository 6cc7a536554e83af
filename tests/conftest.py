import os
from pathlib import Path

import pytest
from hypothesis import settings

import netsim

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run in parallel already
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data, which is not part of the repository."""
    if "NETSIM_SHARED" not in os.environ:
        pytest.skip("NETSIM_SHARED does not name the folder of reference data")
    return Path(os.environ["NETSIM_SHARED"]).resolve()


@pytest.fixture
def brief_studies(monkeypatch):
    """Examples run as they are written, but with two runs a point."""
    sweep, error_budget = netsim.sweep, netsim.error_budget
    monkeypatch.setattr(netsim, "sweep", lambda *args, runs, **more: sweep(*args, runs=2, **more))
    monkeypatch.setattr(
        netsim, "error_budget", lambda scenario, runs, **more: error_budget(scenario, 2, **more)
    )


def pytest_make_parametrize_id(val, argname):
    """A compressed file holds the time of its making, and workers must agree on test names."""
    return argname if isinstance(val, bytes) else None
