"""Imports point one way and form no circle, and the import paths of earlier releases still lead somewhere."""

import ast
import graphlib
import importlib
from pathlib import Path

import pytest

import rtgo_jax

PACKAGE = Path(__file__).resolve().parents[1] / "rtgo_jax"
LAYERS = [
    "errors",
    "importing",
    "display",
    "core",
    "backends",
    "compiler",
    "table",
    "extend",
    "flowshop",
    "qap",
    "custom",
    "driver",
    "graphs",
    "files",
    "studies",
    "plot",
    "scipy_api",
    "cli",
    "problems",
    "tuning",
    "__main__",
]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports_in(source):
    """Our modules that some code names: in any statement, also for types only, or as text."""
    named = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            named |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            for whole in (f"{node.module}.{alias.name}" for alias in node.names):
                named.add(whole if whole in MODULES else node.module)
        elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func) and node.args:
            name = ast.unparse(node.args[0]).lstrip("f").strip("'")
            fixed, is_open, _ = name.partition("{")  # a name that is put together may be any that begins so
            named |= {module for module in MODULES if module.startswith(fixed)} if is_open else {name}
    return named & set(MODULES)


IMPORTS = {name: imports_in(path.read_text(encoding="utf-8")) - {name} for name, path in MODULES.items()}


@pytest.mark.parametrize(
    "code",
    [
        "import rtgo_jax.qap.tabu",
        "from rtgo_jax.qap import tabu",
        "if TYPE_CHECKING:\n    from rtgo_jax.qap.tabu import Tabu",
        "late_import('rtgo_jax.qap.tabu')",
        "importlib.import_module(f'rtgo_jax.{kind}.tabu')",
    ],
)
def test_every_way_to_import_is_seen(code):
    assert "rtgo_jax.qap.tabu" in imports_in(code)


def test_a_layer_imports_only_earlier_ones():
    def layer(module):
        return LAYERS.index(module.split(".")[1])

    pairs = [(name, other) for name in MODULES for other in IMPORTS[name] if "rtgo_jax" not in (name, other)]
    assert [(name, other) for name, other in pairs if layer(other) > layer(name)] == []


def test_there_is_no_circle():
    """The package's own list of names imports each on first use, so it is left out."""
    graphlib.TopologicalSorter(IMPORTS | {"rtgo_jax": set()}).prepare()
    users = {name for name, imported in IMPORTS.items() if "rtgo_jax" in imported}
    assert {name.split(".")[1] for name in users} <= {"cli", "problems"}


def test_every_public_name_loads():
    assert all(getattr(rtgo_jax, name) for name in rtgo_jax.__all__)


@pytest.mark.parametrize(
    "path",
    [
        "files.catalog.example",
        "files.loading.load_all",
        "files.solutions.check_solution",
        "files.solutions.read_solution",
        "files.solutions.write_solution",
        "problems.evaluate",
        "table.memory.state_bytes",
        "tuning.memory.state_bytes",
    ],
)
def test_a_released_import_path(path):
    module, _, name = path.rpartition(".")
    assert callable(getattr(importlib.import_module(f"rtgo_jax.{module}"), name))
