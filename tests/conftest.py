import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data, which is not part of the repository."""
    if "NETSIM_SHARED" not in os.environ:
        pytest.skip("NETSIM_SHARED does not name the folder of reference data")
    return Path(os.environ["NETSIM_SHARED"]).resolve()
