"""Checkpoints: a run after a whole session, as an npz archive without pickle. See docs/running.md."""

from __future__ import annotations

import dataclasses
import io
import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from rtgo_jax.driver.options import Options
from rtgo_jax.driver.run import NO_LIMIT, Run
from rtgo_jax.errors import InputError
from rtgo_jax.files.writing import check_writable, write_atomically
from rtgo_jax.group import Group
from rtgo_jax.operators.notation import parse_sbx
from rtgo_jax.operators.recipe import Knobs
from rtgo_jax.problems.inputs import as_permutations
from rtgo_jax.problems.integers import from_words, to_words
from rtgo_jax.stepping import seed_words

FORMAT = "rtgo-checkpoint"
VERSION = 1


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
        "method": plan.method,
        "sbx": str(plan.recipe.sbx),
        "local_search": plan.recipe.local_search,
        "start": plan.recipe.start,
        "effort": plan.effort,
        "knobs": {name: int(value) for name, value in plan.knobs._asdict().items()},
        "default_sessions": plan.sessions,
        "sessions": int(group.session),
        "stale": int(group.stale),
        "best_score": int(from_words(group.best_score)),
        "best_cost": run.evaluated(group.best_idea)[0],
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


def _read(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    with zipfile.ZipFile(path) as archive:  # reading a member whole checks its CRC
        members = {name.removesuffix(".npy"): io.BytesIO(archive.read(name)) for name in archive.namelist()}
    arrays = {name: np.lib.format.read_array(member, allow_pickle=False) for name, member in members.items()}
    facts = json.loads(arrays.pop("facts").tobytes())
    if facts["format"] != FORMAT:
        raise ValueError(f"its format is {facts['format']!r}")
    return facts, arrays


def resume(run: Run, options: Options) -> None:
    """Continue `run` from the options' checkpoint if that exists. The file is only read."""
    assert options.checkpoint is not None
    check_writable(options.checkpoint)
    path = Path(options.checkpoint).expanduser()
    if not path.exists():
        return
    try:
        facts, arrays = _read(path)
        objection = _objection(run, options, facts)
        if not objection:
            _restore(run, options, facts, arrays)
            cost = run.evaluated(run.best_idea)[0]
            if not np.isclose(cost, facts["best_cost"], rtol=1e-6, atol=0, equal_nan=True):
                objection = (
                    f"is from another problem: its best idea cost {facts['best_cost']} then and {cost} now"
                )
    except Exception as error:  # a damaged archive can fail in many ways
        objection = f"is damaged, or is no checkpoint ({type(error).__name__}: {error})"
    if objection:
        raise InputError(f"the checkpoint {path} {objection}. It was left as it is")


def _objection(run: Run, options: Options, facts: dict[str, Any]) -> str | None:
    if facts["version"] > VERSION or set(facts["knobs"]) - set(Knobs._fields):
        return f"is from a newer release (format version {facts['version']}); upgrade rtgo_jax"
    if facts["problem"] != run.problem.fingerprint():
        return f"is from another problem ({facts['description']})"
    plan = run.plan
    wanted = {"seed": run.seed, "method": plan.method}
    chosen = {"agents": plan.knobs.agents, "sbx": str(plan.recipe.sbx), "effort": plan.effort}
    chosen |= {"local_search": plan.recipe.local_search, "start": plan.recipe.start}
    # What the default method chose is taken from the checkpoint. What the user chose must match it.
    wanted |= {
        name: value for name, value in chosen.items() if plan.method == "paper" or getattr(options, name)
    }
    for name, value in wanted.items():
        if (stored := (facts["knobs"] | facts)[name]) != value:
            return f"was made with {name}={stored!r}, not {value!r}"
    if options.sessions is not None and options.sessions < facts["sessions"]:
        return f"has already run {facts['sessions']} sessions, more than the {options.sessions} asked for"
    return None


def _restore(run: Run, options: Options, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
    knobs, n, sessions = Knobs(**facts["knobs"]), run.problem.tensors.length, facts["sessions"]
    shapes = {"ideas": (knobs.agents, n), "scores": (knobs.agents,), "best_idea": (n,)}
    for name, shape in (shapes | {"history": (sessions,), "statistics": (sessions, 2)}).items():
        if arrays[name].shape != shape:
            raise ValueError(f"{name} has shape {arrays[name].shape}, not {shape}")
    recipe = dataclasses.replace(
        run.plan.recipe, sbx=parse_sbx(facts["sbx"]), local_search=facts["local_search"], start=facts["start"]
    )
    run.plan = run.plan._replace(
        recipe=recipe,
        knobs=knobs,
        seats=max(run.plan.seats, knobs.agents),
        sessions=facts["default_sessions"],
        effort=facts["effort"],
    )
    if options.sessions is None and run.limit != NO_LIMIT:
        run.limit = run.plan.sessions
    run.adopt(
        Group(
            ideas=as_permutations("ideas", arrays["ideas"], n),
            scores=to_words(arrays["scores"]),
            best_idea=as_permutations("best_idea", arrays["best_idea"], n),
            best_score=to_words(facts["best_score"]),
            session=np.int32(sessions),
            stale=np.int32(facts["stale"]),
            key=seed_words(run.seed),
            knobs=np.array(knobs, np.int32),
        )
    )
    run.history, run.statistics = [arrays["history"]], [arrays["statistics"]]
    run.seconds, run.seconds_to_best = facts["seconds"], facts["seconds_to_best"]
