"""A kernel reads Python's settings by name, and a deadline cuts it."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import support
from simulator import needs_simulator, simulated_gpu
from simulator.harness import source_file

import rtgo_jax as rtgo
from rtgo_jax.backends.backend import CUT, DONE, Request
from rtgo_jax.backends.cuda import cards, clock
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.table.roles import NoSearch

pytestmark = needs_simulator


def run(body, operator, control, block=1):
    source = f"""#include "common/call.cuh"
    RTGO_KERNEL test(const rtgo::Traits* traits, const rtgo::Settings* settings, int* out) {{
      if (!rtgo::enter(traits, settings, out)) return;
      {body}
    }}"""
    call = Call(cards.T4, support.flowshop(7, 3).tensors, operator, Request(5, -1, control))
    kernel = Kernel(source_file(source), "test", call.defines, 1, block)
    return launch(kernel, jax.ShapeDtypeStruct((4,), jnp.int32), call.tensors.traits, call.words)


def test_fields_have_pythons_names():
    body = """
    out[0] = traits->machines; out[1] = settings->request.active;
    out[2] = settings->own.tenure; out[3] = settings->own.steps;"""
    with simulated_gpu():
        assert run(body, rtgo.qap.Tabu(steps=9, tenure=4), np.zeros(2, np.int32)).tolist() == [3, 5, 4, 9]


@pytest.mark.parametrize("poll", ["block_out_of_time", "team_out_of_time"])
@pytest.mark.parametrize(
    "began", [0, 2**47 - 2**20, 2**48 - 2**20]
)  # the ticks wrap round during the last two
def test_a_deadline_cuts_work_and_the_status_says_so(poll, began):
    body = f"""
    int passes = 0;
    while (passes < 20000 && !rtgo::{poll}(*settings)) ++passes;
    if (threadIdx.x == 0) out[0] = passes;"""

    @jax.jit
    def work(control):
        control = clock.deadline_after(control)
        passes = run(body, NoSearch(), control, block=64)
        return passes[0], clock.status_after(control, passes), control[1]

    with simulated_gpu() as gpu:

        def outcome(seconds):
            gpu.time = began
            return [int(each) for each in work(np.array([clock.ticks(seconds), 77], np.int32))]

        assert outcome(math.inf) == outcome(1) == [20000, DONE, 77]
        passes, status, _ = outcome(0.002)
        assert (0 < passes < 20000, status) == (True, CUT)
        assert gpu.time - began == pytest.approx(2e6, rel=0.1)
        assert outcome(-1)[1] == CUT
