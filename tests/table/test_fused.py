"""The table's CUDA kernels give what its JAX code defines."""

import jax
import numpy as np
import pytest
import support
from simulator import needs_simulator, simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.backends.backend import CUT, DONE, Ideas
from rtgo_jax.backends.cuda import cards, table
from rtgo_jax.backends.cuda.backend import Cuda
from rtgo_jax.core.integers import WORST, to_words
from rtgo_jax.table.group import accept
from rtgo_jax.table.seating import random_neighbours

pytestmark = needs_simulator


# With 700 seats, six blocks have about 117 agents each: some overflow the room of 115, and some do not.
@pytest.mark.parametrize(("seats", "room"), [(1, None), (5003, None), (700, 115)])
def test_neighbours(seats, room):
    keys = np.array([1, 2**32 - 1, 77, 5], np.uint32)
    sizes = np.array([seats, seats // 2 + 1, min(seats, 3), 1], np.int32)
    expected = jax.vmap(lambda key, size: random_neighbours(key, size, seats))(keys, sizes)
    with simulated_gpu(backwards=seats == 700):
        found = jax.vmap(lambda key, size: table.random_neighbours(key, size, seats, room))(keys, sizes)
    assert np.array_equal(found, np.where(np.arange(seats) < sizes[:, None], expected, 0))


def test_accepting():
    """The scores tie often, and differ in either word. Each case has its own flags and its own new ideas."""
    cases, seats, n = 96, 301, 37
    rng = np.random.default_rng(0)
    problem = support.flowshop(n, 2)
    state = rtgo.init(problem, agents=seats, backend="jax")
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

    renewing = rng.random(cases) < 0.25

    def outcomes(function):
        def one(own_fields, *others):
            return function(state.group.replace(**own_fields), *others)

        return jax.device_get(jax.jit(jax.vmap(one))(fields, new, renewing, running))

    twin = Cuda(card=cards.T4).fused(accept)
    assert twin is not accept
    with simulated_gpu():
        found = outcomes(twin)
    jax.tree.map(np.testing.assert_array_equal, found, outcomes(accept))
    assert len(set(found[0].stale.tolist())) == 4
