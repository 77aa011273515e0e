"""A start that runs on the host, whatever it computes."""

import dataclasses
import itertools
import signal
from typing import Any

import jax
import numpy as np
import pytest
import reference
from support import BACKENDS, bits, plain_cost, qap

import rtgo_jax as rtgo
from rtgo_jax.core.hashing import host_fork, host_order, random_order
from rtgo_jax.core.operator import count
from rtgo_jax.driver import compiling
from rtgo_jax.table.host_start import HostStart

PROBLEM = qap(9, linear=np.arange(81).reshape(9, 9) % 7, fixed={2: 5})


@dataclasses.dataclass(frozen=True)
class Draws(HostStart):
    name = "draws"
    draws: Any = count(0, 1000)

    def propose(self, tensors, request):
        for draw in range(self.draws):
            yield host_order(host_fork(request.key, draw), tensors.length)


class Endless(HostStart):
    name = "endless"

    def propose(self, tensors, request):
        while not request.stopped():
            pass
        yield np.arange(tensors.length)[::-1]


class Interrupting(Endless):
    def propose(self, tensors, request):
        signal.raise_signal(signal.SIGINT)
        return super().propose(tensors, request)


class Everything(HostStart):
    name = "everything"

    def propose(self, tensors, request):
        yield from map(np.array, itertools.permutations(range(tensors.length)))
        raise AssertionError("the optimum was not recognised")


def test_the_hashes_of_the_host_are_those_of_jax():
    assert host_fork(2**32 - 5, [-1, 0, 7]).tolist() == [reference.fork(2**32 - 5, i) for i in (-1, 0, 7)]
    assert host_order(11, 20).tolist() == random_order(np.uint32(11), 20, 20).tolist()


def test_the_best_ideas_are_seated_first_with_their_true_scores():
    few, all_of_them = (rtgo.solve(PROBLEM, start=Draws(30), agents=k, sessions=0) for k in (4, 30))
    costs = list(map(plain_cost(PROBLEM), all_of_them.state.permutations.tolist()))
    assert costs == sorted(costs) == all_of_them.state.costs.tolist()
    assert few.state.costs.tolist() == costs[:4]


@pytest.mark.parametrize("backend", BACKENDS)
def test_solve_solve_many_and_init_make_the_same_run(backend):
    initial = rtgo.solve(PROBLEM, start=Draws(1), sessions=0, seed=9).permutation
    options = {"method": "auto", "start": Draws(2), "agents": 4, "backend": backend, "effort": 0.01}
    alone = rtgo.solve(PROBLEM, sessions=1, seed=4, initial=initial, **options)
    batch = rtgo.solve_many(PROBLEM, 2, sessions=1, seed=3, initial=[initial], **options)
    assert bits(batch[1]) == bits(alone) != bits(batch[0])
    states = jax.vmap(lambda seed: rtgo.init(PROBLEM, seed=seed, initial=initial, **options))(
        np.array([3, 4])
    )
    state = rtgo.step(PROBLEM, jax.tree.map(lambda leaf: leaf[1], states))
    assert state.permutations.tolist() == alone.state.permutations.tolist()


def test_a_checkpoint_goes_on_from_the_start(tmp_path):
    options = {"start": Draws(5), "agents": 4, "effort": 0.01}
    rtgo.solve(PROBLEM, sessions=0, checkpoint=tmp_path / "run.npz", target=10**9, **options)
    resumed = rtgo.solve(PROBLEM, sessions=2, checkpoint=tmp_path / "run.npz", **options)
    assert bits(resumed) == bits(rtgo.solve(PROBLEM, sessions=2, **options))


def test_nothing_is_compiled_after_an_optimal_start(monkeypatch):
    monkeypatch.setattr(compiling, "_compile", None)
    weights, order = np.arange(25).reshape(5, 5) * (1 - np.eye(5, dtype=int)), [3, 0, 4, 1, 2]
    result = rtgo.solve(rtgo.QAP(weights[order][:, order], weights, maximize=True), start=Everything())
    assert (result.permutation.tolist(), result.stop_reason, result.sessions) == (order, "optimal", 0)
    assert not result.no_time_to_improve


def test_the_deadline_cuts_it_and_the_result_says_so(tmp_path, caplog):
    result = rtgo.solve(qap(9), start=Endless(), agents=1, time_limit=0.01, checkpoint=tmp_path / "run.npz")
    assert result.permutation.tolist() == list(range(9))[::-1]
    assert (result.stop_reason, result.cut_short, result.no_time_to_improve) == ("time_limit", True, True)
    for text in (caplog.text, repr(result), result.summary()["Warning"]):
        assert "no time to improve" in text
    assert not (tmp_path / "run.npz").exists()


def test_ctrl_c_cuts_it():
    result = rtgo.solve(PROBLEM, start=Interrupting())
    assert (result.stop_reason, result.cut_short, result.no_time_to_improve) == ("interrupted", True, False)
