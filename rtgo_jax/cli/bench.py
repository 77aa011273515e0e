"""``rtgo bench``."""

from __future__ import annotations

import argparse
import collections
import itertools
import json
import os
import re
import statistics
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from tqdm import tqdm

from rtgo_jax.cli.inputs import check_start
from rtgo_jax.cli.journal import Journal, open_journal
from rtgo_jax.cli.layout import print_table
from rtgo_jax.cli.parser import SEARCH, given, reading_options
from rtgo_jax.driver.solving import solve
from rtgo_jax.errors import InputError, whole_number
from rtgo_jax.files import catalog
from rtgo_jax.files.loading import load, load_all
from rtgo_jax.files.options import SHOP_OPTIONS
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP


class Instance(NamedTuple):
    """A problem with its class in the table, and the value that deviations are measured from."""

    problem: FlowShop | QAP
    name: str
    fingerprint: str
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
                yield Instance(
                    problem,
                    str(problem.name),
                    problem.fingerprint(),
                    f"{problem.kind} {problem.dimensions}",
                    None,
                )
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
                yield Instance(problem, entry.name, problem.fingerprint(), family, reference)


def main(arguments: argparse.Namespace) -> int:
    check_start(arguments)
    first = whole_number("seed", arguments.seed, 0, 2**63)
    seeds = range(first, first + whole_number("runs", arguments.runs, 1, 10**6))
    options = {"method": "auto", "backend": "auto"} | given(arguments, *SEARCH)
    settings = {name: value for name, value in options.items() if name != "memory"}
    with open_journal(arguments.output, settings | {"stop_at_best": arguments.stop_at_best}) as journal:
        known = {run["instance"]: run["fingerprint"] for run in journal.runs.values()}
        instances = {}
        for instance in _instances(arguments):
            if known.setdefault(instance.name, instance.fingerprint) != instance.fingerprint:
                raise InputError(
                    f"two different instances are named {instance.name}, here or in {arguments.output}"
                )
            instances[instance.name] = instance
        pending = [
            (i, s) for i, s in itertools.product(instances.values(), seeds) if (i.name, s) not in journal.runs
        ]
        total = len(instances) * len(seeds)
        if len(pending) < total:
            print(
                f"{total - len(pending)} of {total} runs are already in {arguments.output}", file=sys.stderr
            )
        try:
            finished = _run_all(pending, total, options, arguments, journal)
        except KeyboardInterrupt:
            finished = False
        except InputError:  # such as a full disk, which must not cost the figures so far
            if journal.runs:
                _report(list(instances.values()), seeds, journal, arguments.json)
            raise
        _report(list(instances.values()), seeds, journal, arguments.json)
    if not finished:
        print("rtgo: stopped early; the same command goes on from here", file=sys.stderr)
    return 0 if finished else 130


def _run_all(
    pending: list[tuple[Instance, int]],
    total: int,
    options: dict[str, Any],
    arguments: argparse.Namespace,
    journal: Journal,
) -> bool:
    """Runs go one at a time, so that each has its own time to best. False if a signal ended them."""
    hidden = None if arguments.progress is None else not arguments.progress
    with tqdm(
        pending, total=total, initial=total - len(pending), unit="run", leave=False, disable=hidden
    ) as bar:
        for instance, seed in bar:
            bar.set_description(instance.name)
            target = instance.problem.best_known if arguments.stop_at_best else None
            result = solve(instance.problem, seed=seed, target=target, progress=False, **options)
            if result.stop_reason in ("interrupted", "terminated"):
                return False
            fields = {
                name: value
                for name, value in result.to_dict().items()
                if name not in ("history", "labels", "statistics")
            }
            del fields["format"], fields["format_version"]
            journal.add({"instance": instance.name, "fingerprint": instance.fingerprint} | fields)
    return True


def _report(instances: list[Instance], seeds: range, journal: Journal, as_json: bool) -> None:
    classes = collections.defaultdict(list)
    for instance in instances:
        runs = [journal.runs[instance.name, seed] for seed in seeds if (instance.name, seed) in journal.runs]
        for run in runs:
            best = min(other["cost"] for other in runs) if instance.reference is None else instance.reference
            deviation = 100 * (run["cost"] - best) / abs(best) if best else None
            classes[instance.family].append(
                (instance.name, deviation, run["cost"] <= best, run["seconds_to_best"])
            )
    if len(classes) > 1:
        classes["all"] = list(itertools.chain(*classes.values()))
    rows = []
    for family, found in classes.items():
        names, deviations, successes, seconds = zip(*found, strict=True)
        defined = [deviation for deviation in deviations if deviation is not None]
        mean = round(statistics.fmean(defined), 6) if defined else None
        rows.append(
            (
                family,
                len(set(names)),
                len(found),
                mean,
                statistics.fmean(successes),
                statistics.fmean(seconds),
            )
        )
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
