"""The order in which the relaxation start tries its methods."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator

import numpy as np

from rtgo_jax.core.hashing import host_fork, host_order
from rtgo_jax.core.inputs import Array
from rtgo_jax.qap.relaxed.assignment import ascended
from rtgo_jax.qap.relaxed.frank_wolfe import by_strength, frank_wolfe, strengths
from rtgo_jax.qap.relaxed.gains import CutError, Gains
from rtgo_jax.qap.relaxed.graduated import Graduated, Schedule
from rtgo_jax.qap.relaxed.refinement import exact_match
from rtgo_jax.qap.tensors import QapTensors
from rtgo_jax.table.host_start import StartRequest

_LIKENESS = 2.0  # the edges that it costs to pair nodes with a feature 1.4 standard deviations apart


def proposals(
    tensors: QapTensors, request: StartRequest, climbs: int, gradations: int, steps: int
) -> Iterator[Array]:
    """The cheapest ideas come first, as any may be optimal and the time may end at any point."""
    work = steps * (2**18 + 8 * tensors.length**2)  # about the time of one run
    if (idea := exact_match(tensors, work, request.stopped)) is not None:
        yield idea
    try:
        gains = Gains(tensors, request.stopped)
    except CutError:
        yield by_strength(-strengths(tensors.matrices[0]), strengths(tensors.matrices[1]))[0]
        return
    yield by_strength(strengths(gains.first), strengths(gains.second))[0]
    with contextlib.suppress(CutError):
        graduated = functools.cache(lambda: Graduated(gains))
        for run in range(max(climbs, gradations)):
            if run < climbs:
                towards = host_order(host_fork(request.key, 2 * run), gains.n) if run else None
                yield from frank_wolfe(gains, steps, towards)
            if run < gradations:
                schedule = _schedule(host_fork(request.key, 2 * run + 1), run, gradations, steps)
                yield from ascended(gains, graduated().run(schedule))


def _schedule(key: int, run: int, runs: int, steps: int) -> Schedule:
    """The usual schedule, which among several is the shortest, and then random variations of it."""
    if run == 0:
        return Schedule(steps if runs == 1 else (steps + 1) // 2, 1.0, np.full(5, _LIKENESS))
    factors = np.square(0.4 + host_fork(key, np.arange(7)) / 2**32)  # from 0.16 to 2
    return Schedule(steps, float(factors[0]), _LIKENESS * factors[1] * factors[2:])
