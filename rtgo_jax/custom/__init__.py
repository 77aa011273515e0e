"""Any JAX function of a permutation."""

from rtgo_jax.custom.annealing import Annealing as Annealing
from rtgo_jax.custom.host import Learning as Learning
from rtgo_jax.custom.moves import Exchange as Exchange
from rtgo_jax.custom.moves import Insertion as Insertion
from rtgo_jax.custom.problem import Custom as Custom
