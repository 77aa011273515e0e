"""`solve_many`: independence from neighbours, and few compilations."""

import os

import chex
import jax
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.driver import compiling, programs

MIXED = [
    support.flowshop(20, 10),
    support.qap(12, symmetric=2),
    support.flowshop(31, 3, 2**40),
    support.qap(9, 2**20, fixed={1: 2}),
    support.flowshop(17, 6, seed=1),
]


@pytest.fixture
def most_traces(monkeypatch):
    """Call this with the number of times that a session may be traced from now on."""
    monkeypatch.setenv("RTGO_CACHE", os.devnull)
    compiling._compile.cache_clear()
    chex.clear_trace_counter()
    return lambda n: monkeypatch.setattr(programs, "session", chex.assert_max_traces(programs.session, n))


@pytest.mark.parametrize("method", ["paper", "auto"])
def test_each_result_is_what_its_seed_gives_alone(method):
    options = {"method": method, "sessions": 6, "effort": 0.05}
    results = rtgo.solve_many(MIXED, runs=2, seed=4, **options)
    assert [(result.problem, result.seed) for result in results] == [
        (p, seed) for p in MIXED for seed in (4, 5)
    ]
    for result in results:
        assert support.bits(result) == support.bits(rtgo.solve(result.problem, seed=result.seed, **options))


@support.needs_native
@pytest.mark.parametrize("method", ["paper", "auto"])
def test_padded_batches_agree_on_both_back_ends(method):
    problems = [support.flowshop(9, 4), support.flowshop(7, 3), support.qap(9, symmetric=2), support.qap(7)]
    found = [
        rtgo.solve_many(problems, method=method, agents=4, sessions=3, effort=0.0002, backend=b)
        for b in ("jax", "native")
    ]
    assert list(map(support.bits, found[0])) == list(map(support.bits, found[1]))


def test_runs_stop_at_their_own_targets_and_have_their_own_starts():
    problems = [MIXED[0], MIXED[4], MIXED[0]]
    targets, starts = [None, 10**6, 1700], [None, None, range(20)]
    results = rtgo.solve_many(problems, method="paper", sessions=5, target=targets, initial=starts)
    assert [result.stop_reason for result in results] == ["sessions", "target", "target"]
    for problem, target, start, result in zip(problems, targets, starts, results, strict=True):
        assert support.bits(result) == support.bits(
            rtgo.solve(problem, "paper", None, 5, target=target, initial=start)
        )


def test_a_time_limit_is_shared_and_each_run_repeats():
    for result in rtgo.solve_many(MIXED[:2], runs=2, method="paper", time_limit=0.2):
        again = rtgo.solve(result.problem, "paper", sessions=result.sessions, seed=result.seed)
        assert result.stop_reason == "time_limit"
        assert result.cut_short or support.bits(result) == support.bits(again)


def test_a_stopped_batch_has_an_answer_for_every_problem():
    results = rtgo.solve_many(MIXED, method="paper", sessions=10**8, callback=lambda _: True)
    assert {result.stop_reason for result in results} == {"callback"}
    assert all(rtgo.evaluate(result.problem, result.permutation) == result.cost for result in results)


@pytest.mark.parametrize(("method", "backend"), [("paper", "jax"), ("paper", "auto"), ("auto", "auto")])
@pytest.mark.parametrize(
    "make", [lambda seed: support.flowshop(20, 10, seed=seed), lambda seed: support.qap(12, seed=seed)]
)
def test_new_data_seeds_and_budgets_compile_nothing(make, method, backend, most_traces):
    most_traces(1)
    for seed, budget in enumerate(
        [{"sessions": 1}, {"sessions": 3}, {"time_limit": 0.05}, {"target": 10**9}]
    ):
        rtgo.solve(make(seed), method, seed=seed, backend=backend, **budget)


@support.needs_native
def test_the_kernels_need_no_new_program_for_other_numbers(most_traces):
    most_traces(1)
    for problem in (
        support.qap(8, symmetric=2),
        support.qap(8, 2**25),
        rtgo.QAP(*[support.qap(8).flow / 7] * 2),
    ):
        rtgo.solve(problem, sessions=1)


@support.needs_native
def test_many_sizes_share_few_programs(most_traces):
    most_traces(3)  # up to 16, 32 and 64 jobs
    rtgo.solve_many([support.flowshop(n, 1 + n % 7) for n in range(1, 61)], method="paper", sessions=1)
    with pytest.raises(AssertionError, match="traced > 3"):
        rtgo.solve(support.flowshop(65, 2), method="paper", sessions=1)


def test_a_bad_instance_is_named_before_any_work(most_traces):
    most_traces(0)
    with pytest.raises(ValueError, match=r"problems\[2\] must be a FlowShop"):
        rtgo.solve_many([*MIXED[:2], [[1, 2]]])
    with pytest.raises(ValueError, match=r"pass its values\(\)"):
        rtgo.solve_many({"line": MIXED[0]})
    with pytest.raises(ValueError, match=r"problems\[1\]: initial"):
        rtgo.solve_many(MIXED[:2], initial=[None, [0, 1]])


def test_results_turn_into_a_table(tmp_path):
    results = rtgo.solve_many(MIXED[:2], runs=2, method="paper", sessions=1)
    table = results.to_dataframe()
    assert table[["problem", "run", "cost"]].values.tolist() == [
        [i // 2, i % 2, r.cost] for i, r in enumerate(results)
    ]
    results.save(tmp_path / "runs.csv")
    assert len((tmp_path / "runs.csv").read_text().splitlines()) == 5
    assert len(rtgo.solve_many([])) == 0


def test_a_compilation_that_failed_is_tried_again(monkeypatch):
    def fail(*_):
        raise MemoryError("the device is full")

    problem = support.flowshop(6, 2)
    monkeypatch.setenv("RTGO_CACHE", os.devnull)
    compiling._compile.cache_clear()
    monkeypatch.setattr(jax.stages.Lowered, "compile", fail)
    with pytest.raises(MemoryError, match="is full"):
        rtgo.solve(problem, "paper", sessions=1)
    monkeypatch.undo()
    assert rtgo.solve(problem, "paper", sessions=1).sessions == 1
