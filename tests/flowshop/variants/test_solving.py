"""Variants through the public calls: solving, batches, checkpoints, stepping, and unfit operators."""

import itertools

import jax
import numpy as np
import pytest
import reference
import support
from shops import COMBINATIONS, Plain, variant
from support import CUDA, needs_native

import rtgo_jax as rtgo
from rtgo_jax import FlowShop, InputError
from rtgo_jax.core.choice import Given
from rtgo_jax.flowshop import Annealing, Beam, Forward, Segments, Tabu
from rtgo_jax.flowshop.variants.bounds import horizon

ALL = {"objective": "tardiness", "waiting": "blocking", "zero": "skip", "setups": "each", "release": True}
SMALL = {"effort": 1e-4, "agents": 5, "sessions": 3}


@needs_native
def test_the_default_operators_find_the_optimum_of_every_combination():
    """The operators are called directly, since each combination would compile a search of its own."""
    for seed, options in enumerate(COMBINATIONS[1:]):
        problem = variant(5, 3, seed, **options)
        search = problem.default_method(Given(effort=1)).local_search.completed(problem.tensors)
        agents, fastest = support.group(5, 8, seed), support.INSTRUCTION_SETS[-1]
        _, costs = support.new_ideas(problem, fastest, search.name, "U/O/-", agents, **vars(search))
        assert min(costs) == reference.brute_force(Plain(problem), 5), problem


@needs_native
@pytest.mark.parametrize(
    ("method", "options"), [("auto", ALL), ("paper", ALL), ("auto", {"waiting": "none"})]
)
def test_solve_finds_the_optimum(method, options):
    problem = variant(6, 3, 4, **options)
    assert rtgo.solve(problem, method).cost == reference.brute_force(Plain(problem), 6)


@needs_native
@pytest.mark.parametrize("backend", ["jax", CUDA])
def test_a_search_has_the_same_bits_on_every_back_end(backend):
    problem = variant(7, 3, 1, **ALL)
    with support.machine_for(backend):
        found = rtgo.solve(problem, backend=backend, **SMALL)
    assert support.bits(found) == support.bits(rtgo.solve(problem, backend="native", **SMALL))


@needs_native
def test_a_batch_a_checkpoint_and_steps_repeat_a_single_run(tmp_path):
    problems = [variant(7, 3, seed, top, setups="each") for seed, top in enumerate([20, 20, 2**40])]
    problems.append(support.flowshop(7, 3))
    options = {"agents": 5, "sessions": 4}
    alone = [support.bits(rtgo.solve(problem, "paper", **options)) for problem in problems]
    assert list(map(support.bits, rtgo.solve_many(problems, method="paper", **options))) == alone

    path = tmp_path / "run.npz"
    rtgo.solve(problems[0], "paper", agents=5, sessions=2, checkpoint=path)
    assert support.bits(rtgo.solve(problems[0], "paper", checkpoint=path, **options)) == alone[0]

    state = rtgo.init(problems[0], method="paper", agents=5)
    for _ in range(4):
        state = rtgo.step(problems[0], state)
    assert state.permutations.tolist() == alone[0][-1]


@pytest.mark.parametrize("backend", support.BACKENDS)
def test_a_time_limit_cuts_a_long_annealing(backend):
    problem, endless = variant(40, 3, 1, **ALL), Annealing(steps=2**23 - 1, temperature=0)
    result = rtgo.solve(problem, "paper", local_search=endless, time_limit=0.3, backend=backend)
    assert (result.cut_short, result.sessions) == (True, 0)
    assert Plain(problem)(result.permutation.tolist()) == result.cost < result.state.best_cost


def test_cost_is_exact_under_jit_and_vmap():
    problems = [variant(5, 3, seed, weights=True, **ALL) for seed in (1, 2)]
    problems.append(FlowShop(problems[0].times, objective="tardiness", due=[10**15, -3, 5, 9, 2]))
    orders = np.array(list(itertools.permutations(range(5))))
    stacked = jax.jit(jax.vmap(rtgo.cost, (0, None)))(rtgo.stack(problems[:2]), orders)
    for problem, costs in zip(problems, [*stacked, rtgo.cost(problems[2], orders)], strict=True):
        assert costs.dtype.kind == "i"
        assert costs.tolist() == list(map(Plain(problem), orders.tolist()))


@needs_native
@pytest.mark.parametrize("objective", ["makespan", "flow_time", "tardiness"])
def test_scores_stand_for_the_costs_of_any_numbers(objective):
    """Decimals are scaled exactly. Other floats are rounded, and late releases cost no precision."""
    rng, agents = np.random.default_rng(0), support.group(6, 8)
    kinds = [lambda x: x.round(2), lambda x: x * 1e-9, lambda x: x**9 * 1e30, lambda x: (x * 99).astype(int)]
    for (kind, weighing), waiting in zip(
        itertools.product(kinds, kinds), itertools.cycle(["free", "none", "blocking"])
    ):
        times, release, due, setups = (kind(rng.random(shape)) for shape in ((6, 3), 6, 6, (3, 6, 6)))
        clock = 10**9 * (kind is kinds[-1])
        numbers = {"release": release + clock, "due": 4 * due - times[:, 0] + clock, "setups": setups}
        problem = FlowShop(
            times, objective=objective, waiting=waiting, weights=weighing(rng.random(6)), **numbers
        )
        ideas, costs = support.new_ideas(problem, support.INSTRUCTION_SETS[-1], "insertion", "U/O/-", agents)
        for idea, cost in zip(ideas, costs, strict=True):
            assert cost == pytest.approx(Plain(problem)(idea), rel=1e-5, abs=0)
            assert problem.agrees(
                idea,
                rtgo.evaluate(problem, idea).item(),
                round(cost / problem.scale.unit) - problem.scale.offset,
            )


@needs_native
@pytest.mark.parametrize("options", [{"setups": "each"}, {"objective": "flow_time", "waiting": "blocking"}])
def test_times_that_just_fit_16_bits_do_not_wrap(options):
    problems = (variant(9, 3, 0, top, **options) for top in range(9000, 0, -100))
    problem = next(problem for problem in problems if problem.tensors.bits == 16)
    assert horizon(problem.line.essential) > 60_000
    agents = support.group(9, 3)
    expected = support.expected_ideas(problem, reference.insertion_search, "U/O/-", agents)
    for name in support.INSTRUCTION_SETS:
        assert support.new_ideas(problem, name, "insertion", "U/O/-", agents) == expected


@needs_native
def test_a_search_of_ones_own_choice_ends_once_no_job_is_late():
    times = support.flowshop(6, 3).times
    problem = FlowShop(times, objective="tardiness", due=[10**6] * 6)
    result = rtgo.solve(problem, sessions=10**6, local_search="annealing")
    assert (result.cost, result.sessions) == (0, 0)


@pytest.mark.parametrize(
    ("options", "choice", "message"),
    [
        ({"waiting": "blocking"}, {"local_search": Tabu()}, "Tabu is for the plain makespan, not for var"),
        ({"waiting": "blocking"}, {"local_search": "tabu"}, "take Annealing or Insertion"),
        ({"objective": "flow_time"}, {"start": Beam()}, "take Forward or Neh"),
        ({"waiting": "none", "release": True}, {"local_search": Segments()}, "no release times"),
        ({}, {"local_search": "annealing"}, "Annealing is for variants"),
        ({}, {"start": Forward()}, "take Beam or Neh"),
    ],
)
def test_an_operator_that_does_not_suit_is_refused(options, choice, message):
    with pytest.raises(InputError, match=message):
        rtgo.solve(variant(5, 3, **options), **choice)


def test_a_call_of_such_an_operator_is_refused_under_jit():
    with pytest.raises(InputError, match="plain makespan"):
        jax.jit(Tabu())(jax.random.key(0), variant(5, 3, waiting="none"), np.arange(5))


@pytest.mark.parametrize(
    "options", [ALL, {"waiting": "none"}, {"setups": "shared"}, {"objective": "flow_time"}]
)
def test_the_planned_work_grows_with_the_effort(options):
    problem, work = variant(60, 8, **options), []
    for effort in (0.01, 0.1, 1, 10):
        choice = problem.default_method(Given(effort))
        work.append(choice.agents * choice.sessions * choice.local_search.steps / effort)
    assert max(work) < 3 * min(work)
    assert problem.default_method(Given(1, local_search=Annealing(steps=7))).local_search.steps == 7


def test_the_sample_that_checks_a_gpu_runs_the_same_kernels():
    for seed, options in enumerate(COMBINATIONS[1::5]):
        problem = variant(20, 4, seed, **options)
        make, arguments = problem.kernels.sample, problem.kernels.sample_arguments
        form, sample = problem.tensors.form, make(*arguments).tensors.form
        assert sample._replace(neighbours=0) == form._replace(neighbours=0), problem
        assert bool(sample.neighbours) == bool(form.neighbours)


@needs_native
@pytest.mark.simulator
def test_auto_takes_a_gpu_only_if_told_to_and_checks_it_on_the_variant():
    problem = variant(7, 3, 1, **ALL)
    options = {"method": "paper", "agents": 5, "sessions": 1}
    with support.machine_for("cuda"):
        assert rtgo.solve(problem, **options | {"agents": 10**4}).backend == "native"
        assert rtgo.solve(problem, devices=1, **options).backend == "cuda"


@needs_native
@pytest.mark.parametrize(
    ("times", "options"),
    [
        ([[3, 0]], {"objective": "tardiness", "due": [1], "zero": "skip", "waiting": "none"}),
        ([[3, 1], [1, 3]], {"waiting": "none"}),
        ([[0.0], [0.0]], {"objective": "flow_time", "zero": "skip", "release": [2, 0.5]}),
        ([[2], [1]], {"objective": "flow_time", "weights": [0, 0], "waiting": "blocking"}),
    ],
)
def test_degenerate_shops(times, options):
    problem = FlowShop(times, **options)
    assert rtgo.solve(problem, sessions=2).cost == reference.brute_force(Plain(problem), problem.n)
