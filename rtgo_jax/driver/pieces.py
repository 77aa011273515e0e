"""Plan a batch of arrays, and cut it into pieces that the devices take one after another."""

from __future__ import annotations

import copy
import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from rtgo_jax.backends import machine
from rtgo_jax.backends.machine import Device
from rtgo_jax.core.batches import Problems
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST
from rtgo_jax.core.problem import Problem, for_search
from rtgo_jax.core.tensors import IntegerTensors
from rtgo_jax.driver.batch import Batch, bytes_of, devices_for
from rtgo_jax.driver.options import Options, check_target
from rtgo_jax.driver.placement import place
from rtgo_jax.driver.programs import BATCH_CHUNK
from rtgo_jax.driver.run import Run, prepare
from rtgo_jax.driver.runs import Runs
from rtgo_jax.errors import InputError
from rtgo_jax.table.host_start import HostStart
from rtgo_jax.table.roles import RandomStart
from rtgo_jax.table.start import Parameters

_WORTH_PYTHON = 0.05  # the effort from which each instance may get a start or a proof in Python
_CPU_BYTES, _CARD_BYTES = 2**26, 2**30  # of a piece, on each device
_FILL_ANY_CARD = 2**11  # runs
_MOST_KEPT = 2**28  # bytes of groups that only a result's `state` would read


class Wanted(NamedTuple):
    """What is asked of each of R runs."""

    places: Array  # among the results
    indices: Array  # of their instances
    seeds: Array  # uint64
    initial: Array | None  # [R, k, n], best first
    targets: Array | None  # costs, with NaN for none


@dataclasses.dataclass
class Cohort:
    """The runs of a batch that have one plan."""

    model: Run  # of the first instance
    wanted: Wanted
    like: IntegerTensors  # one instance's, with the static facts of all, so that its pieces share programs
    size: int | None = None  # of a piece, if a checkpoint has fixed that


class Piece(Runs):
    """Runs of a batch of arrays that have one plan. Only asking for one of them takes work in Python."""

    is_piece = True

    def __init__(self, batch: Problems[Problem], cohort: Cohort, first: int, rows: int) -> None:
        """So many of a cohort's runs from the `first` on, or the rest."""
        self.wanted: Wanted = jax.tree.map(lambda part: part[first : first + rows], cohort.wanted)
        super().__init__([model := copy.copy(cohort.model)], self.wanted.places)
        self.batch, self.rows, self._like = batch, rows, cohort.like
        self.seeks_proofs = (model.plan.effort or 0) >= _WORTH_PYTHON

    def __getitem__(self, row: int) -> Run:
        _, indices, seeds, initial, targets = self.wanted
        problem = self.batch[indices[row]]
        return dataclasses.replace(
            self.model,
            problem=problem,
            given=problem,
            seed=int(seeds[row]),
            initial=None if initial is None else initial[row].astype(np.int64),
            target=None if targets is None or np.isnan(targets[row]) else targets[row].item(),
        )

    def bounds(self) -> Array:
        return self.batch.forms.lowest[self.wanted.indices]

    @np.errstate(over="ignore", invalid="ignore")  # only a target that no score can meet turns NaN
    def targets(self) -> tuple[Array, Array]:
        batch, indices = self.batch, self.wanted.indices
        costs = np.full(len(self), np.nan) if self.wanted.targets is None else self.wanted.targets
        scores = costs / batch.units[indices]
        highest = np.floor(
            scores + np.abs(scores) / 1e13 + batch.forms.errors[indices] - batch.offsets[indices]
        )
        clipped = np.nan_to_num(highest).clip(-(2**63) + 2**10, 2**63 - 2**10).astype(np.int64)
        return costs, np.where(np.isnan(highest), -WORST, clipped)

    def costs(self, rows: Array, ideas: Array) -> Array:
        return self.batch.costs(self.wanted.indices[rows], ideas)

    def proves_optimal(self, row: int, score: int) -> bool:
        return self.batch.proves_optimal(self.wanted.indices[row], score)

    def fingerprint(self) -> str:
        return self.batch.fingerprint

    def tensors(self) -> list[IntegerTensors]:
        return [self._like]

    def problems(self, seen: list[Problem]) -> Problem:
        like, indices = seen[0].tensors, self.wanted.indices
        assert isinstance(like, IntegerTensors)
        numbers, traits = self.batch.numbers(indices), self.batch.forms.traits[indices]
        return for_search(seen[0], dataclasses.replace(like, numbers=numbers, traits=traits))

    def parameters(self) -> Parameters:
        shared = jax.tree.map(lambda leaf: np.repeat(leaf[None], len(self), 0), self.model.plan.parameters(0))
        return shared._replace(seed=self.wanted.seeds.astype("<u8")[:, None].view("<u4"))

    def initial(self) -> Array | None:
        return self.wanted.initial

    def as_given(self) -> tuple[Array, Array]:
        ideas = np.tile(np.arange(self.length, dtype=np.int32), (len(self), 1))
        if self.wanted.initial is not None:
            ideas = self.wanted.initial[:, 0].astype(np.int32)
        return ideas, self.batch.scores(self.wanted.indices, ideas)


def plan_cohorts(
    problems: Problems[Problem], runs: int, options: Options, seed: int, initial: object, target: object
) -> list[Cohort]:
    """Check and plan the runs. Nothing is compiled yet."""
    starts = None if initial is None else _warm_starts(problems, initial)
    targets = _targets(target, len(problems))
    cohorts = []
    for members in problems.alike() if options.planner.method == "auto" else [np.arange(len(problems))]:
        model = prepare(problems[members[0]], options, seed, None, None, runs * len(problems))
        plan = model.plan
        starts_in_python = isinstance(plan.method.start, HostStart) and not options.planner.start
        if starts_in_python and (plan.effort or 0) < _WORTH_PYTHON:
            model.plan = plan._replace(method=dataclasses.replace(plan.method, start=RandomStart()))
        places = (runs * members[:, None] + np.arange(runs)[None]).ravel()
        indices, seeds = places // runs, np.uint64(seed) + (places % runs).astype(np.uint64)
        own_starts = None if starts is None else starts[indices]
        own_targets = None if targets is None else targets[indices]
        wanted = Wanted(places, indices, seeds, own_starts, own_targets)
        like = problems.with_traits(problems.numbers(0), problems.forms.traits[members])
        cohorts.append(Cohort(model, wanted, dataclasses.replace(like, traits=like.traits[0])))
    return cohorts


def _warm_starts(problems: Problems[Problem], initial: object) -> Array:
    given = problems.check_permutations("initial", initial)
    if given.ndim > 3 or not given.size:
        raise InputError(f"initial must have one permutation or several for each instance, not {given.shape}")
    given = given.reshape(len(problems), -1, problems.n)
    costs = problems.evaluate(given)
    order = np.argsort(-costs if problems.maximize else costs, axis=1, kind="stable")
    return np.take_along_axis(given, order[:, :, None], axis=1)


def _targets(target: object, count: int) -> Array | None:
    if target is None:
        return None
    given = np.asarray(target)
    if given.shape not in ((), (count,)):
        raise InputError(f"target must have one entry for each of the {count} problems, not {len(given)}")
    if given.dtype.kind not in "iuf" or not np.isfinite(given).all():
        checked = list(map(check_target, given.ravel().tolist()))
        given = np.array([np.nan if cost is None else float(cost) for cost in checked])
    return np.broadcast_to(given, count)


def cut_into_pieces(problems: Problems[Problem], cohorts: list[Cohort], options: Options) -> list[Batch]:
    """The pieces of a cohort have one size, and so share their programs."""
    total = sum(len(cohort.wanted.places) for cohort in cohorts)
    for cohort in cohorts:
        model, own_options = _tightened(cohort.model), copy.copy(options)
        if cohort.size:  # a card must not size the plan anew
            own_options.effort = model.plan.effort
        at_once = min(len(cohort.wanted.places), _CARD_BYTES // _bytes_of_row(model) + 1, _FILL_ANY_CARD)
        place([model] * at_once, own_options, total)
    held = sum(len(each.wanted.places) * each.model.plan.agents * (problems.n + 8) for each in cohorts)
    keeps_groups = held <= _MOST_KEPT or options.budget.is_timed or options.checkpoint is not None
    batches = []
    for cohort in cohorts:
        model, count = _tightened(cohort.model), len(cohort.wanted.places)
        devices = devices_for(model, options)
        size = cohort.size or _piece_size(model, count, devices, options)
        if cohort.wanted.initial is not None:
            cohort.wanted = cohort.wanted._replace(initial=cohort.wanted.initial[:, : model.plan.agents])
        memory = options.memory or machine.memory_budget(machine.local_device(devices))
        for first in range(0, count, size):
            piece = Piece(problems, cohort, first, size)
            piece.keeps_groups = keeps_groups
            batches.append(Batch(piece, options, devices, memory))
    return batches


def _tightened(model: Run) -> Run:
    """Empty seats would take most of the time. A power of two keeps the programs few."""
    plan = model.plan
    model.plan = plan._replace(seats=min(plan.seats, 1 << (plan.agents - 1).bit_length()))
    return model


def _bytes_of_row(model: Run) -> int:
    return bytes_of(model) + 16 * BATCH_CHUNK


def _piece_size(model: Run, count: int, devices: tuple[Device, ...], options: Options) -> int:
    """Nearly equal pieces, in few sizes. Hosts must agree, so the machine's own memory does not count."""
    room = len(devices) * (_CPU_BYTES if devices[0].platform == "cpu" else _CARD_BYTES)
    most = max(1, min(room, (options.memory or 2 * room) // 2) // _bytes_of_row(model))
    size = -(-count // -(-count // most))
    step = 1 << max(0, size.bit_length() - 3)
    return -(-size // step) * step
