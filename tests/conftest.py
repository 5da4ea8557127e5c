import gc
import os
import sys
from pathlib import Path

import mne
import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
# At its default, the search for cycles takes a twelfth of the suite's time.
gc.set_threshold(100_000)
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _quiet_and_tidy():
    with mne.use_log_level("warning"):
        yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def data_path():
    folder = os.environ.get("MNE_SPIKED_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("MNE_SPIKED_DATA does not name a folder of real recordings")
    return Path(folder)
