"""``rtgo doctor``."""

from __future__ import annotations

import argparse
import os
import platform
from unittest import mock

import jax
import numpy as np

import rtgo_jax
from rtgo_jax.backends import machine, native
from rtgo_jax.cli.layout import print_fields
from rtgo_jax.core.problem import Problem
from rtgo_jax.driver.solving import solve
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP


def _run(problem: Problem, method: str, backend: str) -> tuple[object, ...]:
    result = solve(problem, method, agents=5, sessions=3, effort=0.02, backend=backend, progress=False)
    assert result.state is not None
    return result.cost, result.history.tolist(), result.state.permutations.tolist()


def main(arguments: argparse.Namespace) -> int:
    kernels, device = native.kernels(), machine.default_device()
    print_fields(
        {
            "Versions": f"rtgo_jax {rtgo_jax.__version__}, jax {jax.__version__}, "
            f"Python {platform.python_version()}",
            "Devices": ", ".join(f"{each} ({each.device_kind})" for each in jax.devices()),
            "Back end": "native" if device.platform == "cpu" and not kernels.fault else "jax",
            "Kernels": f"none: {kernels.fault}"
            if kernels.fault
            else f"instruction set {native.instruction_set()}, of {', '.join(kernels.paths)}",
            "Threads": machine.thread_count(),
            "Memory": f"a budget of {machine.memory_budget(device) / 1e9:.1f} GB",
        }
    )
    rng, faults = np.random.default_rng(0), 0
    problems = FlowShop(rng.integers(1, 100, (21, 13))), QAP(*rng.integers(0, 100, (2, 19, 19)))
    for problem in problems:
        for method in ("paper", "auto"):
            expected, differ = _run(problem, method, "jax"), []
            for name in kernels.paths:
                with mock.patch.dict(os.environ, RTGO_INSTRUCTION_SET=name):
                    differ += [name] * (_run(problem, method, "native") != expected)
            verdict = f"DIFFERENT from jax: {', '.join(differ)}" if differ else "the back ends agree"
            print_fields({"Check": f"{problem.kind}, {method}: {verdict if kernels.paths else 'jax runs'}"})
            faults += len(differ)
    return int(faults > 0)
