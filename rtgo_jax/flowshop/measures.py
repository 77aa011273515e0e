"""What a schedule achieves, worded for people."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rtgo_jax.display import counted, shorten, with_unit
from rtgo_jax.flowshop.shop import SUMS

MEASURES = (
    "objective",
    "makespan",
    "flow_time",
    "tardiness",
    "late_jobs",
    "weighted",
    "max_tardiness",
    "setup_time",
)
"""The keys of `Schedule.measures`."""

WORDS = {
    "makespan": "makespan",
    "flow_time": "flow time",
    "tardiness": "tardiness",
    "max_tardiness": "max tardiness",
    "setup_time": "set-up time",
    "late_jobs": "late jobs",
}
"""Each objective."""

Measures = dict[str, Any]


def value_of(name: str, measures: Measures) -> float | None:
    """That of an objective."""
    value = measures.get(name)
    return len(value) if isinstance(value, list) else value


def is_weighted(name: str, measures: Measures) -> bool:
    return bool(measures["weighted"]) and name in SUMS


def shown(name: str, measures: Measures, unit: str | None) -> str:
    """An objective's value with its unit."""
    value = value_of(name, measures)
    text = f"{value:.12g}" if isinstance(value, float) else value
    return with_unit(text, None if name == "late_jobs" else unit)


def worded(measures: Measures, unit: str | None) -> dict[str, str]:
    """All of them. The longest delay is left out unless it is the objective."""
    rows = {
        words.capitalize(): shown(name, measures, unit) + ", weighted" * is_weighted(name, measures)
        for name, words in WORDS.items()
        if measures.get(name) is not None
        and name != "late_jobs"
        and (name != "max_tardiness" or name == measures["objective"])
    }
    if (late := measures["late_jobs"]) is not None:
        rows["Late"] = f"{counted(len(late), 'job')}: {shorten(late)}" if late else "no job"
    return rows


def saving(name: str, measures: Measures, other: Measures) -> float | None:
    """By how many percent an objective is lower than in the `other` schedule. None if that has 0."""
    ours, theirs = value_of(name, measures), value_of(name, other)
    return 100 * (theirs - ours) / theirs if theirs and ours is not None else None


def compared(measures: Measures, baselines: Mapping[str, Measures], unit: str | None) -> dict[str, str]:
    """How much better a schedule is than each of `Schedule.baselines`."""

    def change(name: str, other: Measures) -> str:
        percent = None if name == "late_jobs" else saving(name, measures, other)
        verdict = f" ({abs(percent):.1f}% {'better' if percent > 0 else 'worse'})" if percent else ""
        return f"{WORDS[name]} {shown(name, other, unit)} → {shown(name, measures, unit)}{verdict}"

    names = dict.fromkeys([measures["objective"], "late_jobs", "makespan", "setup_time"])
    return {
        title.capitalize(): ", ".join(change(name, other) for name in names if other.get(name) is not None)
        for title, other in baselines.items()
    }
