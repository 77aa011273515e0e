"""A move, and what every kind of delta needs to follow one. All is for one agent."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

State = TypeVar("State")

EXCHANGE, REVERSAL, RUNS = range(3)


def at(array: ArrayLike, *index: ArrayLike) -> Array:
    """``array[index]``, for an index that is in range. Without a sign, it needs only one check."""
    index = tuple(jnp.asarray(each).astype(jnp.uint32) for each in index)
    return jnp.asarray(array).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def put(array: Array, place: ArrayLike, value: ArrayLike) -> Array:
    """The array with a new value or row at `place`."""
    return lax.dynamic_update_index_in_dim(array, value, place, 0, allow_negative_indices=False)


def difference(new: ArrayLike, old: ArrayLike, dtype: np.dtype[np.generic]) -> Array:
    """``new - old``, in which NaN counts as infinite, and one infinite value is as good as another."""
    new, old = jnp.asarray(new).astype(dtype), jnp.asarray(old).astype(dtype)
    if dtype.kind != "f":
        return new - old
    new, old = (jnp.where(jnp.isnan(value), jnp.inf, value) for value in (new, old))
    return jnp.where(new == old, 0, new - old)


class Order(NamedTuple):
    """A permutation and its inverse."""

    items: Array
    places: Array

    def with_item(self, place: Array, item: Array) -> Order:
        return Order(put(self.items, place, item), put(self.places, item, place))


class Move(NamedTuple):
    """A change to the places from `first` up to `end`.

    It exchanges the outer two, reverses all, or swaps the runs that meet at `middle`.
    An insertion is a swap of runs of which one has a single item.
    """

    kind: Array
    first: Array
    middle: Array
    end: Array

    @property
    def width(self) -> Array:
        return self.end - self.first

    @property
    def is_proper(self) -> Array:
        """Whether it changes anything. Otherwise it may be evaluated, but never made."""
        return (self.first < self.middle) & (self.middle < self.end)

    @property
    def stride(self) -> Array:
        """From one changed place to the next."""
        return jnp.where(self.kind == EXCHANGE, self.width - 1, 1)

    def source(self, place: Array) -> Array:
        """Where the new item of a changed place stood."""
        shifted = place + self.middle - self.first
        rotated = jnp.where(shifted < self.end, shifted, shifted - self.width)
        return jnp.where(self.kind == RUNS, rotated, self.first + self.end - 1 - place)

    def over_places(
        self, step: Callable[[Array, State], State], value: State, stride: Array | None = None
    ) -> State:
        """Fold ``step(place, value)`` over the changed places."""
        stride = self.stride if stride is None else stride
        return lax.while_loop(
            lambda state: state[0] < self.end,
            lambda state: (state[0] + stride, step(*state)),
            (self.first, value),
        )[1]

    def passing(self) -> tuple[Array, Callable[[Array], Array]]:
        """The pairs of places whose order it turns round.

        Gives the end of the first places, and for each the first of its partners, which run to `end`.
        """

        def partners_from(place: Array) -> Array:
            skips = (self.kind == EXCHANGE) & (place > self.first)
            return jnp.where(self.kind == RUNS, self.middle, jnp.where(skips, self.end - 1, place + 1))

        return jnp.where(self.kind == RUNS, self.middle, self.end - 1), partners_from
