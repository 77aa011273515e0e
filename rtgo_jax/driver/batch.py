"""Runs that share their compiled programs, as one more tensor axis."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np

from rtgo_jax.backends import machine
from rtgo_jax.backends.backend import CUT
from rtgo_jax.backends.machine import Device
from rtgo_jax.backends.timed import with_clock
from rtgo_jax.core.budget import compiling
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, from_words, to_words
from rtgo_jax.core.problem import Problem, for_search
from rtgo_jax.core.tensors import structure
from rtgo_jax.driver import programs
from rtgo_jax.driver.compiling import Program, is_built_in
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.programs import Chunk, Layout, Tree
from rtgo_jax.driver.run import Run
from rtgo_jax.table import memory
from rtgo_jax.table.group import Group
from rtgo_jax.table.selection import cpu_backend, device_for, for_problem
from rtgo_jax.table.start import Parameters


def _family(run: Run) -> Hashable:
    """Runs of one family share a batch."""
    method, problem = run.plan.method, run.problem
    shape = structure(problem) if method.own else problem.tensors.family(method.generic)
    return (
        type(problem),
        problem.ledger,  # whose calls one run's clock must stop
        shape,
        method.without_settings(),
        run.plan.seats,
        None if run.initial is None else len(run.initial),
    )


def form_batches(runs: list[Run], options: Options) -> list[Batch]:
    """Sort runs into batches, and refuse them if they cannot fit in memory together."""
    places = collections.defaultdict(list)
    for run in runs:
        places[devices_for(run, options)].append(run)
    return [batch for devices, own in places.items() for batch in _batches_on(devices, own, options)]


def devices_for(run: Run, options: Options) -> tuple[Device, ...]:
    """The options' devices, unless the run's back end belongs elsewhere."""
    device = device_for(run.plan.method.backend, options.local_device)
    return options.devices if device is options.local_device else (device,)


def local_device(devices: tuple[Device, ...]) -> Device:
    """The first that belongs to this process."""
    return next(device for device in devices if device.process_index == jax.process_index())


def _batches_on(devices: tuple[Device, ...], runs: list[Run], options: Options) -> list[Batch]:
    families = collections.defaultdict(list)
    for run in runs:
        families[_family(run)].append(run)
    local = local_device(devices)
    budget = machine.memory_budget(local) if options.memory is None else options.memory
    if local.platform == "cpu":  # CPU devices each hold the state, in the same memory
        budget //= sum(device.process_index == local.process_index for device in devices)
    needs = [sum(map(bytes_of, family)) for family in families.values()]
    spare = budget - sum(needs)  # batches work one after another, so each may use all that is spare
    shares = [need + spare if spare > 0 else budget * need // sum(needs) for need in needs]
    return [
        Batch(family, options, devices, local, share)
        for family, share in zip(families.values(), shares, strict=True)
    ]


def bytes_of(run: Run) -> int:
    """Of its group and its problem."""
    return run.plan.seats * memory.state_bytes(run.problem.n) + memory.problem_bytes(run.problem.tensors)


def _is_proved(run: Run) -> bool:
    run.seek_proof()
    return bool(run.finished)


def _stack(trees: list[Tree]) -> Tree:
    if len(trees) == 1:  # a view, as a large problem takes long to copy
        return jax.tree.map(lambda leaf: np.asarray(leaf)[None], trees[0])
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _padded(ideas: Array, rows: int, length: int) -> Array:
    padded = np.tile(np.arange(length, dtype=np.int32), (rows, 1))
    padded[: len(ideas), : ideas.shape[1]] = ideas
    return padded


class Batch:
    """The device's side of some runs. Only finished work is ever copied into them."""

    waits_to_start = False  # until its turn

    def __init__(
        self, runs: list[Run], options: Options, devices: tuple[Device, ...], device: Device, memory: int
    ) -> None:
        self.runs, self._options = runs, options
        self._lay_out(devices, device, memory)

    def _lay_out(self, devices: tuple[Device, ...], device: Device, memory: int) -> None:
        runs, options, self.device = self.runs, self._options, device
        first, method = runs[0].problem, runs[0].plan.method
        self._seen = [run.problem for run in runs]
        if not method.own:
            tensors = first.tensors.batched([problem.tensors for problem in self._seen])
            self._seen = [for_search(first, part.generic() if method.generic else part) for part in tensors]
        self._length = self._seen[0].tensors.length
        plan = runs[0].plan.fitted(self._seen[0].tensors, device, memory, self.rows)
        for run in runs:
            run.plan = run.plan._replace(method=run.plan.method.on(tile=plan.method.backend.tile))

        method = plan.method.on(shards=len(devices) if self.rows < len(devices) else 1).without_settings()
        backend = with_clock(
            method.backend, first, method.local_search, device.platform, options.budget.is_timed
        )
        self.method = dataclasses.replace(method, backend=backend)
        self._layout = Layout(
            self.method, plan.seats, devices, options.statistics, is_built_in(first, self.method)
        )
        neighbours = sum(other.process_index == device.process_index for other in devices)
        self._threads = max(1, machine.thread_count(options.threads) // neighbours)
        self._groups: Group | None = None  # on the devices
        self._is_compiled = self._was_abandoned = False
        self.pace = 0.0  # seconds for a session, lately

    def leave_card(self) -> None:
        """Go on with the CPU, from the groups that the host has."""
        self.fetch_groups()
        backend = for_problem(cpu_backend(), self.runs[0].given or self.runs[0].problem)
        for run in self.runs:
            run.plan = run.plan.on(backend)
        for placed in ("_problems", "_starts", "_begin", "_advance"):
            vars(self).pop(placed, None)
        cpu = machine.cpu_device() or self.device
        self._lay_out((cpu,), cpu, self._options.memory or machine.memory_budget(cpu))

    @property
    def allowed(self) -> tuple[float, ...] | None:
        """The seconds for the start and for a session, on a card that is on trial."""
        each = self.runs[0].plan.allowed
        return each and tuple(self.rows * seconds for seconds in each)

    @property
    def size(self) -> int:
        """The number of runs."""
        return len(self.runs)

    @property
    def rows(self) -> int:
        """The length of the runs' axis."""
        return self.size

    @property
    def waiting(self) -> int:
        """The runs that need more sessions."""
        return sum(not run.finished for run in self.runs)

    @property
    def sessions(self) -> int:
        """Those of all runs together."""
        return sum(run.sessions for run in self.runs)

    def runs_done(self, may_wake: bool) -> float:
        """Each unfinished run counts with its share, and so does a settled one if it `may_wake`."""
        open_ended = (None, "settled") if may_wake else (None,)
        return sum(run.share_done if run.finished in open_ended else 1 for run in self.runs)

    def proofs(self) -> Iterator[Callable[[], bool]]:
        """Attempts to prove a run optimal. Each tells whether the run has finished."""
        return (functools.partial(_is_proved, run) for run in self.runs)

    @property
    def is_spent(self) -> bool:
        """Whether some work was cut or abandoned, so that no session may follow."""
        return self._was_abandoned or any(run.cut for run in self.runs)

    @functools.cached_property
    def _problems(self) -> Problem:
        return jax.block_until_ready(self._layout.place(_stack(self._seen)))

    @functools.cached_property
    def _starts(self) -> tuple[Parameters, Array | None]:
        """What `begin` gets beside the problems."""
        parameters = _stack([run.plan.parameters(run.seed) for run in self.runs])
        warm = [run.problem.reduction.reduce(run.initial) for run in self.runs if run.initial is not None]
        initial = np.stack([_padded(ideas, len(ideas), self._length) for ideas in warm]) if warm else None
        return self._layout.hand_over((parameters, initial))

    def _ends(self) -> tuple[Array, Array]:
        """The score and the session at which each run pauses."""
        goals = to_words(np.array([run.goal for run in self.runs]))
        return self._layout.hand_over((goals, np.array([run.pauses_at for run in self.runs], np.int32)))

    @functools.cached_property
    def _begin(self) -> Program:
        return Program(programs.begin, self._layout, (self._problems, *self._starts), np.zeros(2, np.int32))

    @functools.cached_property
    def _advance(self) -> Program:
        runs, seats, n = self.rows, self._layout.seats, self._length
        shapes = (seats, n), (seats, 2), (n,), (2,), (), ()
        fields: list[Any] = [jax.ShapeDtypeStruct((runs, *shape), np.int32) for shape in shapes]
        arguments = self._problems, Group(*fields + list(self._starts[0])), *self._ends()
        return Program(programs.advance, self._layout, arguments, np.zeros(3, np.int32))

    def compile(self) -> None:
        """Compile side by side all that the runs will need, so that none of it competes with their search."""
        needs_start = self.runs[0].group is None
        needed = [self._advance, self._begin] if needs_start else [self._advance]
        for program in needed:
            program.start_compiling()
        with compiling():
            for problem in {id(run.problem): run.problem for run in self.runs}.values():
                problem.compile_costs()
            for program in needed:
                program.compiled()
            if self.method.backend.runs_on_card:
                self._load_kernels(needs_start)
        self._is_compiled = True

    def _load_kernels(self, needs_start: bool) -> None:
        """A card's driver compiles a program as it first runs. So run each, for one agent and no time."""
        layout, rows = self._layout, self.rows
        parameters, initial = self._starts
        one_agent: Any = layout.hand_over(np.ones(rows, np.int32))
        parameters = parameters._replace(agents=one_agent)
        if needs_start and self.method.starts_in_kernels:
            starts = self._problems, parameters, initial
            jax.block_until_ready(self._begin.compiled()(starts, self._control(0, 0)))
        ideas = np.tile(np.arange(self._length, dtype=np.int32), (rows, layout.seats, 1))
        scores, zeros = to_words(np.full(ideas.shape[:2], WORST)), np.zeros(rows, np.int32)
        fields: Any = layout.hand_over((ideas, scores, ideas[:, 0], scores[:, 0], zeros, zeros))
        runs = self._problems, Group(*fields + tuple(parameters)), *self._ends()
        sessions = int(self.method.served)  # code beside the kernels could not be cut
        jax.block_until_ready(self._advance.compiled()(runs, self._control(0, 0, sessions)))

    def _seated(self, run: Run) -> Group:
        assert run.group is not None
        group, seats = run.group, self._layout.seats
        empty = to_words(np.full(seats - len(group.ideas), WORST))
        return group.replace(
            ideas=_padded(np.asarray(group.ideas), seats, self._length),
            scores=np.concatenate([group.scores, empty]),
            best_idea=_padded(np.asarray(group.best_idea)[None], 1, self._length)[0],
        )

    def _all_seated(self) -> Group:
        return _stack([self._seated(run) for run in self.runs])

    def _control(self, slot: int, seconds: float, *more: int) -> Array:
        stop_word = self.method.backend.stop_word(slot, seconds)
        return self._layout.hand_over(np.array([stop_word, self._threads, *more], np.int32))

    def begin_task(self, slot: int, seconds: float) -> Callable[[], tuple[Group, jax.Array]]:
        """The work of gathering the groups, to be cut after `seconds`. Hand its outcome to `begun`."""
        if not self._is_compiled:
            self.compile()
        runs = self._problems, *self._starts
        return functools.partial(self._begin.compiled(), runs, self._control(slot, seconds))

    def _cuts(self, statuses: jax.Array) -> list[bool]:
        """Which runs were cut. Raises if an operator of the user's own has failed."""
        self.method.check(np.asarray(statuses).max())
        return (np.asarray(statuses) == CUT).tolist()

    def begun(self, outcome: tuple[Group, jax.Array] | None, seconds: float) -> None:
        """Record a start that took `seconds`. None stands for one that was abandoned."""
        for run in self.runs:
            run.seconds = run.seconds_to_best = seconds
            if outcome is None:
                run.start_as_given()
        if outcome is None:
            return
        self._groups, statuses = outcome
        self.fetch_groups()
        for run, was_cut in zip(self.runs, self._cuts(statuses), strict=True):
            assert run.group is not None
            run.adopt(run.group)
            run.cut = was_cut

    def advance_task(self, slot: int, seconds: float, sessions: int) -> Callable[[], Chunk]:
        """Up to `sessions` sessions, to be cut after `seconds`. Hand the outcome to `advanced`."""
        if not self._is_compiled:
            self.compile()
        if self._groups is None:
            self._groups = self._layout.place(self._all_seated())
        runs = self._problems, self._groups, *self._ends()
        return functools.partial(self._advance.compiled(), runs, self._control(slot, seconds, sessions))

    def advanced(self, chunk: Chunk | None, seconds: float) -> None:
        """Record a chunk that took `seconds`. None stands for one that was abandoned."""
        if chunk is None:
            self._was_abandoned = True
            for run in self.runs:
                run.seconds += seconds * (not run.finished)
            return
        cuts = self._cuts(chunk.status)
        self._groups = chunk.group
        counts = (np.asarray(chunk.group.session) - [run.sessions for run in self.runs]).tolist()
        history, best_scores = from_words(chunk.history), from_words(chunk.best_score).tolist()
        ideas = np.asarray(chunk.best_idea)
        unknown = np.broadcast_to(np.float32(np.nan), (*history.shape, 2))
        statistics = unknown if chunk.statistics is None else np.asarray(chunk.statistics)
        each = seconds / max(1, max(counts) + any(cuts))  # sessions in a chunk are taken to be equally long
        for i, (run, count) in enumerate(zip(self.runs, counts, strict=True)):
            if best_scores[i] < run.best_score:
                run.found(ideas[i], best_scores[i])
                sessions_to_best = 1 + int((history[i, :count] > run.best_score).sum())
                run.seconds_to_best = run.seconds + each * sessions_to_best
            run.record(history[i, :count].copy(), statistics[i, :count].copy())
            run.seconds += each * (count + cuts[i])
            run.cut |= cuts[i]
        self.pace = seconds / max(1, *counts)

    def rest(self) -> None:
        """End a turn."""
        self.fetch_groups()

    def fetch_groups(self) -> None:
        """Give each run its group, without empty seats or padding."""
        if self._groups is None:  # they never left the host
            return
        leaves, tree = jax.tree.flatten(self._groups)
        leaves = [np.asarray(leaf) for leaf in leaves]
        for i, run in enumerate(self.runs):
            group = jax.tree.unflatten(tree, [leaf[i] for leaf in leaves])
            agents, n = run.plan.agents, run.problem.tensors.length
            run.group = group.replace(
                ideas=group.ideas[:agents, :n], scores=group.scores[:agents], best_idea=group.best_idea[:n]
            )
