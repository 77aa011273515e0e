"""The cell that installs the project on Colab, with a stand-in for Colab and one for pip."""

import importlib.util
import json
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest
import scipy

NOTEBOOK = Path(__file__).resolve().parents[1] / "notebooks" / "7_gpu.ipynb"
CELL = "".join(json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"][1]["source"])


@pytest.fixture
def install(monkeypatch):
    """Runs the cell with a pip that prints its arguments, and ends with some status."""
    colab = types.SimpleNamespace(files=types.SimpleNamespace(upload=lambda: {"rtgo.zip": b""}))
    start = subprocess.Popen

    def run(status):
        pip = [sys.executable, "-c", f"import sys; print(*sys.argv[1:], file=sys.stderr); sys.exit({status})"]
        with monkeypatch.context() as patches:
            patches.setitem(sys.modules, "google.colab", colab)
            patches.delitem(sys.modules, "jax", raising=False)
            patches.setattr(importlib.util, "find_spec", lambda _: None)
            patches.setattr(
                subprocess, "Popen", lambda command, **options: start(pip + command[1:], **options)
            )
            exec(CELL, {})

    return run


def test_it_keeps_the_loaded_numpy_and_shows_what_pip_says(install, capsys):
    install(0)
    assert {f"numpy=={np.__version__}", f"scipy=={scipy.__version__}"} < set(capsys.readouterr().out.split())


def test_a_failure_ends_the_notebook(install):
    with pytest.raises(AssertionError, match="has failed"):
        install(1)
