"""`fixed`, `before`, `allowed`, `items` and ties, against brute force."""

import ast
import itertools
import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import support
from simulator import needs_simulator, simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.core import rules as rules_module
from rtgo_jax.core.names import Names
from rtgo_jax.core.rules import Rules

N = 7
ALL = np.array(list(itertools.permutations(range(N))), np.int32)
DISTANCES, FLOWS = np.random.default_rng(0).integers(1, 50, (2, N, N), dtype=np.int32)
LENGTHS = DISTANCES[ALL, np.roll(ALL, -1, axis=1)].sum(axis=1)
NAMES = list("ABCDEFG")


def tour(p, d):
    return d[p, jnp.roll(p, -1)].sum()


def keeps(rows, fixed=None, before=(), allowed=None):
    rows = np.asarray(rows).reshape(-1, np.shape(rows)[-1])
    places, kept = np.argsort(rows), np.ones(len(rows), bool)
    for position, value in (fixed or {}).items():
        kept &= rows[:, position] == value
    for a, b in before:
        kept &= places[:, a] < places[:, b]
    if allowed is not None:
        kept &= allowed[np.arange(len(allowed)), rows[:, : len(allowed)]].all(axis=1)
    return kept


def random_rules(random):
    order, count = random.permutation(N), random.integers(3)
    pairs = np.sort([random.choice(N, 2, replace=False) for _ in range(6)])
    return {
        "fixed": dict(zip(*(random.choice(N, count, replace=False) for _ in range(2)), strict=True)),
        "before": order[pairs[: random.integers(7)]],
        "allowed": random.random((N, N)) < random.choice([0.35, 0.6, 0.8]) if random.random() < 0.7 else None,
    }


ALLOWED = np.random.default_rng(3).random((N, N)) < 0.75
ALLOWED[np.arange(N), [5, 2, 6, 3, 1, 4, 0]] = True
RULES = {"fixed": {3: 3}, "before": [(6, 1), (1, 0), (2, 3)], "allowed": ALLOWED}


def test_rules_are_refused_exactly_if_no_permutation_keeps_them():
    random, outcomes = np.random.default_rng(0), set()
    for _ in range(400):
        given = random_rules(random)
        kept, rules = keeps(ALL, **given), Rules(N, Names(), **given)
        outcomes.add(kept.any())
        if not kept.any():
            with pytest.raises(rtgo.InputError, match=r"no permutation can keep|clashes"):
                rules.constraints()
            continue
        assert keeps(rules.example(), **given).all()
        assert [not rules.breach(row) for row in ALL[::97]] == kept[::97].tolist()
    assert outcomes == {True, False}


def test_the_search_sees_the_same_rules_and_mends_every_child():
    @jax.jit
    def mend(constraints, ideas):
        return jax.vmap(constraints.hold)(ideas), jax.vmap(constraints.mend)(ideas, ideas[::-1])

    ideas, random, count = (
        np.array(list(itertools.permutations(range(N - 1))), np.int32),
        np.random.default_rng(1),
        0,
    )
    while count < 40:
        given = random_rules(random) | {"fixed": {random.integers(N): random.integers(N)}}
        rules = Rules(N, Names(), **given)
        if not keeps(ALL, **given).any() or not (constraints := rules.constraints()):
            continue
        if constraints.before is not None:
            constraints = constraints._replace(pairs=np.resize(constraints.pairs, (16, 2)))  # one program
        held, mended = map(np.asarray, mend(constraints, ideas))
        expand, count = rules.reduction().expand, count + 1
        assert (held == keeps(expand(ideas), **given)).all()
        assert (np.sort(mended) == np.arange(N - 1)).all()
        assert keeps(expand(mended), **given).all()
        assert (mended[held] == ideas[held]).all()


def test_a_shortage_names_a_true_set_of_hall():
    random = np.random.default_rng(2)
    masks = [mask for mask in random.random((150, N, N)) < 0.35 if mask.any(0).all() and mask.any(1).all()]
    masks = [mask for mask in masks if not keeps(ALL, allowed=mask).any()]
    assert len(masks) > 5
    for mask in masks:
        with pytest.raises(rtgo.InputError) as caught:
            rtgo.Custom(tour, N, DISTANCES, allowed=mask)
        needy, offered = str(caught.value).split("must share")
        rows = mask if "position" in needy else mask.T
        needy, offered = (
            list(map(ast.literal_eval, re.findall(r"(?:on|em) (\d)", s))) for s in (needy, offered)
        )
        assert np.flatnonzero(rows[needy].any(axis=0)).tolist() == offered
        assert len(needy) == len(offered) + 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"before": [("A", "B"), ("B", "C"), ("C", "A"), ("C", "D")]}, "cycle.*'A' before 'B'"),
        ({"before": [("A", "A")]}, "cycle.*'A' before 'A'"),
        ({"before": [("A", "Z")]}, "before has the item 'Z'"),
        ({"before": ("A", "B")}, "a list of pairs"),
        ({"before": [("A", "B")], "fixed": {0: "B"}}, "item 'B' has no position left after 'A'"),
        ({"before": [("A", "B")], "fixed": {N - 1: "A"}}, "item 'B' has no position left after 'A'"),
        ({"fixed": {0: "A", 1: "A"}}, "uses item A twice"),
        ({"fixed": {N: "A"}}, "fixed has the position 7"),
        ({"fixed": {0: "A"}, "allowed": ~np.eye(N, dtype=bool)}, "item 'A' may not be at position 0"),
        ({"allowed": np.ones((N, N)) * (np.arange(N) != 2)}, "no position is left for item 'C'"),
        ({"allowed": np.ones((N, N - 1))}, "must have shape"),
        ({"allowed": DISTANCES}, "True or False"),
    ],
)
def test_bad_rules_are_named(options, message):
    with pytest.raises(rtgo.InputError, match=message):
        rtgo.Custom(tour, N, DISTANCES, items=NAMES, **options)


def test_rules_that_were_not_decided_are_not_called_impossible(monkeypatch):
    n, random = 60, np.random.default_rng(0)
    hidden, allowed = random.permutation(n), random.random((n, n)) < 0.15
    allowed[np.arange(n), hidden] = True
    before = hidden[np.sort([random.choice(n, 2, replace=False) for _ in range(40)])]
    assert keeps(Rules(n, Names(), None, before, allowed).example(), before=before, allowed=allowed).all()
    before = hidden[np.sort([random.choice(n, 2, replace=False) for _ in range(100)])]
    monkeypatch.setattr(rules_module, "_MOST_WORK", 0)
    with pytest.raises(rtgo.InputError, match="none was ruled out"):
        Rules(n, Names(), None, before, allowed).example()


@pytest.fixture(scope="module")
def problem():
    return rtgo.Custom(tour, N, DISTANCES, "insertion", **RULES)


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_both_methods_reach_the_best_that_keeps_the_rules(problem, method):
    options = {"agents": 8, "sessions": 12, "renewal": rtgo.Renewal(2, 1 / 2)}
    result = rtgo.solve(problem, method, **options)
    assert result.cost == LENGTHS[keeps(ALL, **RULES)].min() > LENGTHS.min()
    assert keeps(result.state.permutations, **RULES).all()


@needs_simulator
def test_every_back_end_mends_alike(problem):
    options = {"local_search": rtgo.custom.Annealing(steps=5), "agents": 8, "sessions": 2}
    with simulated_gpu():
        results = [rtgo.solve(problem, backend=name, **options) for name in ("native", "jax", "cuda")]
    assert support.bits(results[0]) == support.bits(results[1]) == support.bits(results[2])
    assert keeps(results[2].state.permutations, **RULES).all()


def test_what_the_user_hands_in_is_mended_or_refused(problem):
    def shuffle(key, *_):
        return jax.random.permutation(key, N)

    for refuse in (
        lambda rows: rtgo.solve(problem, initial=rows),
        lambda rows: rtgo.init(problem, initial=rows),
    ):
        with pytest.raises(rtgo.InputError, match="initial breaks"):
            refuse(np.arange(N))

    @jax.jit
    def run(rows):
        first = rtgo.init(
            problem, agents=6, initial=rows[:2], start=shuffle, sbx=shuffle, local_search=shuffle
        )
        second = rtgo.step(problem, first)
        return [
            state.permutations for state in (first, second, rtgo.with_permutations(problem, second, rows))
        ]

    assert keeps(run(ALL[::900]), **RULES).all()


def test_names_pickles_and_fingerprints(problem):
    frame = pd.DataFrame(ALLOWED, columns=NAMES).iloc[:, ::-1]
    before = [(NAMES[a], NAMES[b]) for a, b in RULES["before"]]
    named = rtgo.Custom(
        tour, N, DISTANCES, "insertion", items=NAMES, fixed={3: "D"}, before=before, allowed=frame
    )
    copy = pickle.loads(pickle.dumps(named))
    assert (
        copy.fingerprint()
        == problem.fingerprint()
        != rtgo.Custom(tour, N, DISTANCES, "insertion").fingerprint()
    )
    assert copy.labels(ALL[1]) == list("ABCDEGF")
    assert rtgo.evaluate(copy, list("ABCDEGF")) == rtgo.cost(copy, ALL[1]) == LENGTHS[1]
    assert rtgo.cost(copy, ALL[-1][::-1][[3, 0, 1, 2, 4, 5, 6]]) == tour(
        np.array([3, 0, 1, 2, 4, 5, 6]), DISTANCES
    )


def test_all_items_may_be_fixed():
    result = rtgo.solve(
        rtgo.Custom(lambda p, _: p[0], 3, fixed={0: 2, 1: 0, 2: 1}, before=[(2, 1)]), sessions=1
    )
    assert result.permutation.tolist() == [2, 0, 1]


@pytest.mark.parametrize(("method", "unit"), [("auto", 1), ("paper", -0.5)])
def test_the_second_objective_settles_ties(method, unit, tmp_path):
    def longest_then_total(p, d):
        links = d[p, jnp.roll(p, -1)]
        return links.max() // 20 * unit, -links.sum() * unit

    longest = DISTANCES[ALL, np.roll(ALL, -1, axis=1)].max(axis=1)
    best = min(zip(longest // 20 * unit, -LENGTHS * unit, strict=True))
    problem, options = rtgo.Custom(longest_then_total, N, DISTANCES), {"checkpoint": tmp_path / "run.npz"}
    rtgo.solve(problem, method, agents=16, sessions=2, **options)
    result = rtgo.solve(problem, method, agents=16, sessions=30, **options)
    assert result.objectives == best
    assert result.cost == result.history[-1] == result.state.best_cost == best[0]
    assert rtgo.evaluate(problem, result) == rtgo.cost(problem, result) == best[0]
    result.save(tmp_path / "result.json")
    assert rtgo.load_result(tmp_path / "result.json").objectives == best
    assert rtgo.solve(problem, method, agents=16, target=best[0]).stop_reason == "target"


@pytest.mark.parametrize("seed", range(12))
def test_a_qap_keeps_allowed_from_its_start_on(seed, tmp_path):
    random = np.random.default_rng(seed)
    k, maximize = N - seed % 2, seed % 3 == 0
    flow, distance, linear = random.integers(-20, 50, (3, N, N)) * [1, 0.1, np.pi * 1e-9][seed // 4]
    given = {"allowed": random.random((k, N)) < 0.4, "fixed": {1: 2} if seed % 4 == 1 else None}
    given["allowed"][np.arange(k), [5, 2, 6, 3, 1, 4, 0][:k]] = True
    problem = rtgo.QAP(flow[:k, :k], distance, linear=linear[:k], maximize=maximize, **given)
    rows = ALL[keeps(ALL, **given), :k]
    costs = (flow[:k, :k] * distance[rows[:, :, None], rows[:, None]]).sum((1, 2)) + linear[
        range(k), rows
    ].sum(1)
    assert keeps(rtgo.solve(problem, sessions=0, agents=2).permutation, **given).all()
    for sessions in 1, 40:
        result = rtgo.solve(problem, sessions=sessions, checkpoint=tmp_path / "run.npz")
        assert keeps(result.permutation, **given).all()
    assert result.cost == pytest.approx(costs.max() if maximize else costs.min(), rel=1e-9, abs=0)


def test_a_traced_qap_keeps_allowed():
    allowed = np.eye(N, k=1, dtype=bool) | np.eye(N, k=1 - N, dtype=bool)
    problem = rtgo.QAP(FLOWS, DISTANCES, allowed=allowed)

    @jax.jit
    def starts(problem, row):
        return [rtgo.init(problem, agents=2, initial=each).best_permutation for each in (None, row)]

    assert keeps(starts(problem, ALL[0]), allowed=allowed).all()
    with pytest.raises(rtgo.InputError, match="facility 0 may not be at location 0"):
        rtgo.solve(problem, initial=ALL[0])
