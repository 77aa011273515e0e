"""Operators of the user's own, and the built-in ones as public functions."""

import copy
import dataclasses
import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
import support

import rtgo_jax as rtgo
from rtgo_jax.core.operator import count
from rtgo_jax.core.seeds import as_word
from rtgo_jax.driver import compiling
from rtgo_jax.table.roles import LocalSearch

SHOP, QAP = support.flowshop(31, 4), support.qap(8, fixed={2: 4, 5: 0})
KEY = jax.random.key(0)


def take_social(key, base, social):
    return social


def keep(key, problem, permutation):
    return permutation


def wrapped(operator):
    return lambda *arguments: operator(*arguments)


@pytest.mark.parametrize("backend", support.BACKENDS)
@pytest.mark.parametrize(
    ("problem", "search"),
    [(SHOP, rtgo.flowshop.Insertion()), (QAP, rtgo.qap.Tabu(steps=9, tenure=5))],
    ids=repr,
)
def test_wrapped_built_in_operators_give_the_built_in_run(problem, search, backend):
    """The renewals pass by the user's SBX."""
    sbx = rtgo.Sbx("MP(2P/P/R)")
    options = {"agents": 5, "sessions": 6, "renewal": rtgo.Renewal(patience=1)}
    expected = rtgo.solve(problem, "paper", sbx=sbx, local_search=search, **options)
    own = {"sbx": lambda *parents: sbx(*parents, problem), "local_search": wrapped(search)}
    assert support.bits(rtgo.solve(problem, "paper", backend=backend, **own, **options)) == support.bits(
        expected
    )


def test_a_fixed_seating_passes_each_idea_to_the_next_agent():
    flat = rtgo.FlowShop(np.ones((6, 2), int))  # so that every new idea is kept
    for seating in (lambda key, agents: agents[::-1], lambda key, count: jnp.arange(count)[::-1]):
        state = rtgo.init(flat, agents=4, sbx=take_social, local_search=keep, seating=seating)
        assert np.array_equal(rtgo.step(flat, state).permutations, np.roll(state.permutations, -1, axis=0))


def test_a_start_sees_the_problems_numbers_in_a_batch_of_any_sizes():
    def longest_first(key, problem):
        return jnp.argsort(-problem.times.sum(axis=1), stable=True)

    problems = [support.flowshop(9, 3), support.flowshop(9, 3, seed=1), support.flowshop(12, 3)]
    for result in rtgo.solve_many(problems, start=longest_first, sessions=0, seating=jax.random.permutation):
        assert (
            result.permutation.tolist()
            == np.argsort(-result.problem.times.sum(axis=1), kind="stable").tolist()
        )
        assert result.start == "longest_first"


def test_each_agent_session_role_and_seed_has_its_own_key():
    flat = rtgo.FlowShop(np.ones((12, 1), int))

    def draw(key, *_):
        return jax.random.permutation(key, 12)

    seen = []
    for seed in (0, 1):
        for options in ({"sbx": draw, "local_search": keep}, {"sbx": take_social, "local_search": draw}):
            state = rtgo.init(flat, agents=5, seed=seed, **options)
            for _ in range(2):
                state = rtgo.step(flat, state)
                seen += map(tuple, state.permutations.tolist())
    assert len(set(seen)) == len(seen) == 40


def test_fixed_facilities_are_put_back():
    def anywhere(key, problem):
        return jax.random.permutation(key, problem.n)

    result = rtgo.solve(QAP, "paper", 40, 2, start=anywhere, sbx=lambda key, base, _: base[::-1])
    assert (result.state.permutations[:, [2, 5]] == [[4, 0]]).all()
    assert result.cost == rtgo.evaluate(QAP, result.state.permutations).min()
    moved = np.array([4, 1, 0, 2, 3, 5, 6, 7])  # 0 has 2's location, and 2 has 5's
    assert rtgo.solve(QAP, "paper", 1, 0, start=lambda *_: moved).permutation.tolist() == [
        5,
        1,
        4,
        2,
        3,
        0,
        6,
        7,
    ]


def test_a_local_search_on_cost_finds_an_optimum():
    def best_swap(key, problem, p):
        i, index = jax.random.randint(key, (), 0, problem.n), jnp.arange(problem.n)
        swaps = jax.vmap(lambda j: p.at[i].set(p[j]).at[j].set(p[i]))(index)
        return swaps[jnp.argmin(rtgo.cost(problem, swaps))]

    problem = support.qap(6)
    result = rtgo.solve(problem, local_search=best_swap, sessions=40, agents=16)
    assert result.cost == reference.brute_force(support.plain_cost(problem), 6)


def repeats(key, *arguments):
    return jnp.zeros(31, int)


def overshoots(key, *arguments):
    return jnp.arange(31) + 10**6


@pytest.mark.parametrize("function", [repeats, overshoots])
@pytest.mark.parametrize("role", ["sbx", "local_search", "start", "seating"])
def test_no_permutation_is_an_error_that_names_the_function(role, function):
    with pytest.raises(rtgo.InputError, match=f"{function.__name__}, given as {role}, .* no permutation"):
        rtgo.solve(SHOP, "paper", agents=31, sessions=3, **{role: function})


def test_a_rare_fault_inside_jit_is_raised_when_the_state_is_read():
    def sometimes(key, base, social):
        return jnp.where(jax.random.uniform(key) < 0.02, -1 - base, base)

    def run(seed):
        state = rtgo.init(SHOP, agents=10, seed=seed, sbx=sometimes)
        state = jax.lax.fori_loop(0, 50, lambda _, state: rtgo.step(SHOP, state), state)
        return state, state.best_cost

    state, cost = jax.jit(run)(0)
    assert np.isnan(cost)
    with pytest.raises(rtgo.InputError, match="sometimes, given as sbx"):
        print(state.best_permutation)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"sbx": lambda key, base, social: base[1:]},
            r"<lambda>\(key, base, social\), given as sbx.*int32\[30\]",
        ),
        ({"sbx": lambda key, base, social: (base, social)}, "not tuple"),
        ({"sbx": lambda key, base, social: base / 1}, "must be integers"),
        ({"sbx": lambda base, social: base}, "takes 2 positional"),
        ({"local_search": lambda key, problem, p: None}, "given as local_search.*not NoneType"),
        ({"local_search": lambda key, problem, p: p if p[0] else p[::-1]}, "given as local_search"),
        ({"start": lambda key, problem: jnp.zeros((2, 31), int)}, r"given as start.*shape \(2, 31\)"),
        ({"seating": lambda key, agents: jnp.arange(3)}, "given as seating"),
        ({"local_search": rtgo.qap.Tabu()}, "qap.Tabu does not suit a FlowShop"),
        ({"local_search": rtgo.flowshop.Tabu}, r"write Tabu\(...\)"),
        ({"local_search": rtgo.flowshop.Beam()}, "no operator for local_search"),
        ({"start": rtgo.flowshop.Beam(width=2**23)}, "at most"),
        ({"renewal": 5}, "renewal must be"),
    ],
)
def test_bad_operators_are_refused_before_compilation(options, cause, monkeypatch):
    monkeypatch.delattr(compiling, "_compile")
    with pytest.raises(rtgo.InputError, match=cause):
        rtgo.solve(SHOP, **options)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: rtgo.qap.Tabu(steps=-1), "steps of Tabu must be"),
        (lambda: rtgo.Renewal(share=2), "share from 0 to 1"),
        (lambda: rtgo.Sbx("U/P/PM", trials=3), "macro policy"),
        (lambda: rtgo.Sbx("MP(U/P/PM)")(KEY, [0, 1], [1, 0]), "pass it the problem"),
        (lambda: rtgo.Sbx("U/P/PM")(KEY, [0, 1], [1, 1]), "not a permutation"),
        (lambda: rtgo.Sbx("U/P/PM")(0, [0, 1], [1, 0]), "key must be"),
        (lambda: rtgo.flowshop.Insertion()(KEY, SHOP, [0] * 31), "not a permutation"),
        (lambda: rtgo.flowshop.Insertion()(KEY, SHOP, [range(31)] * 2), "use vmap"),
    ],
)
def test_bad_calls_name_their_cause(call, cause):
    with pytest.raises(rtgo.InputError, match=cause):
        call()


@pytest.mark.parametrize("backend", support.BACKENDS)
def test_a_local_search_under_vmap_over_problems_and_agents(backend):
    problems, ideas = [support.flowshop(7, 3, seed=seed) for seed in (1, 2)], support.group(7, 3)[1]
    search = functools.partial(rtgo.flowshop.Insertion(), backend=backend)
    keys = jax.random.split(KEY, 3)
    found = jax.jit(jax.vmap(jax.vmap(search, (0, None, 0)), (None, 0, None)))(
        keys, rtgo.stack(problems), ideas
    )
    for problem, improved in zip(problems, found.tolist(), strict=True):
        cost, words = support.plain_cost(problem), [int(as_word(key, "local_search")) for key in keys]
        pairs = zip(words, ideas.tolist(), strict=True)
        assert improved == [reference.insertion_search(cost, reference.fork(word, 1), x) for word, x in pairs]


def test_what_is_no_permutation_never_reaches_a_kernel():
    junk = np.full(31, 10**9, np.int32)
    assert (jax.jit(rtgo.flowshop.Insertion())(KEY, SHOP, junk) == junk).all()


def test_starts_are_functions_too():
    shop = support.flowshop(4, 5)
    built = jax.jit(jax.vmap(rtgo.flowshop.Beam(width=24), (0, None)))(jax.random.split(KEY, 2), shop)
    assert rtgo.evaluate(shop, built).tolist() == [reference.brute_force(support.plain_cost(shop), 4)] * 2
    assert (
        rtgo.evaluate(SHOP, rtgo.flowshop.Neh()(KEY, SHOP))
        < rtgo.evaluate(SHOP, support.group(31, 20)[1]).min()
    )


def test_settings_and_closed_over_values_can_be_swept_under_vmap():
    def run(steps, rate):
        def either(key, base, social):
            return jnp.where(jax.random.uniform(key) < rate, social, base)

        state = rtgo.init(QAP, agents=4, sbx=either, local_search=rtgo.qap.Tabu(steps=steps))
        return rtgo.step(QAP, rtgo.step(QAP, state)).permutations

    pairs = np.array([0, 1, 7]), np.array([1, 0, 0.5], np.float32)
    assert jax.vmap(run)(*pairs).tolist() == [run(*pair).tolist() for pair in zip(*pairs, strict=True)]


def test_settings_reach_the_search_and_a_sweep_compiles_nothing():
    options = {"agents": 3, "sessions": 1, "sbx": "U/P/PM"}
    rtgo.solve(QAP, local_search=rtgo.qap.Tabu(), **options)
    compiled = compiling._compile.cache_info().misses
    none, short = (rtgo.solve(QAP, local_search=rtgo.qap.Tabu(steps=steps), **options) for steps in (0, 3))
    assert compiling._compile.cache_info().misses == compiled
    assert support.bits(none) == support.bits(rtgo.solve(QAP, local_search="none", **options))
    assert short.cost < none.cost


def test_a_function_whose_array_has_changed_is_traced_again():
    order = np.arange(31)

    def given(key, problem):
        return jnp.asarray(order)

    first = rtgo.solve(SHOP, "paper", 2, 0, start=given)
    order[:] = order[::-1].copy()
    assert rtgo.solve(SHOP, "paper", 2, 0, start=given).permutation[0] == 30 != first.permutation[0]


@dataclasses.dataclass(frozen=True)
class Rotate(LocalSearch):
    name = "rotate"
    places: int = count(0, 99)

    def apply(self, tensors, keys, ideas):
        return jnp.roll(ideas, self.places, axis=1)


def test_a_new_operator_takes_its_class_and_one_line(monkeypatch):
    monkeypatch.setattr(Rotate, "completed", lambda self, _: self.filled(places=2))
    monkeypatch.setattr(rtgo.FlowShop, "operators", (*rtgo.FlowShop.operators, Rotate))
    options = {"agents": 4, "sessions": 3, "effort": 0.01}
    expected = rtgo.solve(SHOP, local_search=lambda key, _, p: jnp.roll(p, 2), **options)
    assert support.bits(rtgo.solve(SHOP, local_search="rotate", **options)) == support.bits(expected)


def test_a_subclass_with_its_own_call_is_called():
    class Reversed(rtgo.flowshop.Neh):
        def __call__(self, key, problem):
            return jnp.arange(problem.n)[::-1]

    assert rtgo.solve(SHOP, "paper", 2, 0, start=Reversed()).permutation.tolist() == list(range(31))[::-1]


def test_a_result_can_leave_its_process():
    result = rtgo.solve(SHOP, "paper", 2, 1, sbx=lambda key, base, social: social)
    sent = pickle.loads(pickle.dumps(result))
    assert support.bits(sent) == support.bits(result)
    assert rtgo.step(SHOP, copy.deepcopy(result).state).session == 2
    with pytest.raises(rtgo.InputError, match="does not survive pickling"):
        rtgo.step(SHOP, sent.state)


class TakesSocial(rtgo.extend.LocalSearch):
    name = "social"
    takes_parents = True

    def apply_one(self, tensors, key, idea, base, social):
        return social


@support.needs_native
def test_an_operator_without_kernels_gets_its_parents_on_every_back_end():
    start = rtgo.solve(SHOP, "paper", 6, 0)
    found = [
        rtgo.solve(SHOP, "paper", 6, 2, local_search=TakesSocial(), backend=b) for b in ("jax", "native")
    ]
    assert support.bits(found[0]) == support.bits(found[1])
    assert {*map(tuple, found[1].state.permutations)} < {*map(tuple, start.state.permutations)}
