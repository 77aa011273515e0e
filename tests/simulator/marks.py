"""Marks for tests that need NVIDIA's wheels. They skip without them, unless RTGO_TEST_STRICT is set."""

import importlib.metadata
import os
import shutil

import pytest

from rtgo_jax.backends.cuda import wheels
from rtgo_jax.errors import MissingExtraError


def _has_tools():
    try:
        wheels.nvrtc_path()
        wheels.ptxas_path()
    except MissingExtraError:
        return False
    return bool(shutil.which("g++"))


def _has_plugin():
    return any("cuda" in plugin.name for plugin in importlib.metadata.entry_points(group="jax_plugins"))


def _skip_unless(present, reason):
    return pytest.mark.skipif(not present and not os.environ.get("RTGO_TEST_STRICT"), reason=reason)


needs_simulator = _skip_unless(_has_tools(), "needs NVRTC, ptxas and g++")
_needs_plugin = _skip_unless(_has_tools() and _has_plugin(), 'needs pip install ".[cards]"')


def needs_cards(test):
    """For a test that compiles a JAX program for a card. ``-m cards`` selects these."""
    return pytest.mark.cards(_needs_plugin(test))
