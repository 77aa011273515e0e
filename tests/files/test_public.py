"""The readers against the public benchmark files and their published solutions."""

import csv

import numpy as np
import pytest

from rtgo_jax import InputError, evaluate, load
from rtgo_jax.files import catalog
from rtgo_jax.files.loading import load_all
from rtgo_jax.files.solutions import check_solution, read_solution

INVERTED = {"esc128", "kra30a", "kra30b", "ste36c", "tai60a", "tai80a", "tho30", "tho150"}


@pytest.fixture
def public(shared_instances, monkeypatch):
    monkeypatch.setenv("RTGO_DATA", str(shared_instances))
    return shared_instances


def test_all_qaplib_solutions_are_reproduced(public):
    statuses = {}
    for entry in catalog.select("qaplib"):
        problem = load(entry.name)
        verdict = check_solution(problem, read_solution(public / "qaplib" / f"{entry.name}.sln", problem.n))
        assert verdict.cost == problem.best_known == entry.best_known, entry.name
        statuses[entry.name] = verdict.status
    assert len(statuses) == 137
    odd = {name: status for name, status in statuses.items() if status != "match"}
    assert odd == dict.fromkeys(INVERTED, "inverse") | {"kra32": "mismatch"}  # kra32 misstates its cost


def test_all_schedules_are_reproduced(public):
    rows = [
        row
        for path in (public / "schedules").glob("*.csv")
        for row in csv.DictReader(path.read_text().splitlines(), delimiter=";")
    ]
    assert len(rows) == 360
    for row in rows:
        problem = load(row["Name"])
        order = [int(job) - 1 for job in row["Permutation"].split()]
        assert evaluate(problem, order) == int(row["UB"]) == problem.best_known, row["Name"]


def test_generated_flowshops_equal_the_files(public):
    entries = catalog.select("taillard")
    read = [problem for entry in entries[::10] for problem in load_all(public / entry.file)]
    assert len(read) == 120
    for entry, problem in zip(entries, read, strict=True):
        np.testing.assert_array_equal(load(entry.name).times, problem.times)
        assert problem.best_known is None  # the bounds in the headers are out of date


def test_generated_qaps_equal_the_files(public):
    entries = [entry for entry in catalog.select("qaplib") if entry.generated]
    assert len(entries) == 15
    for entry in entries:
        made, read = load(entry.name), load(public / entry.file)
        np.testing.assert_array_equal([made.flow, made.distance], [read.flow, read.distance])


def test_or_library(public):
    path, entries = public / "orlib" / "flowshop1.txt", catalog.select("orlib")
    assert [p.times.shape for p in load_all(path)] == [(entry.n, entry.m) for entry in entries]
    np.testing.assert_array_equal(load(path, instance="Rec01").times, load("rec1").times)
    assert load("hel1").times.min() == 0
    with pytest.raises(InputError, match="31 instances: car1, car2"):
        load(path)


def test_a_second_number_after_the_size_is_no_best_known(public):
    problems = list(load_all(public / "qaplib" / "extra"))
    assert [(p.kind, p.n, p.best_known) for p in problems] == [("qap", 8, None)] * 6


def test_a_copy_in_another_layout_is_recognised_by_its_numbers(public, write, monkeypatch):
    numbers = (public / "qaplib" / "nug12.dat").read_text().split()
    monkeypatch.setenv("RTGO_DATA", str(write("\n".join(numbers), "nug12.dat").parent))
    assert load("nug12").best_known == 578
    write("\n".join([*numbers[:-1], "9"]), "nug12.dat")
    with pytest.raises(InputError, match="not the published nug12"):
        load("nug12")


def test_the_catalogue_carries_the_public_figures(public):
    rows = list(csv.DictReader((public / "catalog.csv").read_text().splitlines()))
    for row, entry in zip(rows, catalog.entries(), strict=True):
        for field in ("name", "set", "n", "m", "best_known", "paper_value", "seed", "file", "sha256", "url"):
            value = getattr(entry, field)
            assert row[field] == ("" if value is None else str(value))


@pytest.mark.parametrize("folder", ["tardiness", "setups"])
def test_the_files_with_due_dates_or_set_ups(public, folder):
    paths = sorted((public / "variants" / folder).glob("*.txt"))[:4]
    if not paths:
        pytest.skip("the folder has no variants")
    for path in paths:
        problem = load(path)
        n, m, *numbers = map(int, path.read_text().split())
        parts = (problem.due, problem.times) if folder == "tardiness" else (problem.times, problem.setups)
        assert np.concatenate([part.ravel() for part in parts]).tolist() == numbers
        assert (problem.n, problem.m, problem.best_known) == (n, m, None)
