"""The work of the flowshop's CUDA searches, counted on the simulator. Run it to print a table."""

import dataclasses
import itertools
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import rtgo_jax as rtgo
from rtgo_jax.backends.backend import Request
from rtgo_jax.backends.cuda import cards, inspection
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.backends.native import Native
from rtgo_jax.core import hashing, scores
from rtgo_jax.flowshop import insertion, objective
from rtgo_jax.table.roles import NoSearch

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from simulator import simulated_gpu

# One multiprocessor is simulated. A group on it is launched as one 40 times as large is on a whole T4.
CARD = dataclasses.replace(cards.T4, multiprocessors=1)


class Counts(NamedTuple):
    """All of a search's work over the BestInserts or tabu steps done, and its resources on a T4."""

    label: str
    instructions: float
    sectors: float
    wavefronts: float
    resources: inspection.Resources


def random_problem(n, m, top=100):
    """Times from 1 to ``top - 1``, as Taillard draws them."""
    return rtgo.FlowShop(np.random.default_rng(0).integers(1, top, (n, m)))


def session_children(problem, agents, session):
    """The keys and the children with which the local search begins in a session of the paper's method."""
    seen = []

    class Watched(Native):
        def new_ideas(self, problem, sbx, search, request, rows):
            children = super().new_ideas(problem, sbx, NoSearch(), request, rows).ideas
            jax.debug.callback(lambda *arrays: seen.append(arrays), rows[0], children)
            return super().new_ideas(problem, sbx, search, request, rows)

    state = rtgo.init(problem, method="paper", agents=agents, backend="native")
    method = dataclasses.replace(state.method, backend=Watched(**vars(state.method.backend)))
    state = dataclasses.replace(state, method=method)
    for _ in range(session):
        state = rtgo.step(problem, state)
    jax.effects_barrier()
    return tuple(map(np.asarray, seen[-1]))


def best_inserts(problem, keys, children):
    """How many BestInserts the definition makes for a group, and the makespans at which it ends."""
    n = problem.n

    @jax.jit
    def one_pass(times, keys, number, orders):
        def best_places(rest, job):
            spans = objective.spans_by_diagonal(times, rest, job)
            return spans == spans.min(axis=0)[None], spans.min(axis=0)

        def step(index, now):
            return insertion.best_insert(best_places, hashing.fork(ties, index), now[0], jobs[index])

        jobs = jax.vmap(hashing.random_order, (0, None, None), 1)(hashing.fork(keys, 2 * number), n, n)
        ties = hashing.fork(keys, 2 * number + 1)
        before = objective.last_by_diagonal(times, orders)
        return *jax.lax.fori_loop(0, n, step, (orders, before)), before

    orders, improving = children.T, np.ones(len(keys), bool)
    passes, makespans = 0, np.zeros(len(keys), np.int64)
    for number in itertools.count():
        with problem.tensors.arithmetic():
            times = scores.numbers(problem.tensors)[0]
            orders, after, before = jax.device_get(one_pass(times, hashing.fork(keys, 1), number, orders))
        passes += improving.sum()
        makespans[improving] = after[improving]
        improving &= after < before
        if not improving.any():
            return int(passes) * n, makespans


def simulate(problem, search, keys, children):
    """The launches of a local search, its own last, and the ideas' makespans."""
    request = Request(len(keys), 0, np.zeros(2, np.int32))

    def improve(tensors, keys, children):
        rows = keys, children, children
        return Cuda(card=CARD).new_ideas(problem.bare(tensors), None, search, request, rows).ideas

    with simulated_gpu(CARD) as gpu:
        ideas = np.asarray(jax.jit(improve)(problem.tensors, keys, children))
    return gpu.launches, problem.costs(ideas)


def shared_out(label, launches, done):
    totals = (sum(getattr(launch, name) for launch in launches) for name in Counts._fields[1:4])
    resources = inspection.resources(launches[-1].configuration, "T4")
    return Counts(label, *(total / done for total in totals), resources)


def insertion_counts(n=50, m=20, agents=128, session=1, top=100):
    """One agent's BestInsert in a session. Teams that idle until their warp is done are counted too.

    With 20 machines, 128 agents give each team of a multiprocessor one. More agents idle less.
    """
    problem = random_problem(n, m, top)
    keys, children = session_children(problem, agents, session)
    done, expected = best_inserts(problem, keys, children)
    launches, found = simulate(problem, rtgo.flowshop.Insertion(), keys, children)
    if not np.array_equal(found, expected):
        raise AssertionError("the kernel and the definition differ, so the count of BestInserts is void")
    label = f"BestInsert, {n} × {m}, {problem.tensors.bits} bits, {agents} agents, session {session}"
    return shared_out(label, launches, done)


def tabu_counts(n=50, m=20, agents=1, steps=200, top=100):
    """One step of a walk with the default reach and tenure, and its part of the set-up."""
    problem = random_problem(n, m, top)
    keys, children = (part[:agents] for part in session_children(problem, max(agents, 4), 2))
    launches, _ = simulate(
        problem, rtgo.flowshop.Tabu(steps=steps).completed(problem.tensors), keys, children
    )
    return shared_out(f"tabu step, {n} × {m}, {problem.tensors.bits} bits", launches, agents * steps)


def show(counts):
    label, instructions, sectors, wavefronts, used = counts
    print(
        f"{label:56} {instructions:12,.0f} {sectors:10,.0f} {wavefronts:10,.0f} "
        f"{used.registers:9} {used.spilled_bytes:7} {used.occupancy:9.0%}",
        flush=True,
    )


def main():
    print(f"{'':56} instructions    sectors wavefronts registers spilled occupancy")
    for agents, session in itertools.product((128, 512), (1, 20)):
        show(insertion_counts(50, 20, agents, session))
    show(insertion_counts(500, 20, 128, 3))
    for n in (50, 500):
        show(tabu_counts(n, 20))


if __name__ == "__main__":
    main()
