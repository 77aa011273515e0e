"""Checkpoints: resuming, refusing, and surviving SIGKILL."""

import json
import random
import shutil
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.driver import checkpoint, stored_method

SHOP, QAP = support.flowshop(20, 10), support.qap(12, symmetric=2)
STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("method", ["paper", "auto"])
@pytest.mark.parametrize("problem", [SHOP, QAP], ids=repr)
def test_a_resumed_run_has_the_bits_of_a_whole_one_on_either_back_end(problem, method, tmp_path):
    options = {"method": method, "effort": 0.005, "seed": 2}
    for sessions, backend in ((2, "auto"), (3, "jax"), (40, "auto"), (40, "auto")):
        result = rtgo.solve(
            problem, sessions=sessions, backend=backend, checkpoint=tmp_path / "run", **options
        )
    assert support.bits(result) == support.bits(rtgo.solve(problem, sessions=40, **options))
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.fixture
def saved(tmp_path):
    rtgo.solve(SHOP, "paper", sessions=3, checkpoint=tmp_path / "run.npz")
    return tmp_path / "run.npz"


@pytest.mark.parametrize(
    ("problem", "options", "cause"),
    [
        (support.flowshop(20, 10, seed=1), {}, "another problem"),
        (QAP, {}, "another problem .flowshop, 20 jobs"),
        (SHOP, {"seed": 1}, "seed=0, not 1"),
        (SHOP, {"agents": 31}, "agents=30, not 31"),
        (SHOP, {"sessions": 2}, "already run 3"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_left_alone(saved, problem, options, cause):
    before = saved.read_bytes()
    with pytest.raises(ValueError, match=f"run.npz .*{cause}"):
        rtgo.solve(problem, "paper", checkpoint=saved, **options)
    assert saved.read_bytes() == before


def test_damage_is_refused_or_harmless(saved):
    """Some bytes of a zip file, such as its dates, carry nothing."""
    whole, expected, rng = (
        saved.read_bytes(),
        support.bits(rtgo.solve(SHOP, "paper", sessions=5)),
        random.Random(0),
    )
    flips = [whole[:i] + bytes([whole[i] ^ 4]) + whole[i + 1 :] for i in rng.sample(range(len(whole)), 60)]
    refusals = []
    for damaged in [b"", b"text", whole[: len(whole) // 2], *flips]:
        saved.write_bytes(damaged)
        try:
            assert support.bits(rtgo.solve(SHOP, "paper", sessions=5, checkpoint=saved)) == expected
        except ValueError as error:
            refusals.append(("run.npz is damaged" in str(error), saved.read_bytes() == damaged))
    assert len(refusals) > 40
    assert set(refusals) == {(True, True)}


def test_pickles_and_newer_formats_are_refused(saved, monkeypatch):
    monkeypatch.setitem(checkpoint.FORMATS, checkpoint.FORMAT, ("a single run", 0))
    with pytest.raises(ValueError, match="newer release"):
        rtgo.solve(SHOP, "paper", checkpoint=saved)
    np.savez(saved, facts=np.array([{}], object))
    with pytest.raises(ValueError, match="allow_pickle"):
        rtgo.solve(SHOP, "paper", checkpoint=saved)


def test_a_changed_cost_function_is_another_problem(tmp_path):
    rtgo.solve(rtgo.Custom(lambda p, _: p[0] + 1, 3), sessions=0, checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="another problem"):
        rtgo.solve(rtgo.Custom(lambda p, _: p[0] + 2, 3), checkpoint=tmp_path / "run")
    with pytest.raises(ValueError, match="another problem"):  # though the best idea costs the same
        rtgo.solve(rtgo.Custom(lambda p, _: 2 * p[0] + 1, 3), checkpoint=tmp_path / "run")


@pytest.mark.parametrize("upgraded", [False, True])
def test_a_penalty_that_no_stored_idea_pays_is_part_of_the_problem(upgraded, tmp_path, monkeypatch):
    def solve(penalty, sessions):
        problem = rtgo.Custom(lambda p, _: p[1] + penalty * (p[0] == 0), 4)
        return rtgo.solve(problem, sessions=sessions, checkpoint=tmp_path / "run")

    solve(1000, 2)
    if upgraded:
        monkeypatch.setattr(stored_method, "_software", lambda: "a later release")
    with pytest.raises(ValueError, match="cost function, or a value"):
        solve(-1000, 3)
    assert solve(1000, 3).sessions == 3


def test_an_error_in_a_callback_still_saves(tmp_path):
    with pytest.raises(ZeroDivisionError):
        rtgo.solve(SHOP, "paper", checkpoint=tmp_path / "run", callback=lambda _: 1 / 0)
    with pytest.raises(ValueError, match="already run 1"):
        rtgo.solve(SHOP, "paper", sessions=0, checkpoint=tmp_path / "run")


def test_format_version_1_opens(tmp_path):
    """Written by the first release after 3 sessions. Never write this file anew."""
    problem = rtgo.FlowShop(np.arange(60).reshape(12, 5) ** 2 % 97)
    shutil.copy(STORED / "checkpoint_v1.npz", tmp_path / "run")
    resumed = rtgo.solve(problem, "paper", agents=6, sessions=8, seed=1, checkpoint=tmp_path / "run")
    assert support.bits(resumed) == support.bits(rtgo.solve(problem, "paper", agents=6, sessions=8, seed=1))


@pytest.mark.parametrize(
    "name", ["checkpoint_v1_flowshop", "checkpoint_v1_qap", "checkpoint_v2_flowshop", "checkpoint_v2_qap"]
)
def test_a_stored_run_of_the_default_method_goes_on_as_its_release_did(name, tmp_path):
    """Each was written after 3 sessions, and its release went on to this group. Never write these anew."""
    numbers = np.arange(288).reshape(2, 12, 12) ** 3 % 101
    problem = rtgo.QAP(*numbers, fixed={3: 1}) if "qap" in name else rtgo.FlowShop(numbers.reshape(24, 12))
    shutil.copy(STORED / f"{name}.npz", tmp_path / "run")
    resumed = rtgo.solve(problem, sessions=90, seed=1, checkpoint=tmp_path / "run")
    expected = json.loads((STORED / "after_90_sessions.json").read_text())[problem.kind]
    assert resumed.state.permutations.tolist() == expected


def mutating(rate):
    def combine(key, base, social):
        return jnp.where(jax.random.uniform(key) < rate, base[::-1], social)

    return combine


def polish(key, problem, permutation):
    return rtgo.qap.Exchange()(key, problem, permutation)


OWN = {"sbx": mutating(0.001), "local_search": polish, "seating": jax.random.permutation}


@pytest.mark.parametrize("method", ["paper", "auto"])
def test_a_run_with_the_users_own_operators_resumes(method, tmp_path, monkeypatch):
    options = {"method": method, "agents": 5, "checkpoint": tmp_path / "run"} | OWN
    rtgo.solve(QAP, sessions=2, **options)
    rtgo.solve(QAP, sessions=3, backend="jax", **options | {"sbx": mutating(0.001)})
    monkeypatch.setattr(stored_method, "_software", lambda: "a later release")
    with pytest.raises(ValueError, match="another function"):
        rtgo.solve(QAP, sessions=5, **options | {"sbx": mutating(0.9)})
    resumed = rtgo.solve(QAP, sessions=5, **options)
    assert support.bits(resumed) == support.bits(
        rtgo.solve(QAP, sessions=5, **options | {"checkpoint": None})
    )


@pytest.mark.parametrize(
    ("then", "now", "cause"),
    [
        (OWN, OWN | {"sbx": mutating(0.002)}, "sbx='combine', not another function"),
        ({"sbx": OWN["sbx"]}, {}, "sbx='combine', not 'U/P/PM'"),
        ({}, {"seating": jax.random.permutation}, "seating='random', not 'permutation'"),
        ({"local_search": rtgo.qap.Tabu(steps=9)}, {"local_search": rtgo.qap.Tabu(steps=8)}, "another steps"),
        ({"local_search": rtgo.qap.Tabu(steps=9)}, {"local_search": "exchange"}, "'tabu', not 'exchange'"),
        ({}, {"renewal": False}, "another patience"),
        ({"method": "paper", "renewal": rtgo.Renewal()}, {"method": "paper"}, "another patience"),
    ],
)
def test_a_checkpoint_is_never_resumed_with_other_operators(then, now, cause, tmp_path):
    rtgo.solve(QAP, agents=5, sessions=1, checkpoint=tmp_path / "run", **then)
    with pytest.raises(ValueError, match=cause):
        rtgo.solve(QAP, agents=5, sessions=2, checkpoint=tmp_path / "run", **now)


CHILD = """
import sys, time, support, rtgo_jax as rtgo
from rtgo_jax.driver import search
def pause(progress):
    print(flush=True)
    time.sleep(0.005)
search.longest_chunk = lambda _: 1
shop = support.flowshop(20, 10)
rtgo.solve(shop, "paper", sessions=400, checkpoint=sys.argv[1], checkpoint_every=0, callback=pause)
"""


def test_a_killed_run_resumes(tmp_path):
    """The child saves after every session, so some kills land inside a write."""
    rng, path, sessions = random.Random(1), tmp_path / "run", [0]
    for _ in range(2):
        with support.python(CHILD, path) as child:
            for _ in range(3):
                assert child.stdout.readline(), child.stderr.read()
            time.sleep(rng.uniform(0, 0.1))
            child.kill()
        sessions.append(checkpoint._read(path)[0]["sessions"])
    assert sessions == sorted(set(sessions))
    assert sessions[-1] < 400
    resumed = rtgo.solve(SHOP, "paper", sessions=400, checkpoint=path)
    assert support.bits(resumed) == support.bits(rtgo.solve(SHOP, "paper", sessions=400))


def test_a_better_warm_start_is_kept_when_resuming(saved):
    good = rtgo.solve(SHOP, "paper", sessions=200)
    assert rtgo.solve(SHOP, "paper", sessions=3, checkpoint=saved).cost > good.cost
    assert rtgo.solve(SHOP, "paper", sessions=3, checkpoint=saved, initial=good).cost == good.cost
