"""What it takes to write a problem and its operators outside the package. The manual has an example."""

from rtgo_jax.core.choice import Choice, Given
from rtgo_jax.core.hashing import below, fork, random_order
from rtgo_jax.core.names import Names
from rtgo_jax.core.operator import count, share
from rtgo_jax.core.scores import of as as_scores
from rtgo_jax.core.tensors import Tensors, static
from rtgo_jax.table.roles import LocalSearch, Start

__all__ = [
    "Choice",
    "Given",
    "LocalSearch",
    "Names",
    "Start",
    "Tensors",
    "as_scores",
    "below",
    "count",
    "fork",
    "random_order",
    "share",
    "static",
]
