import os
from pathlib import Path

import pytest

os.environ["RTGO_OFFLINE"] = "1"
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session")
def shared_instances():
    """The folder of public benchmark files, which is no part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "instances"
    folder = Path(os.environ.get("RTGO_TEST_INSTANCES", default))
    if not folder.is_dir():
        message = f"the public benchmark files are not at {folder}; set RTGO_TEST_INSTANCES"
        (pytest.fail if os.environ.get("RTGO_TEST_STRICT") else pytest.skip)(message)
    return folder
