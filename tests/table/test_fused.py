"""The table's CUDA kernels give what its JAX code defines."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import support
from simulator import needs_simulator, simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.backends.backend import CUT, DONE, Ideas
from rtgo_jax.backends.cuda import cards
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.core.hashing import random_order
from rtgo_jax.core.integers import WORST, to_words
from rtgo_jax.table import fused, group
from rtgo_jax.table.advance import advance
from rtgo_jax.table.seating import neighbours

pytestmark = needs_simulator


# With 700 seats, six blocks have about 117 agents each: some overflow the room of 115, and some do not.
@pytest.mark.parametrize(("seats", "room"), [(1, None), (5003, None), (700, 115)])
def test_neighbours(seats, room):
    keys = np.array([1, 2**32 - 1, 77, 5], np.uint32)
    sizes = np.array([seats, seats // 2 + 1, min(seats, 3), 1], np.int32)
    expected = jax.vmap(lambda key, size: neighbours(random_order(key, size, seats), size))(keys, sizes)
    with simulated_gpu(backwards=seats == 700):
        found = jax.vmap(lambda key, size: fused.random_neighbours(key, size, seats, room))(keys, sizes)
    assert np.array_equal(found, np.where(np.arange(seats) < sizes[:, None], expected, 0))


def test_settling(monkeypatch):
    """The scores tie often, and differ in either word. Each case has its own flags and its own new ideas."""
    cases, seats, n = 96, 301, 37
    rng = np.random.default_rng(0)
    problem = support.flowshop(n, 2)
    state = rtgo.init(problem, agents=seats, renewal=rtgo.Renewal(patience=3), backend="jax")
    values = np.array([-(2**40), -5, 7, 2**31, 2**32 + 1, 2**40, WORST])

    def scores(*shape):
        least = rng.integers(0, 5, (cases, *[1] * len(shape)))
        return to_words(values[rng.integers(least, len(values), (cases, *shape))])

    def ideas(*shape):
        return rng.integers(0, n, (cases, *shape, n), np.int32)

    fields = {"ideas": ideas(seats), "scores": scores(seats), "best_idea": ideas(), "best_score": scores()}
    fields["stale"] = rng.integers(0, 4, cases, np.int32)
    new = Ideas(ideas(seats), scores(seats), rng.choice(np.array([DONE, DONE, CUT], np.int32), cases))
    running = rng.random(cases) < 0.8

    def outcomes(method):
        def one(own_fields, own_new, own_running):
            monkeypatch.setattr(group, "combine_and_improve", lambda *_: own_new)
            return advance(
                problem, method, state.group.replace(**own_fields), jnp.zeros(2, jnp.int32), own_running
            )

        return jax.device_get(jax.jit(jax.vmap(one))(fields, new, running))

    with simulated_gpu():
        found = outcomes(dataclasses.replace(state.method, backend=Cuda(card=cards.T4)))
    jax.tree.map(np.testing.assert_array_equal, found, outcomes(state.method))
    assert len(set(found.group.stale.tolist())) == 4
