"""``rtgo doctor --gpu``: what the CUDA back end would take on a card, from its compilers alone."""

from __future__ import annotations

import dataclasses
from typing import Any

from rtgo_jax.backends.cuda import cards, nvrtc
from rtgo_jax.cli.gpu_trial import typical_problems
from rtgo_jax.cli.layout import print_fields, print_table
from rtgo_jax.driver.dry_run import DryRun


def gather(name: str) -> dict[str, Any]:
    """Compile both methods for both problems. A session counts as the longer of `solve`'s and `step`'s."""
    card = cards.named(name)
    sessions, kernels = [], []
    for problem in typical_problems():
        for method in ("paper", "auto"):
            run = DryRun(card.name, problem, method)
            case = {"problem": f"{problem.kind} {problem.n}", "method": method}
            works = run.session_in_solve(), run.session_in_step()
            launches, waits = max(work.launches for work in works), max(work.waits for work in works)
            sessions.append(case | {"launches": launches, "waits": waits})
            kernels += [case | dataclasses.asdict(kernel) for kernel in run.kernels()]
    return {
        "card": card.name,
        "nvrtc": "{}.{}".format(*nvrtc.version()),
        "launches_per_session": max(session["launches"] for session in sessions),
        "waits_per_session": max(session["waits"] for session in sessions),
        "sessions": sessions,
        "kernels": kernels,
    }


def faults(report: dict[str, Any]) -> int:
    """The kernels that the card could not launch."""
    return sum(not kernel["resident_blocks"] for kernel in report["kernels"])


def show(report: dict[str, Any]) -> None:
    print_fields({"Card": f"{report['card']}, compiled for with NVRTC {report['nvrtc']}. Nothing was run"})
    rows = [
        (
            f"{kernel['problem']}, {kernel['method']}: {kernel['name']}",
            *(f"{kernel[key]:,}" for key in ("registers", "shared_bytes", "spilled_bytes")),
            f"{kernel['occupancy']:.0%}" if kernel["resident_blocks"] else "DOES NOT FIT",
        )
        for kernel in report["kernels"]
    ]
    print()
    print_table(["Kernel", "Registers", "Shared bytes", "Spilled bytes", "Occupancy"], rows)
    print()
    rows = [(f"{s['problem']}, {s['method']}", s["launches"], s["waits"]) for s in report["sessions"]]
    print_table(["Session", "Launches", "Waits"], rows)
