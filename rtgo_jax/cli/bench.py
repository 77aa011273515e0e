"""``rtgo bench``."""

from __future__ import annotations

import argparse
import collections
import json
import math
import os
import re
import statistics
import sys
from collections.abc import Iterator
from typing import NamedTuple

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
    family: str
    reference: float | None


def _instances(arguments: argparse.Namespace) -> Iterator[Instance]:
    options = reading_options(arguments)
    for_names = {
        name: options[name] for name, *_ in SHOP_OPTIONS if name in options
    }  # the rest are for files
    for source in arguments.instances:
        # A set keeps its meaning beside a folder of the same name, which is then ./name.
        if os.path.exists(source) and source not in catalog.sets():
            for problem in load_all(source, **options):
                yield Instance(problem, f"{problem.kind} {problem.dimensions}", None)
        elif os.sep in source:
            raise InputError(f"there is no file or folder {source}")
        else:
            for entry in catalog.select(source):
                if arguments.reference == "paper" and entry.paper_value is None:
                    raise InputError(f"the paper has no value for {entry.name}; use --reference best")
                problem = load(entry.name, **for_names)
                family = re.sub(r"(?<=tai)\d+|(?<=lipa)\d+|\d.*", "*", entry.name)
                family = family if entry.m is None else f"{entry.set} {entry.n}x{entry.m}"
                reference = entry.paper_value if arguments.reference == "paper" else entry.best_known
                yield Instance(problem, family, None if problem.best_known is None else reference)


def main(arguments: argparse.Namespace) -> int:
    check_start(arguments)
    seeds = seeds_of(arguments.seed, arguments.runs)
    options = {"method": "auto", "backend": "auto"} | given(arguments, *SEARCH)
    options["stop_at_best"] = arguments.stop_at_best
    listed = list(_instances(arguments))
    problems = [(str(each.problem.name), each.problem) for each in listed]
    instances = {str(each.problem.name): each for each in listed}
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


def _report(instances: dict[str, Instance], runner: Runner, as_json: bool) -> None:
    study = runner.so_far({name: instance.reference for name, instance in instances.items()})
    classes = collections.defaultdict(list)
    for run in study.runs:
        classes[instances[run["instance"]].family].append(run)
    if len(classes) > 1:
        classes["all"] = study.runs
    rows = []
    for family, runs in classes.items():
        gaps = [gap for gap in map(study.gap, runs) if not math.isnan(gap)]
        mean = round(statistics.fmean(gaps), 6) if gaps else None
        success_rate = statistics.fmean(study.seconds_to_target(run) is not None for run in runs)
        seconds = statistics.fmean(run["seconds_to_best"] for run in runs)
        rows.append((family, len({run["instance"] for run in runs}), len(runs), mean, success_rate, seconds))
    if as_json:
        keys = "class", "instances", "runs", "deviation", "success_rate", "seconds_to_best"
        print(json.dumps({"classes": [dict(zip(keys, row, strict=True)) for row in rows]}))
        return
    shown = (
        (*counts, None if mean is None else f"{mean:.3f}", f"{success_rate:.0%}", f"{seconds:.3f}")
        for *counts, mean, success_rate, seconds in rows
    )
    print_table(["Class", "Instances", "Runs", "Deviation %", "Success", "Time to best, s"], shown)
    if any(instance.reference is None for instance in instances.values()):
        print("Files and variants have no best-known value: each is measured from the best of its own runs.")
