"""Checkpoints: a run after a whole session, as an npz archive without pickle. See docs/running.md."""

from __future__ import annotations

import io
import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from rtgo_jax.core.inputs import Array, as_permutations
from rtgo_jax.core.integers import WORST, from_words, to_words
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.writing import check_writable, write_atomically
from rtgo_jax.driver import stored_method
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.rescoring import rescore
from rtgo_jax.driver.run import NO_LIMIT, Run, may_settle
from rtgo_jax.errors import InputError
from rtgo_jax.table.start import seat

FORMAT = "rtgo-checkpoint"
VERSION = 2

_CHECKED_IDEAS = 32


def save(path: str | Path, run: Run) -> None:
    """Replace the checkpoint in one step. A failure warns, since raising would lose the search as well."""
    group, plan = run.group, run.plan
    assert group is not None
    facts = {
        "format": FORMAT,
        "version": VERSION,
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
        "sessions": int(group.session),
        "evaluations": run.evaluations,
        "stale": int(group.stale),
        "best_score": int(from_words(group.best_score)),
        "unit": float(run.problem.scale.unit),
        "best_cost": run.evaluated(np.asarray(group.best_idea))[0],
        "seconds": run.seconds,
        "seconds_to_best": run.seconds_to_best,
    }
    archive = io.BytesIO()
    np.savez(
        archive,
        facts=np.frombuffer(json.dumps(facts).encode(), np.uint8),
        ideas=group.ideas.astype(np.int16),
        scores=from_words(group.scores),
        best_idea=group.best_idea.astype(np.int16),
        history=np.concatenate([np.zeros(0, np.int64), *run.history]),
        statistics=np.concatenate([np.zeros((0, 2), np.float32), *run.statistics]),
    )
    try:
        write_atomically(path, archive.getvalue())
    except (OSError, InputError) as error:
        warnings.warn(f"the checkpoint was not saved: {error}", RuntimeWarning, stacklevel=1)


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    with zipfile.ZipFile(path) as archive:  # reading a member whole checks its CRC
        members = {name.removesuffix(".npy"): io.BytesIO(archive.read(name)) for name in archive.namelist()}
    arrays = {name: np.lib.format.read_array(member, allow_pickle=False) for name, member in members.items()}
    facts = json.loads(arrays.pop("facts").tobytes())
    if facts["format"] != FORMAT:
        raise ValueError(f"its format is {facts['format']!r}")
    if facts["version"] == 1:
        facts |= stored_method.from_version_1(facts)
    return facts, arrays


def resume(run: Run, options: Options) -> None:
    """Continue `run` from the options' checkpoint if that exists. The file is only read."""
    assert options.checkpoint is not None
    check_writable(options.checkpoint)
    path = Path(options.checkpoint).expanduser()
    if not path.exists():
        run.signatures = stored_method.signatures(run.problem, run.plan.method, run.plan.agents)
        return
    try:
        facts, arrays = _read(path)
        objection = _objection(run, options, facts)
        if not objection:
            _check_arrays(run, facts, arrays)
            objection = _align_scores(run.problem, facts, arrays)
        if not objection:
            _restore(run, options, facts, arrays)
    except Exception as error:  # a damaged archive can fail in many ways
        objection = f"is damaged, or is no checkpoint ({type(error).__name__}: {error})"
    if objection:
        raise InputError(f"the checkpoint {path} {objection}. It was left as it is")


def _objection(run: Run, options: Options, facts: dict[str, Any]) -> str | None:
    if facts["version"] > VERSION:
        return f"is from a newer release (format version {facts['version']}); upgrade rtgo_jax"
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


def _check_arrays(run: Run, facts: dict[str, Any], arrays: dict[str, Array]) -> None:
    agents, n, sessions = facts["agents"], run.problem.tensors.length, facts["sessions"]
    shapes = {"ideas": (agents, n), "scores": (agents,), "best_idea": (n,)}
    for name, shape in (shapes | {"history": (sessions,), "statistics": (sessions, 2)}).items():
        if arrays[name].shape != shape:
            raise ValueError(f"{name} has shape {arrays[name].shape}, not {shape}")
    for name in ("ideas", "best_idea"):
        arrays[name] = as_permutations(name, arrays[name], n)


def _align_scores(problem: Problem, facts: dict[str, Any], arrays: dict[str, Array]) -> str | None:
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


def _restore(run: Run, options: Options, facts: dict[str, Any], arrays: dict[str, Array]) -> None:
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
    run.patience = run.plan.patience if may_settle(options, 1) else None
    run.record(arrays["history"], arrays["statistics"])
    if options.sessions is None and run.limit != NO_LIMIT:
        run.limit = run.plan.sessions
    group = seat(run.plan.parameters(run.seed), (arrays["ideas"], to_words(arrays["scores"])))
    counts = {"session": np.int32(facts["sessions"]), "stale": np.int32(facts["stale"])}
    run.adopt(
        group.replace(best_idea=arrays["best_idea"], best_score=to_words(facts["best_score"]), **counts)
    )
    if ledger := run.problem.ledger:
        ledger.count = facts["evaluations"]  # the calls that checked the stored ideas only repeated some
        run.read_ledger()
    run.seconds, run.seconds_to_best = facts["seconds"], facts["seconds_to_best"]
