"""The checkpoint of a call, which has an entry for each of its runs or pieces. See docs/running.md."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtgo_jax.core.batches import Problems
from rtgo_jax.core.inputs import as_permutations
from rtgo_jax.core.integers import from_words, to_words
from rtgo_jax.driver import checkpoint
from rtgo_jax.driver.checkpoint import ARRAY_FORMAT, FORMAT, FORMATS, LIST_FORMAT, Arrays, Facts, Objection
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.piece import Gains, Piece
from rtgo_jax.driver.pieces import Cohort, PieceBatch, cut_into_pieces
from rtgo_jax.driver.run import Run
from rtgo_jax.table.group import Group


def _format_for(runs: Sequence[Run]) -> str:
    return ARRAY_FORMAT if isinstance(runs[0], Piece) else LIST_FORMAT if len(runs) > 1 else FORMAT


def save(path: str | Path, runs: Sequence[Run], are_whole: list[bool]) -> None:
    """The runs that have not had a whole start will begin anew."""
    form = _format_for(runs)
    if not any(are_whole):
        return
    if form == FORMAT:
        return checkpoint.write(path, *checkpoint.contents(runs[0]))
    entries = list(map(_entry, runs, are_whole))
    facts = {"format": form, "version": FORMATS[form][1], "entries": [facts for facts, _ in entries]}
    arrays = {f"{i}/{name}": array for i, (_, own) in enumerate(entries) for name, array in own.items()}
    checkpoint.write(path, facts, arrays)


def _entry(run: Run, is_whole: bool) -> tuple[Facts, Arrays]:
    if not isinstance(run, Piece):
        return checkpoint.contents(run) if is_whole else ({}, {})
    facts = checkpoint.plan_facts(run.model) | {"batch": run.problems.fingerprint, "runs": run.count}
    facts |= {"sessions": run.sessions, "seconds": run.seconds}
    if not is_whole or run.group is None:
        return facts, {}
    group, (gains, (measured, statistics)) = run.group, run.joined()
    arrays: dict[str, Any] = {
        "places": run.wanted.places,
        "ideas": group.ideas,
        "scores": from_words(group.scores),
        "best_ideas": group.best_idea,
        "start_scores": run.start_scores,
        "sessions": group.session,
        "stale": group.stale,
        "seconds": run.own_seconds,
        "seconds_to_best": run.own_seconds_to_best,
        "measured": measured,
        "statistics": statistics,
    }
    return facts, arrays | {f"gain_{name}": values for name, values in gains._asdict().items()}


def _entries(facts: Facts, arrays: Arrays) -> list[tuple[Facts, Arrays]]:
    if facts["format"] == FORMAT:
        return [(facts, arrays)]
    by_entry = collections.defaultdict[int, Arrays](dict)
    for name, array in arrays.items():
        number, _, field = name.partition("/")
        by_entry[int(number)][field] = array
    return [(entry, by_entry[i]) for i, entry in enumerate(facts["entries"])]


def resume(runs: list[Run], options: Options) -> None:
    """Continue the runs from the options' checkpoint, if there is one."""
    if stored := checkpoint.stored(options, _format_for(runs)):
        with checkpoint.refusing(options):
            entries = _entries(*stored)
            if len(entries) != len(runs):
                raise Objection(f"has {len(entries):,} runs, not {len(runs):,}")
            for i, (run, (facts, arrays)) in enumerate(zip(runs, entries, strict=True)):
                try:
                    if facts:
                        checkpoint.resume(run, options, facts, arrays, len(runs))
                except Objection as objection:
                    raise Objection(f"{objection}{f', in run {i}' * (len(runs) > 1)}") from None
    for run in runs:
        if options.checkpoint is not None and not run.signatures:
            checkpoint.sign(run)


def resumed_pieces(problems: Problems[Any], cohorts: list[Cohort], options: Options) -> list[PieceBatch]:
    """The cohorts' pieces, as far as the options' checkpoint has brought them, if there is one."""
    for cohort in cohorts:
        checkpoint.sign(cohort.model)
    stored = checkpoint.stored(options, ARRAY_FORMAT)
    if stored is None:
        return cut_into_pieces(problems, cohorts, options)
    with checkpoint.refusing(options):
        entries, runs = _entries(*stored), sum(len(cohort.wanted.places) for cohort in cohorts)
        if entries[0][0]["batch"] != problems.fingerprint:
            raise Objection("is from other instances")
        if (then := sum(facts["runs"] for facts, _ in entries)) != runs:
            raise Objection(f"has {then:,} runs, not {runs:,}")
        for cohort in cohorts:
            first = cohort.model.problem.fingerprint()
            own = [facts for facts, _ in entries if facts["problem"] == first] or [entries[0][0]]
            checkpoint.resume_plan(cohort.model, options, max(own, key=lambda facts: facts["sessions"]), runs)
            cohort.size = own[0]["runs"]
    batches = cut_into_pieces(problems, cohorts, options)
    with checkpoint.refusing(options):
        for batch, (facts, arrays) in zip(batches, entries, strict=True):
            if arrays:
                _restore(batch.piece, facts, arrays)
    return batches


def _restore(piece: Piece, facts: Facts, arrays: Arrays) -> None:
    problems, indices, seated = piece.problems, piece.wanted.indices, (piece.count, piece.plan.agents)
    ideas, best = (as_permutations(name, arrays[name], problems.n) for name in ("ideas", "best_ideas"))
    if not np.array_equal(arrays["places"], piece.wanted.places) or ideas.shape[:-1] != seated:
        raise ValueError("its pieces are not those of these runs")
    if (problems.scores(indices, ideas[:, 0]) != arrays["scores"].reshape(seated)[:, 0]).any():
        raise ValueError("its scores are not those of its ideas")
    counts = (arrays[name].astype(np.int32).reshape(piece.count) for name in ("sessions", "stale"))
    scores = map(to_words, (arrays["scores"], problems.scores(indices, best)))
    fields: list[Any] = [ideas, next(scores), best, next(scores), *counts]
    gains = Gains(*(arrays[f"gain_{name}"] for name in Gains._fields))
    np.maximum.at(piece.counts_to_best, gains.rows, gains.sessions)
    piece.gains, piece.measures = [gains], [(arrays["measured"], arrays["statistics"])]
    piece.own_seconds[:], piece.own_seconds_to_best[:] = arrays["seconds"], arrays["seconds_to_best"]
    piece.seconds = facts["seconds"]
    piece.adopt(Group(*fields + list(piece.parameters())))
    piece.start_scores[:] = arrays["start_scores"]
