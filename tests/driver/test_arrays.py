"""Batches of arrays: each run is what its instance gives alone, with no Python work for each."""

import itertools
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.driver import checkpoint, pieces, search

pytestmark = pytest.mark.filterwarnings("ignore:the search rounds")  # in a poor answer beside the outlier

K, N = 12, 7
RNG = np.random.default_rng(0)
PAPER = {"method": "paper", "agents": 5}


def qaps():
    """Matrices ``[K, 2, N, N]`` of many kinds: symmetric or not, with signs, and of each integer width."""
    both = RNG.integers(0, 20, (K, 2, N, N))
    both[:4] += both[:4].mT
    both[4:6, 0] += both[4:6, 0].mT
    both[6, 1] += both[6, 1].T
    both[1::3] -= 9
    both[[2, 9], 0] *= 3000
    both[[3, 10]] *= 2**20
    both[11, 0] = 0
    return both


def floats(whole):
    """Decimals, numbers of all sizes, an outlier and an offset."""
    values = whole / 10
    values[3:] = np.abs(whole[3:] % 20 + RNG.random(whole[3:].shape)) * 10.0 ** RNG.integers(-9, 9)
    values[4].flat[9] *= 1e6
    values[5] += 1e6 * values[5].max()
    return values


MATRICES, TIMES, LINEAR = qaps(), RNG.integers(0, 30, (K, N, 3)), RNG.integers(-50, 50, (K, N - 2, N))
TIMES[1:3] *= np.array([10**4, 2**40])[:, None, None]
FLOATS = floats(MATRICES)
CASES = {
    "QAP": (rtgo.QAP, list(MATRICES.swapaxes(0, 1)), {}),
    "QAP in floats": (rtgo.QAP, list(FLOATS.swapaxes(0, 1)), {}),
    "QAP with options": (
        rtgo.QAP,
        [MATRICES[:, 0, 2:, 2:], MATRICES[0, 1]],
        {"linear": LINEAR, "maximize": True},
    ),
    "QAP of mixed types": (rtgo.QAP, [MATRICES[:, 0, 2:, 2:], FLOATS[:, 1]], {"linear": LINEAR / 4}),
    "shop": (rtgo.FlowShop, [TIMES], {}),
    "shop in floats": (rtgo.FlowShop, [floats(TIMES)], {}),
}


def batch(case):
    kind, arrays, options = CASES[case]
    return kind.batch(*arrays, **options)


def alone(case, k):
    def own(value):
        return value[k] if np.ndim(value) == 3 else value

    kind, arrays, options = CASES[case]
    return kind(*map(own, arrays), **{name: own(value) for name, value in options.items()})


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "_piece_size", lambda *_: 5)


def facts(result):
    return *support.bits(result), result.stop_reason, result.optimal, result.agents, result.seed


@pytest.mark.parametrize("case", CASES)
def test_a_batch_finds_each_optimum_on_the_users_numbers(case):
    problems, every = batch(case), list(itertools.permutations(range(N)))
    results = rtgo.solve_many(problems, **PAPER, runs=10, sessions=10)
    costs = results.costs.reshape(K, -1)
    for k in range(K):
        problem = alone(case, k)
        best = np.max if problem.maximize else np.min
        assert best(costs[k]) == pytest.approx(best(rtgo.evaluate(problem, every)), rel=1e-14, abs=0)
        assert (rtgo.evaluate(problem, results.permutations.reshape(K, -1, N)[k]) == costs[k]).all()
    assert costs.dtype == (np.int64 if problem.whole else np.float64)
    assert (rtgo.evaluate(problems, results.permutations.reshape(K, -1, N)) == costs).all()


@pytest.mark.parametrize("case", ["QAP", "QAP with options", "shop"])
def test_integers_get_the_form_and_the_bound_of_a_single_problem(case):
    for k, problem in enumerate(batch(case)):
        single = alone(case, k)
        assert (problem.tensors.numbers == single.tensors.numbers).all()
        assert problem.tensors.traits.tolist() == single.tensors.traits.tolist()
        assert (problem.scale.unit, problem.lowest_score()) == (single.scale.unit, single.lowest_score())


@pytest.mark.parametrize("case", ["QAP in floats", "shop in floats"])
def test_short_decimals_stay_exact_and_outliers_get_single_care(case):
    problems = batch(case)
    assert [problem.scale.error == 0 for problem in problems[[0, 1, 3]]] == [True, True, False]
    for k in (4, 5):
        assert problems[k].scale[:3] == alone(case, k).scale[:3]


@pytest.mark.parametrize("case", ["QAP", "QAP in floats", "shop"])
@pytest.mark.parametrize(
    "options", [PAPER | {"sessions": 4, "statistics": True}, {"agents": 5, "effort": 0.001}]
)
def test_each_result_is_what_its_seed_gives_alone(case, options):
    results = rtgo.solve_many(batch(case), runs=2, seed=3, **options)
    table = results.to_dataframe()
    for i, result in enumerate(results):
        single = rtgo.solve(result.problem, seed=3 + i % 2, **options)
        assert facts(result) == facts(single)
        assert result.gains["cost"].tolist() == single.gains["cost"].tolist()
        assert result.gains["session"].tolist() == single.gains["session"].tolist()
        assert result.cost == results.costs[i] == table["cost"][i]
        assert result.stop_reason == table["stop_reason"][i]
        for name in single.statistics or ():
            np.testing.assert_allclose(result.statistics[name], single.statistics[name], rtol=1e-5)
    assert list(table) == list(rtgo.Results(results[:2]).to_dataframe())


def test_runs_without_a_budget_are_proved_or_settle_as_they_do_alone():
    problems = rtgo.FlowShop.batch(TIMES[3:9])
    results = rtgo.solve_many(problems, agents=5)
    assert list(map(facts, results)) == [facts(rtgo.solve(each, agents=5)) for each in problems]
    assert results.arrays["optimal"].all()
    results = rtgo.solve_many(batch("QAP")[4:6], agents=5)
    assert list(map(facts, results)) == [facts(rtgo.solve(each.problem, agents=5)) for each in results]


def test_a_start_on_the_host():
    options = {"agents": 5, "sessions": 1, "start": "relaxation"}
    results = rtgo.solve_many(batch("QAP")[4:7], **options)
    assert list(map(facts, results)) == [facts(rtgo.solve(each.problem, **options)) for each in results]


@pytest.mark.parametrize("case", ["QAP in floats", "shop"])
def test_targets_and_warm_starts(case):
    problems = batch(case)
    targets = rtgo.solve_many(problems, **PAPER, sessions=1).costs.tolist()
    targets[:3], starts = [None, 1e308, -1e308], np.argsort(RNG.random((K, 2, N)))
    results = rtgo.solve_many(problems, **PAPER, sessions=6, target=targets, initial=starts)
    assert {"target", "sessions"} == set(results.arrays["stop_reasons"])
    for result, target, start in zip(results, targets, starts, strict=True):
        assert facts(result) == facts(
            rtgo.solve(result.problem, **PAPER, sessions=6, target=target, initial=start)
        )


def test_no_problem_is_made_until_its_result_is_asked_for(monkeypatch, tmp_path):
    made, make = [], rtgo.FlowShop.__init__
    monkeypatch.setattr(rtgo.FlowShop, "__init__", lambda *given, **named: made.append(make(*given, **named)))
    results = rtgo.solve_many(batch("shop"), **PAPER, sessions=2)
    results.save(tmp_path / "all.npz")
    assert "sessions" in results._repr_html_()
    assert len(made) == 1  # for the plan
    assert results[-1].problem.times.tolist() == TIMES[-1].tolist()
    with np.load(tmp_path / "all.npz") as stored:
        assert (stored["permutations"] == pickle.loads(pickle.dumps(results)).permutations).all()
        assert stored["costs"].tolist() == [result.cost for result in results]


def test_groups_that_would_take_much_memory_are_dropped(monkeypatch):
    kept = rtgo.solve_many(batch("shop"), **PAPER, sessions=2)
    monkeypatch.setattr(pieces, "_MOST_KEPT", 0)
    dropped = rtgo.solve_many(batch("shop"), **PAPER, sessions=2)
    assert (kept.permutations == dropped.permutations).all()
    assert dropped[7].state is None
    assert dropped[7].history.tolist() == kept[7].history.tolist()


def test_a_stopped_batch_has_a_true_answer_for_every_instance():
    seen, problems = [], batch("QAP in floats")
    results = rtgo.solve_many(
        problems, **PAPER, sessions=10**8, callback=lambda now: seen.append(now) or True
    )
    assert {result.stop_reason for result in results} == {"callback"}
    assert (rtgo.evaluate(problems, results) == results.costs).all()
    assert results[-1].cut_short
    rtgo.solve_many(problems, **PAPER, sessions=3, callback=seen.append)
    assert [now.fraction for now in seen] == sorted(now.fraction for now in seen)
    assert seen[-1].fraction == 1


def test_a_time_limit_reaches_every_piece():
    for result in rtgo.solve_many(batch("shop"), **PAPER, time_limit=0.2)[::4]:
        assert result.stop_reason == "time_limit"
        again = rtgo.solve(result.problem, **PAPER, sessions=result.sessions)
        assert result.cut_short or support.bits(result) == support.bits(again)


@pytest.mark.parametrize("form", [lambda problems: problems, list])
@pytest.mark.parametrize("options", [PAPER, {"agents": 5, "effort": 0.001}])
def test_an_interrupted_batch_resumes_to_the_same_bits(form, options, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "longest_chunk", lambda _: 2)
    problems, path, calls = form(batch("QAP in floats")[4:]), tmp_path / "batch.npz", itertools.count()
    rtgo.solve_many(problems, **options, sessions=5, checkpoint=path, callback=lambda _: next(calls) == 1)
    seen = []
    first = rtgo.solve_many(problems, **options, sessions=5, checkpoint=path)
    again = rtgo.solve_many(problems, **options, sessions=5, checkpoint=path, callback=seen.append)
    assert not seen
    assert list(map(facts, first)) == list(map(facts, again))
    resumed = rtgo.solve_many(problems, **options, sessions=8, checkpoint=path)
    assert list(map(facts, resumed)) == list(map(facts, rtgo.solve_many(problems, **options, sessions=8)))


@pytest.mark.parametrize("form", [lambda problems: problems, list])
def test_statistics_stay_with_their_sessions_across_a_call_without_them(form, tmp_path):
    problems, path = form(batch("QAP")[4:]), tmp_path / "batch.npz"
    for sessions in (1, 2, 3):
        resumed = rtgo.solve_many(
            problems, **PAPER, sessions=sessions, statistics=sessions != 2, checkpoint=path
        )
    whole = rtgo.solve_many(problems, **PAPER, sessions=3, statistics=True)
    np.testing.assert_array_equal(resumed[1].statistics["mean"], whole[1].statistics["mean"] * [1, np.nan, 1])


@pytest.mark.parametrize("unstarted", [0, 1])
def test_a_list_resumes_although_only_some_of_its_starts_were_whole(unstarted, tmp_path):
    problems, path = list(batch("QAP")[4:6]), tmp_path / "batch.npz"
    rtgo.solve_many(problems, **PAPER, sessions=2, checkpoint=path)
    facts_then, arrays = checkpoint._read(path)
    facts_then["entries"][unstarted] = {}
    checkpoint.write(
        path, facts_then, {name: each for name, each in arrays.items() if name[0] != str(unstarted)}
    )
    resumed = rtgo.solve_many(problems, **PAPER, sessions=4, checkpoint=path)
    assert list(map(facts, resumed)) == list(map(facts, rtgo.solve_many(problems, **PAPER, sessions=4)))


def test_a_checkpoint_of_other_work_is_refused_and_kept(tmp_path):
    problems, path = batch("shop"), tmp_path / "batch.npz"
    rtgo.solve_many(problems, **PAPER, sessions=2, checkpoint=path)
    saved = path.read_bytes()
    for given, options, message in [
        (problems[::-1], {}, "other instances"),
        (problems, {"runs": 2}, "has 12 runs, not 24"),
        (problems, {"seed": 1}, "seed=0, not 1"),
        (problems, {"sessions": 1}, "already run 2 sessions"),
        (list(problems), {}, "is from a batch of arrays, not from a list"),
    ]:
        with pytest.raises(rtgo.InputError, match=message):
            rtgo.solve_many(given, **PAPER, **{"sessions": 2} | options, checkpoint=path)
    assert path.read_bytes() == saved
    path.write_bytes(saved[:999] + bytes(200) + saved[1199:])
    with pytest.raises(rtgo.InputError, match="is damaged"):
        rtgo.solve_many(problems, **PAPER, sessions=2, checkpoint=path)


@pytest.mark.parametrize("form", ["arrays", "list"])
def test_a_stored_checkpoint_goes_on(form, tmp_path):
    """Each was written after 2 sessions. Never write these anew."""
    numbers = np.sqrt(np.arange(2 * 6 * N * N).reshape(2, 6, N, N) ** 3 % 101)
    problems = rtgo.QAP.batch(*numbers) if form == "arrays" else list(map(rtgo.QAP, *numbers))
    shutil.copy(Path(__file__).parent / "stored" / f"checkpoint_{form}_v1.npz", tmp_path / "run")
    with pytest.raises(rtgo.InputError, match="already run 2"):
        rtgo.solve_many(problems, **PAPER, sessions=1, checkpoint=tmp_path / "run")
    resumed = rtgo.solve_many(problems, **PAPER, sessions=4, checkpoint=tmp_path / "run")
    assert list(map(facts, resumed)) == list(map(facts, rtgo.solve_many(problems, **PAPER, sessions=4)))


def changed(array, value):
    copy = array.astype(type(value))
    copy[9, 2, 1] = value
    return copy


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rtgo.FlowShop.batch(changed(TIMES, -1)), r"problems\[9\]: .* negative, but row 2, column 1"),
        (lambda: rtgo.FlowShop.batch(changed(TIMES, np.inf)), r"problems\[9\]: .* finite"),
        (lambda: rtgo.FlowShop.batch(changed(TIMES, 2**63 - 1)), r"problems\[9\]: .* 64 bits"),
        (lambda: rtgo.FlowShop.batch([[[1, 2]], [[3, None]]]), r"times\[1\] must be numbers"),
        (lambda: rtgo.FlowShop.batch([TIMES[0], TIMES[0, 1:]]), "must have one shape"),
        (lambda: rtgo.FlowShop.batch(TIMES[0]), "needs a first axis"),
        (lambda: rtgo.FlowShop.batch(TIMES[:0]), "at least one instance"),
        (lambda: rtgo.QAP.batch(changed(FLOATS[:, 0], np.nan), FLOATS[0, 1]), r"problems\[9\]: .* is NaN"),
        (
            lambda: rtgo.QAP.batch(changed(MATRICES[:, 0], 2**61), MATRICES[0, 1]),
            r"problems\[9\]: .* 64 bits",
        ),
        (lambda: rtgo.QAP.batch(MATRICES[:, 0], MATRICES[1:, 1]), "flow has 12, distance has 11"),
        (lambda: rtgo.QAP.batch(TIMES, MATRICES[:, 1]), "flow must be square"),
        (lambda: rtgo.solve(batch("shop")), "solve_many"),
        (lambda: rtgo.solve_many(batch("shop"), initial=range(N)), r"shape \[12, ..., 7\]"),
        (lambda: rtgo.solve_many(batch("shop"), target=[1, 2]), "one entry for each of the 12"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(rtgo.InputError, match=message):
        make()


def test_a_wrong_score_is_caught_and_coarse_rounding_is_reported():
    problems = batch("shop")
    problems.forms.planes[0][6] += 1
    with pytest.raises(rtgo.WrongScoreError):
        rtgo.solve_many(problems, **PAPER, sessions=1)
    problems = batch("QAP in floats")
    problems.forms.errors[8] = 2.0**60
    with warnings.catch_warnings(record=True, action="always") as caught:
        rtgo.solve_many(problems, **PAPER, sessions=1)
    assert "(result 8, and 0 more)" in str(caught[0].message)
