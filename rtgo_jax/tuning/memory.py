"""An import path of earlier releases."""

from rtgo_jax.table.memory import state_bytes

__all__ = ["state_bytes"]
