"""The permutation flowshop."""

from rtgo_jax.flowshop.beam import Beam as Beam
from rtgo_jax.flowshop.insertion import Insertion as Insertion
from rtgo_jax.flowshop.neh import Neh as Neh
from rtgo_jax.flowshop.plants.annealing import Dispatching as Dispatching
from rtgo_jax.flowshop.plants.annealing import Resequencing as Resequencing
from rtgo_jax.flowshop.problem import FlowShop as FlowShop
from rtgo_jax.flowshop.rebuild import Rebuild as Rebuild
from rtgo_jax.flowshop.schedule import Schedule as Schedule
from rtgo_jax.flowshop.tabu import Tabu as Tabu
from rtgo_jax.flowshop.variants.annealing import Annealing as Annealing
from rtgo_jax.flowshop.variants.forward import Forward as Forward
from rtgo_jax.flowshop.variants.segments import Segments as Segments
