"""Plan a batch of arrays, and cut it into pieces that the devices take one after another."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from rtgo_jax.backends import machine
from rtgo_jax.backends.machine import Device
from rtgo_jax.core.batches import Problems
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, from_words, to_words
from rtgo_jax.core.problem import Problem, for_search
from rtgo_jax.driver.batch import Batch, bytes_of, devices_for, local_device
from rtgo_jax.driver.options import Options, check_target
from rtgo_jax.driver.piece import WORTH_PYTHON, Piece, Wanted
from rtgo_jax.driver.placement import place
from rtgo_jax.driver.programs import CHUNK, Chunk, Tree
from rtgo_jax.driver.run import Run, prepare
from rtgo_jax.errors import InputError
from rtgo_jax.table.group import Group
from rtgo_jax.table.roles import RandomStart
from rtgo_jax.table.start import Parameters

_CPU_BYTES, _CARD_BYTES = 2**26, 2**30  # of a piece, on each device
_FILL_ANY_CARD = 2**11  # runs
_MOST_KEPT = 2**28  # bytes of groups that only a result's `state` would read


@dataclasses.dataclass
class Cohort:
    """The runs of a batch that have one plan."""

    model: Run  # of the first instance
    wanted: Wanted
    size: int | None = None  # of a piece, if a checkpoint has fixed that


def plan_cohorts(
    problems: Problems[Any], runs: int, options: Options, seed: int, initial: object, target: object
) -> list[Cohort]:
    """Check and plan the runs. Nothing is compiled yet."""
    starts = None if initial is None else _warm_starts(problems, initial)
    targets = _targets(target, len(problems))
    cohorts = []
    for members in problems.alike() if options.planner.method == "auto" else [np.arange(len(problems))]:
        model = prepare(problems[members[0]], options, seed, None, None, runs * len(problems))
        plan = model.plan
        if model.starts_on_host and not options.planner.start and (plan.effort or 0) < WORTH_PYTHON:
            model.plan = plan._replace(method=dataclasses.replace(plan.method, start=RandomStart()))
        places = (runs * members[:, None] + np.arange(runs)[None]).ravel()
        indices, seeds = places // runs, np.uint64(seed) + (places % runs).astype(np.uint64)
        own_starts = None if starts is None else starts[indices]
        own_targets = None if targets is None else targets[indices]
        cohorts.append(Cohort(model, Wanted(places, indices, seeds, own_starts, own_targets)))
    return cohorts


def _warm_starts(problems: Problems[Any], initial: object) -> Array:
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


def cut_into_pieces(problems: Problems[Any], cohorts: list[Cohort], options: Options) -> list[PieceBatch]:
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
        model, wanted = _tightened(cohort.model), cohort.wanted
        devices = devices_for(model, options)
        size = cohort.size or _piece_size(model, len(wanted.places), devices, options)
        if wanted.initial is not None:
            wanted = wanted._replace(initial=wanted.initial[:, : model.plan.agents])
        like = problems.with_traits(problems.numbers(0), problems.forms.traits[wanted.indices])
        like = dataclasses.replace(like, traits=like.traits[0])
        memory = options.memory or machine.memory_budget(local_device(devices))
        for first in range(0, len(wanted.places), size):
            own = jax.tree.map(lambda part, rows=slice(first, first + size): part[rows], wanted)
            piece = Piece(model, problems, own, keeps_groups, options.checkpoint is not None)
            piece.problem = for_search(model.problem, like)
            batches.append(PieceBatch(piece, size, options, devices, memory))
    return batches


def _tightened(model: Run) -> Run:
    """Empty seats would take most of the time. A power of two keeps the programs few."""
    plan = model.plan
    model.plan = plan._replace(seats=min(plan.seats, 1 << (plan.agents - 1).bit_length()))
    return model


def _bytes_of_row(model: Run) -> int:
    return bytes_of(model) + 16 * CHUNK


def _piece_size(model: Run, count: int, devices: tuple[Device, ...], options: Options) -> int:
    """Nearly equal pieces, in few sizes. Hosts must agree, so the machine's own memory does not count."""
    room = len(devices) * (_CPU_BYTES if devices[0].platform == "cpu" else _CARD_BYTES)
    most = max(1, min(room, (options.memory or 2 * room) // 2) // _bytes_of_row(model))
    size = -(-count // -(-count // most))
    step = 1 << max(0, size.bit_length() - 3)
    return -(-size // step) * step


class PieceBatch(Batch):
    """The device's side of a piece. Copies of the last run fill its spare rows, and get no sessions."""

    def __init__(
        self, piece: Piece, size: int, options: Options, devices: tuple[Device, ...], memory: int
    ) -> None:
        self.piece, self._rows = piece, size
        self.waits_to_start = not options.budget.is_timed
        super().__init__([piece], options, devices, local_device(devices), memory)

    @property
    def size(self) -> int:
        return self.piece.count

    @property
    def rows(self) -> int:
        return self._rows

    @property
    def waiting(self) -> int:
        return int(np.count_nonzero(self.piece.reasons == ""))

    @property
    def sessions(self) -> int:
        return int(self.piece.counts.sum())

    def runs_done(self, may_wake: bool) -> float:
        piece = self.piece
        if piece.group is None:
            return 0
        is_open = (piece.reasons == "") | (piece.reasons == "settled") & may_wake
        return float(np.where(is_open, piece.counts / max(1, piece.limit), 1).sum())

    def proofs(self) -> Iterator[Callable[[], bool]]:
        return self.piece.proofs()

    def _filled(self, tree: Tree) -> Tree:
        if self.size == self.rows:
            return tree
        return jax.tree.map(lambda part: part.take(np.arange(self.rows), axis=0, mode="clip"), tree)

    def _own(self, tree: object) -> Any:
        return jax.tree.map(lambda part: np.asarray(part)[: self.size], tree)

    @functools.cached_property
    def _problems(self) -> Problem:
        problems, indices = self.piece.problems, self._filled(self.piece.wanted.indices)
        tensors: Any = self._seen[0].tensors
        tensors = dataclasses.replace(
            tensors, numbers=problems.numbers(indices), traits=problems.forms.traits[indices]
        )
        return self._layout.place(for_search(self._seen[0], tensors))

    @functools.cached_property
    def _starts(self) -> tuple[Parameters, Array | None]:
        return self._layout.hand_over(self._filled((self.piece.parameters(), self.piece.wanted.initial)))

    def _ends(self) -> tuple[Array, Array]:
        pauses = np.pad(self.piece.pauses.astype(np.int32), (0, self.rows - self.size))
        return self._layout.hand_over((to_words(self._filled(self.piece.goals)), pauses))

    def _all_seated(self) -> Group:
        group: Any = self.piece.group
        ideas = np.empty((self.size, self._layout.seats, self._length), np.int32)
        scores, agents = to_words(np.full(ideas.shape[:2], WORST)), self.piece.plan.agents
        ideas[:, :agents], ideas[:, agents:], scores[:, :agents] = (
            group.ideas,
            np.arange(self._length),
            group.scores,
        )
        return self._filled(group.replace(ideas=ideas, scores=scores))

    def begun(self, outcome: tuple[Group, jax.Array] | None, seconds: float) -> None:
        self.piece.seconds = seconds
        if outcome is None:
            return self.piece.start_as_given()
        self._groups, statuses = outcome
        self.piece.were_cut[:] = self._cuts(statuses)[: self.size]
        self.piece.adopt(self._own(self._groups))

    def advanced(self, chunk: Chunk | None, seconds: float) -> None:
        piece = self.piece
        if chunk is None:
            self._was_abandoned = True
            piece.own_seconds += seconds * (piece.reasons == "")
            return
        cuts, self._groups = np.array(self._cuts(chunk.status)[: self.size]), chunk.group
        counts = self._own(chunk.group.session) - piece.counts
        most = int(counts.max())
        each = seconds / max(1, most + int(cuts.any()))  # sessions in a chunk are taken to be equally long
        history, statistics = jax.tree.map(
            lambda part: part[:, :most], self._own((chunk.history, chunk.statistics))
        )
        piece.record_all(from_words(history), statistics, counts, each)
        piece.own_seconds += each * cuts
        piece.were_cut |= cuts
        piece.found_all(self._own(chunk.best_idea), from_words(self._own(chunk.best_score)))
        self.pace = seconds / max(1, most)

    def fetch_groups(self) -> None:
        if self._groups is not None:
            self.piece.keep(self._own(self._groups))

    def rest(self) -> None:
        """Leave the device to the next piece."""
        piece = self.piece
        if piece.group is None:
            return
        if piece.keeps_groups:
            self.fetch_groups()
        else:  # this was its only turn
            group = piece.group if self._groups is None else self._own(self._groups)
            piece.keep(group.replace(ideas=group.ideas[:, :0], scores=group.scores[:, :0]))
        self._groups = None
        for name in ("_problems", "_starts"):
            vars(self).pop(name, None)
        piece.found_costs()  # now, while a time limit still counts it
