"""The runs of one batch, as arrays with a row for each."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import jax
import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, to_words
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.driver.programs import Tree
from rtgo_jax.driver.run import Run
from rtgo_jax.table.group import Group
from rtgo_jax.table.start import Parameters


class Runs:
    """R runs that were planned one by one. A `Piece` answers the same questions from a batch of arrays.

    Attributes
    ----------
    planned : list of Run
        One for each row, or one for all. They have one method but for its settings, which is the `model`'s.
    places : ndarray, ``[R]``
        Those of their results.
    rows : int
        The length of the runs' axis in the programs, at least R.
    """

    is_piece = False
    seeks_proofs = True
    keeps_groups = True  # once their turn is over

    def __init__(self, planned: list[Run], places: Array) -> None:
        self.planned, self.model = planned, planned[0]
        self.places, self.rows = places, len(places)
        self.agents = max(run.plan.agents for run in planned)
        self.length = max(run.problem.tensors.length for run in planned)

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, row: int) -> Run:
        return self.planned[row]

    def each(self, number_of: Callable[[Run], int]) -> Array:
        """``[R]``: something that follows from a run's plan and the options."""
        return np.resize(np.array(list(map(number_of, self.planned)), np.int64), len(self))

    def bounds(self) -> Array:
        """``[R]``: scores that are optimal, or ``-WORST``."""
        problems = {id(run.problem): run.problem for run in self.planned}
        lowest = {key: problem.lowest_score() for key, problem in problems.items()}
        return self.each(lambda run: -WORST if (bound := lowest[id(run.problem)]) is None else bound)

    def targets(self) -> tuple[Array, Array]:
        """``[R]``: the costs to stop at, and the highest scores that may meet them. Or NaN and -WORST."""
        scores = self.each(lambda run: -WORST if run.target is None else run.problem.scale.score(run.target))
        return np.array([run.target for run in self.planned], float), scores

    def costs(self, rows: Array, ideas: Array) -> Array:
        """Those of an idea for each of some rows, on the user's own numbers."""
        return np.array([self[row].evaluated(idea)[0] for row, idea in zip(rows, ideas, strict=True)])

    def proves_optimal(self, row: int, score: int) -> bool:
        return self[row].problem.proves_optimal(score)

    def fingerprint(self) -> str:
        """Of what is solved."""
        return "".join(run.problem.fingerprint() for run in self.planned)

    def tensors(self) -> Sequence[Tensors]:
        """For each of the `planned` runs, in one structure."""
        return self.model.problem.tensors.batched([run.problem.tensors for run in self.planned])

    def problems(self, seen: list[Problem]) -> Problem:
        """``[R]``: the programs' argument, from what they see of each of the `planned` problems."""
        return stack(seen)

    def parameters(self) -> Parameters:
        return stack([run.plan.parameters(run.seed) for run in self.planned])

    def initial(self) -> Array | None:
        """``[R, k, length]``: the warm starts as ideas."""
        warm = [run.problem.reduction.reduce(run.initial) for run in self.planned if run.initial is not None]
        return np.stack([lengthened(ideas, self.length) for ideas in warm]) if warm else None

    def as_given(self) -> tuple[Array, Array]:
        """An idea ``[R, length]`` for each that needs no search, and its score."""
        ideas, scores = [], []
        for run in self.planned:
            problem, constraints = run.problem, run.problem.tensors.constraints
            idea = constraints.example if constraints else np.arange(problem.tensors.length)
            if run.initial is not None:
                idea = problem.reduction.reduce(run.initial[0])
            ideas.append(lengthened(idea, self.length))
            scores.append(problem.scale.nearest_score(run.evaluated(idea)[0]))
        return np.stack(ideas), np.array(scores, np.int64)

    def joined(self, groups: Sequence[Group]) -> Group:
        """The groups of some rows as one."""
        return stack([padded(group, self.agents, self.length) for group in groups])


def stack(trees: list[Tree]) -> Tree:
    if len(trees) == 1:  # a view, as a large problem takes long to copy
        return jax.tree.map(lambda leaf: np.asarray(leaf)[None], trees[0])
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def lengthened(ideas: Array, length: int) -> Array:
    """``[..., n]`` to ``[..., length]`` in int32, with the extra items in place."""
    longer = np.tile(np.arange(length, dtype=np.int32), (*ideas.shape[:-1], 1))
    longer[..., : ideas.shape[-1]] = ideas
    return longer


def padded(group: Group, seats: int, length: int) -> Group:
    """One or several groups on the host, with empty seats and extra items."""
    *rows, agents, n = group.ideas.shape
    ideas = np.tile(np.arange(length, dtype=np.int32), (*rows, seats, 1))
    scores = to_words(np.full((*rows, seats), WORST))
    ideas[..., :agents, :n], scores[..., :agents, :] = group.ideas, group.scores
    return group.replace(
        ideas=ideas, scores=scores, best_idea=lengthened(np.asarray(group.best_idea), length)
    )
