"""The quadratic assignment problem."""

from rtgo_jax.qap.annealing import Annealing as Annealing
from rtgo_jax.qap.blocks import Blocks as Blocks
from rtgo_jax.qap.ejection import Ejection as Ejection
from rtgo_jax.qap.exchange import Exchange as Exchange
from rtgo_jax.qap.growth import Growth as Growth
from rtgo_jax.qap.problem import QAP as QAP
from rtgo_jax.qap.relaxation import Relaxation as Relaxation
from rtgo_jax.qap.tabu import Tabu as Tabu
