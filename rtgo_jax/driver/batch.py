"""Runs that share their compiled programs, as one more tensor axis."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Callable, Hashable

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
from rtgo_jax.driver.record import Record
from rtgo_jax.driver.run import Run
from rtgo_jax.driver.runs import Runs, lengthened, padded
from rtgo_jax.table import memory
from rtgo_jax.table.group import Group
from rtgo_jax.table.host_start import HostStart
from rtgo_jax.table.selection import cpu_backend, device_for, for_problem
from rtgo_jax.table.start import Parameters, gather_on_host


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
        run.past is None,
    )


def form_batches(runs: list[Run], options: Options) -> list[Batch]:
    """Sort runs into batches, and refuse them if they cannot fit in memory together."""
    places: dict[tuple[tuple[Device, ...], Hashable], list[int]] = collections.defaultdict(list)
    for place, run in enumerate(runs):
        places[devices_for(run, options), _family(run)].append(place)
    families: dict[tuple[Device, ...], list[Runs]] = collections.defaultdict(list)
    for (devices, _), own in places.items():
        families[devices].append(Runs([runs[place] for place in own], np.array(own)))
    return [batch for devices, own in families.items() for batch in _batches_on(devices, own, options)]


def devices_for(run: Run, options: Options) -> tuple[Device, ...]:
    """The options' devices, unless the run's back end belongs elsewhere."""
    device = device_for(run.plan.method.backend, options.local_device)
    return options.devices if device is options.local_device else (device,)


def _batches_on(devices: tuple[Device, ...], families: list[Runs], options: Options) -> list[Batch]:
    local = machine.local_device(devices)
    budget = machine.memory_budget(local) if options.memory is None else options.memory
    if local.platform == "cpu":  # CPU devices each hold the state, in the same memory
        budget //= sum(device.process_index == local.process_index for device in devices)
    needs = [sum(map(bytes_of, family.planned)) for family in families]
    spare = budget - sum(needs)  # batches work one after another, so each may use all that is spare
    shares = [need + spare if spare > 0 else budget * need // sum(needs) for need in needs]
    return [Batch(family, options, devices, share) for family, share in zip(families, shares, strict=True)]


def bytes_of(run: Run) -> int:
    """Of its group and its problem."""
    return run.plan.seats * memory.state_bytes(run.problem.n) + memory.problem_bytes(run.problem.tensors)


class Batch:
    """The device's side of some runs. Copies of the last fill any spare rows, and get no sessions."""

    def __init__(self, runs: Runs, options: Options, devices: tuple[Device, ...], memory: int) -> None:
        self.runs, self._options = runs, options
        self._lay_out(devices, memory)
        self.record = Record(runs)

    def _lay_out(self, devices: tuple[Device, ...], memory: int) -> None:
        runs, options = self.runs, self._options
        self.device = device = machine.local_device(devices)
        first, method = runs.model.problem, runs.model.plan.method
        self._seen = [run.problem for run in runs.planned]
        if not method.own:
            tensors = runs.tensors()
            self._seen = [for_search(first, part.generic() if method.generic else part) for part in tensors]
        self._length = self._seen[0].tensors.length
        plan = runs.model.plan.fitted(self._seen[0].tensors, device, memory, runs.rows)
        for run in runs.planned:
            run.plan = run.plan._replace(method=run.plan.method.on(tile=plan.method.backend.tile))

        method = plan.method.on(shards=len(devices) if runs.rows < len(devices) else 1).without_settings()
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
        backend = for_problem(cpu_backend(), self.runs.model.given)
        for run in self.runs.planned:
            run.plan = run.plan.on(backend)
        self._forget("_problems", "_starts", "_begin", "_advance")
        cpu = machine.cpu_device() or self.device
        self._lay_out((cpu,), self._options.memory or machine.memory_budget(cpu))

    def _forget(self, *cached: str) -> None:
        for name in cached:
            vars(self).pop(name, None)

    @property
    def allowed(self) -> tuple[float, ...] | None:
        """The seconds for the start and for a session, on a card that is on trial."""
        each = self.runs.model.plan.allowed
        return each and tuple(self.runs.rows * seconds for seconds in each)

    @property
    def is_spent(self) -> bool:
        """Whether some work was cut or abandoned, so that no session may follow."""
        return self._was_abandoned or bool(self.record.were_cut.any())

    @property
    def starts_on_host(self) -> bool:
        """Whether the runs still need their groups, and get them from `start_on_host`."""
        return self.record.group is None and isinstance(self.method.start, HostStart)

    # The programs and their arguments.

    def _filled(self, tree: Tree) -> Tree:
        """Up to the programs' rows."""
        if len(self.runs) == self.runs.rows:
            return tree
        return jax.tree.map(lambda part: part.take(np.arange(self.runs.rows), axis=0, mode="clip"), tree)

    def _own_rows(self, part: jax.Array) -> Array:
        """Those of the runs, on the host."""
        return np.asarray(part)[: len(self.runs)]

    @functools.cached_property
    def _problems(self) -> Problem:
        return jax.block_until_ready(self._layout.place(self._filled(self.runs.problems(self._seen))))

    @functools.cached_property
    def _starts(self) -> tuple[Parameters, Array | None]:
        """What `begin` gets beside the problems."""
        initial = self.runs.initial()
        initial = None if initial is None else lengthened(initial, self._length)
        return self._layout.hand_over(self._filled((self.runs.parameters(), initial)))

    def _ends(self) -> tuple[Array, Array]:
        """The score and the session at which each run pauses."""
        pauses = np.zeros(self.runs.rows, np.int32)
        pauses[: len(self.runs)] = self.record.pauses
        return self._layout.hand_over((to_words(self._filled(self.record.goals)), pauses))

    def _control(self, slot: int, seconds: float, *more: int) -> Array:
        stop_word = self.method.backend.stop_word(slot, seconds)
        return self._layout.hand_over(np.array([stop_word, self._threads, *more], np.int32))

    @functools.cached_property
    def _begin(self) -> Program:
        return Program(programs.begin, self._layout, (self._problems, *self._starts), np.zeros(2, np.int32))

    @functools.cached_property
    def _advance(self) -> Program:
        seats, n = self._layout.seats, self._length
        shapes = (seats, n), (seats, 2), (n,), (2,), (), ()
        fields = (jax.ShapeDtypeStruct((self.runs.rows, *shape), np.int32) for shape in shapes)
        arguments = self._problems, Group.of(*fields, *self._starts[0]), *self._ends()
        return Program(programs.advance, self._layout, arguments, np.zeros(3, np.int32))

    def compile(self) -> None:
        """Compile side by side all that the runs will need, so that none of it competes with their search."""
        if self._is_compiled:
            return
        needs_start = self.record.group is None
        needed = [self._advance, self._begin] if needs_start else [self._advance]
        for program in needed:
            program.start_compiling()
        with compiling():
            for problem in {id(run.problem): run.problem for run in self.runs.planned}.values():
                problem.compile_costs()
            for program in needed:
                program.compiled()
            if self.method.backend.runs_on_card:
                self._load_kernels(needs_start)
        self._is_compiled = True

    def _load_kernels(self, needs_start: bool) -> None:
        """A card's driver compiles a program as it first runs. So run each, for one agent and no time."""
        layout, rows = self._layout, self.runs.rows
        parameters, initial = self._starts
        one_agent = jax.tree.map(lambda agents: np.ones(agents.shape, np.int32), parameters.agents)
        parameters = parameters._replace(agents=layout.hand_over(one_agent))
        if needs_start and self.method.starts_in_kernels:
            starts = self._problems, parameters, initial
            jax.block_until_ready(self._begin.compiled()(starts, self._control(0, 0)))
        ideas = np.tile(np.arange(self._length, dtype=np.int32), (rows, layout.seats, 1))
        scores, zeros = to_words(np.full(ideas.shape[:2], WORST)), np.zeros(rows, np.int32)
        fields = layout.hand_over((ideas, scores, ideas[:, 0], scores[:, 0], zeros, zeros))
        runs = self._problems, Group.of(*fields, *parameters), *self._ends()
        sessions = int(self.method.served)  # code beside the kernels could not be cut
        jax.block_until_ready(self._advance.compiled()(runs, self._control(0, 0, sessions)))

    # The start.

    def start_on_host(self, stopped: Callable[[], bool]) -> None:
        """Gather the groups without a program, each until it meets its goal."""
        runs, record, budget = self.runs, self.record, self._options.budget
        # A checkpoint may be resumed without the target, and must then hold the whole start.
        goals = record.bounds if self._options.checkpoint else record.goals
        groups, were_cut, seconds = [], np.ones(len(runs), bool), np.zeros(len(runs))
        for row, goal in enumerate(goals.tolist()):
            if runs.is_piece and row and stopped():
                break
            began = budget.spent
            group, were_cut[row] = _gathered_on_host(runs[row], stopped, goal)
            groups.append(group)
            seconds[row] = budget.spent - began
        group = runs.joined(groups)
        if len(groups) < len(runs):
            parts = group, record.as_given()
            group = jax.tree.map(lambda own, rest: np.concatenate([own, rest[len(own) :]]), *parts)
        record.begun(group, were_cut, seconds.sum() if runs.is_piece else seconds)

    def begin_task(self, slot: int, seconds: float) -> Callable[[], tuple[Group, jax.Array]]:
        """The work of gathering the groups, to be cut after `seconds`. Hand its outcome to `begun`."""
        self.compile()
        runs = self._problems, *self._starts
        return functools.partial(self._begin.compiled(), runs, self._control(slot, seconds))

    def begun(self, outcome: tuple[Group, jax.Array] | None, seconds: float) -> None:
        """Record a start that took `seconds`. None stands for one that was abandoned."""
        if outcome is None:
            return self.record.begun(self.record.as_given(), True, seconds)
        were_cut, self._groups = self._cuts(outcome[1]), outcome[0]
        self.record.begun(jax.tree.map(self._own_rows, self._groups), were_cut, seconds)

    def _cuts(self, statuses: jax.Array) -> Array:
        """Which runs were cut. Raises if an operator of the user's own has failed."""
        self.method.check(np.asarray(statuses).max())
        return np.equal(self._own_rows(statuses), CUT)

    # The sessions.

    def advance_task(self, slot: int, seconds: float, sessions: int) -> Callable[[], Chunk]:
        """Up to `sessions` sessions, to be cut after `seconds`. Hand the outcome to `advanced`."""
        self.compile()
        if self._groups is None:
            assert self.record.group is not None
            seated = padded(self.record.group, self._layout.seats, self._length)
            self._groups = self._layout.place(self._filled(seated))
        runs = self._problems, self._groups, *self._ends()
        return functools.partial(self._advance.compiled(), runs, self._control(slot, seconds, sessions))

    def advanced(self, chunk: Chunk | None, seconds: float) -> None:
        """Record a chunk that took `seconds`. None stands for one that was abandoned."""
        record = self.record
        if chunk is None:
            self._was_abandoned = True
            record.seconds += seconds * (record.reasons == "")
        else:
            were_cut, self._groups = self._cuts(chunk.status), chunk.group
            fields = chunk.group.session, chunk.best_idea, chunk.best_score, chunk.history
            sessions, ideas, scores, history = map(self._own_rows, fields)
            statistics = None if chunk.statistics is None else self._own_rows(chunk.statistics)
            most = int((sessions - record.sessions).max())
            each = seconds / max(1, most + int(were_cut.any()))  # a chunk's sessions count as equally long
            record.add_sessions(sessions - record.sessions, from_words(history[:, :most]), statistics, each)
            record.add_best(ideas, from_words(scores), were_cut, each)
            self.pace = seconds / max(1, most)
        record.read_ledger()

    def fetch_groups(self) -> None:
        """Give them to the record."""
        if self._groups is not None:  # else they never left the host
            self.record.keep(jax.tree.map(self._own_rows, self._groups))

    def rest(self) -> None:
        """End a turn. A piece leaves the device to the next."""
        self.fetch_groups()
        if self.runs.is_piece and self.record.group:
            self._groups = None
            self._forget("_problems", "_starts")
            self.record.compact()
            _ = self.record.best_costs  # now, while a time limit still counts it


def _gathered_on_host(run: Run, stopped: Callable[[], bool], goal: int) -> tuple[Group, bool]:
    """A run's first group, and whether it was cut."""
    start, was_cut = run.plan.method.start, False
    assert isinstance(start, HostStart)

    def is_cut() -> bool:
        nonlocal was_cut
        was_cut = was_cut or stopped()
        return was_cut

    initial = None if run.initial is None else run.problem.reduction.reduce(run.initial)
    return gather_on_host(run.problem, start, run.plan.parameters(run.seed), initial, is_cut, goal), was_cut
