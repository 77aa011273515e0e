import atexit
import collections
import gc
import importlib.metadata
import os
import signal
import sys
import tempfile
import zlib
from pathlib import Path

import pytest

os.environ["RTGO_OFFLINE"] = "1"
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
os.environ["MPLBACKEND"] = "Agg"

# Workers and child processes share what they compile, and leave the user's own cache alone.
if "RTGO_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory()
    os.environ["RTGO_CACHE"] = _cache.name
    atexit.register(_cache.cleanup)

# JAX's caches hold millions of objects, and Python's default would search them for cycles again and again.
gc.set_threshold(100_000, 20, 100)

# Background jobs start with SIGINT ignored. The solver respects that, so tests that send it would hang.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, signal.SIG_DFL)

# Compiling takes most of the tests' time, so XLA and the C++ compiler are told to hurry. .ci/run also tests
# the operators and the table without these flags. An unknown flag is fatal, hence the check of the version.
if "XLA_FLAGS" not in os.environ:
    os.environ.setdefault("RTGO_CXXFLAGS", "-O0")
    os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
    if importlib.metadata.version("jaxlib").startswith("0.10."):
        os.environ["XLA_FLAGS"] += " --xla_cpu_use_fusion_emitters=false"

CHEAP = "tests/cli/", "tests/files/", "tests/plot/", "tests/test_layout.py"


def pytest_addoption(parser):
    parser.addoption("--cases", type=int, help="run at most so many cases of each test, always the same ones")
    parser.addoption("--other-cases", type=int, help="run those that --cases leaves out")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Most cases compile programs of their own. The cheap ones do not, and all run."""
    if not (most := config.getoption("cases") or config.getoption("other_cases")):
        return
    counts, chosen = collections.Counter(), set()
    for item in sorted(items, key=lambda item: zlib.crc32(item.nodeid.encode())):
        test = item.nodeid.partition("[")[0]
        counts[test] += 1
        is_first = counts[test] <= most or test.startswith(CHEAP)
        if is_first == bool(config.getoption("cases")):
            chosen.add(item)
    config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
    items[:] = [item for item in items if item in chosen]


def pytest_runtest_setup(item):
    if item.get_closest_marker("simulator") or item.get_closest_marker("cards"):
        from simulator.marks import skip_if_unequipped  # it imports JAX, which must see the settings above

        skip_if_unequipped(item)


@pytest.fixture(autouse=True)
def no_end_is_owed():
    """After a test's SIGTERM, the next solve would end the process."""
    yield
    if signals := sys.modules.get("rtgo_jax.driver.signals"):
        signals._owed_by = None


@pytest.fixture(scope="session")
def shared_instances():
    """The folder of public benchmark files, which is no part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "instances"
    folder = Path(os.environ.get("RTGO_TEST_INSTANCES", default))
    if not folder.is_dir():
        message = f"the public benchmark files are not at {folder}; set RTGO_TEST_INSTANCES"
        (pytest.fail if os.environ.get("RTGO_TEST_STRICT") else pytest.skip)(message)
    return folder
