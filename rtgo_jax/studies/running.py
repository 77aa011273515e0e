"""`study`, which `rtgo bench` runs too."""

from __future__ import annotations

import contextlib
import functools
import inspect
import itertools
import logging
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtgo_jax.backends.pure import Pure
from rtgo_jax.core.costs import evaluate
from rtgo_jax.core.jax_settings import public_call
from rtgo_jax.core.operator import Operator
from rtgo_jax.core.problem import Problem, check_problem
from rtgo_jax.driver import stored_method
from rtgo_jax.driver.progress import is_shown, new_bar
from rtgo_jax.driver.solving import solve
from rtgo_jax.errors import InputError, one_of, whole_number
from rtgo_jax.files import catalog
from rtgo_jax.files.loading import Source, load
from rtgo_jax.studies.journal import DEFAULT, Journal, Record, open_journal, read_journal
from rtgo_jax.studies.statistics import Study, record_of
from rtgo_jax.table.own import SIGNATURES
from rtgo_jax.table.plan import Planner

Options = Mapping[str, Any]
"""Keywords of `solve`, and perhaps ``stop_at_best``."""

Json = str | float | list["Json"] | None
Settings = Mapping[Any, Options]  # by label
Named = Sequence[tuple[str, Problem]]

_DEFAULTS = {name: each.default for name, each in inspect.signature(solve).parameters.items()}
_NOT_FOR_A_SETTING = "problem", "seed", "progress", "checkpoint", "checkpoint_every"
_CHANGE_NO_RESULT = "memory", "callback"


def study(
    problems: Problem | str | Iterable[Problem | str] | Mapping[Any, Problem],
    settings: Settings | None = None,
    runs: int = 5,
    *,
    seed: int = 0,
    path: Source | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """Solve each problem with each setting, `runs` times. Ctrl-C returns the runs so far.

    The runs go one at a time, so that each has the machine and its own clock. The settings take turns.

    Parameters
    ----------
    problems : problem, name, list or mapping
        Names are those of `rtgo bench`, such as ``"ta051-ta060"``. A mapping gives the problems new names.
    settings : mapping, optional
        ``{label: options of solve}``. Without it there is one setting, "default".
    runs, seed : int
        The seeds are `seed`, ``seed + 1``, and so on, alike for all problems and settings.
    path : path, optional
        A journal that gets each finished run. The same call goes on from it, and may add problems, settings
        and runs.
    progress : bool, optional
        Show a bar. By default, a terminal or a notebook does.
    **options
        Those of `solve` for all settings, such as `time_limit`, which is for each run. A setting's own come
        first. With ``stop_at_best=True`` a run ends at its problem's best-known value.

    Returns
    -------
    Study
    """
    with opened(_named(problems), settings, seeds_of(seed, runs), path, options) as runner:
        runner.run(progress)
        if left := len(runner.pending):
            logging.getLogger("rtgo_jax").warning("The study stopped with %d runs to go.", left)
        return runner.so_far()


def load_study(path: Source) -> Study:
    """Read all runs in the journal of `study` or ``rtgo bench``, which may still be at work."""
    return Study(read_journal(path))


def seeds_of(first: object, runs: object) -> range:
    """The checked seeds of a study."""
    first = whole_number("seed", first, 0, 2**63)
    return range(first, first + whole_number("runs", runs, 1, 10**6))


def _named(problems: object) -> Named:
    if isinstance(problems, Mapping):
        return [(str(name), check_problem(each, f"problems[{name!r}]")) for name, each in problems.items()]
    found = []
    listed = problems if isinstance(problems, Iterable) and not isinstance(problems, str) else [problems]
    for i, each in enumerate(listed):
        if not isinstance(each, str | os.PathLike):
            found.append(check_problem(each, f"problems[{i}]"))
        elif os.path.isfile(each) or not isinstance(each, str):
            found.append(load(each))
        else:
            found += [load(entry.name) for entry in catalog.select(each)]
    return [(str(problem.name or f"problem {i}"), problem) for i, problem in enumerate(found)]


@contextlib.contextmanager
def opened(
    problems: Named, settings: Settings | None, seeds: range, path: Source | None, common: Options
) -> Iterator[Runner]:
    """A checked study that holds its journal. Nothing has run yet."""
    if not problems:
        raise InputError("a study needs at least one problem")
    merged = _merged({DEFAULT: {}} if settings is None else settings, common)
    with open_journal(path, _described(common)) as journal:
        yield Runner(problems, merged, seeds, journal)


def _merged(settings: Settings, common: Options) -> dict[str, Options]:
    given = settings.values() if isinstance(settings, Mapping) else ()
    if not given or not all(isinstance(options, Mapping) for options in given):
        raise InputError('settings must be {label: options}, such as {"N=30": dict(agents=30)}')
    merged: dict[str, Options] = {str(label): {**common, **own} for label, own in settings.items()}
    if len(merged) < len(settings):
        raise InputError("two labels of settings are the same as text")
    known = [*(name for name in _DEFAULTS if name not in _NOT_FOR_A_SETTING), "stop_at_best"]
    for label, options in merged.items():
        for name in options:
            one_of(f"an option of the setting {label!r}", name, known)
    return merged


def _described(options: Options) -> Record:
    """Ready for JSON."""
    return {name: _in_json(value) for name, value in options.items() if name not in _CHANGE_NO_RESULT}


def _in_json(value: object) -> Json:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Operator):
        return repr(value)
    if callable(value):
        return "a function"  # whose answers each run keeps
    if isinstance(value, list | tuple):
        return list(map(_in_json, value))
    value = getattr(value, "permutation", value)
    return np.asarray(value).tolist() if hasattr(value, "shape") else repr(value)


class _Task(NamedTuple):
    instance: str
    setting: str
    seed: int


class Runner:
    """The runs that a study asks for, of which those in `pending` are not yet in its journal."""

    def __init__(self, problems: Named, settings: dict[str, Options], seeds: range, journal: Journal) -> None:
        self._problems, self._settings, self._journal = dict(problems), settings, journal
        self._fingerprints = {run["instance"]: run["fingerprint"] for run in journal.runs.values()}
        for name, problem in problems:
            is_same = self._fingerprints.setdefault(name, mine := problem.fingerprint()) == mine
            if not is_same or problem.function_digest != self._problems[name].function_digest:
                where = f", here or in {journal.path}" * bool(journal.path)
                raise InputError(f"two different instances are named {name}{where}")
        self._answers: dict[tuple[str, str], dict[str, str]] = {}
        self._cost_signature = functools.cache(stored_method.cost_signature)
        self._check_journal()
        order = itertools.product(self._problems, seeds, settings)
        self.tasks = [_Task(name, label, seed) for name, seed, label in order]
        self.pending = [task for task in self.tasks if task not in journal.runs]

    def _check_journal(self) -> None:
        """One label never stands for two searches, nor one name for two costs."""
        wanted = {label: _described(options) for label, options in self._settings.items()}
        examples = {(name, label): run for (name, label, _), run in self._journal.runs.items()}
        for (name, label), run in examples.items():
            if label in wanted:
                self._check_options(label, run["options"], wanted[label])
            if name not in self._problems:
                continue
            if not self._has_same_cost(name, run):
                raise InputError(
                    f"the cost function of {name} has changed since its runs in {self._journal.path}. "
                    "Use another name, or another file"
                )
            if label in wanted and run.get("functions", {}) != self._functions(name, label):
                self._refuse(label, "a function of yours gives other answers now")

    def _has_same_cost(self, name: str, run: Record) -> bool:
        """A cost in plain Python has no signature, and is only asked about a permutation that it has seen."""
        problem = self._problems[name]
        if signature := self._cost_signature(problem):
            return stored_method.same_cost(run.get("cost_function"), signature)
        return not problem.function_digest or math.isclose(evaluate(problem, run["permutation"]), run["cost"])

    def _check_options(self, label: str, then: Options, now: Options) -> None:
        for name in sorted({*then, *now}):
            before, after = (each.get(name, _DEFAULTS.get(name, False)) for each in (then, now))
            if before != after:
                self._refuse(label, f"{name} is {before} there and {after} now")

    def _refuse(self, label: str, cause: str) -> None:
        under = f" under the label {label!r}" * (label != DEFAULT)
        raise InputError(
            f"{self._journal.path} holds runs with other settings{under}: {cause}. "
            "Use the same settings, or another file"
        )

    def _functions(self, name: str, label: str) -> dict[str, str]:
        """For each operator that is a function, a digest of its answers to probes."""
        options, problem = self._settings[label], self._problems[name]
        parts = {role: options.get(role) for role in SIGNATURES}
        own = {role: part for role, part in parts.items() if _in_json(part) == "a function"}
        if own and (name, label) not in self._answers:
            with public_call():
                plan = Planner("paper", options.get("agents"), **own).plan(problem, Pure())
                found = stored_method.signatures(problem, plan.method, plan.agents)
            self._answers[name, label] = {role: each["answers"] for role in own if (each := found[role])}
        return self._answers.get((name, label), {})

    def run(self, progress: bool | None) -> None:
        """Until no run is pending, or a signal comes."""
        done = len(self.tasks) - len(self.pending)
        bar = new_bar(total=len(self.tasks), initial=done, unit="run", disable=not is_shown(progress))
        with bar, contextlib.suppress(KeyboardInterrupt):
            for task in list(self.pending):
                bar.set_description(task.instance)
                if (record := self._solved(task)) is None:
                    return
                self._journal.add(record)
                self.pending.remove(task)
                bar.update()

    def _solved(self, task: _Task) -> Record | None:
        problem, options = self._problems[task.instance], dict(self._settings[task.setting])
        if options.pop("stop_at_best", False) and problem.best_known is not None:
            options["target"] = problem.best_known
        try:
            result = solve(problem, seed=task.seed, progress=False, **options)
        except InputError as error:
            if len(self._settings) == 1:
                raise
            raise InputError(f"the setting {task.setting!r}, on {task.instance}: {error}") from error
        if result.stop_reason in ("interrupted", "terminated"):
            return None
        record = record_of(result, task.instance, task.setting)
        record["fingerprint"] = self._fingerprints[task.instance]
        record["options"] = _described(self._settings[task.setting])
        if self._journal.path and (signature := self._cost_signature(problem)):
            record["cost_function"] = signature
        if self._journal.path and (functions := self._functions(task.instance, task.setting)):
            record["functions"] = functions
        return record

    def so_far(self, references: Mapping[str, float | None] | None = None) -> Study:
        """The finished runs. Gaps are from `references`, or else from the problems' best-known values."""
        runs = [self._journal.runs[task] for task in self.tasks if task in self._journal.runs]
        known = {name: problem.best_known for name, problem in self._problems.items()}
        return Study(runs, known if references is None else references, complete=not self.pending)
