"""Check what operators and objectives return, as they may come from outside the package."""

from __future__ import annotations

from jax import Array

from rtgo_jax.core.budget import late_import


def checked(found: Array, shape: tuple[int, ...], source: str) -> Array:
    """An int32 array of this shape. Only tracing imports chex, so a stored program starts without it."""
    chex = late_import("chex")
    chex.assert_shape(found, shape, custom_message=f"in what {source} returned")
    chex.assert_type(found, "int32", custom_message=f"in what {source} returned")
    return found
