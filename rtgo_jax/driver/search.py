"""The loop that drives batches, chunk by chunk, and decides when to stop."""

from __future__ import annotations

import contextlib
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from rtgo_jax.core import process
from rtgo_jax.core.budget import GRACE
from rtgo_jax.core.ledger import Ledger
from rtgo_jax.driver import batch_checkpoint
from rtgo_jax.driver.alternatives import with_alternatives
from rtgo_jax.driver.batch import Batch, form_batches
from rtgo_jax.driver.fallback import Trial, or_leaving_the_card
from rtgo_jax.driver.finishing import finish
from rtgo_jax.driver.hosts import Hosts
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.piece_results import PieceResults, doubtful
from rtgo_jax.driver.placement import place
from rtgo_jax.driver.programs import longest_chunk
from rtgo_jax.driver.progress import Bar, Progress
from rtgo_jax.driver.record import Record
from rtgo_jax.driver.result import Result
from rtgo_jax.driver.results import Results
from rtgo_jax.driver.run import NO_LIMIT, Run
from rtgo_jax.driver.stopping import Stopper
from rtgo_jax.errors import RoundingWarning
from rtgo_jax.table.host_start import HostStart

Outcome = TypeVar("Outcome")

_CHUNK_SECONDS = 0.1
_GROWTH, _GROWTH_IF_STOPPABLE = 8, 256  # from one chunk to the next, in case the pace so far misleads
_PROOF_SHARE = 0.05  # of a time limit, at most, for proofs that fail
_SAVING_SHARE = 0.1  # of the time, at most, for the checkpoints of a batch
_OVERRUN_SHARE = 0.05  # of a time limit, at most, for a last session that cannot be cut


def search(runs: list[Run], options: Options) -> list[Result]:
    """Compile, search, and return a result for each run."""
    place(runs, options)
    with _searched(form_batches(runs, options), options) as records:
        finished = _finished(records, lambda record: range(len(record.runs)), options)
    _warn(records, finished)
    results = [finished[place][0] for place in range(len(runs))]
    if count := options.alternatives:
        return [
            with_alternatives(run.problem, result, count) for run, result in zip(runs, results, strict=True)
        ]
    return results


def search_pieces(batches: list[Batch], runs: int, options: Options) -> Results:
    """The same for a batch of arrays. Only a run whose answer is in doubt gets its `Result` now."""
    with _searched(batches, options) as records:
        finished = _finished(records, doubtful, options)
        results = PieceResults(records, runs, options.statistics, options.budget.compile_seconds)
    _warn(records, finished)
    return results


@contextlib.contextmanager
def _searched(batches: list[Batch], options: Options) -> Iterator[list[Record]]:
    """Search. A signal in the block that follows does not lose the answers."""
    if not batches[0].starts_on_host:  # after that there may be nothing left to search for
        with or_leaving_the_card(batches[0]):
            batches[0].compile()  # until now Ctrl-C raises, as there is no answer to keep
    backends = {batch.method.backend for batch in batches}
    with Stopper(options.budget, backends, saves=options.checkpoint is not None) as stopper:
        Search(batches, options, stopper).drive()
        yield [batch.record for batch in batches]


def _finished(
    records: list[Record], rows_of: Callable[[Record], Iterable[int]], options: Options
) -> dict[int, tuple[Result, float]]:
    """Some rows' results and their blurs, by their places."""
    return {
        int(record.runs.places[row]): finish(record, row, options.statistics, options.budget.compile_seconds)
        for record in records
        for row in rows_of(record)
    }


def _warn(records: list[Record], finished: dict[int, tuple[Result, float]]) -> None:
    runs = sum(len(record.runs) for record in records)
    if unimproved := sum(record.count_unimproved() for record in records):
        start = "its start" if runs == 1 else f"the start in {unimproved:,} of {runs:,} runs"
        logging.getLogger("rtgo_jax").warning(
            "The search had no time to improve on %s: not one session was completed. Raise time_limit.", start
        )
    if blurred := sorted(place for place, (_, blur) in finished.items() if blur):
        result, blur = finished[blurred[0]]
        which = f" (result {blurred[0]}, and {len(blurred) - 1:,} more)" * (runs > 1)
        warnings.warn(
            f"the search rounds these numbers, and cannot tell costs apart that differ by less than about "
            f"{blur:.3g}, beside a cost of {result.cost:.6g}{which}. A better answer "
            "may have been missed. Make the largest numbers smaller, or give whole numbers",
            RoundingWarning,
            stacklevel=3,
        )


class Search:
    """The turns, the observers and the checkpoint of one call. All times are on its budget's clock."""

    def __init__(self, batches: list[Batch], options: Options, stopper: Stopper) -> None:
        self.batches, self.records = batches, [batch.record for batch in batches]
        self.size = sum(len(batch.runs) for batch in batches)
        self.options, self.stopper, self.budget = options, stopper, options.budget
        self.hosts, self.trial = Hosts(options.devices, self.records), Trial(stopper, self.budget)
        title = (batches[0].runs.model.problem.name or "") if self.size == 1 else f"{self.size:,} runs"
        self.bar = Bar(options.progress, title)
        self.budget.begin_search()
        self.began = self.next_save = self.budget.spent
        differs_by_host = self.budget.is_timed and not self.hosts.is_one
        self.seconds_for_proofs = 0 if differs_by_host else _PROOF_SHARE * self.budget.limit
        self.can_save = options.checkpoint is not None and self.hosts.writes_here
        self.runs_done: dict[Batch, float] = {}

    def drive(self) -> None:
        """Start the runs, so that each has an answer, then give the batches their turns."""
        try:
            for batch in sorted(self.batches, key=lambda batch: not batch.starts_on_host):
                waits = batch.runs.is_piece and not self.budget.is_timed  # for its only turn
                if batch.record.group is None and not waits:
                    self._start(batch)
                    batch.rest()
            if self.budget.is_timed:
                self._use_the_time()
            else:
                self._round(self.batches)
        finally:
            self.bar.close()
            self._save()

    def _start(self, batch: Batch) -> None:
        if batch.starts_on_host:
            return batch.start_on_host(self._must_stop)
        began, outcome = self.budget.spent, None
        is_too_late = batch.runs.is_piece and self.budget.is_overdrawn
        if not ((self.stopper.reason or is_too_late) and self.hosts.is_one):
            outcome = self._work(batch, batch.begin_task, self.budget.limit)
        batch.begun(outcome, self.budget.spent - began)

    def _must_stop(self) -> bool:
        """Several hosts would cut a start on the host at different points, so they never do."""
        if process.is_leaving():
            self.stopper.reason = "terminated"
        return self.hosts.is_one and (self.budget.is_overdrawn or self.stopper.reason is not None)

    def _use_the_time(self) -> None:
        """Runs that have settled leave their time to the rest. Once all have, all grow more patient."""
        batches = sorted(self.batches, key=lambda batch: batch.runs.model.problem.n)  # small ones settle
        while True:
            before = self._sessions()
            self._round(batches)
            batches = [batch for batch in batches if not batch.is_spent]
            if self.size == 1 or self._sessions() == before:
                break
            records = [batch.record for batch in batches]
            while not any(each.waiting for each in records) and any(each.has_settled for each in records):
                for record in records:
                    record.patience = np.minimum(2 * record.patience, NO_LIMIT)
        for record in self.records:
            record.patience[:] = 0  # it was the clock that ended them

    def _sessions(self) -> int:
        return sum(int(record.sessions.sum()) for record in self.records)

    def _round(self, batches: list[Batch]) -> None:
        """Give each batch a turn, and a share of the time for each of its runs that needs some."""
        needs = [batch.record.waiting for batch in batches]
        waiting = sum(needs)
        for batch, need in zip(batches, needs, strict=True):
            try:
                deadline = self.budget.deadline_for(max(1, need) / max(1, waiting))
                batch.record.stopped_by = self._turn(batch, deadline)
            finally:
                batch.rest()
            waiting -= need
        for record in self.records:
            if self.stopper.reason and record.has_settled:
                record.stopped_by = self.stopper.reason

    def _turn(self, batch: Batch, deadline: float) -> str | None:
        """Advance one batch until all its runs have finished, or return the reason to stop before that."""
        count = 0
        if batch.record.group is None:
            self._start(batch)
            self._report(batch)
        while self._has_work(batch):
            if self.can_save and self.budget.spent >= self.next_save:
                batch.fetch_groups()
                self._save()
            left = deadline - self.budget.spent
            growth = _GROWTH_IF_STOPPABLE if batch.method.can_stop else _GROWTH
            fitting = int(min(_CHUNK_SECONDS, left) / max(batch.pace, 1e-9))
            reason = self.stopper.reason or ("time_limit" if self._is_late(batch, left) else None)
            count = max(1, min(longest_chunk(batch.runs.rows), growth * count, fitting))
            count, reason = self.hosts.agree(count, reason)
            if reason != "time_limit":
                self.stopper.reason = self.stopper.reason or reason
            if reason:
                return reason
            began = self.budget.spent
            chunk = self._work(batch, batch.advance_task, deadline, count)
            batch.advanced(chunk, self.budget.spent - began)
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
        is_first = not batch.record.sessions.any()
        return self.budget.is_overdrawn if is_first else left <= 0  # however short the limit, it buys one

    def _has_work(self, batch: Batch) -> bool:
        """Whether some run needs another session, after the proofs that are due."""
        for prove in batch.record.proofs():
            began = self.budget.spent
            if self.seconds_for_proofs <= 0 or self.budget.left <= 0 or self.stopper.reason:
                break
            if not prove():
                self.seconds_for_proofs -= self.budget.spent - began
        return batch.record.waiting > 0

    def _work(
        self, batch: Batch, task_for: Callable[..., Callable[[], Outcome]], deadline: float, *sessions: int
    ) -> Outcome | None:
        """The start, or so many sessions. If a card on trial lets them down, the CPU does them."""

        def task(seconds: float) -> Callable[[], Outcome]:
            return task_for(self.stopper.slot, seconds, *sessions)

        if batch.allowed:
            start, session = batch.allowed
            with or_leaving_the_card(batch):
                return self.trial.run(batch, task, deadline, sessions[0] * session if sessions else start)
        self.stopper.add(batch.method.backend)  # it is new if the batch has left a card
        return self._run(batch, task(deadline - self.budget.spent + GRACE), deadline)

    def _run(self, batch: Batch, task: Callable[[], Outcome], deadline: float) -> Outcome | None:
        """Work that may not stop when told to is not awaited after a signal, and some not past the limit.

        A user's cost function may be too slow for any cut. After a start on the host the answer at hand is a
        good one, and JAX's first session on a large problem could take minutes.
        """
        method = batch.method
        if ledger := batch.runs.model.problem.ledger:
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
        is_from_signal = self.stopper.reason and ledger.best  # Ctrl-C ends the function's child processes too
        if ledger.error is not None and not is_from_signal:
            raise ledger.error
        return outcome

    def _report(self, batch: Batch) -> None:
        callback = self.options.callback
        if callback is None and not self.bar.shown:
            return
        seconds = self.budget.spent - self.began
        for changed in [batch] if self.runs_done else self.batches:
            self.runs_done[changed] = changed.record.runs_done(may_wake=self.budget.is_timed)
        fraction = min(1.0, max(sum(self.runs_done.values()) / self.size, seconds / self.budget.limit))
        progress = Progress(int(batch.record.sessions.max()), seconds, fraction, None, None)
        if self.size == 1:
            run = batch.runs[0]
            cost, permutation = run.or_initial(*run.evaluated(batch.record.best_ideas[0]))
            progress = progress._replace(cost=cost, permutation=permutation)
        self.bar.update(progress)
        try:
            with process.outside_jax():
                stops = callback is not None and callback(progress)
            if stops:
                self.stopper.reason = self.stopper.reason or "callback"
        except KeyboardInterrupt:
            self.stopper.reason = "interrupted"

    def _save(self) -> None:
        """Write the groups that are on the host to the checkpoint, if there is one."""
        if self.can_save and self.options.checkpoint is not None:
            began = self.budget.spent
            batch_checkpoint.save(self.options.checkpoint, self.records)
            least = (self.budget.spent - began) / _SAVING_SHARE if self.size > 1 else 0
            self.next_save = self.budget.spent + max(least, self.options.checkpoint_every)
