"""``rtgo doctor``."""

from __future__ import annotations

import argparse
import json
import os
import platform
from unittest import mock

import jax

import rtgo_jax
from rtgo_jax.backends import machine, native
from rtgo_jax.backends.cuda import cards, nvrtc
from rtgo_jax.backends.cuda.wheels import CudaError
from rtgo_jax.cli import card_report, gpu_trial
from rtgo_jax.cli.layout import Report, print_fields
from rtgo_jax.core.problem import Problem
from rtgo_jax.driver.solving import solve
from rtgo_jax.errors import InputError, MissingExtraError
from rtgo_jax.files.loading import load
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP
from rtgo_jax.table.selection import cpu_backend


def main(arguments: argparse.Namespace) -> int:
    if arguments.time_limit is not None and arguments.problem is None:
        raise InputError("--time-limit is for a problem's plan, as in: rtgo doctor ta051 --time-limit 10")
    if arguments.gpu is not None:
        return _absent_card(arguments)
    problem = arguments.problem and load(arguments.problem)
    card, about_gpu = _usable_card()
    fields = _installation(card, about_gpu, arguments.threads)
    if not arguments.json:
        print_fields(fields)
    report: Report = {name.lower().replace(" ", ""): value for name, value in fields.items()}
    if problem:
        report["plan"] = card_report.Weighing(problem, card, arguments.time_limit, arguments.threads).report()
    rows = report["checks"] = gpu_trial.run(card, problem, arguments.time_limit) if card else _cpu_checks()
    if arguments.json:
        print(json.dumps(report))
        return int(gpu_trial.faults(rows) > 0)
    if problem:
        card_report.show_plan(report["plan"])
    if card:
        gpu_trial.show(rows)
    else:
        for row in rows:
            print_fields({"Check": f"{row['problem']}, {row['method']}: {row['verdict']}"})
    return int(gpu_trial.faults(rows) > 0)


def _absent_card(arguments: argparse.Namespace) -> int:
    if jax.config.jax_platforms != "cpu":  # type: ignore[attr-defined]
        jax.config.update("jax_platforms", "cpu")  # or the CUDA plugin would look for a GPU, and give up
    if arguments.problem is None:
        report = card_report.gather(arguments.gpu)
    else:
        problem = load(arguments.problem)
        report = card_report.for_problem(arguments.gpu, problem, arguments.time_limit, arguments.threads)
    if arguments.json:
        print(json.dumps(report))
    else:
        card_report.show(report)
    return int(card_report.faults(report) > 0)


def _usable_card() -> tuple[cards.Card | None, str | None]:
    """The GPU that the CUDA kernels can run on, and what to say of it."""
    try:
        card = cards.current_card()
        if card is None:
            return None, None
        versions = "compute capability {}.{}, NVRTC {}.{}".format(*card.capability, *nvrtc.version())
    except (CudaError, MissingExtraError) as error:
        return None, f"not usable: {error}"
    return card, f"{card.name}, {card.multiprocessors} multiprocessors, {versions}"


def _installation(card: cards.Card | None, about_gpu: str | None, threads: int | None) -> Report:
    kernels = native.kernels()
    built = f"none: {kernels.fault}"
    if not kernels.fault:
        built = f"instruction set {native.instruction_set()}, of {', '.join(kernels.paths)}"
    python = platform.python_version()
    return {
        "Versions": f"rtgo_jax {rtgo_jax.__version__}, jax {jax.__version__}, Python {python}",
        "Devices": ", ".join(f"{each} ({each.device_kind})" for each in jax.devices()),
        "GPU": about_gpu,
        "Back end": cpu_backend().name + ", or cuda where that should be faster" * bool(card),
        "Kernels": built,
        "Threads": machine.thread_count(threads),
        "Memory": f"a budget of {machine.memory_budget(machine.default_device()) / 1e9:.1f} GB",
    }


def _run(problem: Problem, method: str, backend: str) -> tuple[object, ...]:
    result = solve(problem, method, agents=5, sessions=3, effort=0.02, backend=backend, progress=False)
    return gpu_trial.bits(result)


def _cpu_checks() -> list[Report]:
    """Compare the kernels of each instruction set with JAX."""
    names, rows = list(native.kernels().paths), []
    for problem in (FlowShop.sample(), QAP.sample()):
        for method in ("paper", "auto"):
            expected, differ = _run(problem, method, "jax"), []
            for name in names:
                with mock.patch.dict(os.environ, RTGO_INSTRUCTION_SET=name):
                    differ += [name] * (_run(problem, method, "native") != expected)
            agreed = "the back ends agree" if names else "jax runs"
            verdict = f"DIFFERENT from jax: {', '.join(differ)}" if differ else agreed
            bits = "DIFFERENT" if differ else "same"
            rows.append({"problem": problem.kind, "method": method, "bits": bits, "verdict": verdict})
    return rows
