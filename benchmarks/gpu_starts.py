"""The work of the CUDA kernels for SBX and for the flowshop's starts, counted on the simulator.

Run it to print a table.
"""

import dataclasses
import functools
import importlib
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import rtgo_jax as rtgo
from rtgo_jax.backends.backend import COMBINE, Request
from rtgo_jax.backends.cuda import cards, inspection
from rtgo_jax.backends.cuda.call import Call

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from simulator import simulated_gpu

# One multiprocessor is simulated. It gets the launches that a whole T4 gets for 40 times the agents.
CARD = dataclasses.replace(cards.T4, multiprocessors=1, cache_bytes=cards.T4.cache_bytes // 40)


class Counts(NamedTuple):
    """A kernel's work for one agent or for one node of a beam, and its resources on a T4."""

    label: str
    instructions: float
    sectors: float
    wavefronts: float
    resources: inspection.Resources


def flowshop(n, m):
    """Times from 1 to 99, as in Taillard's instances."""
    return rtgo.FlowShop(np.random.default_rng(0).integers(1, 100, (n, m)))


def qap(n):
    return rtgo.QAP(*np.random.default_rng(0).integers(0, 100, (2, n, n)))


def launches(problem, name, operator, agents, perturbation=COMBINE):
    """The launches of one operator on random ideas, by their kernels' names."""
    rng = np.random.default_rng(1)
    keys = rng.integers(0, 2**32, agents, dtype=np.uint32)
    shape = (2 if name == "combine" else 1, agents, 1)
    ideas = rng.permuted(np.tile(np.arange(problem.n, dtype=np.int32), shape), axis=2)
    request = Request(agents, perturbation, np.zeros(2, np.int32))
    call = Call(CARD, problem.tensors, operator.completed(problem.tensors), request)
    module = importlib.import_module(f"rtgo_jax.{problem.kind}.cuda.{name}")
    with simulated_gpu(CARD) as gpu:
        jax.block_until_ready(jax.jit(functools.partial(module.run, call))(keys, *ideas))
    return {launch.name: launch for launch in gpu.launches}


def counts(label, launch, units):
    work = launch.instructions, launch.sectors, launch.wavefronts
    return Counts(label, *(total / units for total in work), inspection.resources(launch.configuration, "T4"))


def combination_counts(agents=64):
    """For one agent, with parents that are unrelated."""
    cases = [
        ("50 × 20", flowshop(50, 20), "MP(2P/O/-)", COMBINE),
        ("500 × 20", flowshop(500, 20), "MP(2P/O/-)", COMBINE),
        ("QAP 100", qap(100), "U/P/PM", COMBINE),
        ("QAP 100", qap(100), "MP(U/P/R)", COMBINE),
        ("QAP 100", qap(100), "U/P/PM", 2**14),
    ]
    rows = []
    for size, problem, sbx, share in cases:
        launch = launches(problem, "combine", rtgo.Sbx(sbx), agents, share)["combine"]
        rows.append(
            counts(f"{sbx if share == COMBINE else 'perturbation'}, {size}, an agent", launch, agents)
        )
    return rows


def beam_counts(cases=((50, 20, 1024), (100, 5, 256), (500, 20, 32))):
    """For one node of one level, whose children are n / 2 on average: a scout, and a wide beam."""
    rows = []
    for n, m, width in cases:
        found = launches(flowshop(n, m), "beam", rtgo.flowshop.Beam(width=width, scouts=1, beams=1), 1)
        for kernel, nodes in (("scouts", -(-width // 8)), ("wide_beams", width)):
            rows.append(counts(f"beam of {nodes}, {n} × {m}, a node", found[kernel], n * nodes))
    return rows


def neh_counts(cases=((50, 20), (200, 20)), agents=128):
    """For one agent's whole schedule."""
    found = {case: launches(flowshop(*case), "neh", rtgo.flowshop.Neh(), agents)["neh"] for case in cases}
    return [counts(f"NEH, {n} × {m}, an agent", launch, agents) for (n, m), launch in found.items()]


def all_counts():
    """The `Counts` of all three."""
    return [*combination_counts(), *beam_counts(), *neh_counts()]


def main():
    print(f"{'':36} instructions    sectors wavefronts registers spilled occupancy")
    for label, instructions, sectors, wavefronts, used in all_counts():
        print(
            f"{label:36} {instructions:12,.0f} {sectors:10,.0f} {wavefronts:10,.0f} "
            f"{used.registers:9} {used.spilled_bytes:7} {used.occupancy:9.0%}"
        )


if __name__ == "__main__":
    main()
