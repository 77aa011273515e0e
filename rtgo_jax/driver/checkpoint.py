"""Checkpoints: a run after a whole session, as an npz archive without pickle. See docs/running.md."""

from __future__ import annotations

import contextlib
import io
import json
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtgo_jax.core.inputs import Array, as_permutations
from rtgo_jax.core.integers import WORST, from_words, to_words
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.writing import check_writable, open_atomically
from rtgo_jax.driver import stored_method
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.rescoring import rescore
from rtgo_jax.driver.run import Past, Run
from rtgo_jax.errors import InputError
from rtgo_jax.table.start import seat

FORMAT = "rtgo-checkpoint"
VERSION = 2
LIST_FORMAT, ARRAY_FORMAT = "rtgo-list-checkpoint", "rtgo-array-checkpoint"
FORMATS = {
    FORMAT: ("a single run", VERSION),
    LIST_FORMAT: ("a list of runs", 1),
    ARRAY_FORMAT: ("a batch of arrays", 1),
}
"""What each is from, and its latest version."""

_CHECKED_IDEAS = 32


Facts = dict[str, Any]
Arrays = dict[str, Array]


def plan_facts(run: Run) -> Facts:
    """What is solved, and how."""
    plan = run.plan
    return {
        "problem": run.problem.fingerprint(),
        "description": repr(run.problem).strip("<>"),
        "seed": run.seed,
        "method": plan.name,
        "agents": plan.agents,
        "operators": stored_method.describe(plan.method, run.signatures),
        "effort": plan.effort,
        "cost_function": run.signatures["cost"],
        "default_sessions": plan.sessions,
        "patience": plan.patience,
    }


def contents(run: Run, past: Past) -> tuple[Facts, Arrays]:
    """All that a checkpoint holds of a run."""
    group = past.group
    facts = {
        "format": FORMAT,
        "version": VERSION,
        **plan_facts(run),
        "sessions": int(group.session),
        "evaluations": run.evaluations(int(group.session)),
        "stale": int(group.stale),
        "best_score": int(from_words(group.best_score)),
        "unit": float(run.problem.scale.unit),
        "best_cost": run.evaluated(np.asarray(group.best_idea))[0],
        "seconds": past.seconds,
        "seconds_to_best": past.seconds_to_best,
    }
    return facts, {
        "ideas": np.asarray(group.ideas, np.int16),
        "scores": from_words(group.scores),
        "best_idea": np.asarray(group.best_idea, np.int16),
        "history": past.history,
        "statistics": past.statistics,
    }


def write(path: str | Path, facts: Facts, arrays: Arrays) -> None:
    """Replace the checkpoint in one step. A failure warns, since raising would lose the search as well."""
    try:
        with open_atomically(path) as stream:
            np.savez(stream, facts=np.frombuffer(json.dumps(facts).encode(), np.uint8), **arrays)  # type: ignore[arg-type]
    except (OSError, InputError) as error:
        warnings.warn(f"the checkpoint was not saved: {error}", RuntimeWarning, stacklevel=1)


class Objection(Exception):
    """Why a checkpoint cannot be resumed, in words that follow its name."""


def _read(path: Path) -> tuple[Facts, Arrays]:
    with zipfile.ZipFile(path) as archive:  # reading a member whole checks its CRC
        arrays = {
            name.removesuffix(".npy"): np.lib.format.read_array(
                io.BytesIO(archive.read(name)), allow_pickle=False
            )
            for name in archive.namelist()
        }
    return json.loads(arrays.pop("facts").tobytes()), arrays


def stored(options: Options, wanted_format: str) -> tuple[Facts, Arrays] | None:
    """The options' checkpoint, if that exists. The file is only read."""
    if options.checkpoint is None:
        return None
    check_writable(options.checkpoint)
    path = Path(options.checkpoint).expanduser()
    if not path.exists():
        return None
    with refusing(options):
        facts, arrays = _read(path)
        source, newest = FORMATS[facts["format"]]
        if facts["version"] > newest:
            raise Objection(f"is from a newer release (format version {facts['version']}); upgrade rtgo_jax")
        if facts["format"] != wanted_format:
            raise Objection(f"is from {source}, not from {FORMATS[wanted_format][0]}")
    return facts, arrays


@contextlib.contextmanager
def refusing(options: Options) -> Iterator[None]:
    """Turn whatever goes wrong with a checkpoint into an error that names it."""
    try:
        yield
    except Exception as error:  # a damaged archive can fail in many ways
        damage = f"is damaged, or is no checkpoint ({type(error).__name__}: {error})"
        objection, path = error if isinstance(error, Objection) else damage, Path(options.checkpoint or "")
        raise InputError(f"the checkpoint {path.expanduser()} {objection}. It was left as it is") from None


def sign(run: Run) -> None:
    """Prepare a new run to be saved."""
    run.signatures = stored_method.signatures(run.problem, run.plan.method, run.plan.agents)


def resume(run: Run, options: Options, facts: Facts, arrays: Arrays) -> None:
    """Continue a run from its `contents`."""
    if facts["version"] == 1:
        facts |= stored_method.from_version_1(facts)
    resume_plan(run, options, facts)
    _check_arrays(run, facts, arrays)
    if objection := _align_scores(run.problem, facts, arrays):
        raise Objection(objection)
    run.past = _past(run, facts, arrays)
    if ledger := run.problem.ledger:
        ledger.count = facts["evaluations"]  # the calls that checked the stored ideas only repeated some


def resume_plan(run: Run, options: Options, facts: Facts) -> None:
    """Give a run the plan in its `plan_facts`, unless the options ask for another."""
    if objection := _objection(run, options, facts):
        raise Objection(objection)
    agents = facts["agents"]
    method = stored_method.restore(facts["operators"], run.problem, run.plan, options.planner, agents)
    run.plan = run.plan._replace(
        method=method,
        agents=agents,
        seats=agents if method.own else max(run.plan.seats, agents),
        sessions=facts["default_sessions"],
        effort=facts["effort"],
        patience=facts.get("patience"),  # a run from an earlier release never settles
    )


def _objection(run: Run, options: Options, facts: Facts) -> str | None:
    if facts["problem"] != run.problem.fingerprint():
        return f"is from another problem ({facts['description']})"
    plan, planner = run.plan, options.planner
    wanted = {"seed": run.seed, "method": plan.name}
    # What the default method chose is taken from the checkpoint. What the user chose must match it.
    if plan.name == "paper" or planner.agents:
        wanted["agents"] = plan.agents
    if options.effort:
        wanted["effort"] = plan.effort
    for name, value in wanted.items():
        if facts[name] != value:
            return f"was made with {name}={facts[name]!r}, not {value!r}"
    run.signatures = stored_method.signatures(run.problem, plan.method, facts["agents"])
    if not stored_method.same_cost(facts.get("cost_function"), run.signatures["cost"]):
        return "is from another problem: the cost function, or a value that it refers to, has changed"
    if difference := stored_method.difference(facts["operators"], run.problem, plan, planner, run.signatures):
        return f"was made with {difference}"
    if options.sessions is not None and options.sessions < facts["sessions"]:
        return f"has already run {facts['sessions']} sessions, more than the {options.sessions} asked for"
    if planner.evaluations and planner.evaluations < (done := facts.get("evaluations") or 0):
        return f"has already made {done} evaluations, more than the {planner.evaluations} asked for"
    return None


def _check_arrays(run: Run, facts: Facts, arrays: Arrays) -> None:
    agents, n, sessions = facts["agents"], run.problem.tensors.length, facts["sessions"]
    shapes = {"ideas": (agents, n), "scores": (agents,), "best_idea": (n,)}
    for name, shape in (shapes | {"history": (sessions,), "statistics": (sessions, 2)}).items():
        if arrays[name].shape != shape:
            raise ValueError(f"{name} has shape {arrays[name].shape}, not {shape}")
    for name in ("ideas", "best_idea"):
        arrays[name] = as_permutations(name, arrays[name], n)


def _align_scores(problem: Problem, facts: Facts, arrays: Arrays) -> str | None:
    """See that the stored scores stand for their ideas' costs, or object.

    If they do not, a cost function has changed. Numbers cannot have, so this release scales them otherwise.
    """
    ideas = np.concatenate([arrays["best_idea"][None], arrays["ideas"]])
    stored = np.append(facts["best_score"], arrays["scores"])
    for idea, score in zip(ideas[:_CHECKED_IDEAS], stored.tolist(), strict=False):
        if score == WORST:  # it was never evaluated
            continue
        permutation = problem.reduction.expand(idea).astype(np.int64)
        cost = problem.costs(permutation[None]).item()
        if not problem.agrees(permutation, cost, score):
            break
    else:
        return None
    if problem.function_digest:
        then = problem.scale.costs(np.array(score))
        return f"is from another problem: one of its ideas cost {then} then and {cost} now"
    rescore(problem, facts, arrays)
    return None


def _past(run: Run, facts: Facts, arrays: Arrays) -> Past:
    group = seat(run.plan.parameters(run.seed), (arrays["ideas"], to_words(arrays["scores"]))).replace(
        best_idea=arrays["best_idea"],
        best_score=to_words(facts["best_score"]),
        session=np.int32(facts["sessions"]),
        stale=np.int32(facts["stale"]),
    )
    seconds = float(facts["seconds"]), float(facts["seconds_to_best"])
    return Past(group, arrays["history"].astype(np.int64), arrays["statistics"].astype(np.float32), *seconds)
