"""`solve` and `solve_many`."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jax.typing import ArrayLike

from rtgo_jax.backends.machine import Device
from rtgo_jax.core.batches import Problems
from rtgo_jax.core.budget import Budget, budget_of
from rtgo_jax.core.jax_settings import public_call
from rtgo_jax.core.problem import Problem, check_problem
from rtgo_jax.core.seeds import seed_number
from rtgo_jax.driver.batch_checkpoint import resume, resumed_pieces
from rtgo_jax.driver.options import Options
from rtgo_jax.driver.pieces import plan_cohorts
from rtgo_jax.driver.progress import Progress
from rtgo_jax.driver.result import Result
from rtgo_jax.driver.results import Results
from rtgo_jax.driver.run import Run, prepare
from rtgo_jax.driver.search import search, search_pieces
from rtgo_jax.driver.sequel import with_sequels
from rtgo_jax.driver.signals import end_if_terminated
from rtgo_jax.errors import InputError, whole_number
from rtgo_jax.table.plan import Part, Planner
from rtgo_jax.table.renewal import Renewal


def checked_options(arguments: dict[str, Any], budget: Budget) -> Options:
    """The options among the arguments of `solve` or `solve_many`."""

    def fields_of(kind: type) -> dict[str, Any]:
        return {
            field.name: arguments[field.name] for field in dataclasses.fields(kind) if field.name in arguments
        }

    return Options(Planner(**fields_of(Planner)), budget, **fields_of(Options))


def solve(
    problem: Problem,
    method: str = "auto",
    agents: int | None = None,
    sessions: int | None = None,
    sbx: Part = None,
    time_limit: float | Budget | None = None,
    target: float | None = None,
    seed: ArrayLike = 0,
    initial: object = None,
    backend: str = "auto",
    progress: bool | None = None,
    *,
    local_search: Part = None,
    start: Part = None,
    seating: Part = None,
    renewal: Renewal | bool | None = None,
    effort: float | None = None,
    evaluations: int | None = None,
    threads: int | None = None,
    devices: int | str | Sequence[Device] | None = None,
    memory: int | str | None = None,
    callback: Callable[[Progress], object] | None = None,
    statistics: bool = False,
    checkpoint: str | Path | None = None,
    checkpoint_every: float = 10.0,
    alternatives: int | None = None,
) -> Result:
    """Search for the best permutation. Ctrl-C ends the search and returns the best answer so far.

    Parameters
    ----------
    problem : Problem
    method : {"auto", "paper"}
        The best method of this release, or the published algorithm.
    agents, sessions : int, optional
        The size of the group, and the most sessions to run.
    sbx : str, Sbx or callable, optional
        The combination: the paper's notation, such as ``"MP(CA1P/O/-)"``, or ``function(key, base, social)``.
    time_limit : float, optional
        Seconds of search, compilation not counted. Without `sessions` it is the only limit. With neither,
        and no `effort`, the default method stops once more search is unlikely to help.
    target : float, optional
        Stop at a cost that is at least this good.
    seed : int or jax.random key
    initial : array_like, ``[n]`` or ``[k, n]``, optional
        Permutations to start from. The result is no worse than the best of them.
    backend : {"auto", "jax", "native", "cuda"}
        All give the same result for the same seed and sessions. "auto" takes the CPU kernels, or the CUDA
        kernels where there is a GPU and they should be faster.
    progress : bool, optional
        Show a bar. By default, long work shows one on a terminal or in a notebook.
    local_search : str, operator or callable, optional
        A name, an operator such as ``rtgo.qap.Tabu(steps=500)``, or ``function(key, problem, permutation)``.
    start : str, operator or callable, optional
        A name, an operator such as ``rtgo.flowshop.Beam(width=64)``, or ``function(key, problem)``.
    seating : callable, optional
        ``function(key, agents)`` gives the agents in their order round the table. The default is at random.
    renewal : Renewal or False, optional
        When a group that has stalled starts again. The paper's method never does.
    effort : float, optional
        The seconds that the default method sizes its search for. By default it follows `time_limit`
        and the speed that the machine is measured to have.
    evaluations : int, optional
        For a `Custom`: the most moves to try. With ``host=True``, the most calls of its function.
    threads : int, optional
        For the native back end. The default is ``RTGO_THREADS``, or the cores that the process may use.
    devices : int, "all" or list of jax.Device, optional
        Devices that share the work.
    memory : int or str, optional
        The memory budget, in bytes or as ``"2GB"``. The default is half of the device's memory.
    callback : callable, optional
        Gets a `Progress` about ten times a second, and stops the search by returning True.
    statistics : bool
        Record the best cost, the mean cost and the diversity after each session.
    checkpoint : path, optional
        A file to resume from if it exists, and to save to every `checkpoint_every` seconds and at the end.
    alternatives : int, optional
        Also give up to so many different good permutations, best first. Finding them takes some tenths of a
        second after the search. If one of them beats the search's answer, it becomes the answer.

    Returns
    -------
    Result
    """
    arguments = dict(locals())
    end_if_terminated()
    with budget_of(time_limit) as budget, public_call():
        options = checked_options(arguments, budget)
        run = prepare(check_problem(problem), options, seed_number(seed), initial, target, 1)
        resume([run], options)
        return with_sequels(search([run], options), options)[0]


def solve_many(
    problems: Problem | Iterable[Problem],
    runs: int = 1,
    method: str = "auto",
    agents: int | None = None,
    sessions: int | None = None,
    sbx: Part = None,
    time_limit: float | None = None,
    target: float | Sequence[float | None] | None = None,
    seed: ArrayLike = 0,
    initial: Sequence[object] | None = None,
    backend: str = "auto",
    progress: bool | None = None,
    *,
    local_search: Part = None,
    start: Part = None,
    seating: Part = None,
    renewal: Renewal | bool | None = None,
    effort: float | None = None,
    evaluations: int | None = None,
    threads: int | None = None,
    devices: int | str | Sequence[Device] | None = None,
    memory: int | str | None = None,
    callback: Callable[[Progress], object] | None = None,
    statistics: bool = False,
    checkpoint: str | Path | None = None,
    checkpoint_every: float = 10.0,
    alternatives: int | None = None,
) -> Results:
    """Solve problems of any kinds and sizes together, each `runs` times.

    Run ``r`` of each problem has the seed ``seed + r``, and gives exactly what `solve` gives with that
    seed. The options are those of `solve`, except as follows.

    Parameters
    ----------
    problems : iterable of Problem
        Or a batch of arrays, from `QAP.batch` or `FlowShop.batch`, which needs no work in Python for each.
    time_limit : float, optional
        For the whole call. Runs that have settled leave their share to the rest.
    target : float or sequence, optional
        One for all problems, or one for each.
    initial : sequence, optional
        One entry for each problem: None, a permutation or several.

    Returns
    -------
    Results
        A sequence: problem by problem, then run by run. Its `permutations` and `costs` are arrays.
    """
    arguments = dict(locals())
    end_if_terminated()
    with budget_of(time_limit) as budget, public_call():
        options = checked_options(arguments, budget)
        runs = whole_number("runs", runs, 1, 10**6)
        given = runs, options, seed_number(seed, 2**64 - runs), initial, target
        if isinstance(problems, Problems) and _suits_arrays(options, initial):
            return search_pieces(
                resumed_pieces(problems, plan_cohorts(problems, *given), options), runs, options
            )
        planned = _plan_runs(problems, *given)
        if not planned:
            return Results([], runs)
        resume(planned, options)
        return Results(with_sequels(search(planned, options), options), runs)


def _suits_arrays(options: Options, initial: object) -> bool:
    """Alternatives and the user's own functions need whole problems. Arrays cannot leave out a warm start."""
    if isinstance(initial, list | tuple) and any(entry is None for entry in initial):
        return False
    return not (options.planner.has_functions or options.alternatives)


def _plan_runs(
    problems: object, runs: int, options: Options, seed: int, initial: object, target: object
) -> list[Run]:
    if isinstance(problems, Problem):
        problems = [problems]
    if isinstance(problems, str) or not isinstance(problems, Iterable):
        raise InputError(f"problems must be a list of problems, not {type(problems).__name__}")
    if isinstance(problems, Mapping) and not all(isinstance(key, Problem) for key in problems):
        raise InputError("problems must be a list of problems; for a dictionary of them, pass its values()")
    problems = [check_problem(problem, f"problems[{i}]") for i, problem in enumerate(problems)]
    targets = _one_each("target", target, len(problems))
    starts = _one_each("initial", initial, len(problems))
    planned = []
    for i, problem in enumerate(problems):
        given = starts[i], targets[i], runs * len(problems)
        try:
            planned.append(first := prepare(problem, options, seed, *given))
        except InputError as error:
            raise InputError(f"problems[{i}]: {error}") from error
        for later in range(seed + 1, seed + runs):
            alike = dataclasses.replace(first, seed=later)
            planned.append(prepare(problem, options, later, *given) if first.problem.ledger else alike)
    return planned


def _one_each(name: str, given: object, count: int) -> list[object]:
    if isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "shape", None) == ():
        return [given] * count
    if len(entries := list(given)) != count:
        raise InputError(f"{name} must have one entry for each of the {count} problems, not {len(entries)}")
    return entries
