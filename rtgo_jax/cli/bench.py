"""``rtgo bench``."""

from __future__ import annotations

import argparse
import collections
import itertools
import json
import math
import os
import re
import statistics
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from rtgo_jax.cli.inputs import check_start
from rtgo_jax.cli.layout import print_table
from rtgo_jax.cli.parser import SEARCH, given, reading_options
from rtgo_jax.errors import InputError
from rtgo_jax.files import catalog
from rtgo_jax.files.loading import load, load_all
from rtgo_jax.files.options import SHOP_OPTIONS
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP
from rtgo_jax.studies.running import Runner, opened, seeds_of


class Instance(NamedTuple):
    """A problem with its class in the table, and the value that deviations are measured from."""

    problem: FlowShop | QAP
    name: str
    family: str
    reference: float | None


def _shop_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """These apply to named instances too, where the other options for reading are for files only."""
    names = [option.name for option in SHOP_OPTIONS]
    return {name: value for name, value in reading_options(arguments).items() if name in names}


def _instances(arguments: argparse.Namespace) -> Iterator[Instance]:
    for source in arguments.instances:
        # A set keeps its meaning beside a folder of the same name, which is then ./name.
        if os.path.exists(source) and source not in catalog.sets():
            for problem in load_all(source, **reading_options(arguments)):
                family = f"{problem.kind} {problem.dimensions}"
                yield Instance(problem, str(problem.name), family, None)
        elif os.sep in source:
            raise InputError(f"there is no file or folder {source}")
        else:
            for entry in catalog.select(source):
                if arguments.reference == "paper" and entry.paper_value is None:
                    raise InputError(f"the paper has no value for {entry.name}; use --reference best")
                problem = load(entry.name, **_shop_options(arguments))
                family = re.sub(r"(?<=tai)\d+|(?<=lipa)\d+|\d.*", "*", entry.name)
                family = family if entry.m is None else f"{entry.set} {entry.n}x{entry.m}"
                reference = entry.paper_value if arguments.reference == "paper" else entry.best_known
                reference = None if problem.best_known is None else reference
                yield Instance(problem, entry.name, family, reference)


def main(arguments: argparse.Namespace) -> int:
    check_start(arguments)
    seeds = seeds_of(arguments.seed, arguments.runs)
    options = {"method": "auto", "backend": "auto"} | given(arguments, *SEARCH)
    options["stop_at_best"] = arguments.stop_at_best
    instances = list(_instances(arguments))
    problems = [(instance.name, instance.problem) for instance in instances]
    with opened(problems, None, seeds, arguments.output, options) as runner:
        total = len(runner.tasks)
        if done := total - len(runner.pending):
            print(f"{done} of {total} runs are already in {arguments.output}", file=sys.stderr)
        try:
            runner.run(arguments.progress)
        except InputError:  # such as a full disk, which must not cost the figures so far
            if len(runner.so_far()):
                _report(instances, runner, arguments.json)
            raise
        _report(instances, runner, arguments.json)
    if runner.pending:
        print("rtgo: stopped early; the same command goes on from here", file=sys.stderr)
    return 130 if runner.pending else 0


def _report(instances: list[Instance], runner: Runner, as_json: bool) -> None:
    study = runner.so_far({instance.name: instance.reference for instance in instances})
    families = {instance.name: instance.family for instance in instances}
    classes = collections.defaultdict(list)
    for run in study.runs:
        is_success = study.seconds_to_target(run) is not None
        outcome = run["instance"], study.gap(run), is_success, run["seconds_to_best"]
        classes[families[run["instance"]]].append(outcome)
    if len(classes) > 1:
        classes["all"] = list(itertools.chain(*classes.values()))
    rows = []
    for family, found in classes.items():
        names, deviations, successes, seconds = zip(*found, strict=True)
        defined = [deviation for deviation in deviations if not math.isnan(deviation)]
        mean = round(statistics.fmean(defined), 6) if defined else None
        success_rate, mean_seconds = statistics.fmean(successes), statistics.fmean(seconds)
        rows.append((family, len(set(names)), len(found), mean, success_rate, mean_seconds))
    if as_json:
        keys = "class", "instances", "runs", "deviation", "success_rate", "seconds_to_best"
        print(json.dumps({"classes": [dict(zip(keys, row, strict=True)) for row in rows]}))
        return
    shown = [
        (*row[:3], None if row[3] is None else f"{row[3]:.3f}", f"{row[4]:.0%}", f"{row[5]:.3f}")
        for row in rows
    ]
    print_table(["Class", "Instances", "Runs", "Deviation %", "Success", "Time to best, s"], shown)
    if any(instance.reference is None for instance in instances):
        print(
            "Files and variants have no best-known value, so each is measured from the best of its own runs."
        )
