"""``rtgo doctor``: the plan that a problem would get with a card, and what the kernels would take there."""

from __future__ import annotations

import dataclasses
import inspect

from rtgo_jax.backends.cuda import cards, inspection, nvrtc
from rtgo_jax.backends.cuda.cards import Card
from rtgo_jax.cli.layout import Report, print_fields, print_table
from rtgo_jax.core.budget import Budget
from rtgo_jax.core.problem import Problem
from rtgo_jax.driver.dry_run import DryRun
from rtgo_jax.driver.placement import proposals
from rtgo_jax.driver.run import Run, prepare
from rtgo_jax.driver.solving import checked_options, solve
from rtgo_jax.errors import MissingExtraError
from rtgo_jax.files.loading import load
from rtgo_jax.table import card_timing, forecast, placement, selfcheck
from rtgo_jax.table.placement import Offer
from rtgo_jax.table.plan import Plan

USUAL = "ta051", "tai100a"
"""A flowshop of 50 jobs on 20 machines, and a symmetric QAP of 100. Neither needs a file."""


class Weighing:
    """What `solve` would weigh for a problem, with a card that need not be there. Nothing is compiled."""

    def __init__(
        self, problem: Problem, card: Card | None, time_limit: float | None, threads: int | None
    ) -> None:
        defaults = {name: each.default for name, each in inspect.signature(solve).parameters.items()}
        options = checked_options(defaults | {"threads": threads}, Budget(time_limit))
        self.problem, self.card, self.time_limit = problem, card, time_limit
        self.speed = options.speed = placement.cpu_speed(threads)
        self.on_cpu: Run = prepare(problem, options, 0, None, None, 1)
        self.offer: Offer | None = None
        if card and (backend := placement.backend_on(card, problem, self.on_cpu.plan)):
            self.offer = placement.weighed(problem, proposals([self.on_cpu], options, card, backend), card)

    def report(self) -> Report:
        """The plan that is taken and why, and the plans that it was chosen from."""
        plan, offer = self.on_cpu.plan, self.offer
        is_known = forecast.is_known(self.problem, plan)
        times = forecast.on_cpu(self.problem, plan, 1, self.speed) if is_known else None
        plans = {"cpu": self._sizes(plan, times)}
        takes_card, reason, slowness = False, "no NVIDIA GPU can run this search", None
        if offer and self.card:
            plans["card"] = self._sizes(offer.plan, offer.times)
            takes_card, reason = offer.verdict(placement.COMPILE_SECONDS)
            if not plan.method.backend.runs_on_threads:
                takes_card, reason = True, "there are no CPU kernels"
            slowness = card_timing.kept(self.problem, offer.plan, self.card)
        return plans["card" if takes_card else "cpu"] | {
            "estimated_speedup": round(offer.speedup, 2) if offer and offer.speedup else None,
            "reason": reason,
            "threads": self.speed.cores,
            "measured_slowness": slowness,
            **plans,
        }

    def _sizes(self, plan: Plan, times: forecast.Seconds | None) -> Report:
        sessions = times.sessions_in(self.time_limit) if times and self.time_limit else plan.sessions
        return {
            "backend": plan.method.backend.name,
            "agents": plan.agents,
            "estimated_sessions": sessions,
            "effort": plan.effort,
            "local_search": repr(plan.method.local_search),
            "start": repr(plan.method.start),
        }


def for_problem(name: str, problem: Problem, time_limit: float | None, threads: int | None) -> Report:
    """The plan, and the kernels of the card's plan where NVIDIA's compilers are installed."""
    card = cards.named(name)
    weighing = Weighing(problem, card, time_limit, threads)
    report: Report = {"card": card.name, "plan": weighing.report(), "kernels": []}
    case = {"problem": f"{problem.kind} {problem.n}", "method": "auto"}
    try:
        report["nvrtc"] = "{}.{}".format(*nvrtc.version())
        for launch in selfcheck.kernels_of(problem, weighing.offer.plan) if weighing.offer else ():
            report["kernels"].append(case | dataclasses.asdict(inspection.resources(launch, card)))
    except MissingExtraError as error:
        report["not_compiled"] = str(error)
    return report


def gather(name: str) -> Report:
    """Compile both methods for both problems. A session counts as the longer of `solve`'s and `step`'s."""
    card = cards.named(name)
    sessions, kernels = [], []
    for problem in map(load, USUAL):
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


def faults(report: Report) -> int:
    """The kernels that the card could not launch."""
    return sum(not kernel["resident_blocks"] for kernel in report["kernels"])


def show_plan(plan: Report) -> None:
    def sizes(own: Report) -> str:
        return f"{own['agents']:,} agents, {own['estimated_sessions']:,} sessions of {own['local_search']}"

    slowness = plan["measured_slowness"]
    timing = slowness and f"a timing on this card, which took {slowness:.2g} times the estimate"
    fields = {
        "Plan": f"{plan['backend']}, as {plan['reason']}",
        "On the card": sizes(plan["card"]) if "card" in plan else None,
        "On the CPU": f"{sizes(plan['cpu'])}, with {plan['threads']} threads",
        "Based on": timing or "estimates",
    }
    print_fields(fields)


def show(report: Report) -> None:
    compiled = report.get("not_compiled") or f"compiled for with NVRTC {report['nvrtc']}"
    print_fields({"Card": f"{report['card']}, {compiled}. Nothing was run"})
    if "plan" in report:
        show_plan(report["plan"])
    rows = [
        (
            f"{kernel['problem']}, {kernel['method']}: {kernel['name']}",
            *(f"{kernel[key]:,}" for key in ("registers", "shared_bytes", "spilled_bytes")),
            f"{kernel['occupancy']:.0%}" if kernel["resident_blocks"] else "DOES NOT FIT",
        )
        for kernel in report["kernels"]
    ]
    if rows:
        print()
        print_table(["Kernel", "Registers", "Shared bytes", "Spilled bytes", "Occupancy"], rows)
    if sessions := report.get("sessions"):
        print()
        rows = [(f"{s['problem']}, {s['method']}", s["launches"], s["waits"]) for s in sessions]
        print_table(["Session", "Launches", "Waits"], rows)
