"""Renewal, which the paper does not have: a group that has stalled starts again from perturbed ideas."""

from __future__ import annotations

import dataclasses
from typing import Self

import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends.backend import COMBINE
from rtgo_jax.core.operator import Operator, count, out_of_whole, share
from rtgo_jax.core.tensors import Tensors


@dataclasses.dataclass(frozen=True)
class Renewal(Operator):
    """For one session, shuffle part of each idea in place of SBX, and keep even a worse result.

    The best idea so far is kept aside.

    Parameters
    ----------
    patience : int, optional
        Sessions in which the group's best may stay as it is before that. 0 is never.
    share : float, optional
        Of the positions to shuffle.
    """

    name = "renewal"

    patience: int = count(0, 2**31 - 1)
    share: float = share()

    def completed(self, tensors: Tensors) -> Self:
        return self.filled(patience=30, share=1 / 4)

    def is_due(self, stale: Array) -> Array:
        """Whether to renew a group whose best has stayed for so many sessions."""
        return (stale >= self.patience) & (self.patience > 0)

    def perturbation(self, stale: Array) -> Array:
        """What to ask of the back end."""
        return jnp.where(self.is_due(stale), out_of_whole(self.share), COMBINE)
