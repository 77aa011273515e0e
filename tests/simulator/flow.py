"""Order a kernel's instructions so that a warp reconverges if its lanes that are furthest behind go first.

An instruction comes before all that it can reach without going round a loop. A loop is contiguous, and ends
in a single jump back, where its lanes wait for each other. So the two sides of a branch join at their first
common instruction, and lanes that leave a loop wait for the rest. That is the earliest that a card can
reconverge. A card does not promise it.
"""

import heapq

from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


def arrange(successors):
    """The nodes of a graph that begins at node 0, in order. `successors` is a list of lists.

    The list gains a node for the jump at the end of each loop, and edges to a loop's head go to that instead.
    """
    reached = {0}
    pending = [0]
    while pending:
        fresh = set(successors[pending.pop()]) - reached
        reached |= fresh
        pending.extend(fresh)
    return _arrange(successors, sorted(reached), entered={0})


def _arrange(successors, nodes, entered):
    inside = set(nodes)
    edges = [(node, after) for node in nodes for after in successors[node] if after in inside]
    part_of = _strong_parts(nodes, edges)
    entered = entered | {after for node, after in edges if part_of[node] != part_of[after]}
    order = []
    for part in _in_topological_order(part_of, edges):
        if len(part) == 1 and part[0] not in successors[part[0]]:
            order.extend(part)
            continue
        head = min(entered.intersection(part))
        jump = len(successors)
        for node in part:
            successors[node] = [jump if after == head else after for after in successors[node]]
        successors.append([head])
        order.extend([*_arrange(successors, part, entered.intersection(part)), jump])
    return order


def _strong_parts(nodes, edges):
    """For each node, the first of the nodes that it can reach and be reached from."""
    index = {node: place for place, node in enumerate(nodes)}
    ends = [index[node] for node, _ in edges], [index[after] for _, after in edges]
    graph = coo_array(([1] * len(edges), ends), shape=(len(nodes), len(nodes)))
    labels = connected_components(graph, connection="strong")[1].tolist()
    first = {}
    return {node: first.setdefault(label, node) for node, label in zip(nodes, labels, strict=True)}


def _in_topological_order(part_of, edges):
    members = {part: [] for part in part_of.values()}
    for node, part in part_of.items():
        members[part].append(node)
    later = {part: [] for part in members}
    awaited = dict.fromkeys(members, 0)
    for node, after in edges:
        if part_of[node] != part_of[after]:
            later[part_of[node]].append(part_of[after])
            awaited[part_of[after]] += 1
    ready = sorted(part for part, count in awaited.items() if not count)
    while ready:
        part = heapq.heappop(ready)
        yield members[part]
        for after in later[part]:
            awaited[after] -= 1
            if not awaited[after]:
                heapq.heappush(ready, after)
