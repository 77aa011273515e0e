"""What the benchmarks share: instances, the baseline, a journal of results, and tables."""

from __future__ import annotations

import json
import os
import platform
import re
import signal
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from yardstick import yardstick

import rtgo_jax as rtgo
from rtgo_jax.backends import machine, native

T = TypeVar("T")
RESULTS = Path(__file__).resolve().parents[1] / "build" / "results"

# By default a signal only ends the current solve, whose result would then be recorded as a whole run's.
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, lambda number, _: sys.exit(128 + number))


def instance(name: str) -> Any:
    """A catalogue instance, or a random one such as ``random-400x40``, ``wide-50x20`` or ``sparse-100``."""
    match = re.fullmatch(r"([a-z]+)-(\d+)(?:x(\d+))?", name)
    if not match:
        return rtgo.load(name)
    kind, n, m = match[1], int(match[2]), int(match[3] or 0)
    rng = np.random.default_rng([2026, n, m])
    top = 10**6 if kind == "wide" else 100
    if kind == "correlated":  # each job is long or short on all machines
        return rtgo.FlowShop(rng.integers(1, 70, (n, 1)) + rng.integers(0, 30, (n, m)), name=name)
    if kind == "mixed":  # and each machine is slow or fast for all jobs
        parts = (rng.integers(1, 34, shape) for shape in ((n, 1), (1, m), (n, m)))
        return rtgo.FlowShop(sum(parts), name=name)
    if m:
        return rtgo.FlowShop(rng.integers(1, top, (n, m)), name=name)
    flow, distance = rng.integers(0, top, (2, n, n))
    if kind in ("sparse", "grid"):  # about five flows for each facility
        flow = flow * (rng.random((n, n)) < 5 / n)
    if kind == "grid":
        cells = np.column_stack(np.divmod(np.arange(n), round(n**0.5)))
        distance = np.abs(cells[:, None] - cells[None]).sum(axis=2)
    if kind != "asymmetric":
        flow, distance = (np.triu(matrix, 1) + np.triu(matrix, 1).T for matrix in (flow, distance))
    return rtgo.QAP(flow, distance, name=name)


def baseline(problem: Any, method: str = "rtgo", **options: Any) -> yardstick.Outcome:
    """The scalar C++ solvers, on one thread."""
    data = problem.times if problem.kind == "flowshop" else np.stack([problem.flow, problem.distance])
    return yardstick.run(data, method, **options)


def timed(work: Callable[..., T], *arguments: Any, **options: Any) -> tuple[float, T]:
    """Wall-clock seconds, and the result."""
    began = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - began, result


def _machine_seconds() -> tuple[float, float]:
    """Processor time that all processes used, and that a virtual machine's host withheld."""
    if not os.path.exists("/proc/stat"):
        return sum(os.times()[:4]), 0.0
    seconds = np.array(Path("/proc/stat").read_text().split()[1:9], int) / os.sysconf("SC_CLK_TCK")
    return seconds[:3].sum(), seconds[7]


def _foreign_seconds() -> float:
    return _machine_seconds()[0] - sum(os.times()[:4])


def run_parts(parts: Mapping[str, Callable[[], str]], names: Sequence[str]) -> None:
    """Print the machine, and then each part with the share of processor time that the host withheld."""
    if unknown := set(names) - set(parts):
        sys.exit(f"no such part: {', '.join(unknown)}. Choose from {', '.join(parts)}")
    print(hardware())
    for name in names or parts:
        before = _machine_seconds()
        text = parts[name]()
        used, withheld = np.subtract(_machine_seconds(), before)
        print(f"\n{name} (the host withheld {withheld / max(used + withheld, 1):.0%})\n\n{text}", flush=True)


def quietly(work: Callable[[], T]) -> T:
    """Do `work` while nothing else is running: wait for that, and repeat it if it was disturbed."""
    while True:
        before = _foreign_seconds()
        time.sleep(0.05)
        if _foreign_seconds() - before > 0.03:
            time.sleep(2)
            continue
        seconds, result = timed(work)
        if _foreign_seconds() - before < 0.05 + 0.1 * seconds:
            return result


class Journal:
    """Results by key, each saved as soon as it is known, so that a benchmark can be resumed."""

    def __init__(self, name: str) -> None:
        RESULTS.mkdir(parents=True, exist_ok=True)
        self.path = RESULTS / f"{name}.jsonl"
        text = self.path.read_text() if self.path.exists() else ""
        whole = text[: text.rfind("\n") + 1]
        if whole != text:
            os.truncate(self.path, len(whole))
        self.known = dict(map(json.loads, whole.splitlines()))

    def get(self, key: str, work: Callable[[], Any]) -> Any:
        if key not in self.known:
            self.known[key] = work()
            with self.path.open("a") as file:
                print(json.dumps([key, self.known[key]]), file=file)
        return self.known[key]


def keep_if_below_table(result: Any) -> None:
    """Note the permutation of a result whose cost is below its table's value."""
    if result.best_known is not None and result.cost < result.best_known:
        RESULTS.mkdir(parents=True, exist_ok=True)
        with (RESULTS / "below_tables.csv").open("a") as file:
            items = " ".join(map(str, result.permutation))
            print(result.name, result.best_known, result.cost, items, sep=",", file=file)


def mean_and_error(values: Any) -> tuple[float, float]:
    """The mean of ``[instances, runs]``, and its standard error over runs."""
    return values.mean(), np.sqrt(values.var(axis=1, ddof=1).sum() / values.shape[1]) / len(values)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"


def hardware() -> str:
    """One line about this machine."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    kernels = "no kernels" if native.kernels().fault else native.instruction_set()
    return (
        f"{model[1] if model else platform.machine()}, {machine.thread_count()} cores, {kernels}; "
        f"jax {jax.__version__} on {jax.devices()[0].device_kind}"
    )
