"""Studies: their runs, their journals and their statistics."""

import json
import math
import signal
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import support
from matplotlib.figure import Figure
from scipy import stats

import rtgo_jax as rtgo
from rtgo_jax.qap import Tabu

SHOPS = ["ta001", "ta002"]
GROUPS = {"two": {"agents": 2}, "four": {"agents": 4}}
QUICK = {"method": "paper", "sessions": 2}


def outcomes(study):
    return [(run["instance"], run["setting"], run["seed"], run["permutation"]) for run in study.runs]


def test_each_run_is_what_solve_gives():
    table = rtgo.study("ta001-ta002", GROUPS, runs=2, seed=7, **QUICK).to_dataframe()
    rows = table[["problem", "setting", "seed", "cost", "gap"]].values.tolist()
    assert sorted(rows) == sorted(
        [
            name,
            label,
            seed,
            (result := rtgo.solve(rtgo.load(name), seed=seed, **QUICK, **own)).cost,
            result.gap,
        ]
        for name in SHOPS
        for label, own in GROUPS.items()
        for seed in (7, 8)
    )


def test_rows_tell_two_settings_of_one_operator_apart():
    settings = {steps: {"local_search": Tabu(steps=steps)} for steps in (5, 20)}
    table = rtgo.study(support.qap(12), settings, runs=1, sessions=1).to_dataframe()
    assert table[["problem", "setting", "local_search.steps"]].values.tolist() == [
        ["problem 0", "5", 5],
        ["problem 0", "20", 20],
    ]


def test_it_goes_on_after_a_signal_and_half_a_line_and_with_more_of_everything(tmp_path):
    path, calls = tmp_path / "runs.jsonl", []

    def interrupt(progress):
        calls.append(progress.sessions)
        if calls.count(1) == 3:
            signal.raise_signal(signal.SIGINT)

    first = rtgo.study(SHOPS[:1], {"two": GROUPS["two"]}, runs=3, path=path, callback=interrupt, **QUICK)
    assert (len(first), first.complete) == (2, False)
    path.write_bytes(path.read_bytes()[:-20])
    kept = rtgo.load_study(path).runs
    whole = rtgo.study(SHOPS, GROUPS, runs=4, path=path, **QUICK)
    assert (len(kept), whole.runs[0], whole.complete) == (1, kept[0], True)
    assert outcomes(whole) == outcomes(rtgo.study(SHOPS, GROUPS, runs=4, **QUICK))
    assert sorted(outcomes(rtgo.load_study(path))) == sorted(outcomes(whole))


def test_a_journal_never_mixes_two_searches_or_two_costs(tmp_path):
    def run(shift=1, weight=1, agents=2):
        problem = rtgo.Custom(lambda p, _: float(weight * (p[0] + 1)), 4, host=True, name="first")
        setting = {"agents": agents, "sbx": lambda key, base, social: jnp.roll(base, shift)}
        return rtgo.study(problem, {"mine": setting}, 1, path=path, sessions=0, initial=[[1, 0, 2, 3]] * 2)

    path = tmp_path / "runs.jsonl"
    runs, content = run().runs, path.read_bytes()
    assert run().runs == runs
    for change, cause in (
        ("shift", "other answers"),
        ("weight", "has changed"),
        ("agents", "2 there and 3 now"),
    ):
        with pytest.raises(rtgo.InputError, match=cause):
            run(**{change: 3})
    assert path.read_bytes() == content


def test_a_changed_cost_is_noticed_though_its_answers_cost_the_same(tmp_path):
    def run(weight):
        problem = rtgo.Custom(lambda p, _: weight * p[0], 4)
        return rtgo.study(problem, runs=1, path=tmp_path / "runs.jsonl", method="paper", sessions=0).runs

    assert (run(1)[0]["cost"], run(1)) == (0, rtgo.load_study(tmp_path / "runs.jsonl").runs)
    with pytest.raises(rtgo.InputError, match="the cost function of problem 0 has changed"):
        run(2)


@pytest.mark.parametrize(
    ("problems", "settings", "cause"),
    [
        ([], None, "at least one problem"),
        ([np.eye(2)], None, r"problems\[0\] must be a FlowShop"),
        ("ta001", {"agents": 3}, "label: options"),
        ("ta001", {"a": {"agent": 3}}, "Did you mean 'agents'"),
        ("ta001", {"a": {"sbx": "?"}, "b": {}}, "the setting 'a', on ta001: sbx"),
        ([rtgo.FlowShop([[k]], name="x") for k in (1, 2)], None, "two different instances are named x"),
    ],
)
def test_bad_input_names_its_cause_and_leaves_no_file(problems, settings, cause, tmp_path):
    with pytest.raises(rtgo.InputError, match=cause):
        rtgo.study(problems, settings, path=tmp_path / "runs.jsonl")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("line_break", [b"\n", b"\r\n", b"\r"])
def test_a_study_goes_on_from_the_first_journal_of_rtgo_bench(line_break, tmp_path):
    content = (Path(__file__).parents[1] / "cli" / "stored" / "bench_v1.jsonl").read_bytes()
    (path := tmp_path / "runs.jsonl").write_bytes(content.replace(b"\n", line_break))
    stored = list(map(json.loads, content.splitlines()[1:]))
    study = rtgo.study("ta001", runs=3, path=path, agents=4, **QUICK)
    assert all(old.items() <= run.items() for old, run in zip(stored, study.runs[:2], strict=True))
    times = study.summary(within=1.5).loc["default"]
    assert (times["runs"], study.seconds_to_target(study.runs[0], 1.5)) == (3, stored[0]["seconds_to_best"])


def made_up(setting, instance, seed, *gains, **more):
    seconds, costs = zip(*gains, strict=True)
    found = {"cost": costs[-1], "seconds": 10, "gains": {"seconds": seconds, "cost": costs}}
    return {"instance": instance, "setting": setting, "seed": seed, "best_known": 100} | found | more


BY_HAND = rtgo.Study(
    [
        made_up("a", "low", 0, (1, 120), (2, 101), (4, 100)),
        made_up("a", "low", 1, (1, 110), (8, 104)),
        made_up("a", "high", 0, (1, 160), (6, 200), best_known=None, maximize=True),
        made_up("a", "zero", 0, (1, 5), best_known=0),
        made_up("b", "low", 0, (2, 103)),
        made_up("b", "low", 1, (2, 104)),
        made_up("b", "high", 0, (2, 180), best_known=None, maximize=True),
        made_up("b", "zero", 0, (2, 0), best_known=0),
    ]
)


def test_a_summary_worked_by_hand():
    low, high = stats.ttest_1samp([0, 4, 0], 0).confidence_interval()
    assert BY_HAND.summary().loc["a"].tolist() == pytest.approx([4, 4 / 3, low, high, 0.5, 5, 15, 10])
    assert BY_HAND.summary(within=4).loc["a", "seconds_to_target"] == 6
    row = BY_HAND.summary(by_problem=True).loc["high", "b"]
    assert (row["gap"], row["success_rate"], row["expected_seconds"]) == (10, 0, math.inf)


def test_a_comparison_pairs_the_runs():
    test = stats.wilcoxon([-3, 0, -10, 100])
    assert BY_HAND.compare("a", "b") == ("a", "b", 87 / 4, 2, 1, 1, test.statistic, test.pvalue)
    assert BY_HAND.compare("b", "a", by_problem=True)[2:6] == (-88.5 / 3, 1, 0, 2)
    assert BY_HAND.compare("a", "a").pvalue == 1
    with pytest.raises(rtgo.InputError, match="must be one of 'a', 'b'"):
        BY_HAND.compare("a", "c")


def test_anytime_draws_the_mean_gap_at_each_time():
    first, second = rtgo.plot.anytime(BY_HAND, Figure().subplots()).lines
    gaps = np.interp([1.5, 3, 5, 7, 9], *first.get_data())
    assert 3 * gaps == pytest.approx([50, 31, 30, 10, 4])
    assert (second.get_xdata()[0], second.get_ydata()[0]) == (2, pytest.approx(17 / 3))


def test_convergence_draws_the_gaps_of_several_problems():
    results = [rtgo.solve(rtgo.load(name), agents=4, **QUICK) for name in SHOPS]
    (line,) = rtgo.plot.convergence(results, Figure().subplots()).lines
    assert line.get_ydata()[-1] == pytest.approx(np.mean([result.gap for result in results]))
