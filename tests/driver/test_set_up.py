"""A time limit that ends while a large QAP is still being made."""

import pickle
import threading
import time

import numpy as np
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.core import deadline
from rtgo_jax.driver import set_up
from rtgo_jax.qap import problem as qap_problem

N = 260
RNG = np.random.default_rng(0)
FLOATS, OTHER = RNG.random((2, N, N))
ORDER = RNG.permutation(N)
COPY = FLOATS[ORDER][:, ORDER]
LIMIT = {"time_limit": 0.01, "progress": False}


@pytest.fixture
def late(monkeypatch):
    monkeypatch.setattr(set_up, "_GRACE", -1)


def plain_cost(first, second, permutation):
    return (first * second[permutation][:, permutation]).sum()


def test_a_late_call_pairs_by_strength_and_says_so(late, caplog, tmp_path):
    match = rtgo.match_graphs(FLOATS, COPY, statistics=True, **LIMIT)
    assert match.permutation.tolist() == np.argsort(ORDER).tolist()
    assert match.cost == plain_cost(FLOATS, COPY, match.permutation)
    assert (match.start, match.no_time_to_improve, match.optimal) == ("strength", True, False)
    assert "no time to improve" in caplog.text
    match.save(tmp_path / "match.json")
    assert rtgo.load_result(tmp_path / "match.json").to_dict() == match.to_dict()
    assert "no time to improve" in match.summary()["Warning"]
    assert not match.problem.has_form


def test_its_problem_and_state_are_made_when_they_are_used(late):
    match = pickle.loads(pickle.dumps(rtgo.match_graphs(FLOATS, OTHER, {3: 7}, **LIMIT)))
    eager = rtgo.QAP(FLOATS, OTHER, fixed={3: 7}, maximize=True)
    assert match.permutation[3] == 7
    assert match.problem.reduction is not None
    assert (match.problem.mark, match.problem.scale) == (eager.mark, eager.scale)
    assert match.state is match.state
    assert match.permutation.tolist() in match.state.permutations.tolist()


def test_a_smaller_graph_gets_the_strongest_nodes(late):
    match = rtgo.match_graphs(FLOATS[:9, :9], OTHER, **LIMIT)
    assert set(match.labels.values()) == set(np.argsort(OTHER.sum(axis=0) + OTHER.sum(axis=1))[-9:].tolist())


def test_scipys_call_keeps_fixed_pairs_and_a_better_guess(late):
    first = np.roll(np.eye(N, dtype=int), 1, axis=0)  # a ring, in which all nodes are as strong
    second, truth = -first[ORDER][:, ORDER], np.argsort(ORDER)
    options = LIMIT | {"partial_match": [[5, truth[5]]]}
    alone = rtgo.quadratic_assignment(first, second, options=options)
    assert (alone.col_ind[5], alone.nit) == (truth[5], 0)
    assert alone.fun == plain_cost(first, second, alone.col_ind) > -N
    guessed = rtgo.quadratic_assignment(
        first, second, options=options | {"partial_guess": [*enumerate(truth)]}
    )
    assert guessed.fun == -N


@pytest.mark.parametrize(
    ("first", "options", "message"),
    [
        ((FLOATS * 2**30).astype(np.int64), {}, "64 bits cannot"),
        (FLOATS * 1e200, {}, "cannot hold"),
        (FLOATS, {"local_search": "tabo"}, "Did you mean 'tabu'"),
        (FLOATS, {"threads": 0}, "threads"),
    ],
)
def test_bad_input_is_still_refused(late, first, options, message):
    with pytest.raises(rtgo.InputError, match=message):
        rtgo.match_graphs(first, first, **LIMIT, **options)


def test_a_call_with_a_checkpoint_waits_for_its_problem(late, tmp_path):
    rtgo.match_graphs(FLOATS, COPY, checkpoint=tmp_path / "run.npz", **LIMIT)
    assert (tmp_path / "run.npz").exists()


def test_a_problem_that_is_ready_in_time_is_searched():
    match = rtgo.match_graphs(FLOATS, COPY, time_limit=1000, progress=False)
    assert (match.start, match.optimal) == ("relaxation", True)


def test_an_error_in_time_is_raised():
    with pytest.raises(ZeroDivisionError):
        deadline.done_by(time.perf_counter() + 1000, lambda: 1 / 0)


def test_the_caller_leaves_at_the_deadline_and_the_work_then_ends(monkeypatch):
    released, finished, form = threading.Event(), [], qap_problem.search_form

    def slow_form(flow, *others):
        if len(flow) < N:
            return form(flow, *others)
        released.wait(60)
        return finished.append(form(flow, *others))

    monkeypatch.setattr(qap_problem, "search_form", slow_form)
    try:
        assert rtgo.match_graphs(FLOATS, OTHER, **LIMIT).start == "strength"
    finally:
        released.set()
    for thread in threading.enumerate():
        if thread.name.startswith("rtgo-set-up"):
            thread.join()
    assert not finished


@pytest.mark.parametrize(("k", "n"), [(363, 363), (701, 1003), (1003, 1003)])
def test_a_float_cost_in_parts_has_the_bits_of_one_sum(k, n):
    flow, distance = RNG.normal(size=(k, k)), RNG.normal(size=(n, n))
    permutations = np.array([RNG.permutation(n) for _ in range(2)])
    expected = [(flow * distance[p[:k, None], p[:k]]).sum() for p in permutations]
    problem = rtgo.QAP(flow, distance)
    assert rtgo.evaluate(problem, permutations).tolist() == expected
    assert rtgo.evaluate(problem, permutations[0]) == expected[0]


@pytest.mark.parametrize("kind", [bool, np.int8, np.uint8, np.uint64, np.float16, np.float32, np.float64])
def test_loops_count_twice_in_any_type_and_the_users_arrays_stay_as_they_are(late, kind):
    noise = RNG.integers(0, 64, (N + 2, N + 2))
    first = (noise + noise.T).astype(kind)
    second, before = first[2:, 2:], first.copy()
    match = rtgo.match_graphs(first, second, **LIMIT)
    flow, distance = first.astype(np.int64), np.pad(second.astype(np.int64), (0, 2))
    loops = flow.diagonal() @ distance.diagonal()[match.permutation]
    assert match.cost == plain_cost(flow, distance, match.permutation) + loops
    assert np.array_equal(first, before)
    assert first.flags.writeable


def test_a_thread_that_outlives_the_main_one_can_make_a_large_problem():
    code = """
import threading, time, numpy as np
from rtgo_jax import QAP
def make():
    threading.main_thread().join()
    print(QAP.by(time.perf_counter() + 1000, *np.ones((2, 1100, 1100), int)).has_form)
threading.Thread(target=make).start()
"""
    assert support.finish(support.python(code)).strip() == "True"
