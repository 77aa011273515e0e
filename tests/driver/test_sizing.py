"""A timed plan follows the machine's speed, and no other plan does. The readings here are made up."""

import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.backends import cgroups, speed
from rtgo_jax.backends.speed import Speed
from rtgo_jax.core.budget import Budget
from rtgo_jax.driver import options as options_module
from rtgo_jax.driver.sizing import plan_for_budget
from rtgo_jax.driver.solving import checked_options
from rtgo_jax.table.plan import Planner
from rtgo_jax.table.selection import cpu_backend

pytestmark = support.needs_native

SHOP, QAP = support.flowshop(20, 10), support.qap(12, symmetric=2)
LARGE = {
    "shop": support.flowshop(400, 40),
    "flow time": rtgo.FlowShop(support.flowshop(300, 20).times, objective="flow_time"),
    "blocking": rtgo.FlowShop(support.flowshop(100, 20).times, waiting="blocking"),
    "noise": support.qap(100, symmetric=2),
    "large noise": support.qap(400, symmetric=2),
}


@pytest.fixture
def pretend(monkeypatch):
    return lambda *reading: monkeypatch.setattr(options_module, "measured", lambda *_: Speed(*reading))


def planned(problem, time_limit=10, **given):
    unset = dict.fromkeys(["sessions", "progress", "effort", "threads", "devices", "memory", "callback"])
    usual = {"method": "auto", "backend": "auto", "statistics": False}
    return plan_for_budget(
        problem, checked_options(unset | usual | given, Budget(time_limit)), cpu_backend(), 1
    )


@pytest.mark.parametrize(
    ("reading", "effort"), [((1, 2), 10), ((0.25, 2), 2.5), ((1, 0.5), 2.5), ((1, 8), 40)]
)
def test_the_effort_follows_slow_busy_and_many_cores(pretend, reading, effort):
    pretend(*reading)
    assert planned(SHOP).effort == effort


@pytest.mark.parametrize("cores", [2, 8, 64])
@pytest.mark.parametrize("name", LARGE)
def test_each_core_has_an_agent_and_the_result_holds_all_that_repeats_the_plan(pretend, name, cores):
    pretend(1, cores)
    plan = planned(LARGE[name])
    assert plan.seats >= plan.agents >= cores
    assert cores == 2 or plan.serial <= 6
    assert Planner("auto", plan.agents).plan(LARGE[name], cpu_backend(), plan.effort).method == plan.method


@pytest.mark.parametrize("reading", [(0.2, 1), (1, 64)])
@pytest.mark.parametrize("problem", [SHOP, QAP], ids=repr)
def test_a_run_from_another_machine_repeats_here(pretend, problem, reading):
    pretend(*reading)
    timed = rtgo.solve(problem, time_limit=0.05, seed=3)
    again = rtgo.solve(problem, sessions=timed.sessions, effort=timed.effort, seed=3, threads=1)
    assert timed.cut_short or support.bits(again) == support.bits(timed)


@pytest.mark.parametrize("given", [{"sessions": 5}, {"time_limit": None}, {"effort": 2}, {"method": "paper"}])
def test_nothing_is_measured_for_a_run_that_must_repeat_without_it(monkeypatch, given):
    monkeypatch.setattr(options_module, "measured", lambda *_: pytest.fail("the speed was measured"))
    assert planned(SHOP, **given).agents


def test_a_reading_is_kept_unless_it_is_too_short_or_old(monkeypatch):
    probes = []
    monkeypatch.setattr(speed, "_readings", {})
    monkeypatch.setattr(speed, "_KEPT_FOR", 1e9)
    monkeypatch.setattr(speed, "_probe", lambda _, threads, seconds: probes.append(seconds))
    for limit in (0.1, 0.1, 100, 0.1, 10):
        speed.measured(2, limit)
    monkeypatch.setattr(speed, "_KEPT_FOR", -1)
    speed.measured(2, 1)
    assert probes == pytest.approx([0.003, 0.04, 0.03])


def test_a_quota_bounds_the_cores_that_the_probe_finds(monkeypatch):
    monkeypatch.setattr(speed, "_readings", {})
    monkeypatch.setattr(cgroups, "core_quotas", lambda: [1e-6])
    reading = speed.measured(2, 0.1)
    assert reading.cores == 1e-6
    assert reading.core > 0
