"""Any JAX function of a permutation. An operator that is listed here can be chosen by its name."""

from rtgo_jax.custom.moves import Exchange as Exchange
from rtgo_jax.custom.moves import Insertion as Insertion
from rtgo_jax.custom.problem import Custom as Custom
