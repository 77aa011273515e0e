"""What every way to evaluate a move offers to a walk."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from rtgo_jax.custom.deltas.graph import Graph
from rtgo_jax.custom.deltas.moves import Move, Order

Update = Callable[[Array], Any]
"""From whether the move was made to the part's next memory."""


class Cost(NamedTuple):
    """The user's function and data."""

    graph: Graph
    data: Any

    @property
    def dtype(self) -> Any:
        """Of a change in the cost."""
        dtype = self.graph.cost.dtype
        return jnp.dtype(f"{'i' if dtype.kind in 'biu' else 'f'}{max(4, dtype.itemsize)}")


class Part:
    """A summand of the cost. Each kind is a dataclass and a pytree, whose leaves depend on the data."""

    looks_ahead: ClassVar[bool] = False  # it needs no order with the move made

    def memory(self, cost: Cost, order: Order) -> Any:
        """What it keeps about the present order."""
        return ()

    def change(self, cost: Cost, memory: Any, old: Order, new: Order, move: Move) -> tuple[Array, Update]:
        """By how much the move raises this part of the cost."""
        raise NotImplementedError

    def work(self, move: Move) -> Any:
        """About the operations that `change` takes."""
        raise NotImplementedError

    def usual_work(self, n: int) -> float:
        """The same for the moves that a walk tends to try, on the host."""
        raise NotImplementedError

    def describe(self) -> str:
        """How a move is evaluated, after the word "from"."""
        raise NotImplementedError


def difference(new: Array, old: Array, dtype: Any) -> Array:
    """``new - old``, in which NaN counts as infinite, and one infinite value is as good as another."""
    new, old = new.astype(dtype), old.astype(dtype)
    if dtype.kind != "f":
        return new - old
    new, old = (jnp.where(jnp.isnan(value), jnp.inf, value) for value in (new, old))
    return jnp.where(new == old, 0, new - old)
