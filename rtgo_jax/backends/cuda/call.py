"""What a problem's kernels are told of one call. The twin of kernels/common/call.cuh."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends.backend import Request
from rtgo_jax.backends.cuda.cards import Card


@dataclasses.dataclass(frozen=True)
class Call:
    """One operator on one problem.

    Attributes
    ----------
    card
        To size the launch for.
    tensors
        Their static facts are the widest of the batch. They may be padded, and `traits` has the true sizes.
    operator
        Its settings may be traced, but for those in its `shapes`.
    request
        Its fields may be traced, also for each element of a batch.
    """

    card: Card
    tensors: Any
    operator: Any
    request: Request

    @property
    def words(self) -> Array:
        """The kernel's ``Settings``, as int32."""
        request = self.request
        common = request.active, request.perturbation, request.control[0]
        return jnp.array([*common, *self.operator.settings().values()], jnp.int32)

    @property
    def defines(self) -> dict[str, str]:
        """The names from which call.cuh makes ``Traits`` and ``OwnSettings``."""
        names = {"RTGO_TRAITS": self.tensors.trait_names, "RTGO_OWN_SETTINGS": self.operator.settings()}
        return {macro: ", ".join(fields) for macro, fields in names.items() if fields}
