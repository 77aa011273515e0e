"""Read a result back from its JSON."""

from __future__ import annotations

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from rtgo_jax.core.inputs import as_permutations
from rtgo_jax.core.names import Names
from rtgo_jax.driver.result import (
    FORMAT,
    NOT_STORED,
    OPTIONAL,
    SUFFIXES,
    VERSION,
    Match,
    Result,
    usual_columns,
)
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.measures import MEASURES
from rtgo_jax.flowshop.plants.replanning import Issued


def _number(stored: float | str) -> float:
    return stored if isinstance(stored, int) else float(stored)


def _label(stored: Any) -> Any:
    return tuple(map(_label, stored)) if isinstance(stored, list) else stored


def _measures(stored: dict[str, Any]) -> dict[str, Any]:
    """Earlier releases stored only the first six."""
    measures = {name: stored[name] for name in MEASURES[:6]} | {
        name: stored.get(name) for name in MEASURES[6:]
    }
    return measures | {"late_jobs": (late := measures["late_jobs"]) and list(_label(late))}


def load_result(path: str | Path) -> Result:
    """Read a result that `Result.save` or ``rtgo solve`` wrote as JSON. A `Match` comes back as one."""
    if Path(path).suffix.lower() in SUFFIXES[1:]:
        raise InputError(f"cannot read {path} as a result: only .json holds a whole one")
    try:
        stored = json.loads(Path(path).expanduser().read_bytes())
        if stored["format"] != FORMAT:
            raise ValueError(f"its format is {stored['format']!r}")
        if stored["format_version"] > VERSION:
            raise ValueError(f"its format version is {stored['format_version']}; upgrade rtgo_jax")
        fields = {
            field.name: stored[field.name]
            for field in dataclasses.fields(Result)
            if field.name not in (*NOT_STORED, *OPTIONAL, "columns")
        }
        whole, labels = isinstance(fields["cost"], int), _label(fields["labels"])
        columns = stored.get("columns") or usual_columns(fields["kind"])
        fields.update(
            columns=columns,
            unit=stored.get("unit"),
            settings=stored.get("settings"),
            evaluations=stored.get("evaluations"),
            improved_when_cut=bool(stored.get("improved_when_cut")),
            objectives=tuple(map(_number, stored.get("objectives", ()))) or None,
            cost=_number(fields["cost"]),
            permutation=as_permutations(
                "permutation", fields["permutation"], len(fields["permutation"])
            ).astype(np.int64),
            history=np.array(fields["history"], np.int64 if whole else np.float64),
            labels=dict(labels) if Names(columns).is_mapping else list(labels),
        )
        if gains := stored.get("gains"):
            types = {"session": np.int64, "seconds": np.float64, "cost": fields["history"].dtype}
            fields["gains"] = {name: np.array(gains[name], kind) for name, kind in types.items()}
        if others := stored.get("alternatives"):
            fields["alternatives"] = as_permutations("alternatives", others, len(others[0])).astype(np.int64)
            fields["alternative_costs"] = np.array(stored["alternative_costs"], fields["history"].dtype)
        if fields["statistics"]:
            series = {name: np.array(column, np.float64) for name, column in fields["statistics"].items()}
            fields["statistics"] = series | {"best": fields["history"]}
        result = Result(**fields)
        if "edges_matched" in stored:
            counts = {"edges_matched": stored["edges_matched"], "edges": tuple(stored["edges"])}
            result = Match(**fields, **counts, directed=stored["directed"])
        vars(result)["rules"] = list(map(str, stored.get("rules", ())))
        if "objective" in stored:
            vars(result)["measures"] = _measures(stored)
            vars(result)["baselines"] = {
                name: _measures(each) for name, each in stored.get("baselines", {}).items()
            }
            vars(result)["issued"] = Issued.from_dict(stored["plan"]) if "plan" in stored else None
        return result
    except (OSError, ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError) as error:
        cause = f"it has no field {error}" if isinstance(error, KeyError) else error
        raise InputError(f"cannot read {path} as a result: {cause}") from error
