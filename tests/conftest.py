import os

# The tests run side by side already, and a library's own threads would only fight for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest
from hypothesis import HealthCheck, settings

from tests import public_data
from tests.designs import matched_frame, study_of

settings.register_profile(
    "seeded",
    max_examples=25,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The public data sets. They are under the GPL, so they stay outside the project."""
    if not public_data.FOLDER.is_dir():
        reason = "the public data sets are not in ../shared/data"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return public_data


@pytest.fixture
def frame():
    return matched_frame()


@pytest.fixture
def study(frame):
    return study_of(frame)


@pytest.fixture
def pairs():
    return study_of(matched_frame(largest=2))
