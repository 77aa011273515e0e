"""The loop that drives batches, chunk by chunk, and decides when to stop."""

from __future__ import annotations

import hashlib
import logging
import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.backends.timed import Timed
from rtgo_jax.core import process
from rtgo_jax.core.imports import import_seconds
from rtgo_jax.driver import checkpoint
from rtgo_jax.driver.batch import Batch, form_batches
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.placement import place
from rtgo_jax.driver.programs import CHUNK
from rtgo_jax.driver.progress import Bar, Progress
from rtgo_jax.driver.result import Result
from rtgo_jax.driver.run import Run
from rtgo_jax.driver.stopping import GRACE, Stopper
from rtgo_jax.errors import InputError
from rtgo_jax.table.host_start import HostStart

_CHUNK_SECONDS = 0.1
_GROWTH, _GROWTH_IF_STOPPABLE = 8, CHUNK  # from one chunk to the next, in case the pace so far misleads
_FREE_SET_UP = 0.25  # seconds of set-up that leave the limit whole, so that a tiny limit still buys a search
_PROOF_SHARE = 0.05  # of a time limit, at most, for proofs that fail
_REASONS = (None, "time_limit", "callback", "interrupted", "terminated")


def search(runs: list[Run], options: Options) -> list[Result]:
    """Compile, search, and return a result for each run."""
    began = time.perf_counter()
    place(runs, options)  # a self-check on a GPU counts as compilation
    compile_seconds = time.perf_counter() - began + import_seconds() - options.earlier_imports
    batches = form_batches(runs, options)
    # After a start on the host there may be nothing left to search for, so such a batch is compiled later.
    compile_seconds += sum(batch.compile() for batch in batches if not batch.runs[0].starts_on_host)
    backends = {batch.method.backend for batch in batches}
    with Stopper(backends, saves=options.checkpoint is not None) as stopper:
        call = Search(runs, options, stopper, compile_seconds)
        call.drive(batches)
        results = [run.result(options.statistics, call.compile_seconds) for run in runs]
    if count := sum(result.no_time_to_improve for result in results):
        warn_of_no_time("its start" if len(runs) == 1 else f"the start in {count:,} of {len(runs):,} runs")
    return results


def warn_of_no_time(start: str) -> None:
    """Log that the time limit left an answer as it began."""
    logging.getLogger("rtgo_jax").warning(
        "The search had no time to improve on %s: not one session was completed. Raise time_limit.", start
    )


class Search:
    """The clock, the observers and the checkpoint of one call."""

    def __init__(self, runs: list[Run], options: Options, stopper: Stopper, compile_seconds: float) -> None:
        self.runs, self.options, self.stopper = runs, options, stopper
        self.hosts = len({device.process_index for device in options.devices})
        if self.hosts > 1:
            self._check_hosts_agree()
        title = (runs[0].problem.name or "") if len(runs) == 1 else f"{len(runs):,} runs"
        self.bar = Bar(options.progress, title)
        self.began = time.perf_counter()
        self.compile_seconds = compile_seconds
        # Planning traces the user's own functions, which is part of compiling them.
        has_own = any(run.plan.method.own for run in runs)
        set_up = 0 if has_own else self.began - options.called_at - compile_seconds
        self.deadline = self.began + (options.time_limit or math.inf) - max(0, set_up - _FREE_SET_UP)
        self.seconds_for_proofs = _PROOF_SHARE * (options.time_limit or math.inf)
        if self.hosts > 1 and options.time_limit:  # their clocks would differ
            self.seconds_for_proofs = 0
        self.next_save = self.began
        self.can_save = options.checkpoint is not None and (self.hosts == 1 or jax.process_index() == 0)

    def drive(self, batches: list[Batch]) -> None:
        """Start every run, so that each has an answer, then give the batches their turns."""
        try:
            self._start_on_host()
            for batch in batches:
                if batch.runs[0].group is None:
                    began = time.perf_counter()
                    task = batch.begin_task(self.stopper.slot, self.deadline - began + GRACE)
                    may_abandon = isinstance(batch.method.backend, Cuda) and self.hosts == 1
                    outcome = self._run(batch, task, self.deadline, may_abandon) or batch.unsearched()
                    batch.begun(outcome, time.perf_counter() - began)
                    self.can_save &= not batch.runs[0].cut  # no uninterrupted run has that start
            if self.options.time_limit is None:
                self._round(batches)
            else:
                self._use_the_time(batches)
        finally:
            self.bar.close()

    def _use_the_time(self, batches: list[Batch]) -> None:
        """Runs that have settled leave their time to the rest. Once all have, all grow more patient."""
        batches = sorted(batches, key=lambda batch: batch.runs[0].problem.n)  # small ones settle
        while True:
            before = sum(run.sessions for run in self.runs)
            self._round(batches)
            batches = [batch for batch in batches if not batch.is_spent]
            runs = [run for batch in batches for run in batch.runs]
            if len(self.runs) == 1 or sum(run.sessions for run in self.runs) == before:
                break
            while all(run.finished for run in runs) and any(run.finished == "settled" for run in runs):
                for run in runs:
                    run.patience = run.patience and 2 * run.patience
        for run in self.runs:
            run.patience = None  # it was the clock that ended them

    def _round(self, batches: list[Batch]) -> None:
        """Give each batch a turn, and a share of the time for each of its runs that needs some."""
        needs = [sum(not run.finished for run in batch.runs) for batch in batches]
        waiting = sum(needs)
        for batch, need in zip(batches, needs, strict=True):
            now = time.perf_counter()
            deadline = min(self.deadline, now + (self.deadline - now) * max(1, need) / max(1, waiting))
            try:
                reason = self._turn(batch, deadline)
            finally:
                batch.fetch_groups()
                self._save()
            for run in batch.runs:
                run.stopped_by = reason
            waiting -= need
        for run in self.runs:
            if run.finished == "settled":
                run.stopped_by = self.stopper.reason

    def _start_on_host(self) -> None:
        """Several hosts would cut such a start at different points, so they never do."""
        starting = [run for run in self.runs if run.starts_on_host]
        for run in starting:
            # A checkpoint may be resumed without the target, and must then hold the whole start.
            goal = run.goal if self.options.checkpoint is None else run.bound
            run.start_on_host(self._must_stop, goal)
            self.can_save &= not run.cut

    def _must_stop(self) -> bool:
        if process.is_leaving():
            self.stopper.reason = "terminated"
        is_late = time.perf_counter() > self.deadline + GRACE
        return self.hosts == 1 and (is_late or self.stopper.reason is not None)

    def _turn(self, batch: Batch, deadline: float) -> str | None:
        """Advance one batch until all its runs have finished, or return the reason to stop before that."""
        count = 0
        while self._has_work(batch):
            if self.can_save and time.perf_counter() >= self.next_save:
                batch.fetch_groups()
                self._save()
            left = deadline - time.perf_counter()
            # A session that cannot be cut is not begun if it would end too late.
            allowance = max(GRACE, 0.05 * (self.options.time_limit or 0))
            overrun = not batch.method.can_stop and batch.pace > left + allowance
            # However short the limit, a first session that can be cut has until the end of the grace.
            is_first = batch.method.can_stop and not any(run.sessions for run in batch.runs)
            is_over = time.perf_counter() > self.deadline + GRACE if is_first else left <= 0
            late = is_over or overrun or batch.is_spent
            growth = _GROWTH_IF_STOPPABLE if batch.method.can_stop else _GROWTH
            count = max(1, min(CHUNK, growth * count, int(min(_CHUNK_SECONDS, left) / max(batch.pace, 1e-9))))
            count, reason = self._agree(count, self.stopper.reason or ("time_limit" if late else None))
            if reason:
                return reason
            if not batch.is_compiled:
                pause = batch.compile()
                self.compile_seconds += pause
                self.deadline += pause
                deadline += pause
                count = 0
                continue
            began = time.perf_counter()
            task = batch.advance_task(self.stopper.slot, left + GRACE, count)
            may_abandon = not batch.method.can_stop and self.hosts == 1
            chunk = self._run(batch, task, deadline, may_abandon)
            seconds = time.perf_counter() - began
            if chunk is None:
                batch.was_abandoned = True
                for run in batch.runs:
                    run.seconds += seconds * (not run.finished)
                return self.stopper.reason or "time_limit"
            batch.pace = seconds / max(1, batch.advanced(chunk, seconds))
            self._report(batch)
        return None

    def _has_work(self, batch: Batch) -> bool:
        """Whether some run needs another session, after the proofs that are due."""
        for run in batch.runs:
            began = time.perf_counter()
            if self.seconds_for_proofs > 0 and began < self.deadline and not self.stopper.reason:
                run.seek_proof()
                self.seconds_for_proofs -= (time.perf_counter() - began) * (not run.finished)
        return not all(run.finished for run in batch.runs)

    def _run(self, batch: Batch, task: Callable[[], Any], deadline: float, may_abandon: bool) -> Any:
        """Some work is not awaited past the limit.

        A user's cost function may be too slow for any cut. After a start on the host the answer at hand is a
        good one, and JAX's first session on a large problem could take minutes.
        """
        has_answer = may_abandon and isinstance(batch.method.start, HostStart)
        if has_answer or (isinstance(batch.method.backend, Timed) and self.hosts == 1):
            return self.stopper.run(task, deadline, True, limit=self.deadline)
        return self.stopper.run(task, deadline, may_abandon)

    def _report(self, batch: Batch) -> None:
        callback = self.options.callback
        if callback is None and not self.bar.shown:
            return
        seconds = time.perf_counter() - self.began
        is_timed = self.options.time_limit is not None
        open_ended = (None, "settled") if is_timed else (None,)
        done = sum(run.sessions / max(1, run.limit) if run.finished in open_ended else 1 for run in self.runs)
        fraction = min(1.0, max(done / len(self.runs), seconds / (self.options.time_limit or math.inf)))
        first = self.runs[0]
        answer = first.or_initial(*first.evaluated(first.best_idea)) if len(self.runs) == 1 else (None, None)
        progress = Progress(max(run.sessions for run in batch.runs), seconds, fraction, *answer)
        self.bar.update(progress)
        try:
            with process.outside_jax():
                stops = callback is not None and callback(progress)
            if stops:
                self.stopper.reason = self.stopper.reason or "callback"
        except KeyboardInterrupt:
            self.stopper.reason = "interrupted"

    def _save(self) -> None:
        if self.can_save and self.options.checkpoint is not None:
            checkpoint.save(self.options.checkpoint, self.runs[0])
            self.next_save = time.perf_counter() + self.options.checkpoint_every

    def _agree(self, count: int, reason: str | None) -> tuple[int, str | None]:
        """Hosts have their own clocks and signals, but must make the same calls."""
        if self.hosts == 1:
            return count, reason
        votes = multihost_utils.process_allgather(np.array([count, _REASONS.index(reason)], np.int32))
        reason = _REASONS[votes[:, 1].max()]
        if reason != "time_limit":
            self.stopper.reason = self.stopper.reason or reason
        return int(votes[:, 0].min()), reason

    def _check_hosts_agree(self) -> None:
        digest = hashlib.sha256()
        for run in self.runs:
            initial = None if run.initial is None else run.initial.tolist()
            operators = [(str(part), part.settings()) for part in run.plan.method.operators.values()]
            facts = operators, run.plan.agents, run.seed, run.rests_at, run.goal, run.sessions, initial
            digest.update(repr((run.problem.fingerprint(), facts)).encode())
        digests = multihost_utils.process_allgather(np.frombuffer(digest.digest(), np.uint8))
        if (digests != digests[:1]).any():
            raise InputError("every process must be given the same problems, options, seed and checkpoint")
