"""Simulated annealing for any cost function, written once for one agent."""

from __future__ import annotations

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core import scores
from rtgo_jax.core.hashing import fork
from rtgo_jax.core.operator import count, out_of_whole, share
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.custom.tensors import CustomTensors
from rtgo_jax.custom.walk import OCTAVE, Terrain, walk
from rtgo_jax.table.roles import LocalSearch

MOST_STEPS = 2**30
_OCTAVES = 3  # over which the walks' temperatures spread


@dataclasses.dataclass(frozen=True)
class Annealing(LocalSearch):
    """A walk over exchanges, insertions, reversals and swaps of runs, which gives the best that it met.

    It gives most of its time to the kinds and lengths of move that get it furthest, and takes its temperature
    from the changes that it sees. The problem's `note` says how a move is evaluated.

    Parameters
    ----------
    steps : int, optional
        The moves that one walk tries.
    temperature : float, optional
        At its hottest, a walk makes half of the moves that raise the cost by this share of the median rise.
        Each walk draws its own, down to an eighth of this, and cools to zero.
    keep : float, optional
        The share of walks that begin at the better parent, and not at the child that SBX made. Those of
        children are eight times cooler.
    """

    name = "annealing"
    kind = "custom"
    branches = True
    takes_parents = True

    steps: int = count(0, MOST_STEPS)
    temperature: float = share()
    keep: float = share()

    def completed(self, tensors: Tensors) -> Self:
        return self.filled(steps=min(20 * tensors.length**2, MOST_STEPS), temperature=1 / 2, keep=0)

    def apply_one(self, tensors: CustomTensors, key: Array, idea: Array, *parents: Array) -> Array:
        """One agent's walk, from its child ``[n]`` and perhaps the base and the social idea."""
        if tensors.length < 2:
            return idea
        with jax.enable_x64(tensors.wide), jax.numpy_rank_promotion("allow"):
            luck = fork(key, -1)
            keeps = (luck & 0xFFFF).astype(jnp.int32) < out_of_whole(self.keep)
            start, score = _start(tensors, keeps, jnp.stack([idea, *parents]))
            share = jnp.asarray(out_of_whole(self.temperature), jnp.float32)
            warmth = lax.bitcast_convert_type(share, jnp.int32) - (127 + 16) * OCTAVE
            warmth -= (luck >> 16).astype(jnp.int32) * (_OCTAVES * OCTAVE >> 16)
            if parents:  # a child must not melt
                warmth -= jnp.where(keeps, 0, _OCTAVES * OCTAVE)
            steps = jnp.asarray(self.steps, jnp.int32)
            best = walk(Terrain.of(tensors), key, start, steps, warmth).best
            return jnp.where(scores.less(score, tensors.scores(best[None])[0]), start, best)


def _start(tensors: CustomTensors, keeps: Array, ideas: Array) -> tuple[Array, Array]:
    """The idea to walk from, and its score."""
    found = lax.map(lambda idea: tensors.scores(idea[None])[0], ideas)
    if len(ideas) == 1:
        return ideas[0], found[0]
    child, base, social = found
    # A child that is only a good base watered down, as beside a single `initial`, is not worth a walk.
    is_diluted = scores.less(base, child) & scores.less(child, social)
    chosen = jnp.where(keeps | is_diluted, 1 + scores.less(social, base), 0)
    return ideas[chosen], found[chosen]
