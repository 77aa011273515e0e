"""A table written in any supported way reads back the same, and no damage to it causes a crash."""

import contextlib
import csv
import io
import random

import numpy as np
import pytest

from rtgo_jax import InputError, load

SEEDS = range(12)
TABLES_PER_SEED = 25

JOBS = [
    [f"J{i}" for i in range(1, 10)],
    [str(4100 + 7 * i) for i in range(9)],
    [f"Rear axle {c}" for c in "ABCDEFGHI"],
]
MACHINES = [["M1", "M2", "M3", "M4"], ["Saw", "Mill", "Oven", "Pack"], [f"Station {i}" for i in range(1, 5)]]
SPELLINGS = [
    str,
    "{} min".format,
    lambda minutes: f"{minutes // 60}:{minutes % 60:02}:00",
    lambda minutes: f"{minutes // 60}h{minutes % 60:02}",
]


def saved(rng, rows, write, book, name, spaces=True):
    """The path of the rows in one of the containers."""
    rows = [list(map(str, row)) for row in rows]
    way = rng.choice([",", ";", "\t", "markdown", "xlsx", *[" ", "   "] * spaces])
    if way == "xlsx":
        path = book(data=[[int(cell) if cell.isdecimal() else cell or None for cell in row] for row in rows])
        return path.rename(path.with_name(f"{name}.xlsx"))
    if way == "markdown":
        lines = [f"| {' | '.join(row)} |" for row in rows]
        text = "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])
    elif way.strip(" "):
        stream = io.StringIO()
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(stream, delimiter=way, quoting=quoting, lineterminator="\n").writerows(rows)
        text = rng.choice(["", "Line 3, week 12\n\n"]) + stream.getvalue()
    else:
        text = "\n".join(way.join(row) for row in rows)
    text = text.replace("\n", rng.choice(["\n", "\r\n"]))
    return write(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])), f"{name}.txt")


def random_shop(rng):
    """Rows that spell a flowshop, the options that they need, and its times by job and machine."""
    jobs = rng.choice(JOBS)[: rng.randint(2, 9)]
    machines = rng.choice(MACHINES)[: rng.randint(2, 4)]
    times = {job: {machine: rng.randint(1, 150) for machine in machines} for job in jobs}
    spell = rng.choice(SPELLINGS)
    form = rng.choice(["rows", "columns", "operations"])
    if form == "operations":
        rows = [
            [job, 10 * step, m, spell(times[job][m])] for job in jobs for step, m in enumerate(machines, 1)
        ]
        rng.shuffle(rows)
        return [["Order", "Op", "Machine", "Time"], *rows], form, times
    rows = [["Job", *machines], *([job, *map(spell, times[job].values())] for job in jobs)]
    if rng.random() < 0.3:
        rows.append(["Total", *(spell(sum(row[m] for row in times.values())) for m in machines)])
    if form == "columns":
        rows[0][0] = "Machine"
        rows = list(zip(*rows, strict=True))
    return rows, form, times


def random_chart(rng, matrix, names, mirrored):
    """Rows that spell a matrix. Its columns may be in another order, or it may be a triangle or a list."""
    n, mark, unit = len(matrix), rng.choice([0, "-", "", "x"]), rng.choice(["", " m"]) * mirrored
    shown = rng.choice([np.ones((n, n)), *[np.tri(n), np.tri(n).T] * mirrored])
    cells = [
        [mark if i == j else f"{matrix[i, j]}{unit}" * int(shown[i, j]) for j in range(n)] for i in range(n)
    ]
    form = rng.choice(["named", "named", "unnamed", "list"])
    if form == "list":
        pairs = [(i, j) for i, j in np.argwhere(shown) if i != j]
        return [["From", "To", "Value"], *([names[i], names[j], cells[i][j]] for i, j in pairs)]
    if form == "unnamed":
        return cells
    order = rng.sample(range(n), n) if shown.all() else range(n)
    header = [rng.choice(["", "From/To"]), *(names[j] for j in order)]
    return [header, *([names[i], *(cells[i][j] for j in order)] for i in range(n))]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_flowshop_reads_back(write, book, seed):
    rng = random.Random(seed)
    for _ in range(TABLES_PER_SEED):
        rows, form, times = random_shop(rng)
        problem = load(saved(rng, rows, write, book, "shop", spaces=form == "rows"))
        assert list(problem.machines) == list(next(iter(times.values()))), rows
        read = dict(zip(problem.jobs, problem.times.tolist(), strict=True))
        assert read == {job: list(row.values()) for job, row in times.items()}, rows


@pytest.mark.parametrize("seed", SEEDS)
def test_a_qap_reads_back(write, book, seed):
    rng, numbers = random.Random(seed), np.random.default_rng(seed)
    for _ in range(TABLES_PER_SEED // 2):
        n = rng.randint(4, 7)
        flow = numbers.integers(0, 30, (n, n)) * (1 - np.eye(n, dtype=int))
        distance = np.triu(numbers.integers(1, 90, (n, n)), 1)
        distance += distance.T
        names = rng.choice([list("ABCDEFG"), list("et-?a.n"), [f"Bay {i}" for i in range(7)]])[:n]
        tables = [random_chart(rng, flow, names, False), random_chart(rng, distance, names, True)]
        problem = load(
            *(saved(rng, rows, write, book, name, False) for rows, name in zip(tables, "ab", strict=True))
        )
        for read, labels, matrix in (
            (problem.flow, problem.facilities, flow),
            (problem.distance, problem.locations, distance),
        ):
            order = [names.index(label) for label in labels or names]
            assert read.tolist() == matrix[np.ix_(order, order)].tolist(), tables


def damaged(rng, rows):
    rows = [list(row) for row in rows]
    for _ in range(rng.randint(1, 4)):
        row = rng.choice(rows)
        cell = rng.choice(
            ["", "-", "0", "-3", "1e308", "1,5", "9:99", "2 d", "3 km", "Total", "X", "To", "|", '"']
        )
        place = rng.randrange(len(row) + 1)
        row[place : place + rng.randint(0, 1)] = [cell] * rng.randint(0, 1)
        if rng.random() < 0.2:
            rows.insert(rng.randrange(len(rows)), list(rng.choice([row, []])))
    return rows


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.filterwarnings("ignore::rtgo_jax.ReadWarning")
def test_a_damaged_table_is_read_or_refused(write, book, seed):
    rng, outcomes = random.Random(seed), []
    choices = [
        {},
        {},
        {"empty": "zero"},
        {"unit": "min"},
        {"quantity": 2},
        {"metric": "manhattan"},
        {"header": False},
    ]
    for _ in range(TABLES_PER_SEED):
        matrix = np.arange(16).reshape(4, 4) * (1 - np.eye(4, dtype=int))
        tables = rng.choice(
            [[random_shop(rng)[0]], [random_chart(rng, matrix, "ABCD", m) for m in (False, True)]]
        )
        paths = [
            saved(rng, damaged(rng, rows), write, book, name)
            for rows, name in zip(tables, "ab", strict=False)
        ]
        outcomes.append(None)
        with contextlib.suppress(InputError):
            outcomes[-1] = load(*paths, **rng.choice(choices)).note
    assert None in outcomes
    assert all(note.split()[0].isdecimal() for note in filter(None, outcomes))
