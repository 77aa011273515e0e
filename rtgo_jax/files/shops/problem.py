"""A FlowShop from what a reader found, and from the options for its objective and rules."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from rtgo_jax.display import counted, shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.found import Found
from rtgo_jax.files.options import Keywords, Settings, say
from rtgo_jax.files.shops.facts import NOUNS
from rtgo_jax.files.shops.moments import read_start
from rtgo_jax.files.shops.plants import read_plant
from rtgo_jax.files.shops.setups import read_setups
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.flowshop.families import as_families

if TYPE_CHECKING:
    from rtgo_jax.files.options import Data

_MOST_NAMED = 60


def make_flowshop(found: Found, name: str, settings: Settings, best_known: int | None) -> FlowShop:
    """`best_known` is the makespan of the times alone, so a problem with any other cost does not get it."""
    (times,), (jobs, machines) = found.matrices, found.names
    unit = found.unit = found.unit or settings.unit
    keywords = _keywords(found, name, settings)
    size = f"{counted(len(times), 'job')} × {counted(times.shape[1], 'machine')}"
    size += f" ({shorten(machines, _MOST_NAMED)})" if machines else ""
    note = ", ".join([size, *[f"times in {unit}"] * bool(unit), *found.remarks, *_in_series(machines or ())])
    problem = FlowShop(times, jobs=jobs, machines=machines, unit=unit, name=name, note=note, **keywords)
    problem.best_known = best_known if problem.is_plain else None
    problem.details = found.details
    return problem


def _in_series(machines: tuple[str, ...]) -> list[str]:
    """A remark on columns such as CNC 1 and CNC 2, which among other names may be meant as one stage."""
    stems = [re.sub(r"\W*\d+$", "", name) for name in machines]
    return [
        f"{first} and {second} run in series (for one stage: one column, and {say('parallel', f'{stem}=2')})"
        for first, second, stem, same in zip(machines, machines[1:], stems, stems[1:], strict=False)
        if stem == same and len(stem) > 1 and first.endswith("1") and len(set(stems)) > 1
    ]


def _is_by_job(setups: Data | None, families: tuple[str, ...]) -> bool:
    """Whether set-ups that were given as data have a row for each job, and do not name the families."""
    while isinstance(setups, Mapping | list | tuple) and setups:
        first = next(iter(setups.values() if isinstance(setups, Mapping) else setups))
        if np.isscalar(first):
            return not isinstance(setups, Mapping) and len(setups) == len(families)
        setups = first
    is_named = set(families) <= set(map(str, getattr(setups, "columns", ())))
    return getattr(setups, "shape", ())[-1:] == (len(families),) and not is_named


def _keywords(found: Found, name: str, settings: Settings) -> Keywords:
    keywords = found.facts
    for option in ("objective", "waiting", "zero"):
        if value := getattr(settings, option):
            keywords[option] = value
    for option in (*NOUNS, "setups"):
        value = getattr(settings, option)
        if value is None or (option == "setups" and settings.setup_names not in ((), ("no",))):
            continue
        if not isinstance(value, str):
            keywords[option] = value
        elif value == "no":
            keywords.pop(option, None)
        elif not found.is_table:
            raise InputError(f"{option}={value!r} names a column, but this is no table with headings")
    if "families" in keywords:
        keywords["families"] = as_families(keywords["families"], found.names[0], len(found.matrices[0]))
    elif found.family_line and "" not in (families := found.groupings[found.family_line]):
        keywords["families"] = None if _is_by_job(keywords.get("setups"), families) else families
    if settings.setups is None or settings.setup_names:
        keywords |= read_setups(found, name, settings)
    if (settings.needs_due or keywords.get("objective") == "tardiness") and "due" not in keywords:
        remedy = f"Head their column 'Due', or name it with {say('due', 'NAME')}"
        remedy = remedy if found.is_table else "Use a table with a column 'Due', or in Python give due"
        objective = ",".join(settings.objective) or "tardiness"
        raise InputError(f"the objective {objective} needs due dates, and none were found. {remedy}")
    keywords |= read_plant(found, keywords.get("families"), settings)
    return keywords | {"start": read_start(settings, found.date_cells)}
