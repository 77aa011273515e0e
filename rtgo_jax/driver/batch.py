"""Runs that share their compiled programs, as one more tensor axis."""

from __future__ import annotations

import collections
import dataclasses
import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from rtgo_jax.backends import machine
from rtgo_jax.driver import programs
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.run import Run
from rtgo_jax.group import Group
from rtgo_jax.problems.inputs import Array
from rtgo_jax.problems.integers import WORST, from_words, to_words
from rtgo_jax.problems.tensors import Tensors
from rtgo_jax.stepping import alike, seed_words
from rtgo_jax.tuning import memory
from rtgo_jax.tuning.plan import fit


def _kinship(run: Run) -> Hashable:
    """Runs with equal kinship share a batch. Sizes within a factor of two are padded to the largest."""
    tensors, plan = run.problem.tensors, run.plan
    common = (
        tensors.kind,
        plan.recipe.for_compiling(),
        plan.seats,
        None if run.initial is None else len(run.initial),
    )
    if not isinstance(tensors, Tensors):
        leaves, tree = jax.tree.flatten(tensors)
        return common, tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    rows, columns = (max(size - 1, 15).bit_length() for size in tensors.numbers.shape[1:3])
    # The kernels read each run's own sizes and width. JAX works through the padding, in the widest type.
    return (common, rows) if plan.recipe.instruction_set else (common, rows, columns, tensors.bits == 64)


def form_batches(runs: list[Run], options: Options) -> list[Batch]:
    """Sort runs into batches, and refuse them if they cannot fit in memory together."""
    families = collections.defaultdict(list)
    for run in runs:
        families[_kinship(run)].append(run)
    local = next(device for device in options.devices if device.process_index == jax.process_index())
    budget = machine.memory_budget(local) if options.memory is None else options.memory
    if local.platform == "cpu":  # CPU devices each hold the state, in the same memory
        budget //= sum(device.process_index == local.process_index for device in options.devices)
    needs = [
        sum(
            run.plan.seats * memory.state_bytes(run.problem.n) + memory.problem_bytes(run.problem.tensors)
            for run in family
        )
        for family in families.values()
    ]
    spare = budget - sum(needs)  # batches work one after another, so each may use all that is spare
    shares = [need + spare if spare > 0 else budget * need // sum(needs) for need in needs]
    return [
        Batch(family, options, local, share) for family, share in zip(families.values(), shares, strict=True)
    ]


def _stack(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _padded(ideas: Array, rows: int, length: int) -> Array:
    padded = np.tile(np.arange(length, dtype=np.int32), (rows, 1))
    padded[: len(ideas), : ideas.shape[1]] = ideas
    return padded


class Batch:
    """The device's side of some runs. Only finished work is ever copied into them."""

    def __init__(self, runs: list[Run], options: Options, device: Any, budget: int) -> None:
        self.runs, plan = runs, runs[0].plan
        self.native = plan.recipe.instruction_set is not None
        tensors: list[Any] = [run.problem.tensors for run in runs]
        if isinstance(tensors[0], Tensors):
            shape = np.max([part.numbers.shape[1:3] for part in tensors], axis=0)
            tensors = [part.padded(*shape) for part in alike(tensors)]
        self._length = tensors[0].length
        recipe = fit(plan, tensors[0], device, budget, len(runs))
        for run in runs:
            run.plan = run.plan._replace(recipe=dataclasses.replace(run.plan.recipe, tile=recipe.tile))
        if self.native:  # one program serves all data of this shape
            tensors = [dataclasses.replace(part, bits=32, symmetric=False) for part in tensors]
        self._tensors = _stack(tensors)

        devices = options.devices
        recipe = dataclasses.replace(
            recipe.for_compiling(), shards=len(devices) if len(runs) < len(devices) else 1
        )
        self.layout = programs.Layout(recipe, plan.seats, devices, options.statistics)
        neighbours = sum(other.process_index == device.process_index for other in devices)
        self._threads = max(1, machine.thread_count(options.threads) // neighbours)
        self._groups: Any = None

    def compile(self) -> None:
        """Compile both programs, unless that has been done for these shapes."""
        runs, layout = self.runs, self.layout
        seeds, knobs = (
            np.stack([seed_words(run.seed) for run in runs]),
            np.array([run.plan.knobs for run in runs], np.int32),
        )
        initial = None if runs[0].initial is None else np.stack([self._initial(run) for run in runs])
        goals, limits = (
            to_words(np.array([run.goal for run in runs])),
            np.array([run.limit for run in runs], np.int32),
        )
        self._tensors, self._start, self._ends = layout.place(
            (self._tensors, (seeds, knobs, initial), (goals, limits))
        )
        if starting := runs[0].group is None:
            begin = programs.compiled(
                programs.begin, layout, (self._tensors, *self._start), np.zeros(2, np.int32)
            )
            groups = begin.shapes[0]
        else:
            groups = self._groups = layout.place(_stack([self._seated(run.group) for run in runs]))
        arguments = (self._tensors, groups, *self._ends), np.zeros(3, np.int32)
        self._advance = programs.compiled(programs.advance, layout, *arguments).executable.result()
        if starting:
            self._begin = begin.executable.result()

    def _initial(self, run: Run) -> Array:
        assert run.initial is not None
        reduction = run.problem.reduction
        return _padded(
            run.initial if reduction is None else reduction.reduce(run.initial),
            len(run.initial),
            self._length,
        )

    def _seated(self, group: Any) -> Group:
        empty = to_words(np.full(self.layout.seats - len(group.ideas), WORST))
        ideas = _padded(group.ideas, self.layout.seats, self._length)
        return dataclasses.replace(group, ideas=ideas, scores=np.concatenate([group.scores, empty]))

    def _control(self, *values: int) -> Any:
        return self.layout.place(np.array(values, np.int32))

    def begin_task(self, slot: int) -> Callable[[], Any]:
        """The work of gathering the groups. Hand its outcome to `begun`."""
        return functools.partial(
            self._begin, (self._tensors, *self._start), self._control(slot, self._threads)
        )

    def begun(self, outcome: tuple[Group, Any], seconds: float) -> None:
        self._groups, cut = outcome
        self.fetch_groups()
        for run, was_cut in zip(self.runs, np.asarray(cut).tolist(), strict=True):
            assert run.group is not None
            run.adopt(run.group)
            run.cut, run.seconds, run.seconds_to_best = was_cut, seconds, seconds

    def advance_task(self, slot: int, sessions: int) -> Callable[[], Any]:
        """The work of up to `sessions` sessions. Hand its outcome to `advanced`."""
        runs = self._tensors, self._groups, *self._ends
        return functools.partial(self._advance, runs, self._control(slot, self._threads, sessions))

    def advanced(self, chunk: programs.Chunk, seconds: float) -> int:
        """Record a chunk that took `seconds`, and return the number of its whole sessions."""
        self._groups = chunk.group
        counts = (np.asarray(chunk.group.session) - [run.sessions for run in self.runs]).tolist()
        history, best_scores = from_words(chunk.history), from_words(chunk.best_score).tolist()
        ideas, cuts = np.asarray(chunk.best_idea), np.asarray(chunk.cut).tolist()
        statistics = None if chunk.statistics is None else np.asarray(chunk.statistics)
        each = seconds / max(1, max(counts) + any(cuts))  # sessions in a chunk are taken to be equally long
        for i, (run, count) in enumerate(zip(self.runs, counts, strict=True)):
            if best_scores[i] < run.best_score:
                run.best_score, run.best_idea = best_scores[i], ideas[i]
                run.seconds_to_best = run.seconds + each * (
                    1 + int((history[i, :count] > run.best_score).sum())
                )
            run.history.append(history[i, :count].copy())
            run.statistics.append(
                np.full((count, 2), np.nan, np.float32)
                if statistics is None
                else statistics[i, :count].copy()
            )
            run.sessions += count
            run.seconds += each * (count + cuts[i])
            run.cut |= cuts[i]
        return int(max(counts))

    def fetch_groups(self) -> None:
        """Give each run its group, without empty seats or padding."""
        fields = {name: np.asarray(value) for name, value in vars(self._groups).items()}
        for i, run in enumerate(self.runs):
            own = {name: value[i] for name, value in fields.items()}
            agents, n = run.plan.knobs.agents, run.problem.tensors.length
            own.update(
                ideas=own["ideas"][:agents, :n], scores=own["scores"][:agents], best_idea=own["best_idea"][:n]
            )
            run.group = Group(**own)
