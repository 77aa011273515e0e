"""Imports point one way, and the import paths of earlier releases still lead somewhere."""

import ast
import importlib
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "rtgo_jax"
LAYERS = [
    "errors",
    "display",
    "core",
    "backends",
    "compiler",
    "table",
    "flowshop",
    "qap",
    "custom",
    "driver",
    "graphs",
    "files",
    "plot",
    "scipy_api",
    "cli",
]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_earlier_ones(layer):
    paths = [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]
    imported = set()
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("rtgo_jax."):
            imported.add(node.module.split(".")[1])
    assert paths
    assert imported <= set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.parametrize(
    "path",
    [
        "files.catalog.example",
        "files.loading.load_all",
        "files.solutions.check_solution",
        "files.solutions.read_solution",
        "files.solutions.write_solution",
        "problems.evaluate",
        "tuning.memory.state_bytes",
    ],
)
def test_a_released_import_path(path):
    module, _, name = path.rpartition(".")
    assert callable(getattr(importlib.import_module(f"rtgo_jax.{module}"), name))
