"""From a plain cost to the parts in which a move is evaluated.

Each guess is checked against whole evaluations of sample permutations. A walk is judged by the whole cost in
the end, so a guess that passes and is wrong costs time, and never an answer.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import lax

from rtgo_jax.core import mappings
from rtgo_jax.core.hashing import host_order
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.traced import Traced
from rtgo_jax.core.traced_data import is_traced
from rtgo_jax.custom.deltas.elements import Obstacle
from rtgo_jax.custom.deltas.graph import Cost, Graph, Numbers
from rtgo_jax.custom.deltas.sums import Study, split, study
from rtgo_jax.custom.deltas.tables import Links, Pairs, agree, links_in, pairs_in, probed_links
from rtgo_jax.custom.deltas.terms import Terms
from rtgo_jax.custom.deltas.whole import Rest, Whole, loops_over_numbers

_SAMPLES = 6
_FEWEST_ITEMS = 6
_MOST_PARTS = 12


class Deltas(NamedTuple):
    """Tables and parts whose changes add up to that of the cost. Their leaves depend on the data.

    Each can `describe` how it evaluates a move, after the word "from". It knows about the operations that
    this takes: the `work` of one move, and on the host the `usual_work` of those that a walk tends to try.

    A table gives a move's `change` before the move is made. A part needs the old order, the new one and its
    own `memory`. It also gives a function from whether the move is kept to its next memory.
    """

    graph: Graph
    links: Links | None = None
    pairs: Pairs | None = None
    parts: tuple[Terms | Rest | Whole, ...] = ()

    @property
    def tables(self) -> list[Links | Pairs]:
        return [table for table in (self.links, self.pairs) if table]

    @property
    def ranking(self) -> Pairs | None:
        """The table of pairs, if it is the whole cost."""
        return None if self.links or self.parts else self.pairs

    def usual_work(self) -> float:
        return sum(each.usual_work(self.graph.n) for each in (*self.tables, *self.parts))


def derive(cost_fn: Traced, n: int, data: Sequence[Numbers], before: Array | None) -> tuple[Deltas, str]:
    """The deltas of the first result of ``cost_fn(permutation, data)``, and a note on them for the user."""
    mappings.make_room()
    cost = Cost(Graph(cost_fn, n, data), data)
    try:
        with np.errstate(all="ignore"):  # a cost may be infinite, or overflow
            deltas, obstacles = _taken_apart(cost, before)
    except Exception as error:  # whatever JAX can trace must still be searched
        cause = error if isinstance(error, Obstacle) else f"its trace could not be taken apart ({error!r})"
        deltas, obstacles = Deltas(cost.graph, parts=(Whole.of(cost),)), [str(cause)]
    ways = dict.fromkeys(each.describe() for each in (*deltas.tables, *deltas.parts))
    since = f", since {' and '.join(dict.fromkeys(obstacles))}" if obstacles else ""
    return deltas, f"A move is evaluated from {', plus '.join(ways)}{since}."


def _taken_apart(cost: Cost, before: Array | None) -> tuple[Deltas, list[str]]:
    """With what kept some sums from being evaluated term by term."""
    graph = cost.graph
    if is_traced(cost.data):
        raise Obstacle("its data is traced")
    if any((node.equation and node.equation.effects) or "callback" in node.name for node in graph.nodes):
        raise Obstacle("it calls back to Python")
    if graph.n < _FEWEST_ITEMS:
        raise Obstacle(f"it has fewer than {_FEWEST_ITEMS} items")
    samples = np.stack([host_order(key, graph.n) for key in range(_SAMPLES)])
    studies, others, obstacles = [], [], []
    for total in split(cost):
        try:
            studies.append(study(cost, total, samples))
        except Obstacle as obstacle:
            others.append(total)
            obstacles.append(str(obstacle))

    studies = [each for each in studies if each.slots]
    deltas = _tables_and_terms(cost, studies, samples, before)
    rest = Whole.of(cost, others if studies else None)
    if studies:
        costs, of_rest = map(np.asarray, _whole_values(cost, rest, samples))
        if not agree(sum(each.values for each in studies) + of_rest, costs, cost):
            raise Obstacle("its terms, taken one by one, did not add up to it")
        if not others:
            return deltas, []
    if loops_over_numbers(graph) and (table := probed_links(cost, samples)) is not None:
        return Deltas(graph, Links.of(cost, table, before)), []
    try:
        return deltas._replace(parts=(*deltas.parts, Rest.of(cost, rest, samples[0]))), []
    except Obstacle as obstacle:
        return deltas._replace(parts=(*deltas.parts, rest)), [str(obstacle)] if str(obstacle) else obstacles


def _tables_and_terms(cost: Cost, studies: list[Study], samples: Array, before: Array | None) -> Deltas:
    """Sums may be a tour only together, as where a loop adds link after link."""
    if len(studies) > 1 and (table := links_in(cost, studies, samples)) is not None:
        return Deltas(cost.graph, Links.of(cost, table, before))
    links, pairs, terms = [], [], list[Terms]()
    for each in studies:
        if (table := links_in(cost, [each], samples)) is not None:
            links.append(table)
        elif (table := pairs_in(cost, each, samples)) is not None:
            pairs.append(table)
        elif len(terms) < _MOST_PARTS:
            terms.append(Terms.of(cost, each))
        else:
            raise Obstacle(f"it adds more than {_MOST_PARTS} sums, and not the elements of one array")
    tour = Links.of(cost, np.sum(links, axis=0), before) if links else None
    ranking = Pairs.of(cost, np.sum(pairs, axis=0)) if pairs else None
    return Deltas(cost.graph, tour, ranking, tuple(terms))


@mappings.droppable
@jax.jit
def _whole_values(cost: Cost, rest: Whole, samples: Array) -> tuple[jax.Array, jax.Array]:
    """The cost of each sample, and the share of it that was not taken apart."""
    return lax.map(lambda items: (cost.value(items), rest.value(cost, items)), samples)
