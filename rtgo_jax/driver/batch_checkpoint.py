"""The checkpoint of a call, which has an entry for each of its runs or pieces. See docs/running.md."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

from rtgo_jax.core.batches import Problems
from rtgo_jax.core.inputs import as_permutations
from rtgo_jax.core.integers import from_words, to_words
from rtgo_jax.core.problem import Problem
from rtgo_jax.driver import checkpoint
from rtgo_jax.driver.batch import Batch
from rtgo_jax.driver.checkpoint import ARRAY_FORMAT, FORMAT, FORMATS, LIST_FORMAT, Arrays, Facts, Objection
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.pieces import Cohort, Piece, cut_into_pieces
from rtgo_jax.driver.record import Record
from rtgo_jax.driver.run import Run
from rtgo_jax.table.group import Group

_GAINS = "gain_rows", "gain_sessions", "gain_scores", "gain_seconds"


def save(path: str | Path, records: Sequence[Record]) -> None:
    """The runs that have not had a whole start will begin anew."""
    if records[0].runs.is_piece:
        form, entries = ARRAY_FORMAT, list(map(_piece_entry, records))
    else:
        rows = {place: (record, row) for record in records for row, place in enumerate(record.runs.places)}
        form, entries = _list_format(len(rows)), [_run_entry(*rows[place]) for place in sorted(rows)]
    if not any(arrays for _, arrays in entries):
        return
    if form == FORMAT:
        return checkpoint.write(path, *entries[0])
    facts = {"format": form, "version": FORMATS[form][1], "entries": [facts for facts, _ in entries]}
    arrays = {f"{i}/{name}": array for i, (_, own) in enumerate(entries) for name, array in own.items()}
    checkpoint.write(path, facts, arrays)


def _list_format(runs: int) -> str:
    return LIST_FORMAT if runs > 1 else FORMAT


def _run_entry(record: Record, row: int) -> tuple[Facts, Arrays]:
    if record.group is None or record.cut_starts[row]:
        return {}, {}
    return checkpoint.contents(record.runs[row], record.past(row))


def _piece_entry(record: Record) -> tuple[Facts, Arrays]:
    """Its seconds count from the end of the start."""
    piece, group, start = record.runs, record.group, float(record.start_seconds[0])
    facts = checkpoint.plan_facts(piece.model) | {"batch": piece.fingerprint(), "runs": len(piece)}
    facts |= {"sessions": int(record.sessions.max()), "seconds": start}
    if group is None or record.cut_starts.any():
        return facts, {}
    (*gains, seconds), (measured, statistics) = record.gains.columns(), record.statistics.columns()
    arrays = {
        "places": piece.places,
        "ideas": group.ideas.astype(np.min_scalar_type(piece.length - 1)),
        "scores": from_words(group.scores),
        "best_ideas": group.best_idea,
        "start_scores": record.start_scores,
        "sessions": group.session,
        "stale": group.stale,
        "seconds": record.seconds - start,
        "seconds_to_best": record.seconds_to_best - start,
        "measured": measured,
        "statistics": statistics,
        **dict(zip(_GAINS, [*gains, seconds - start], strict=True)),
    }
    return facts, jax.tree.map(np.asarray, arrays)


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
    if stored := checkpoint.stored(options, _list_format(len(runs))):
        with checkpoint.refusing(options):
            entries = _entries(*stored)
            if len(entries) != len(runs):
                raise Objection(f"has {len(entries):,} runs, not {len(runs):,}")
            for i, (run, (facts, arrays)) in enumerate(zip(runs, entries, strict=True)):
                try:
                    if facts:
                        checkpoint.resume(run, options, facts, arrays)
                except Objection as objection:
                    raise Objection(f"{objection}{f', in run {i}' * (len(runs) > 1)}") from None
    for run in runs:
        if options.checkpoint is not None and not run.signatures:
            checkpoint.sign(run)


def resumed_pieces(problems: Problems[Problem], cohorts: list[Cohort], options: Options) -> list[Batch]:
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
            checkpoint.resume_plan(cohort.model, options, max(own, key=lambda facts: facts["sessions"]))
            cohort.size = own[0]["runs"]
    batches = cut_into_pieces(problems, cohorts, options)
    with checkpoint.refusing(options):
        for batch, (facts, arrays) in zip(batches, entries, strict=True):
            if arrays:
                _restore(batch.record, facts, arrays)
    return batches


def _restore(record: Record, facts: Facts, arrays: Arrays) -> None:
    piece, start = record.runs, facts["seconds"]
    assert isinstance(piece, Piece)
    batch, indices, seated = piece.batch, piece.wanted.indices, (len(piece), piece.agents)
    ideas, best = (as_permutations(name, arrays[name], batch.n) for name in ("ideas", "best_ideas"))
    if not np.array_equal(arrays["places"], piece.places) or ideas.shape[:-1] != seated:
        raise ValueError("its pieces are not those of these runs")
    if (batch.scores(indices, ideas[:, 0]) != arrays["scores"].reshape(seated)[:, 0]).any():
        raise ValueError("its scores are not those of its ideas")
    *gains, seconds = (arrays[name] for name in _GAINS)
    record.gains.add(*gains, start + seconds)
    record.statistics.add(arrays["measured"], arrays["statistics"])
    record.start_seconds[:] = start
    record.seconds[:] = start + arrays["seconds"]
    record.seconds_to_best[:] = start + arrays["seconds_to_best"]
    scores, best_scores = to_words(arrays["scores"]), to_words(batch.scores(indices, best))
    counts = (arrays[name].astype(np.int32).reshape(len(piece)) for name in ("sessions", "stale"))
    record.adopt(Group.of(ideas, scores, best, best_scores, *counts, *piece.parameters()))
    record.start_scores[:] = arrays["start_scores"]
    record.compact()
