"""`solve`: limits, warm starts, observers and refusals."""

import concurrent.futures

import numpy as np
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.driver import compiling

SHOP, QAP = support.flowshop(20, 10), support.qap(12, symmetric=2)


@pytest.mark.parametrize("method", ["paper", "auto"])
@pytest.mark.parametrize("problem", [SHOP, QAP], ids=repr)
def test_a_timed_run_repeats_from_its_seed_sessions_and_effort(problem, method):
    timed = rtgo.solve(problem, method, time_limit=0.1, seed=3)
    assert timed.stop_reason == "time_limit"
    assert len(timed.history) == timed.sessions > 0
    again = rtgo.solve(problem, method, sessions=timed.sessions, effort=timed.effort, seed=3, threads=1)
    assert timed.cut_short or support.bits(again) == support.bits(timed)


@support.needs_native
@pytest.mark.parametrize("problem", [SHOP, QAP], ids=repr)
def test_the_default_method_has_the_same_bits_everywhere(problem, monkeypatch):
    expected = support.bits(rtgo.solve(problem, sessions=3, effort=0.003, backend="jax"))
    for threads, name in enumerate(support.INSTRUCTION_SETS, 1):
        monkeypatch.setenv("RTGO_INSTRUCTION_SET", name)
        assert support.bits(rtgo.solve(problem, sessions=3, effort=0.003, threads=threads)) == expected


def test_a_target_stops_at_the_first_session_that_meets_it():
    whole = rtgo.solve(SHOP, "paper", agents=4, sessions=40)
    result = rtgo.solve(SHOP, "paper", agents=4, sessions=10**6, target=whole.cost + 0.5)
    assert (result.stop_reason, result.sessions) == ("target", 1 + np.argmin(whole.history))
    assert 0 < result.seconds_to_best <= result.seconds * (1 + 1e-9)


@pytest.mark.parametrize("scale", [0.1, np.pi])
def test_a_target_for_floats_that_are_maximised(scale):
    problem = rtgo.QAP(QAP.flow * scale, QAP.distance, maximize=True)
    best = rtgo.solve(problem, "paper", sessions=9)
    assert rtgo.solve(problem, "paper", sessions=9, target=best.cost).stop_reason == "target"
    assert rtgo.solve(problem, "paper", sessions=9, target=best.cost * 1.0001).stop_reason == "sessions"


def test_the_default_method_stops_at_a_lower_bound():
    problem = rtgo.FlowShop([[1, 9], [5, 9], [3, 9]])
    result = rtgo.solve(problem, time_limit=100)
    assert (result.cost, result.stop_reason, result.optimal) == (28, "optimal", True)
    assert rtgo.solve(problem, "paper", sessions=3).stop_reason == "sessions"


@pytest.mark.parametrize("method", ["paper", "auto"])
@pytest.mark.parametrize("problem", [SHOP, support.qap(12, fixed={5: 0}, maximize=True)], ids=repr)
def test_a_warm_start_is_never_lost(problem, method):
    good = rtgo.solve(problem, "paper", sessions=30)
    others = rtgo.solve(problem, "paper", sessions=0).state.permutations[:4]
    for initial in (good.permutation, [*others, good.permutation]):
        result = rtgo.solve(problem, method, agents=2, sessions=0, initial=initial, effort=0.01)
        assert (result.cost >= good.cost) if problem.maximize else (result.cost <= good.cost)
        assert good.permutation.tolist() in result.state.permutations.tolist()


def test_a_warm_start_that_is_better_only_below_the_resolution_is_kept():
    problem = rtgo.FlowShop([[np.pi, np.e], [np.pi + 1e-13, np.e + 1]])
    better, worse = sorted([[0, 1], [1, 0]], key=lambda order: rtgo.evaluate(problem, order))
    assert rtgo.solve(problem, "paper", sessions=2, initial=[worse, better]).permutation.tolist() == better


def test_a_callback_sees_progress_and_can_stop():
    seen = []
    result = rtgo.solve(
        SHOP, "paper", sessions=10**8, callback=lambda now: seen.append(now) or len(seen) == 3
    )
    assert (result.stop_reason, result.sessions, result.cost) == (
        "callback",
        seen[-1].sessions,
        seen[-1].cost,
    )
    assert rtgo.evaluate(SHOP, seen[0].permutation) == seen[0].cost == result.history[0]


def test_statistics_describe_the_group():
    problem = support.qap(12, fixed={0: 3}, maximize=True)
    result = rtgo.solve(problem, sessions=1, statistics=True, local_search="none")
    ideas = result.state.permutations
    costs = rtgo.evaluate(problem, ideas)
    assert result.statistics["best"].tolist() == [costs.max()]
    assert result.statistics["mean"] == pytest.approx([costs.mean()])
    assert result.statistics["diversity"] == pytest.approx([(ideas != ideas[costs.argmax()])[:, 1:].mean()])


def test_progress_goes_to_stderr(capsys):
    rtgo.solve(SHOP, "paper", sessions=3, progress=True)
    output, errors = capsys.readouterr()
    assert (output, "%|" in errors) == ("", True)


def test_a_renewal_changes_the_group_and_keeps_the_best():
    result = rtgo.solve(QAP, sessions=150, agents=4, local_search="none", statistics=True)
    assert (np.diff(result.statistics["mean"]) > 0).any()
    assert (np.diff(result.history) <= 0).all()
    assert result.cost == result.history[-1]


def test_several_threads_may_solve_at_once():
    def solve(seed):
        return support.bits(rtgo.solve((SHOP, QAP)[seed % 2], "paper", sessions=40, seed=seed))

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert list(pool.map(solve, range(12))) == list(map(solve, range(12)))


def test_small_tiles_change_no_bit():
    roomy, tight = (rtgo.solve(QAP, "paper", 23, 3, backend="jax", memory=size) for size in (None, "45kB"))
    assert tight.state.method.backend.tile < 10 < roomy.state.method.backend.tile
    assert support.bits(tight) == support.bits(roomy)


def test_a_group_that_cannot_fit_is_refused_with_the_size_that_would():
    with pytest.raises(ValueError, match=r"At most [\d,]+ agents fit") as refusal:
        rtgo.solve(SHOP, "paper", agents=10**12, memory="1MB")
    most = int(str(refusal.value).split("At most ")[1].split()[0].replace(",", ""))
    assert rtgo.solve(SHOP, "paper", agents=most, sessions=0, memory="1MB").agents == most
    with pytest.raises(ValueError, match="agents fit"):
        rtgo.solve(SHOP, "paper", agents=most + 1, memory="1MB")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "papr"}, "Did you mean 'paper'"),
        ({"agents": 0}, "agents must be"),
        ({"agents": 2.5}, "agents must be"),
        ({"sessions": -1}, "sessions must be"),
        ({"time_limit": float("nan")}, "time_limit must be"),
        ({"target": "low"}, "target must be"),
        ({"seed": -1}, "seed must be"),
        ({"sbx": "U/P/-"}, "valid child"),
        ({"backend": "gpu"}, "backend must be"),
        ({"local_search": "insertion"}, "local_search must be"),
        ({"method": "paper", "local_search": "tabu"}, "with method='paper'"),
        ({"initial": [0] * 12}, "not a permutation"),
        ({"initial": list(range(12))}, "breaks a fixed pair"),
        ({"threads": 0}, "threads must be"),
        ({"devices": 99}, "devices must be"),
        ({"memory": "lots"}, "memory must be"),
        ({"callback": 3}, "callback must be"),
        ({"checkpoint": "no/such/folder/run.npz"}, "folder"),
    ],
)
def test_bad_options_are_refused_before_compilation(options, cause, monkeypatch):
    monkeypatch.delattr(compiling, "_compile")
    with pytest.raises(ValueError, match=cause):
        rtgo.solve(support.qap(12, fixed={0: 1}), **options)


@pytest.mark.parametrize("scale", [1, 0.1, np.pi])
@pytest.mark.parametrize("make", [rtgo.FlowShop, lambda numbers: rtgo.QAP(numbers, QAP.distance)])
def test_a_search_on_the_wrong_numbers_gives_no_result(make, scale):
    problem = make(QAP.flow * scale)
    problem.tensors = make((QAP.flow + np.eye(12, k=1, dtype=int) + np.eye(12, dtype=int)) * scale).tensors
    with pytest.raises(rtgo.WrongScoreError, match=r"objective and the costs of \w+ disagree"):
        rtgo.solve(problem, "paper", sessions=0)
