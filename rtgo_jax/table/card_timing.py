"""How fast the user's own card runs a search: a short timing, which is kept on disk for other processes.

A reading is a slowness: the time of a session over its estimate, for one local search and shape of problem.
"""

from __future__ import annotations

import dataclasses
import json
import math
import time

import jax

from rtgo_jax.backends.cuda.cards import Card
from rtgo_jax.backends.machine import Device
from rtgo_jax.core import cache
from rtgo_jax.core.problem import Problem
from rtgo_jax.table import forecast, selfcheck
from rtgo_jax.table.plan import Plan

_KIND = "cards"  # of cache
_SESSION = 0.005  # seconds that the timed session should take, where fewer steps can make it so short
_FASTEST, _SLOWEST = 0.2, 30.0  # of the slowness
_KEPT_FOR = 7 * 24 * 3600.0  # since other work may have slowed the card

_readings: dict[str, float] = {}


def _key(problem: Problem, plan: Plan, card: Card) -> str:
    shapes = [(leaf.shape, str(leaf.dtype)) for leaf in jax.tree.leaves(problem.tensors)]
    search = repr(plan.method.without_settings().local_search)
    return cache.key_of(card, problem.kind, shapes, problem.function_digest, search, cache.source_digest())


def kept(problem: Problem, plan: Plan, card: Card) -> float | None:
    """An earlier reading, by this process or another."""
    key = _key(problem, plan, card)
    if key not in _readings and (stored := cache.load(_KIND, key)):
        taken_at, slowness = json.loads(stored)
        if time.time() < taken_at + _KEPT_FOR:
            _readings[key] = slowness
    return _readings.get(key)


def measure(problem: Problem, plan: Plan, card: Card, device: Device) -> float:
    """Time the plan's own kernels, with no more agents than fill the card twice. It may compile them."""
    search, trial = plan.method.local_search, selfcheck.brief(problem, plan)
    agents = min(plan.agents, 2 * forecast.agents_to_fill(problem, search, card))
    whole = forecast.on_card(problem, plan._replace(agents=agents), 1, card).session
    if hasattr(search, "steps"):
        steps = math.ceil(search.known("steps", 1) * min(1, _SESSION / whole))
        search = dataclasses.replace(trial.method.local_search, steps=steps)  # type: ignore[call-arg]
        trial = trial._replace(method=dataclasses.replace(trial.method, local_search=search))
    trial = trial._replace(agents=agents)
    expected = forecast.on_card(problem, trial, 1, card).session
    seconds = selfcheck.session_seconds(problem, trial, device, _SLOWEST * expected)
    key = _key(problem, plan, card)
    if math.isinf(seconds):
        _readings[key] = 10 * _SLOWEST  # not for other processes, as the cause may pass
    else:
        _readings[key] = max(seconds / expected, _FASTEST)
        cache.store(_KIND, key, json.dumps([time.time(), _readings[key]]).encode())
    return _readings[key]
