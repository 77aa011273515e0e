"""Algorithm 1, and `init` and `step` under the user's own transformations."""

import collections

import jax
import numpy as np
import pytest
import reference
import support

import rtgo_jax as rtgo
from rtgo_jax.table.seating import random_neighbours

CASES = {
    "flowshop": (support.flowshop(9, 4), "MP(CA1P/O/-)", reference.insertion_search),
    "qap": (support.qap(8), "MP(U/P/PM)", reference.exchange_search),
}


@pytest.mark.parametrize("backend", support.BACKENDS)
@pytest.mark.parametrize("kind", CASES)
def test_a_whole_run_follows_the_paper(kind, backend):
    problem, sbx, improve = CASES[kind]
    for seed in (0, 2**40 + 3):
        ideas, history = reference.round_table(
            support.plain_cost(problem), problem.n, sbx, improve, 5, 4, seed
        )
        result = rtgo.solve(problem, "paper", agents=5, sessions=4, seed=seed, backend=backend)
        assert (result.state.permutations.tolist(), result.history.tolist()) == (ideas, history)


def test_the_papers_defaults():
    results = [rtgo.solve(CASES[kind][0], "paper") for kind in CASES]
    found = [(result.agents, result.sessions, result.sbx) for result in results]
    assert found == [(30, 100, "MP(CA1P/O/-)"), (50, 500, "MP(U/P/PM)")]


def test_all_round_tables_are_equally_likely():
    """Four agents can sit in six cyclic orders. Each count has a standard deviation of 29."""

    def table(key):
        return random_neighbours(key, np.int32(4), 6)

    tables = jax.vmap(table)(np.arange(6000, dtype=np.uint32))
    counts = collections.Counter(map(tuple, np.asarray(tables)[:, :4].tolist()))
    assert len(counts) == 6
    assert all(abs(count - 1000) < 120 for count in counts.values())


@pytest.mark.parametrize("backend", support.BACKENDS)
@pytest.mark.parametrize(
    "problems",
    [
        [support.flowshop(7, 3, top, seed=1) for top in (50, 2**56)],
        [support.qap(7, top, symmetric, fixed={2: 4}) for top, symmetric in ((9, 2), (2**27, 0))],
    ],
    ids=["flowshop", "qap"],
)
def test_init_and_step_under_jit_vmap_and_scan(problems, backend):
    """One of the problems needs 64 bits, while the user's trace has x64 off."""

    def run(problem, seed):
        state = rtgo.init(problem, agents=4, seed=seed, backend=backend)
        return jax.lax.scan(lambda s, _: (rtgo.step(problem, s), s.best_cost), state, length=3)[0]

    states = jax.jit(jax.vmap(run))(rtgo.stack(problems), np.array([5, 6]))
    for i, problem in enumerate(problems):
        alone = rtgo.solve(problem, "paper", agents=4, sessions=3, seed=5 + i)
        assert states.permutations[i].tolist() == alone.state.permutations.tolist()
        assert states.best_permutation[i].tolist() == alone.permutation.tolist()
        assert np.allclose(states.costs[i], rtgo.evaluate(problem, alone.state.permutations), rtol=1e-6)


@pytest.mark.parametrize("method", ["paper", "auto"])
def test_step_goes_on_from_a_result(method):
    problem = support.qap(12)
    state = rtgo.step(problem, rtgo.solve(problem, method, sessions=2).state)
    assert np.array_equal(state.permutations, rtgo.solve(problem, method, sessions=3).state.permutations)


def test_a_jax_key_is_a_seed():
    problem = CASES["flowshop"][0]
    states = [rtgo.init(problem, seed=seed) for seed in (7, jax.random.key(7), jax.random.PRNGKey(7), 8)]
    assert [np.array_equal(state.permutations, states[0].permutations) for state in states] == [1, 1, 1, 0]


@pytest.mark.parametrize(("n", "cause"), [(5, "does not fit"), (9, "another problem")])
def test_step_refuses_the_state_of_another_problem(n, cause):
    with pytest.raises(ValueError, match=cause):
        rtgo.step(support.flowshop(n, 4, seed=1), rtgo.init(CASES["flowshop"][0]))


@pytest.mark.parametrize("kind", CASES)
def test_the_x64_flag_changes_no_bit(kind):
    problem = CASES[kind][0]
    expected = support.bits(rtgo.solve(problem, sessions=2, effort=0.01))
    with jax.enable_x64(True):
        assert support.bits(rtgo.solve(problem, sessions=2, effort=0.01, backend="jax")) == expected


@pytest.mark.parametrize("method", ["paper", "auto"])
@pytest.mark.parametrize(
    "problem", [support.flowshop(60, 20), support.qap(9), support.qap(9, 2**27)], ids=repr
)
def test_the_jax_back_end_lowers_for_accelerators(problem, method):
    def run(seed):
        return rtgo.step(
            problem, rtgo.init(problem, method=method, seed=seed, backend="jax")
        ).best_permutation

    text = jax.export.export(jax.jit(run), platforms=["cuda", "tpu"])(np.uint32(0)).mlir_module()
    assert "stablehlo.while" in text
    assert "callback" not in text
    assert "@rtgo_" not in text
