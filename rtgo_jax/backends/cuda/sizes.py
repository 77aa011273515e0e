"""The arithmetic of a launch's sizes, and the shapes of its results."""

import jax
import jax.numpy as jnp


def divide_up(count: int, unit: int) -> int:
    """The fewest units that hold `count`."""
    return -(-count // unit)


def round_up(count: int, unit: int) -> int:
    """The least multiple of `unit` that holds `count`."""
    return divide_up(count, unit) * unit


def next_power_of_two(count: int) -> int:
    """The least power of two that holds `count`."""
    return 1 << (count - 1).bit_length()


def words(*shape: int) -> jax.ShapeDtypeStruct:
    """A result of 32-bit words."""
    return jax.ShapeDtypeStruct(shape, jnp.int32)


def results_like(children: jax.Array) -> tuple[jax.ShapeDtypeStruct, jax.ShapeDtypeStruct]:
    """The ideas ``[N, n]`` and the scores ``[N, 2]`` of a search."""
    return words(*children.shape), words(len(children), 2)
