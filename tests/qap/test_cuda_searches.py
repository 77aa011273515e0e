"""The QAP's CUDA searches on the simulator, against plain Python and the CPU kernels.

Compiling takes most of the time, so each way of launching runs one padded batch of unlike problems.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import numpy as np
import pytest
import reference
import support
from simulator import needs_simulator, simulated_gpu

import rtgo_jax as rtgo
from rtgo_jax.backends.backend import CUT, Request
from rtgo_jax.backends.cuda import cards, inspection
from rtgo_jax.core.integers import WORST, from_words
from rtgo_jax.core.problem import for_search
from rtgo_jax.qap.tensors import QapTensors

pytestmark = needs_simulator

# Flows and distances are multiplied by these. The first kind of each width packs into half of it.
KINDS = {
    "bytes": (16, 17, 1),
    "shorts": (16, 601, 3),
    "long shorts": (32, 4001, 3),
    "words": (32, 2**15 + 1, 1),
    "wide words": (64, 2**27 + 1, 2**15 + 1),
    "longs": (64, 2**30 + 1, 2**12 + 1),
}
CROWDED = dataclasses.replace(cards.T4, multiprocessors=1)
TINY = dataclasses.replace(cards.T4, shared_per_multiprocessor=2048, shared_per_block=2048)


def problem_of(kind, n, symmetric, linear):
    """Signed entries from few values, so that many moves tie."""
    bits, flow_factor, distance_factor = KINDS[kind]
    small = support.qap(n, 8, 2 * symmetric, seed=n, low=-7)
    flow, distance = small.flow * flow_factor, small.distance * distance_factor
    costs = np.random.default_rng(n).integers(-5, 5, (n, n)) * flow_factor * distance_factor
    if not linear:
        np.fill_diagonal(flow, 0)
    problem = rtgo.QAP(flow, distance, linear=costs if linear else None)
    assert n < 8 or problem.tensors.bits == bits
    return problem


@dataclasses.dataclass
class Run:
    """One element of a batch."""

    problem: rtgo.QAP
    active: int
    steps: int = 30
    tenure: int = 20

    def agents(self, count):
        return support.group(self.problem.n, count, seed=self.problem.n)


def unlike_runs(length, bits, symmetric):
    """Both packings of the widest arithmetic, a narrower and symmetric problem, and the smallest sizes."""
    narrow, broad = (kind for kind, (own, *_) in KINDS.items() if own == bits)
    runs = [
        Run(problem_of(broad, length, symmetric, linear=True), 2, steps=40, tenure=3 * length),
        Run(problem_of(narrow, length - 2, symmetric, linear=False), 1),
        Run(problem_of("bytes", 9, True, linear=True), 2, steps=60, tenure=200),
        Run(problem_of(broad, 8, symmetric, linear=False), 1, steps=0),
        Run(problem_of(narrow, 8, symmetric, linear=False), 0),
    ]
    return runs + [Run(problem_of("bytes", n, True, linear=True), 2) for n in (1, 2, 3)]


def search_batch(search, runs, agents, deadline=0):
    """The ideas, scores and status of a padded batch on the current card, from one launch of the search."""
    length = max(run.problem.n for run in runs)
    tensors = QapTensors.batched([run.problem.tensors for run in runs])
    backend = support.backend_named("cuda")
    operator = support.operator_named(runs[0].problem, "local_search", search, {}).without_settings(
        generic=False
    )

    def one(tensors, active, settings, keys, ideas):
        request = Request(active, 0, np.array([deadline, 1], np.int32))
        problem = for_search(runs[0].problem, tensors)
        return backend.new_ideas(
            problem, None, operator.with_settings(settings), request, (keys, ideas, ideas)
        )

    elements = []
    for run, own in zip(runs, tensors, strict=True):
        keys, ideas, _ = run.agents(agents)
        settings = np.array([run.steps, run.tenure], np.int32)
        elements.append((own, np.int32(run.active), settings, keys, support.padded_ideas(ideas, length)))
    batch = jax.tree.map(lambda *parts: np.stack(parts), *elements)
    return jax.device_get(jax.jit(jax.vmap(one))(*batch))


def by_cpu_kernels(search, run, agents):
    backend, settings = support.INSTRUCTION_SETS[-1], {"steps": run.steps, "tenure": run.tenure}
    shape = (-(-run.problem.n // 64) * 64,) * 2  # few shapes, so few programs
    ideas, _ = support.new_ideas(run.problem, backend, search, "U/P/PM", agents, shape, 0, **settings)
    return ideas


def by_plain_python(search, run, agents):
    cost = support.plain_cost(run.problem)
    improve = {
        "none": lambda cost, key, idea: idea,
        "exchange": reference.exchange_search,
        "tabu": functools.partial(reference.tabu_search, steps=run.steps, tenure=run.tenure),
    }[search]
    keys, ideas, _ = (part.tolist() for part in agents)
    return [improve(cost, reference.fork(key, 1), idea) for key, idea in zip(keys, ideas, strict=True)]


def checked_rows(run, agents, ideas, scores):
    """The active agents' ideas, once their scores, the padding and the other rows are seen to be right."""
    ideas, scores = support.unpadded_ideas(ideas, run.problem.n), from_words(scores)
    assert ideas[run.active :] == run.agents(agents)[1][run.active :].tolist()
    assert (scores[run.active :] == WORST).all()
    ideas = ideas[: run.active]
    assert all(sorted(idea) == list(range(run.problem.n)) for idea in ideas)
    costs = run.problem.scale.costs(scores[: run.active]).tolist()
    assert costs == list(map(support.plain_cost(run.problem), ideas))
    return ideas


def check_batch(search, runs, agents, card, expected_by):
    """Compare a batch with a reference, and return the search's launch."""
    with simulated_gpu(card) as gpu:
        found = search_batch(search, runs, agents)
    for run, ideas, scores in zip(runs, found.ideas, found.scores, strict=True):
        expected = expected_by(search, run, run.agents(agents))[: run.active]
        assert checked_rows(run, agents, ideas, scores) == expected
    (launch,) = (each for each in gpu.launches if each.name == f"qap_{search}")
    return launch


@pytest.mark.parametrize("search", ["none", "exchange", "tabu"])
@pytest.mark.parametrize(("bits", "symmetric"), [(16, False), (64, True)])
def test_searches_follow_plain_python(search, bits, symmetric):
    check_batch(search, unlike_runs(11, bits, symmetric), 2, "T4", by_plain_python)


@pytest.mark.parametrize("search", ["exchange", "tabu"])
def test_a_search_follows_sbx_with_its_atomics_in_reverse_order(search):
    problem, agents = problem_of("bytes", 10, True, linear=False), support.group(10, 4)
    tabu = functools.partial(reference.tabu_search, steps=25, tenure=20)
    improve = tabu if search == "tabu" else reference.exchange_search
    with simulated_gpu(backwards=True):
        found = support.new_ideas(problem, "cuda", search, "MP(U/P/PM)", agents, steps=25, tenure=20)
    assert found == support.expected_ideas(problem, improve, "MP(U/P/PM)", agents)


class Path(NamedTuple):
    """A way of launching. Its block and its bytes of shared memory show that it is taken."""

    search: str
    length: int
    bits: int
    symmetric: bool
    card: cards.Card
    agents: int
    block: int
    shared_bytes: int


PATHS = {
    "none by a block": Path("none", 131, 32, False, cards.T4, 3, 256, 0),
    "exchange by warps, matrices shared": Path("exchange", 37, 16, True, CROWDED, 17, 512, 13_344),
    "exchange by warps, broad entries global": Path("exchange", 71, 32, False, CROWDED, 17, 512, 59_328),
    "exchange by a block": Path("exchange", 33, 32, True, cards.T4, 3, 64, 5_728),
    "exchange by a block, three for a thread": Path("exchange", 131, 16, True, CROWDED, 7, 64, 1_600),
    "exchange by a block, all global": Path("exchange", 35, 64, False, TINY, 3, 64, 0),
    "tabu, small tiles": Path("tabu", 33, 32, True, cards.T4, 3, 160, 12_896),
    "tabu, large tiles": Path("tabu", 47, 32, False, CROWDED, 3, 96, 7_488),
    "tabu, two tiles for a thread": Path("tabu", 127, 16, True, cards.T4, 2, 512, 39_936),
    "tabu, wide tiles": Path("tabu", 65, 64, False, cards.T4, 2, 512, 49_824),
    "tabu, pairs in shared memory": Path("tabu", 111, 64, True, cards.A100, 2, 512, 129_952),
    "tabu, all global": Path("tabu", 181, 16, False, TINY, 2, 512, 0),
}


@support.needs_native
@pytest.mark.parametrize("path", PATHS.values(), ids=PATHS)
def test_every_path_gives_the_bits_of_the_cpu_kernels(path):
    runs = unlike_runs(path.length, path.bits, path.symmetric)
    launch = check_batch(path.search, runs, path.agents, path.card, by_cpu_kernels)
    assert launch.block[0] == path.block
    assert launch.shared_bytes == path.shared_bytes


@support.needs_native
@pytest.mark.parametrize("search", ["exchange", "tabu"])
def test_a_team_takes_one_agent_after_another(search):
    launch = check_batch(
        search, [Run(problem_of("shorts", 13, False, linear=True), 37)], 41, CROWDED, by_cpu_kernels
    )
    assert launch.grid[0] * launch.block[0] == (1024 if search == "exchange" else 512)


@support.needs_native
def test_the_runs_of_a_batch_share_the_room_for_scratch():
    card = dataclasses.replace(TINY, memory_bytes=2**17)  # an eighth holds the scratch of nine blocks
    assert check_batch("exchange", unlike_runs(35, 64, False), 3, card, by_cpu_kernels).grid[:2] == (1, 8)


@pytest.mark.parametrize("bits", [16, 32, 64])
def test_entries_at_the_limit_of_the_narrow_packing(bits):
    runs = []
    for spread in (2 ** (bits // 2) - 1, 2 ** (bits // 2)):
        small = support.qap(9, 2, seed=spread % 7)
        flow = small.flow * spread
        distance = small.distance * -min(spread, 255)
        runs.append(Run(rtgo.QAP(flow, distance), 2))
        runs.append(Run(rtgo.QAP(distance, -flow), 2))
    assert {run.problem.tensors.bits for run in runs} == {bits}
    check_batch("exchange", runs, 2, "T4", by_plain_python)


@pytest.mark.parametrize("search", ["exchange", "tabu"])
@pytest.mark.parametrize("share", [0.001, 0.1, 0.5])
def test_a_search_that_is_cut_hands_in_true_scores(search, share):
    runs = [Run(problem_of("bytes", 35, True, linear=True), 3, steps=100)]
    with simulated_gpu() as gpu:
        search_batch(search, runs, 3)
    whole = gpu.launches[-2].instructions  # the last launch reads the clock
    deadline = round(share * whole)
    with support.machine_for("cuda", cut_after=deadline) as gpu:
        found = search_batch(search, runs, 3, deadline)
    assert found.status == CUT
    assert len(checked_rows(runs[0], 3, found.ideas[0], found.scores[0])) == 3
    assert gpu.launches[-2].instructions < deadline + whole / 5


@pytest.mark.parametrize("symmetric", [0, 2])
def test_an_exchange_search_of_size_100_stays_within_its_instructions(symmetric):
    with simulated_gpu(CROWDED) as gpu:
        search_batch("exchange", [Run(support.qap(100, 100, symmetric), 3)], 16)
    assert sum(launch.instructions for launch in gpu.launches) / 3 <= 1_300_000
    used = inspection.resources(gpu.launches[-2].configuration, "T4")
    assert (used.name, used.stack_bytes) == ("qap_exchange", 0)
    assert used.occupancy >= 0.5
