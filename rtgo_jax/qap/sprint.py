"""A search of a few milliseconds, for calls that `solve` would spend most of their time preparing.

It is the round table with tabu search, after one run of the relaxation. It has no plan, no thread that
watches and no record: the host sizes each session by the clock, so no kernel need be cut.
"""

from __future__ import annotations

import functools
import hashlib
import itertools
import time
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from rtgo_jax.backends import machine
from rtgo_jax.backends.backend import COMBINE, Backend, Request
from rtgo_jax.backends.native import Native
from rtgo_jax.backends.selection import cpu_backend
from rtgo_jax.core.guest import as_guest
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.integers import WORST, from_words, to_words
from rtgo_jax.core.seeds import seed_words
from rtgo_jax.qap import defaults, graph_defaults
from rtgo_jax.qap.problem import QAP
from rtgo_jax.qap.relaxation import Relaxation
from rtgo_jax.qap.tabu import Tabu
from rtgo_jax.qap.tensors import QapTensors
from rtgo_jax.table.group import Group, session
from rtgo_jax.table.host_start import Order
from rtgo_jax.table.method import Method
from rtgo_jax.table.renewal import Renewal
from rtgo_jax.table.roles import RandomStart
from rtgo_jax.table.sbx import Sbx
from rtgo_jax.table.seating import RandomSeating

_LONGEST = 0.05  # seconds
_LARGEST = 300  # facilities; the deltas of more take too long to be left uncut
_SEATS = 16
_BRIEF, _BRIEF_SEATS = 3e-3, 2  # XLA runs so small a program in the caller's thread, and wakes no other
_START_SHARE = 0.7  # of the time, at most
_SESSIONS = 16  # that the time is cut into, if they are not too short
_SHORTEST_SESSION = 4e-4  # seconds
_CALL_SECONDS = 1e-4  # of a session without moves
_MOVES_FOR_AN_AGENT = 100  # in all sessions, for each facility
_LONGEST_WALK = 200  # moves for each facility


class Sprint(NamedTuple):
    """The outcome of `sprint`."""

    permutation: Array
    cost: Any
    sessions: int


class _Orders(NamedTuple):
    """The words that the host sends for one session."""

    session: Any
    agents: Any
    threads: Any
    steps: Any
    seed_low: Any
    seed_high: Any


def suits(problem: QAP, seconds: float) -> bool:
    """Whether a sprint serves this time limit better than `solve`."""
    return seconds < _LONGEST and problem.n <= _LARGEST and isinstance(cpu_backend(), Native)


def sprint(problem: QAP, seed: int, initial: Array | None, began: float, seconds: float) -> Sprint:
    """Search until so many `seconds` after `began`, a `perf_counter` time. Compilation is not counted.

    However late it is, one session is run, unless the start meets the lower bound.
    """
    tensors, words = problem.tensors, seed_words(seed)
    bound = problem.lowest_score()
    goal = -WORST if bound is None else bound
    seats = _BRIEF_SEATS if seconds < _BRIEF else _SEATS
    with as_guest():
        paused = time.perf_counter()
        program = _compiled(cpu_backend(), seats, tensors.length, bool(jax.enable_x64.value))
        start = _start(tensors)
        began += time.perf_counter() - paused

        start_ends = began + _START_SHARE * seconds
        order = Order(int(words[0] ^ words[1]), 1, lambda: time.perf_counter() > start_ends)
        state, sessions = _first_state(problem, seats, start, order, goal, initial), 0
        if _scores(state).min() > goal:
            state, sessions = _search(problem, program, state, goal, words, began + seconds)

    best = state[_scores(state).argmin()]
    permutation = problem.permutations_of(best[:-2]).astype(np.int64)
    cost = problem.costs(permutation[None])[0]
    problem.check_answer(permutation, cost.item(), int(_scores(best)))
    return Sprint(permutation, cost, sessions)


def _scores(state: Array) -> Array:
    """Each array that goes to a program costs time, so a row of the state has an idea and then its score."""
    return from_words(state[..., -2:])


def _start(tensors: QapTensors) -> Relaxation | None:
    """Completing it may import SciPy, which counts as compilation."""
    matches_graphs = tensors.length >= graph_defaults.FEWEST_TO_MATCH and defaults.attracts(tensors)
    if not matches_graphs and tensors.length < graph_defaults.FEWEST_TO_CLIMB:
        return None
    return Relaxation(frank_wolfe=1, graduated=int(matches_graphs)).completed(tensors)


def _first_state(
    problem: QAP, seats: int, start: Relaxation | None, order: Order, goal: int, initial: Array | None
) -> Array:
    """The first agent gets the best idea at hand. Random ones have the worst score until they are tried."""
    tensors = problem.tensors
    # One call gives all the random bits, where `host_fork` makes a dozen.
    bits = hashlib.shake_128(order.key.to_bytes(4)).digest(4 * seats * tensors.length)
    ideas = np.frombuffer(bits, np.uint32).reshape(seats, -1).argsort()
    scores = np.full(seats, WORST)
    if start is not None:
        ideas[:1], scores[:1] = start.ideas_for(tensors, order, goal)
    if initial is not None:
        given = problem.ideas_of(initial)
        if (score := tensors.host_score(given)) <= scores[0]:
            ideas[0], scores[0] = given, score
    return np.hstack([ideas, to_words(scores)], dtype=np.int32)


def _search(
    problem: QAP, program: Any, state: Array, goal: int, seed: Array, deadline: float
) -> tuple[Array, int]:
    """The state at the deadline, and the number of sessions."""
    tensors, n = problem.tensors, problem.tensors.length
    move_seconds, setting_up = defaults.move_seconds(tensors), n / 3
    left = deadline - time.perf_counter()
    session_seconds = max(_SHORTEST_SESSION, left / _SESSIONS)
    threads = min(machine.thread_count(), len(state)) if left > _BRIEF else 1
    turns = max(1, min(len(state) // threads, int(left / move_seconds / (_MOVES_FOR_AN_AGENT * n))))

    for number in itertools.count():
        share = 0.8 if number else 0.25  # of the time that is left; the first pace is only a guess
        moves = min(session_seconds, share * left) / move_seconds / turns
        steps = int(min(max(n, moves - setting_up), _LONGEST_WALK * n))
        orders = _Orders(number, turns * threads, threads, steps, *seed.view(np.int32))
        state = np.asarray(program(tensors.numbers, tensors.traits, state, np.array(orders, np.int32)))
        before, left = left, deadline - time.perf_counter()
        move_seconds = max(before - left, 1e-6) / turns / (steps + setting_up)
        if _scores(state).min() <= goal or left < _CALL_SECONDS + turns * n * move_seconds:
            break
    return state, number + 1


def _session(backend: Backend, numbers: Any, traits: Any, state: Any, words: Any) -> Any:
    """The next state. The kernels read the arithmetic and the symmetry from the traits."""
    orders = _Orders(*words)
    tensors = QapTensors(numbers, traits, bits=32, symmetric=False)
    sbx = Sbx("U/P/PM").completed(tensors)
    search = Tabu(steps=orders.steps).completed(tensors)
    method = Method(RandomStart(), RandomSeating(), sbx, search, Renewal(0, 0), backend)
    ideas, scores = state[:, :-2], state[:, -2:]
    seed = jnp.stack([orders.seed_low, orders.seed_high]).astype(jnp.uint32)
    group = Group(
        ideas, scores, ideas[0], scores[0], orders.session, 0, orders.agents, seed, method.settings()
    )
    perturbation = jnp.where(orders.session == 0, 0, COMBINE)  # at first each walks from its own idea
    request = Request(orders.agents, perturbation, jnp.stack([0, orders.threads]))
    group, _ = session(QAP.of_tensors(tensors), method, group, request)
    return jnp.hstack([group.ideas, group.scores])


@functools.lru_cache(maxsize=256)
def _compiled(backend: Backend, seats: int, n: int, x64: bool) -> Any:
    on_cpu = NamedSharding(Mesh(np.array([machine.cpu_device()]), ("cpu",)), PartitionSpec())
    shapes = (3, n, n, 2), (len(QapTensors.trait_names),), (seats, n + 2), (len(_Orders._fields),)
    arguments = [jax.ShapeDtypeStruct(shape, np.int32, sharding=on_cpu) for shape in shapes]
    return jax.jit(functools.partial(_session, backend)).lower(*arguments).compile()
