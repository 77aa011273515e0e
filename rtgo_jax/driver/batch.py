"""Runs that share their compiled programs, as one more tensor axis."""

from __future__ import annotations

import collections
import dataclasses
import functools
import time
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from rtgo_jax.backends import machine
from rtgo_jax.backends.backend import CUT
from rtgo_jax.backends.pure import Pure
from rtgo_jax.backends.selection import device_for
from rtgo_jax.backends.timed import runs_on_timer, timed
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, from_words, to_words
from rtgo_jax.core.seeds import seed_words
from rtgo_jax.core.tensors import structure
from rtgo_jax.custom import Custom
from rtgo_jax.driver import programs
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.run import Run
from rtgo_jax.table import memory
from rtgo_jax.table.group import Group


def _family(run: Run) -> Hashable:
    """Runs of one family share a batch."""
    method, problem = run.plan.method, run.problem
    shape = structure(problem) if method.own else problem.tensors.family(method.generic)
    return (
        type(problem),
        shape,
        method.blank(),
        run.plan.seats,
        None if run.initial is None else len(run.initial),
    )


def form_batches(runs: list[Run], options: Options) -> list[Batch]:
    """Sort runs into batches, and refuse them if they cannot fit in memory together."""
    places = collections.defaultdict(list)
    for run in runs:
        device = device_for(run.plan.method.backend, options.local_device)
        places[options.devices if device is options.local_device else (device,)].append(run)
    return [batch for devices, own in places.items() for batch in _batches_on(devices, own, options)]


def _batches_on(devices: tuple[Any, ...], runs: list[Run], options: Options) -> list[Batch]:
    families = collections.defaultdict(list)
    for run in runs:
        families[_family(run)].append(run)
    local = next(device for device in devices if device.process_index == jax.process_index())
    budget = machine.memory_budget(local) if options.memory is None else options.memory
    if local.platform == "cpu":  # CPU devices each hold the state, in the same memory
        budget //= sum(device.process_index == local.process_index for device in devices)
    needs = [sum(map(_bytes_of, family)) for family in families.values()]
    spare = budget - sum(needs)  # batches work one after another, so each may use all that is spare
    shares = [need + spare if spare > 0 else budget * need // sum(needs) for need in needs]
    return [
        Batch(family, options, devices, local, share)
        for family, share in zip(families.values(), shares, strict=True)
    ]


def _bytes_of(run: Run) -> int:
    return run.plan.seats * memory.state_bytes(run.problem.n) + memory.problem_bytes(run.problem.tensors)


def _stack(trees: list[Any]) -> Any:
    if len(trees) == 1:  # a view, as a large problem takes long to copy
        return jax.tree.map(lambda leaf: np.asarray(leaf)[None], trees[0])
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _padded(ideas: Array, rows: int, length: int) -> Array:
    padded = np.tile(np.arange(length, dtype=np.int32), (rows, 1))
    padded[: len(ideas), : ideas.shape[1]] = ideas
    return padded


class Batch:
    """The device's side of some runs. Only finished work is ever copied into them."""

    def __init__(
        self, runs: list[Run], options: Options, devices: tuple[Any, ...], device: Any, budget: int
    ) -> None:
        self.runs, method = runs, runs[0].plan.method
        problems = [run.problem for run in runs]
        tensors = [problem.tensors for problem in problems]
        if not method.own:
            tensors = tensors[0].batched(tensors)
            problems = [problems[0].bare(part.generic() if method.generic else part) for part in tensors]
        self._length = tensors[0].length
        plan = runs[0].plan.fitted(tensors[0], device, budget, len(runs))
        for run in runs:
            run.plan = run.plan._replace(method=run.plan.method.on(tile=plan.method.backend.tile))
        self._problems = _stack(problems)

        self.method = plan.method.on(shards=len(devices) if len(runs) < len(devices) else 1).blank()
        is_stoppable = type(self.method.backend) is Pure and runs_on_timer(method.local_search)
        if is_stoppable or isinstance(problems[0], Custom):
            backend = timed(self.method.backend, device.platform, options.time_limit is not None)
            self.method = dataclasses.replace(self.method, backend=backend)
        self.layout = programs.Layout(self.method, plan.seats, devices, options.statistics)
        neighbours = sum(other.process_index == device.process_index for other in devices)
        self._threads = max(1, machine.thread_count(options.threads) // neighbours)
        self._groups: Any = None
        self.is_compiled = False
        self.pace = 0.0  # seconds for a session, lately
        self.was_abandoned = False

    @property
    def is_spent(self) -> bool:
        """Whether some work was cut or abandoned, so that no session may follow."""
        return self.was_abandoned or any(run.cut for run in self.runs)

    def compile(self) -> float:
        """Send the data to the devices, and compile the programs. Gives the seconds spent on compiling."""
        runs, layout = self.runs, self.layout
        given = _stack(
            [(np.int32(run.plan.agents), seed_words(run.seed), run.plan.method.settings()) for run in runs]
        )
        initial = None if runs[0].initial is None else np.stack([self._initial(run) for run in runs])
        goals = to_words(np.array([run.goal for run in runs]))
        self._problems = jax.block_until_ready(layout.place(self._problems))
        self._start, self._goals = layout.hand_over(((given, initial), goals))
        began = time.perf_counter()
        if starting := runs[0].group is None:
            begin = programs.compiled(
                programs.begin, layout, (self._problems, *self._start), np.zeros(2, np.int32)
            )
            groups = begin.shapes[0]
        else:
            groups = self._groups = layout.place(_stack([self._seated(run.group) for run in runs]))
        arguments = (self._problems, groups, self._goals, self._limits()), np.zeros(3, np.int32)
        self._advance = programs.compiled(programs.advance, layout, *arguments).executable.result()
        if starting:
            self._begin = begin.executable.result()
        for problem in {id(run.problem): run.problem for run in runs}.values():
            if isinstance(problem, Custom):
                problem.compile_costs()
        self.is_compiled = True
        return time.perf_counter() - began

    def _initial(self, run: Run) -> Array:
        assert run.initial is not None
        return _padded(run.problem.ideas_of(run.initial), len(run.initial), self._length)

    def _seated(self, group: Any) -> Group:
        empty = to_words(np.full(self.layout.seats - len(group.ideas), WORST))
        ideas = _padded(group.ideas, self.layout.seats, self._length)
        return group.replace(ideas=ideas, scores=np.concatenate([group.scores, empty]))

    def _limits(self) -> Any:
        return self.layout.hand_over(np.array([run.pauses_at for run in self.runs], np.int32))

    def _control(self, slot: int, seconds: float, *more: int) -> Any:
        stop_word = self.method.backend.stop_word(slot, seconds)
        return self.layout.hand_over(np.array([stop_word, self._threads, *more], np.int32))

    def begin_task(self, slot: int, seconds: float) -> Callable[[], Any]:
        """The work of gathering the groups, to be cut after `seconds`. Hand its outcome to `begun`."""
        return functools.partial(self._begin, (self._problems, *self._start), self._control(slot, seconds))

    def unsearched(self) -> tuple[Group, Any]:
        """In place of a start that was abandoned: every agent holds the items in their given order."""
        groups = []
        for run in self.runs:
            idea = np.arange(self._length, dtype=np.int32)
            score = to_words(run.problem.score_of_cost(run.evaluated(idea)[0]))
            ideas, scores = (np.tile(row, (self.layout.seats, 1)) for row in (idea, score))
            given = np.int32(run.plan.agents), seed_words(run.seed), run.plan.method.settings()
            groups.append(Group(ideas, scores, idea, score, np.int32(0), np.int32(0), *given))
        return _stack(groups), np.full(len(groups), CUT)

    def _cuts(self, statuses: Any) -> list[bool]:
        """Which runs were cut. Raises if an operator of the user's own has failed."""
        statuses = np.asarray(statuses)
        self.method.check(statuses.max())
        return (statuses == CUT).tolist()

    def begun(self, outcome: tuple[Group, Any], seconds: float) -> None:
        self._groups, statuses = outcome
        self.fetch_groups()
        for run, was_cut in zip(self.runs, self._cuts(statuses), strict=True):
            assert run.group is not None
            run.adopt(run.group)
            run.cut, run.seconds, run.seconds_to_best = was_cut, seconds, seconds

    def advance_task(self, slot: int, seconds: float, sessions: int) -> Callable[[], Any]:
        """Up to `sessions` sessions, to be cut after `seconds`. Hand the outcome to `advanced`."""
        runs = self._problems, self._groups, self._goals, self._limits()
        return functools.partial(self._advance, runs, self._control(slot, seconds, sessions))

    def advanced(self, chunk: programs.Chunk, seconds: float) -> int:
        """Record a chunk that took `seconds`, and return the number of its whole sessions."""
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
                run.best_score, run.best_idea = best_scores[i], ideas[i]
                sessions_to_best = 1 + int((history[i, :count] > run.best_score).sum())
                run.seconds_to_best = run.seconds + each * sessions_to_best
            run.record(history[i, :count].copy(), statistics[i, :count].copy())
            run.seconds += each * (count + cuts[i])
            run.cut |= cuts[i]
        return int(max(counts))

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
