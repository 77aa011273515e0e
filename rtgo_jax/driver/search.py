"""The loop that drives batches, chunk by chunk, and decides when to stop."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable
from typing import TypeVar

from rtgo_jax.core import process
from rtgo_jax.core.budget import GRACE
from rtgo_jax.core.ledger import Ledger
from rtgo_jax.driver import checkpoint
from rtgo_jax.driver.batch import Batch, form_batches
from rtgo_jax.driver.hosts import Hosts
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.placement import place
from rtgo_jax.driver.programs import CHUNK
from rtgo_jax.driver.progress import Bar, Progress
from rtgo_jax.driver.result import Result
from rtgo_jax.driver.run import Run
from rtgo_jax.driver.stopping import Stopper
from rtgo_jax.errors import RoundingWarning
from rtgo_jax.table.host_start import HostStart

Outcome = TypeVar("Outcome")

_CHUNK_SECONDS = 0.1
_GROWTH, _GROWTH_IF_STOPPABLE = 8, CHUNK  # from one chunk to the next, in case the pace so far misleads
_PROOF_SHARE = 0.05  # of a time limit, at most, for proofs that fail
_OVERRUN_SHARE = 0.05  # of a time limit, at most, for a last session that cannot be cut


def search(runs: list[Run], options: Options) -> list[Result]:
    """Compile, search, and return a result for each run."""
    place(runs, options)
    batches = form_batches(runs, options)
    if not batches[0].runs[0].starts_on_host:  # after that there may be nothing left to search for
        batches[0].compile()  # until now Ctrl-C raises, as there is no answer to keep
    backends = {batch.method.backend for batch in batches}
    with Stopper(options.budget, backends, saves=options.checkpoint is not None) as stopper:
        Search(runs, options, stopper).drive(batches)
        results = [run.result(options.statistics, options.budget.compile_seconds) for run in runs]
    _warn(runs, results)
    return results


def _warn(runs: list[Run], results: list[Result]) -> None:
    if count := sum(result.no_time_to_improve for result in results):
        start = "its start" if len(runs) == 1 else f"the start in {count:,} of {len(runs):,} runs"
        logging.getLogger("rtgo_jax").warning(
            "The search had no time to improve on %s: not one session was completed. Raise time_limit.", start
        )
    blurs = list(map(Run.blur, runs, results))
    if blurred := [i for i, blur in enumerate(blurs) if blur]:
        first = blurred[0]
        which = f" (result {first}, and {len(blurred) - 1:,} more)" * (len(runs) > 1)
        warnings.warn(
            f"the search rounds these numbers, and cannot tell costs apart that differ by less than about "
            f"{blurs[first]:.3g}, beside a cost of {results[first].cost:.6g}{which}. A better answer "
            "may have been missed. Make the largest numbers smaller, or give whole numbers",
            RoundingWarning,
            stacklevel=3,
        )


class Search:
    """The turns, the observers and the checkpoint of one call. All times are on its budget's clock."""

    def __init__(self, runs: list[Run], options: Options, stopper: Stopper) -> None:
        self.runs, self.options, self.stopper, self.budget = runs, options, stopper, options.budget
        self.hosts = Hosts(options.devices, runs)
        title = (runs[0].problem.name or "") if len(runs) == 1 else f"{len(runs):,} runs"
        self.bar = Bar(options.progress, title)
        self.budget.begin_search()
        self.began = self.next_save = self.budget.spent
        differs_by_host = self.budget.is_timed and not self.hosts.is_one
        self.seconds_for_proofs = 0 if differs_by_host else _PROOF_SHARE * self.budget.limit
        self.can_save = options.checkpoint is not None and self.hosts.writes_here

    def drive(self, batches: list[Batch]) -> None:
        """Start every run, so that each has an answer, then give the batches their turns."""
        try:
            for batch in sorted(batches, key=lambda batch: not batch.runs[0].starts_on_host):
                if batch.runs[0].group is None:
                    self._start(batch)
                    self.can_save &= not batch.runs[0].cut  # no uninterrupted run has that start
            if self.budget.is_timed:
                self._use_the_time(batches)
            else:
                self._round(batches)
        finally:
            self.bar.close()

    def _start(self, batch: Batch) -> None:
        began = self.budget.spent
        if batch.runs[0].starts_on_host:
            for run in batch.runs:
                # A checkpoint may be resumed without the target, and must then hold the whole start.
                run.start_on_host(self._must_stop, run.bound if self.options.checkpoint else run.goal)
                run.seconds = run.seconds_to_best = self.budget.spent - began
                began = self.budget.spent
            return
        outcome = None
        if not (self.stopper.reason and self.hosts.is_one):
            task = batch.begin_task(self.stopper.slot, self.budget.left + GRACE)
            outcome = self._run(batch, task, self.budget.limit)
        batch.begun(outcome, self.budget.spent - began)
        batch.runs[0].read_ledger()

    def _must_stop(self) -> bool:
        """Several hosts would cut a start on the host at different points, so they never do."""
        if process.is_leaving():
            self.stopper.reason = "terminated"
        return self.hosts.is_one and (self.budget.is_overdrawn or self.stopper.reason is not None)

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
            try:
                reason = self._turn(batch, self.budget.deadline_for(max(1, need) / max(1, waiting)))
            finally:
                self._save(batch)
            for run in batch.runs:
                run.stopped_by = reason
            waiting -= need
        for run in self.runs:
            if run.finished == "settled":
                run.stopped_by = self.stopper.reason

    def _turn(self, batch: Batch, deadline: float) -> str | None:
        """Advance one batch until all its runs have finished, or return the reason to stop before that."""
        count = 0
        while self._has_work(batch):
            if self.can_save and self.budget.spent >= self.next_save:
                self._save(batch)
            left = deadline - self.budget.spent
            growth = _GROWTH_IF_STOPPABLE if batch.method.can_stop else _GROWTH
            fitting = int(min(_CHUNK_SECONDS, left) / max(batch.pace, 1e-9))
            reason = self.stopper.reason or ("time_limit" if self._is_late(batch, left) else None)
            count, reason = self.hosts.agree(max(1, min(CHUNK, growth * count, fitting)), reason)
            if reason != "time_limit":
                self.stopper.reason = self.stopper.reason or reason
            if reason:
                return reason
            began = self.budget.spent
            chunk = self._run(batch, batch.advance_task(self.stopper.slot, left + GRACE, count), deadline)
            batch.advanced(chunk, self.budget.spent - began)
            batch.runs[0].read_ledger()
            if chunk is None:
                return self.stopper.reason or "time_limit"
            self._report(batch)
        return None

    def _is_late(self, batch: Batch, left: float) -> bool:
        """Whether no session may begin, with so many seconds of the batch's turn left."""
        if batch.is_spent:
            return True
        if not batch.method.can_stop:
            return left <= 0 or batch.pace > left + max(GRACE, _OVERRUN_SHARE * self.budget.limit)
        is_first = not any(run.sessions for run in batch.runs)
        return self.budget.is_overdrawn if is_first else left <= 0  # however short the limit, it buys one

    def _has_work(self, batch: Batch) -> bool:
        """Whether some run needs another session, after the proofs that are due."""
        for run in batch.runs:
            left = self.budget.left
            if self.seconds_for_proofs > 0 and left > 0 and not self.stopper.reason:
                began = self.budget.spent
                run.seek_proof()
                self.seconds_for_proofs -= (self.budget.spent - began) * (not run.finished)
        return not all(run.finished for run in batch.runs)

    def _run(self, batch: Batch, task: Callable[[], Outcome], deadline: float) -> Outcome | None:
        """Work that may not stop when told to is not awaited after a signal, and some not past the limit.

        A user's cost function may be too slow for any cut. After a start on the host the answer at hand is a
        good one, and JAX's first session on a large problem could take minutes.
        """
        method = batch.method
        if ledger := batch.runs[0].problem.ledger:
            return self._run_with(ledger, task, deadline)
        may_abandon = self.hosts.is_one and (method.backend.stops_late or not method.can_stop)
        keeps_limit = method.backend.stops_late or isinstance(method.start, HostStart)
        return self.stopper.run(task, deadline, may_abandon=may_abandon, keeps_limit=keeps_limit)

    def _run_with(self, ledger: Ledger, task: Callable[[], Outcome], deadline: float) -> Outcome | None:
        """A call of a cost in plain Python is awaited, so that none outlasts the search."""
        ledger.must_stop = lambda: self.stopper.reason is not None or self.budget.spent > deadline
        try:
            outcome = self.stopper.run(task, deadline, may_abandon=False)
        finally:
            ledger.must_stop = lambda: True
        ledger.was_cut |= ledger.error is not None
        if ledger.error is not None and not (
            self.stopper.reason and ledger.best
        ):  # Ctrl-C ends its children too
            raise ledger.error
        return outcome

    def _report(self, batch: Batch) -> None:
        callback = self.options.callback
        if callback is None and not self.bar.shown:
            return
        seconds = self.budget.spent - self.began
        open_ended = (None, "settled") if self.budget.is_timed else (None,)
        done = sum(run.share_done if run.finished in open_ended else 1 for run in self.runs)
        fraction = min(1.0, max(done / len(self.runs), seconds / self.budget.limit))
        answer = self.runs[0].answer() if len(self.runs) == 1 else (None, None)
        progress = Progress(max(run.sessions for run in batch.runs), seconds, fraction, *answer)
        self.bar.update(progress)
        try:
            with process.outside_jax():
                stops = callback is not None and callback(progress)
            if stops:
                self.stopper.reason = self.stopper.reason or "callback"
        except KeyboardInterrupt:
            self.stopper.reason = "interrupted"

    def _save(self, batch: Batch) -> None:
        """Bring the batch's groups to the host, and to the checkpoint if there is one."""
        batch.fetch_groups()
        if self.can_save and self.options.checkpoint is not None:
            checkpoint.save(self.options.checkpoint, self.runs[0])
            self.next_save = self.budget.spent + self.options.checkpoint_every
