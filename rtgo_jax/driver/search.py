"""The loop that drives batches, chunk by chunk, and decides when to stop."""

from __future__ import annotations

import contextlib
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from rtgo_jax.core import process
from rtgo_jax.core.budget import GRACE
from rtgo_jax.core.ledger import Ledger
from rtgo_jax.driver import batch_checkpoint
from rtgo_jax.driver.alternatives import with_alternatives
from rtgo_jax.driver.batch import Batch, form_batches
from rtgo_jax.driver.fallback import Trial, or_leaving_the_card
from rtgo_jax.driver.hosts import Hosts
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.piece_results import PieceResults
from rtgo_jax.driver.pieces import PieceBatch
from rtgo_jax.driver.placement import place
from rtgo_jax.driver.programs import CHUNK
from rtgo_jax.driver.progress import Bar, Progress
from rtgo_jax.driver.result import Result, Results
from rtgo_jax.driver.run import Run
from rtgo_jax.driver.stopping import Stopper
from rtgo_jax.errors import RoundingWarning
from rtgo_jax.table.host_start import HostStart

Outcome = TypeVar("Outcome")

_CHUNK_SECONDS = 0.1
_GROWTH, _GROWTH_IF_STOPPABLE = 8, CHUNK  # from one chunk to the next, in case the pace so far misleads
_PROOF_SHARE = 0.05  # of a time limit, at most, for proofs that fail
_SAVING_SHARE = 0.1  # of the time, at most, for the checkpoints of a batch
_OVERRUN_SHARE = 0.05  # of a time limit, at most, for a last session that cannot be cut


def search(runs: list[Run], options: Options) -> list[Result]:
    """Compile, search, and return a result for each run."""
    place(runs, options)
    with _searched(runs, form_batches(runs, options), options):
        results = [run.result(options.statistics, options.budget.compile_seconds) for run in runs]
    blurs = {
        i: (run.blur(result), result.cost) for i, (run, result) in enumerate(zip(runs, results, strict=True))
    }
    _warn(len(runs), sum(result.no_time_to_improve for result in results), blurs)
    if count := options.alternatives:
        return [with_alternatives(run, result, count) for run, result in zip(runs, results, strict=True)]
    return results


def search_pieces(batches: list[PieceBatch], runs: int, options: Options) -> Results:
    """The same for a batch of arrays. Only a run whose answer is in doubt gets its `Result` now."""
    pieces, blurs = [batch.piece for batch in batches], {}
    with _searched(pieces, batches, options):
        for piece in pieces:
            for row in piece.doubtful():
                run = piece.run_of(row)
                result = run.result(False, 0)
                blurs[int(piece.wanted.places[row])] = run.blur(result), result.cost
        results = PieceResults(pieces, runs, options.statistics, options.budget.compile_seconds)
    _warn(len(results), sum(piece.count_unimproved() for piece in pieces), blurs)
    return results


@contextlib.contextmanager
def _searched(runs: Sequence[Run], batches: Sequence[Batch], options: Options) -> Iterator[None]:
    """Search. A signal in the block that follows does not lose the answers."""
    if not batches[0].runs[0].starts_on_host:  # after that there may be nothing left to search for
        with or_leaving_the_card(batches[0]):
            batches[0].compile()  # until now Ctrl-C raises, as there is no answer to keep
    backends = {batch.method.backend for batch in batches}
    with Stopper(options.budget, backends, saves=options.checkpoint is not None) as stopper:
        Search(runs, batches, options, stopper).drive()
        yield


def _warn(runs: int, unimproved: int, blurs: dict[int, tuple[float, float]]) -> None:
    """`blurs` has the gain that rounding may have hidden, and the cost, of some results."""
    if unimproved:
        start = "its start" if runs == 1 else f"the start in {unimproved:,} of {runs:,} runs"
        logging.getLogger("rtgo_jax").warning(
            "The search had no time to improve on %s: not one session was completed. Raise time_limit.", start
        )
    if blurred := sorted(i for i, (blur, _) in blurs.items() if blur):
        blur, cost = blurs[blurred[0]]
        which = f" (result {blurred[0]}, and {len(blurred) - 1:,} more)" * (runs > 1)
        warnings.warn(
            f"the search rounds these numbers, and cannot tell costs apart that differ by less than about "
            f"{blur:.3g}, beside a cost of {cost:.6g}{which}. A better answer "
            "may have been missed. Make the largest numbers smaller, or give whole numbers",
            RoundingWarning,
            stacklevel=3,
        )


class Search:
    """The turns, the observers and the checkpoint of one call. All times are on its budget's clock."""

    def __init__(
        self, runs: Sequence[Run], batches: Sequence[Batch], options: Options, stopper: Stopper
    ) -> None:
        self.runs, self.batches, self.size = runs, batches, sum(batch.size for batch in batches)
        self.options, self.stopper, self.budget = options, stopper, options.budget
        self.hosts, self.trial = Hosts(options.devices, runs), Trial(stopper, self.budget)
        title = (runs[0].problem.name or "") if self.size == 1 else f"{self.size:,} runs"
        self.bar = Bar(options.progress, title)
        self.budget.begin_search()
        self.began = self.next_save = self.budget.spent
        differs_by_host = self.budget.is_timed and not self.hosts.is_one
        self.seconds_for_proofs = 0 if differs_by_host else _PROOF_SHARE * self.budget.limit
        self.can_save = options.checkpoint is not None and self.hosts.writes_here
        self.cut_starts: set[int] = set()  # the ids of runs that began as no uninterrupted one does
        self.runs_done: dict[Batch, float] = {}

    def drive(self) -> None:
        """Start the runs, so that each has an answer, then give the batches their turns."""
        try:
            for batch in sorted(self.batches, key=lambda batch: not batch.runs[0].starts_on_host):
                if batch.runs[0].group is None and not batch.waits_to_start:
                    self._start(batch)
                    batch.rest()
            if self.budget.is_timed:
                self._use_the_time(self.batches)
            else:
                self._round(self.batches)
        finally:
            self.bar.close()
            self._save()

    def _start(self, batch: Batch) -> None:
        began = self.budget.spent
        if batch.runs[0].starts_on_host:
            for run in batch.runs:
                # A checkpoint may be resumed without the target, and must then hold the whole start.
                run.start_on_host(self._must_stop, run.bound if self.options.checkpoint else run.goal)
                run.seconds = run.seconds_to_best = self.budget.spent - began
                began = self.budget.spent
        else:
            outcome, is_too_late = None, isinstance(batch, PieceBatch) and self.budget.is_overdrawn
            if not ((self.stopper.reason or is_too_late) and self.hosts.is_one):
                outcome = self._work(batch, batch.begin_task, self.budget.limit)
            batch.begun(outcome, self.budget.spent - began)
            batch.runs[0].read_ledger()
        self.cut_starts |= {id(run) for run in batch.runs if run.cut}

    def _must_stop(self) -> bool:
        """Several hosts would cut a start on the host at different points, so they never do."""
        if process.is_leaving():
            self.stopper.reason = "terminated"
        return self.hosts.is_one and (self.budget.is_overdrawn or self.stopper.reason is not None)

    def _use_the_time(self, batches: Sequence[Batch]) -> None:
        """Runs that have settled leave their time to the rest. Once all have, all grow more patient."""
        batches = sorted(batches, key=lambda batch: batch.runs[0].problem.n)  # small ones settle
        while True:
            before = sum(batch.sessions for batch in self.batches)
            self._round(batches)
            batches = [batch for batch in batches if not batch.is_spent]
            runs = [run for batch in batches for run in batch.runs]
            if self.size == 1 or sum(batch.sessions for batch in self.batches) == before:
                break
            while all(run.finished for run in runs) and any(run.finished == "settled" for run in runs):
                for run in runs:
                    run.patience = run.patience and 2 * run.patience
        for run in self.runs:
            run.patience = None  # it was the clock that ended them

    def _round(self, batches: Sequence[Batch]) -> None:
        """Give each batch a turn, and a share of the time for each of its runs that needs some."""
        needs = [batch.waiting for batch in batches]
        waiting = sum(needs)
        for batch, need in zip(batches, needs, strict=True):
            try:
                reason = self._turn(batch, self.budget.deadline_for(max(1, need) / max(1, waiting)))
            finally:
                batch.rest()
            for run in batch.runs:
                run.stopped_by = reason
            waiting -= need
        for run in self.runs:
            if run.finished == "settled":
                run.stopped_by = self.stopper.reason

    def _turn(self, batch: Batch, deadline: float) -> str | None:
        """Advance one batch until all its runs have finished, or return the reason to stop before that."""
        count = 0
        if batch.runs[0].group is None:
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
            count, reason = self.hosts.agree(max(1, min(CHUNK, growth * count, fitting)), reason)
            if reason != "time_limit":
                self.stopper.reason = self.stopper.reason or reason
            if reason:
                return reason
            began = self.budget.spent
            chunk = self._work(batch, batch.advance_task, deadline, count)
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
        for prove in batch.proofs():
            began = self.budget.spent
            if self.seconds_for_proofs <= 0 or self.budget.left <= 0 or self.stopper.reason:
                break
            if not prove():
                self.seconds_for_proofs -= self.budget.spent - began
        return batch.waiting > 0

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
        for changed in [batch] if self.runs_done else self.batches:
            self.runs_done[changed] = changed.runs_done(may_wake=self.budget.is_timed)
        fraction = min(1.0, max(sum(self.runs_done.values()) / self.size, seconds / self.budget.limit))
        answer = self.runs[0].answer() if self.size == 1 else (None, None)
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
        """Write the groups that are on the host to the checkpoint, if there is one."""
        if self.can_save and self.options.checkpoint is not None:
            began = self.budget.spent
            are_whole = [run.group is not None and id(run) not in self.cut_starts for run in self.runs]
            batch_checkpoint.save(self.options.checkpoint, self.runs, are_whole)
            least = (self.budget.spent - began) / _SAVING_SHARE if self.size > 1 else 0
            self.next_save = self.budget.spent + max(least, self.options.checkpoint_every)
