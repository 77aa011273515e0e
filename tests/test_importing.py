"""Threads may make their first use of the package at once."""

import pytest
import support

AT_ONCE = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor
import rtgo_jax as rtgo

sys.setswitchinterval(1e-4)
barrier = threading.Barrier(len(sys.argv) - 1)
def first_use(statement):
    barrier.wait()
    exec(statement, {"rtgo": rtgo})
with ThreadPoolExecutor(barrier.parties) as threads:
    list(threads.map(first_use, sys.argv[1:]))
print(rtgo.cost(rtgo.FlowShop([[1, 2], [3, 4]]), [0, 1]))
"""
BY_NAME = [
    "rtgo.FlowShop([[1, 2]])",
    "rtgo.QAP([[0]], [[0]])",
    "rtgo.Custom(lambda order, _: order[0], 3)",
    "rtgo.load('ta001')",
    "rtgo.plot.gantt",
    "rtgo.solve, rtgo.match_graphs",
    "rtgo.quadratic_assignment",
]
BY_STATEMENT = [
    "from rtgo_jax.qap import QAP, Tabu",
    "from rtgo_jax.flowshop import FlowShop",
    "from rtgo_jax.custom import Exchange",
    "from rtgo_jax.files.loading import load_all",
    "from rtgo_jax.problems import evaluate",
    "from rtgo_jax import plot, solve",
    "rtgo.importing.import_module('scipy.optimize')",
    "rtgo.importing.import_module('scipy.sparse.csgraph')",
]


@pytest.mark.parametrize("statements", [BY_NAME, BY_STATEMENT], ids=["by name", "by statement"])
def test_first_uses_at_once(statements):
    assert support.finish(support.python(AT_ONCE, *statements)) == "8\n"
