"""A plant from its workbook and from the command line, and its plan for the shop floor."""

import datetime
import json

import numpy as np
import pytest

import rtgo_jax as rtgo
from rtgo_jax.cli.main import main
from rtgo_jax.files.catalog import example

openpyxl = pytest.importorskip("openpyxl")

OPTIONS = {"start": "2026-03-02 06:00", "objective": "tardiness", "zero": "skip"}
FLAGS = [word for name, value in OPTIONS.items() for word in (f"--{name}", value)]


@pytest.fixture(scope="module")
def schedule():
    problem = rtgo.load(example("plant.xlsx"), strict=True, **OPTIONS)
    return problem.schedule(problem.usual_orders()["earliest due date"])


def changed(tmp_path, change):
    book = openpyxl.load_workbook(example("plant.xlsx"))
    change(book)
    book.save(tmp_path / "changed.xlsx")
    return tmp_path / "changed.xlsx"


def test_the_sheets_say_what_the_options_and_their_text_do(tmp_path):
    problem = rtgo.load(example("plant.xlsx"), strict=True, **OPTIONS)
    pairs = [[problem.jobs[job] for job in pair] for pair in problem.before]
    listed = openpyxl.load_workbook(example("plant.xlsx"))["Predecessors"].iter_rows(2, values_only=True)
    assert sorted(pairs) == sorted([first, then] for then, first in listed)
    titles = "Machines", "Shifts", "Downtime", "Predecessors", "First setups"
    orders_alone = changed(tmp_path, lambda book: [book.remove(book[title]) for title in titles])
    shifts, pack = "Mon-Fri 06:00-22:00", "Mon-Fri 08:00-12:00 12:30-22:00"
    as_data = {
        "parallel": [1, 2, 1, 1, 1],
        "shifts": dict.fromkeys(problem.machines, shifts) | {"Pack (min)": pack},
        "downtime": {
            ("CNC (min)", 2): [(3000, 3240)],
            "Paint (min)": [("2026-03-05 06:00", "2026-03-05 08:00")],
        },
        "before": pairs,
        "first_setups": {"White": 10, "Red": 20, "Blue": 20, "Black": 20},
    }
    as_text = {
        "parallel": "cnc=2",
        "shifts": [f"Pack={pack}", shifts],
        "downtime": ["CNC 2=2026-03-04 08:00..2026-03-04 12:00", "Paint=4320..4440"],
        "before": list(map(",".join, pairs)),
        "first_setups": "White=10,Red=20,Blue=20,Black=20",
    }
    for options in as_data, as_text:
        assert rtgo.load(orders_alone, **options, **OPTIONS).fingerprint() == problem.fingerprint()


def test_an_option_adds_to_its_sheet_or_leaves_it_out():
    options = {"downtime": "Paint=0..60", "parallel": "Weld=3", "before": False}
    problem = rtgo.load(example("plant.xlsx"), **options, **OPTIONS)
    assert problem.works.calendars[3][0].downtime == ((4320, 4440), (0, 60))
    assert (problem.parallel, len(problem.before)) == ((1, 2, 3, 1, 1), 0)


@pytest.mark.parametrize(
    ("title", "row", "message"),
    [
        ("Machines", ["Oven", 2], "'Machines', row 7: 'Oven' is not one of the machines"),
        ("Machines", ["CNC", 3], "has a count already"),
        ("Shifts", ["Pack", "Mon", "21:00", "23:00"], "Pack.* has shifts that overlap"),
        ("Shifts", ["Pack", "Sat", "08:00"], "row 5 has no To"),
        ("Downtime", ["CNC", 3, 0, 60], "station 3 of 'CNC.*, which has 2 stations"),
        ("Downtime", ["CNC", None, "soon", 60], "row 4: From is 'soon', which is no date"),
        ("Predecessors", ["A101", "A999"], "'A999' is not one of the orders"),
        ("Predecessors", ["A101", "A101"], "cycle"),
    ],
)
def test_a_bad_row_is_named(tmp_path, title, row, message):
    with pytest.raises(rtgo.InputError, match=message):
        rtgo.load(changed(tmp_path, lambda book: book[title].append(row)), **OPTIONS)


def test_other_headings_are_not_guessed_at(tmp_path):
    path = changed(tmp_path, lambda book: book["Predecessors"].cell(1, 2, "After"))
    with pytest.warns(rtgo.ReadWarning, match="needs the headings Order, Predecessor"):
        assert len(rtgo.load(path, **OPTIONS).before) == 0


def test_the_workbook_for_the_shop_floor(schedule, tmp_path):
    schedule.save(tmp_path / "plan.xlsx")
    book, given = (
        openpyxl.load_workbook(tmp_path / "plan.xlsx"),
        openpyxl.load_workbook(example("plant.xlsx")),
    )
    assert book.sheetnames == [
        "Operations",
        "Summary",
        "Orders",
        "Cut",
        "CNC 1",
        "CNC 2",
        "Weld",
        "Paint",
        "Pack",
    ]

    def records(sheet):
        header, *rows = sheet.values
        return [dict(zip(header, row, strict=True)) for row in rows]

    orders = {row["Order"]: row for row in records(given["Orders"])}
    for row in records(book["Orders"]):
        assert (row["Due"], row["Description"]) == tuple(
            map(orders[row["Order"]].get, ("Due", "Description"))
        )
        assert (row["Late"] == "yes") == (row["Complete"].date() > row["Due"].date())
    assert all(
        row["due_date"].date() == orders[row["job"]]["Due"].date() for row in records(book["Operations"])
    )
    paint, summary = records(book["Paint"]), {row[0]: row[1:] for row in book["Summary"].values}
    assert [row["Start"] for row in paint] == sorted(row["Start"] for row in paint)
    assert summary["Changeovers"][0] == sum(bool(row["Set-up (min)"]) for row in paint)
    assert summary.keys() >= set(schedule.late_jobs) > set()

    days, minutes = divmod(schedule.makespan, 24 * 60)
    work, available = sum(order["Cut (min)"] for order in orders.values()), 16 * 60 * min(days, 5) + minutes
    assert summary["Cut"][:4] == (work, 0, available, round(100 * work / available, 1))
    ours, as_given, better, by_due_date, _ = summary["Weighted tardiness (min)"]
    assert (ours, by_due_date, better) == (schedule.tardiness, ours, round(100 - 100 * ours / as_given, 1))


def test_the_chart_has_a_row_for_each_station_and_names_its_bars(schedule):
    figure = pytest.importorskip("matplotlib.figure").Figure(rtgo.plot.schedules.gantt_size(schedule))
    ax = rtgo.plot.gantt(schedule, figure.subplots(), colour="family")
    assert [label.get_text() for label in ax.get_yticklabels()][:3] == ["Cut", "CNC 1", "CNC 2"]
    by_label = {each.get_label().strip(): each for each in ax.collections}
    assert by_label.keys() >= {"White", "Red", "Blue", "Black"}
    nights = {tuple(path.get_extents().intervalx) for path in by_label["time off"].get_paths()}
    assert nights >= {(960, 1440), (3000, 3240)}
    assert len(np.unique(ax.collections[4].get_facecolors(), axis=0)) == 4
    assert len(ax.texts) >= 0.9 * schedule.visits.sum() + len(schedule.jobs)


def test_the_command_replans_from_a_saved_result(schedule, tmp_path, capsys):
    old = rtgo.solve(rtgo.FlowShop([[1]]), sessions=0).to_dict()  # any result, to hold this plan
    times = {name: part.tolist() for name, part in schedule.issued().times.items()}
    (tmp_path / "old.json").write_text(
        json.dumps(old | {"plan": schedule.issued().to_dict() | {"times": times}})
    )
    rush = ["RUSH", "Lid", "Red", *[30] * 5, datetime.date(2026, 3, 3), 9]
    path = changed(tmp_path, lambda book: book["Orders"].append(rush))
    words = "--replan", tmp_path / "old.json", "--now", "3.3.2026 10:00", "--schedule", tmp_path / "new.xlsx"
    assert main(list(map(str, ["evaluate", path, ",".join(["RUSH", *schedule.jobs]), *FLAGS, *words]))) == 0
    rows = {row[1:3]: row[3:6] for row in openpyxl.load_workbook(tmp_path / "new.xlsx").active.values}
    begun = {row[1:3]: row[3:6] for row in schedule.rows() if row[4] < 1680}
    assert {key: row for key, row in rows.items() if key[0] != "job" and row[1] < 1680} == begun
    cut = schedule.machines[0]
    assert rows["RUSH", cut][1] == max(1680, *(end for key, (*_, end) in begun.items() if key[1] == cut))
    assert main(["solve", str(path), *FLAGS, "--now", "5"]) == 2
    assert "go together" in capsys.readouterr().err
