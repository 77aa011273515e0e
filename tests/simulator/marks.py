"""Marks for tests that need NVIDIA's wheels. They skip without them, unless RTGO_TEST_STRICT is set."""

import functools
import importlib.metadata
import os
import shutil

import pytest

from rtgo_jax.backends.cuda import wheels
from rtgo_jax.errors import MissingExtraError

needs_simulator = pytest.mark.simulator
needs_cards = pytest.mark.cards


@functools.cache
def _has_tools():
    try:
        wheels.nvrtc_path()
        wheels.ptxas_path()
    except MissingExtraError:
        return False
    return bool(shutil.which("g++"))


@functools.cache
def _has_plugin():
    return any("cuda" in plugin.name for plugin in importlib.metadata.entry_points(group="jax_plugins"))


def skip_if_unequipped(test):
    """For a test with one of the marks."""
    if os.environ.get("RTGO_TEST_STRICT"):
        return
    if not _has_tools():
        pytest.skip("needs NVRTC, ptxas and g++")
    if test.get_closest_marker("cards") and not _has_plugin():
        pytest.skip('needs pip install ".[cards]"')
