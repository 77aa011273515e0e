"""Which operators serve which flowshops."""

from __future__ import annotations

from rtgo_jax.core.operator import Operator
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.errors import InputError
from rtgo_jax.flowshop.insertion import Insertion
from rtgo_jax.flowshop.neh import Neh
from rtgo_jax.flowshop.plants.annealing import Dispatching, Resequencing
from rtgo_jax.flowshop.plants.tensors import PlantTensors
from rtgo_jax.flowshop.variants import tours
from rtgo_jax.flowshop.variants.annealing import Annealing
from rtgo_jax.flowshop.variants.forward import Forward
from rtgo_jax.flowshop.variants.segments import Segments
from rtgo_jax.flowshop.variants.tensors import VariantTensors
from rtgo_jax.table.roles import Start


def check_suits(operator: Operator, tensors: Tensors) -> None:
    """Refuse a flowshop's operator that would misread these tensors. One that is not named here is plain."""
    if operator.kind is None or isinstance(operator, Insertion):
        return
    name, is_start = f"flowshop.{type(operator).__name__}", isinstance(operator, Start)
    if (for_plants := isinstance(operator, Dispatching | Resequencing)) != isinstance(tensors, PlantTensors):
        instead = "Dispatching" if is_start else "Resequencing or Insertion"
        raise InputError(
            f"{name} is for plants only" if for_plants else f"{name} is not for plants: take {instead}"
        )
    if for_plants or isinstance(operator, Neh):
        return
    for_variants = isinstance(operator, Annealing | Forward | Segments)
    if not isinstance(tensors, VariantTensors):
        if for_variants:
            instead = "Beam or Neh" if is_start else "Tabu or Insertion"
            raise InputError(f"{name} is for variants, and this is a plain makespan problem: take {instead}")
    elif not for_variants:
        instead = "Forward or Neh" if is_start else "Annealing or Insertion"
        raise InputError(f"{name} knows only the plain makespan problem, not this variant: take {instead}")
    elif isinstance(operator, Segments) and not tensors.form.neighbours:
        raise InputError(
            f"{name} needs the makespan with waiting='none', no release times, no skipped machines, "
            f"and 2 to {tours.MOST_JOBS:,} jobs (fewer with over 40 machines): take Annealing"
        )
