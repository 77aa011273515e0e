"""From a plain cost to the parts in which a move is evaluated.

Each guess is checked against whole evaluations of sample permutations. A walk is judged by the whole cost in
the end, so a guess that passes and is wrong costs time, and never an answer.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax

from rtgo_jax.core import mappings
from rtgo_jax.core.hashing import host_order
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.tensors import static
from rtgo_jax.custom.deltas import tables
from rtgo_jax.custom.deltas.elements import Obstacle
from rtgo_jax.custom.deltas.graph import Graph
from rtgo_jax.custom.deltas.part import Cost, Part
from rtgo_jax.custom.deltas.sums import Study, Sum, split, study
from rtgo_jax.custom.deltas.terms import Terms
from rtgo_jax.custom.deltas.whole import Rest, Whole, loops_over_numbers

_SAMPLES = 6
_FEWEST_ITEMS = 6
_MOST_PARTS = 12


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Deltas:
    """Parts whose changes add up to that of the cost."""

    parts: tuple[Part, ...]
    graph: Graph = static()

    @property
    def is_ranking(self) -> bool:
        """Whether a table of pairs is the whole cost."""
        return [type(part) for part in self.parts] == [tables.Pairs]

    def usual_work(self) -> float:
        """About the operations of a move, over the mix that a walk tends to find. It is for the host."""
        return sum(part.usual_work(self.graph.n) for part in self.parts)


def derive(cost_fn: Callable[..., Any], n: int, data: Any, before: Array | None = None) -> tuple[Deltas, str]:
    """The deltas of the first result of ``cost_fn(permutation, data)``, and a note on them for the user.

    `cost_fn` must be hashable, and equal only to functions that compute the same. `data` is in NumPy.
    """
    mappings.make_room()
    cost = Cost(Graph(cost_fn, n, data), data)
    samples = np.stack([host_order(key, n) for key in range(_SAMPLES)])
    try:
        parts, obstacles = _parts(cost, samples, before)
    except Exception as error:  # whatever JAX can trace must still be searched
        cause = (
            str(error) if isinstance(error, Obstacle) else f"its trace could not be taken apart ({error!r})"
        )
        parts, obstacles = [Whole.of(cost, [Sum(cost.graph.cost, np.ones(()))])], [cause]
    note = "A move is evaluated from " + ", plus ".join(dict.fromkeys(part.describe() for part in parts))
    if obstacles:
        note += f", since {' and '.join(dict.fromkeys(obstacles))}"
    return Deltas(tuple(parts), cost.graph), note + "."


def whole_evaluations(cost_fn: Callable[..., Any], n: int, data: Any) -> Deltas:
    """The deltas that need only the shapes of the data."""
    graph = Graph(cost_fn, n, data)
    return Deltas((Whole.of(Cost(graph, data), [Sum(graph.cost, np.ones(()))]),), graph)


def _parts(cost: Cost, samples: Array, before: Array | None) -> tuple[list[Part], list[str]]:
    graph, data = cost
    if any((node.equation and node.equation.effects) or "callback" in node.name for node in graph.nodes):
        raise Obstacle("it calls back to Python")
    if graph.n < _FEWEST_ITEMS:
        raise Obstacle(f"it has fewer than {_FEWEST_ITEMS} items")
    studies, others, obstacles = [], [], []
    for total in split(graph, data):
        try:
            studies.append(study(graph, data, total, samples))
        except Obstacle as obstacle:
            others.append(total)
            obstacles.append(str(obstacle))

    studies = [each for each in studies if each.slots]
    parts = _tables_and_terms(cost, studies, samples, before)
    rest = Whole.of(cost, others if parts else [Sum(graph.cost, np.ones(()))])
    if parts:
        costs, of_rest = map(np.asarray, _whole_values(graph, rest, samples, data))
        with np.errstate(all="ignore"):
            if not tables.agree(sum(each.values for each in studies) + of_rest, costs, cost):
                raise Obstacle("its terms, taken one by one, did not add up to it")
    if parts and not rest.nodes:
        return parts, []
    if loops_over_numbers(graph) and (table := tables.probed_links(cost, samples)) is not None:
        return [tables.Links.of(cost, table, before)], []
    try:
        return [*parts, Rest.of(cost, rest, samples[0])], []
    except Obstacle as obstacle:
        return [*parts, rest], [str(obstacle)] if str(obstacle) else obstacles


def _tables_and_terms(cost: Cost, studies: list[Study], samples: Array, before: Array | None) -> list[Part]:
    """Sums may be a tour only together, as where a loop adds link after link."""
    together = tables.links_in(cost, studies, samples) if len(studies) > 1 else None
    links, pairs, terms = [] if together is None else [together], [], list[Part]()
    for each in studies if together is None else ():
        if (table := tables.links_in(cost, [each], samples)) is not None:
            links.append(table)
        elif (table := tables.pairs_in(cost, each, samples)) is not None:
            pairs.append(table)
        elif len(terms) < _MOST_PARTS:
            terms.append(Terms.of(cost, each))
        else:
            raise Obstacle(f"it adds more than {_MOST_PARTS} sums, and not the elements of one array")
    with np.errstate(all="ignore"):
        return [
            *([tables.Links.of(cost, sum(links), before)] if links else []),
            *([tables.Pairs.of(cost, sum(pairs))] if pairs else []),
            *terms,
        ]


@functools.partial(jax.jit, static_argnums=0)
def _whole_values(graph: Graph, rest: Whole, samples: Array, data: Any) -> tuple[jax.Array, jax.Array]:
    """The cost of each sample, and the share of it that was not taken apart."""

    def values(items: jax.Array) -> tuple[jax.Array, jax.Array]:
        return graph.value(items, data), rest.value(Cost(graph, data), items)

    return lax.map(values, samples)


mappings.droppable(_whole_values)
