"""The work of the QAP's CUDA searches, counted on the simulator. Run it to print a table."""

import dataclasses
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import rtgo_jax as rtgo
from rtgo_jax.backends.backend import Request
from rtgo_jax.backends.cuda import cards, inspection
from rtgo_jax.backends.cuda.backend import Cuda

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from simulator import simulated_gpu

# One multiprocessor is simulated. These many agents on it are launched as 40 times as many are on a whole T4.
CARD = dataclasses.replace(cards.T4, multiprocessors=1)
MANY, FEW = 16, 1
LATER_SESSION = 50


class Counts(NamedTuple):
    """One agent's part of all the launches of a local search, and the resources of its kernel on a T4."""

    label: str
    instructions: float
    sectors: float
    wavefronts: float
    resources: inspection.Resources


def random_problem(n, symmetric, top=100):
    """Entries from 0 to ``top - 1``, with zero diagonals."""
    matrices = np.random.default_rng(0).integers(0, top, (2, n, n)) * (1 - np.eye(n, dtype=int))
    if symmetric:
        matrices = np.triu(matrices) + np.triu(matrices).swapaxes(1, 2)
    return rtgo.QAP(*matrices)


def random_children(problem, agents):
    """What the first session searches from."""
    return np.random.default_rng(1).permuted(
        np.tile(np.arange(problem.n, dtype=np.int32), (agents, 1)), axis=1
    )


def later_children(problem, agents):
    """Children by SBX of the paper's group after `LATER_SESSION` sessions."""
    ideas = rtgo.solve(problem, method="paper", sessions=LATER_SESSION, seed=0).state.permutations
    sbx = rtgo.Sbx("U/P/PM")
    keys = jax.random.split(jax.random.key(0), agents)
    return np.asarray(jax.vmap(sbx)(keys, ideas[:agents], ideas[1 : agents + 1]), np.int32)


def count(label, problem, search, children):
    """Run a local search from `children` on the simulator."""
    agents = len(children)
    keys = np.random.default_rng(2).integers(0, 2**32, agents, dtype=np.uint32)
    request = Request(agents, 0, np.zeros(2, np.int32))

    def improve(tensors, keys, children):
        return Cuda(card=CARD).new_ideas(
            problem.bare(tensors), None, search, request, (keys, children, children)
        )

    with simulated_gpu(CARD) as gpu:
        jax.block_until_ready(jax.jit(improve)(problem.tensors, keys, children))
    totals = (sum(getattr(launch, name) for launch in gpu.launches) for name in Counts._fields[1:4])
    (own,) = (launch for launch in gpu.launches if launch.name == f"qap_{search.name}")
    return Counts(label, *(total / agents for total in totals), inspection.resources(own.configuration, "T4"))


def exchange_counts(n=100, top=100, agents=MANY):
    """An exchange search: symmetric and not, from random permutations and in a later session."""
    rows = []
    for form in ("symmetric", "asymmetric"):
        problem = random_problem(n, form == "symmetric", top)
        for start, children in (("random", random_children), (f"session {LATER_SESSION}", later_children)):
            label = f"exchange, n = {n}, {form}, {start}"
            rows.append(count(label, problem, rtgo.qap.Exchange(), children(problem, agents)))
    return rows


def tabu_counts(n=100, top=100, agents=FEW):
    """A tabu search of 2n steps from random permutations, with its set-up: symmetric and not."""
    rows = []
    for form in ("symmetric", "asymmetric"):
        problem = random_problem(n, form == "symmetric", top)
        search = rtgo.qap.Tabu(steps=2 * n, tenure=4 * n)
        label = f"tabu, n = {n}, {form}, {2 * n} steps"
        rows.append(count(label, problem, search, random_children(problem, agents)))
    return rows


def main():
    print(f"{'':44} instructions    sectors wavefronts registers spilled occupancy")
    for label, instructions, sectors, wavefronts, used in [
        *exchange_counts(),
        *tabu_counts(30),
        *tabu_counts(),
    ]:
        print(
            f"{label:44} {instructions:12,.0f} {sectors:10,.0f} {wavefronts:10,.0f} "
            f"{used.registers:9} {used.spilled_bytes:7} {used.occupancy:9.0%}"
        )


if __name__ == "__main__":
    main()
