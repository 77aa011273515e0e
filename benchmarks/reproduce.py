"""Rerun the experiments of Xie (2012) with method="paper", and write docs/reproduction.md. Resumable.

The OR-Library and QAPLIB files come from RTGO_DATA, the cache or a download. published.csv holds the paper's
own figures. Raw results go to build/results.
"""

from __future__ import annotations

import collections
import csv
import functools
import itertools
from pathlib import Path
from typing import Any
from unittest import mock

import claims
import numpy as np
from common import Journal, hardware, mean_and_error, quietly, table
from matplotlib.figure import Figure

import rtgo_jax as rtgo
from rtgo_jax.files import catalog

HERE = Path(__file__).resolve().parent
DOCS = HERE.parent / "docs"
AGENTS = (10, 20, 30, 40, 50)
TITLES = {
    2: "Carlier",
    3: "Reeves",
    4: "Heller",
    6: "Taillard",
    7: "bur26",
    8: "esc",
    9: "lipa",
    10: "tai\\*b",
    11: "others",
}
FIGURES = {
    2: ("flowshop", ["1P/O/-", "2P/O/-", "U/O/-"]),
    3: ("flowshop", ["1P/O/-", "1P/P/O", "1P/P/R"]),
    4: ("flowshop", ["1P/O/-", "CA1P/O/-", "MP(1P/O/-)", "MP(CA1P/O/-)"]),
    5: ("qap", ["U/P/PM", "1P/P/PM", "2P/P/PM"]),
    6: ("qap", ["U/P/PM", "U/O/-", "U/P/R"]),
    7: ("qap", ["U/P/PM", "MP(U/P/PM)"]),
}
FIGURE_RUNS = {"flowshop": 2, "qap": 6}

journal = Journal("reproduction")
load = functools.cache(rtgo.load)
with open(HERE / "published.csv", newline="") as file:
    PUBLISHED = list(csv.DictReader(file))


def deviation(result: Any) -> float:
    return 100 * (result.cost / catalog.select(result.name)[0].paper_value - 1)


def one_by_one(name: str, agents: int, runs: int, sbx: str | None = None) -> list[list[float]]:
    """Deviation and time to best ``[runs, 2]``. A run ends at the best-known value, which changes neither."""

    def work() -> list[list[float]]:
        problem = load(name)
        options = {"sbx": sbx, "target": problem.best_known, "progress": False}
        results = [rtgo.solve(problem, "paper", agents, seed=seed, **options) for seed in range(runs)]
        return [[deviation(result), result.seconds_to_best] for result in results]

    return journal.get(f"{name} {agents} {runs} {sbx}", lambda: quietly(work))


def together(names: str, agents: int, runs: int, sbx: str) -> list[Any]:
    """The same ``[instances, runs, 2]`` from one batch. With full lanes, time follows work."""

    def work() -> list[Any]:
        problems = [load(entry.name) for entry in catalog.select(names)]
        results = rtgo.solve_many(problems, runs, "paper", agents, sbx=sbx, progress=False)
        return np.reshape(
            [[deviation(r), r.seconds_to_best / len(results)] for r in results], (-1, runs, 2)
        ).tolist()

    return journal.get(f"{names} {agents} {runs} {sbx}", lambda: quietly(work))


def first_best_place(name: str) -> list[float]:
    """Deviations if BestInsert does not draw among its ties. Only the JAX back end can be changed so."""

    def work() -> list[float]:
        with mock.patch("rtgo_jax.flowshop.objective.below", lambda bits, bound: 0 * bound):
            return list(
                map(deviation, rtgo.solve_many(load(name), 5, "paper", backend="jax", progress=False))
            )

    return journal.get(f"{name} first best place", work)


def summary_row(title: str, published: list[dict[str, str]], found: Any) -> list[object]:
    mean, error = mean_and_error(found[..., 0])
    theirs, seconds = (
        np.mean([float(row[column]) for row in published]) for column in ("deviation", "seconds")
    )
    success = f"{100 * (found[..., 0] <= 0).mean():.0f}%"
    return [
        title,
        published[0]["agents"],
        f"{mean:.3f} ± {error:.3f}",
        f"{theirs:.3f}",
        success,
        f"{1000 * found[..., 1].mean():.1f}",
        f"{1000 * seconds:.0f}",
    ]


def tables() -> tuple[str, str]:
    """The averages, and the tables in full."""
    header = ["Instances", "N", "Deviation %", "Paper", "Success", "ms to best", "Paper"]
    averages, details = [], []
    for number, title in TITLES.items():
        rows, runs = [], 10 if number < 7 else 50
        lines = sorted(
            (row for row in PUBLISHED if int(row["table"]) == number), key=lambda row: int(row["agents"])
        )
        for agents, group in itertools.groupby(lines, lambda row: int(row["agents"])):
            published = list(group)
            found = [
                np.array([one_by_one(e.name, agents, runs) for e in catalog.select(row["instances"])])
                for row in published
            ]
            rows += [
                summary_row(row["instances"], [row], part) for row, part in zip(published, found, strict=True)
            ]
            averages.append(summary_row(f"Table {number}: {title}", published, np.concatenate(found)))
        details.append(f"### Table {number}: {title}\n\n{table(header, rows)}")
    return table(header, averages), "\n".join(details)


def measure_curves(kind: str) -> dict[tuple[str, str], Any]:
    """Deviation and time to best ``[agents, instances, runs, 2]`` for each operator.

    The operators take turns, so that a drift in the machine's speed falls on all alike.
    """
    runs, operators = FIGURE_RUNS[kind], {sbx for k, group in FIGURES.values() if k == kind for sbx in group}
    if kind == "qap":
        parts, measure = [row["instances"] for row in PUBLISHED if int(row["table"]) >= 7], one_by_one
    else:
        parts, measure = [f"ta{first:03}-ta{first + 9:03}" for first in range(1, 91, 10)], together
    found = collections.defaultdict(list)
    for agents, part, sbx in itertools.product(AGENTS, parts, sorted(operators)):
        found[kind, sbx].append(measure(part, agents, runs, sbx))
    return {key: np.reshape(values, (len(AGENTS), -1, runs, 2)) for key, values in found.items()}


def figures() -> dict[tuple[str, str], Any]:
    figure, curves = (
        Figure((13, 7.5), layout="constrained"),
        measure_curves("flowshop") | measure_curves("qap"),
    )
    for (number, (kind, operators)), ax in zip(FIGURES.items(), figure.subplots(2, 3).flat, strict=True):
        for sbx in operators:
            found = curves[kind, sbx]
            means, errors = np.transpose([mean_and_error(part[..., 0]) for part in found])
            ax.errorbar(
                1000 * found[..., 1].mean(axis=(1, 2)), means, errors, marker="o", capsize=2, label=sbx
            )
        ax.set(
            title=f"Figure {number}: {kind.replace('qap', 'QAP')}",
            xlabel="ms to best",
            ylabel="Deviation (%)",
            ylim=(0, None),
        )
        ax.legend()
    (DOCS / "images").mkdir(exist_ok=True)
    figure.savefig(DOCS / "images" / "sbx.png", dpi=80)
    return curves


def main() -> None:
    averages, details = tables()
    verdicts = table(["Figure", "Claim", "Measured", "Verdict"], claims.check(figures()))
    names = [entry.name for entry in catalog.select("ta051-ta060")]
    thirty = np.array([one_by_one(name, 30, 30) for name in names])
    page = (HERE / "reproduction_template.md").read_text(encoding="utf-8")
    fields = {"averages": averages, "details": details, "verdicts": verdicts, "hardware": hardware()}
    fields["thirty"] = "{:.3f} ± {:.3f}".format(*mean_and_error(thirty[..., 0]))
    fields["first"] = "{:.3f} ± {:.3f}".format(*mean_and_error(np.array(list(map(first_best_place, names)))))
    (DOCS / "reproduction.md").write_text(page.format(**fields, **FIGURE_RUNS), encoding="utf-8")


if __name__ == "__main__":
    main()
