"""Stored results and schedules."""

import csv
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import support

import rtgo_jax as rtgo

SHOP = rtgo.FlowShop(
    [[3, 2], [1, 4], [2, 1]], jobs=["=1+1", "Bä", "C"], machines=["saw", "drill"], best_known=8
)


@pytest.mark.parametrize(
    "problem",
    [SHOP, support.qap(5, 2**28, facilities=[(1, 2), 3, "a", 4.5, "é"]), rtgo.FlowShop([[0.1, np.pi]] * 2)],
    ids=repr,
)
def test_json_keeps_every_field(problem, tmp_path):
    result = rtgo.solve(problem, "paper", sessions=2, statistics=True, seed=2**64 - 1)
    result.save(tmp_path / "out.JSON")
    stored = rtgo.load_result(tmp_path / "out.JSON")
    assert stored.to_dict() == result.to_dict()
    assert (stored.cost, stored.labels, stored.history.dtype) == (
        result.cost,
        result.labels,
        result.history.dtype,
    )


def test_format_version_1_opens():
    """Written by the first release. Never write this file anew."""
    path = Path(__file__).parent / "stored" / "result_v1.json"
    result = rtgo.load_result(path)
    assert result.cost == rtgo.evaluate(
        rtgo.FlowShop(np.arange(60).reshape(12, 5) ** 2 % 97), result.permutation
    )
    stored = json.loads(path.read_text())
    del stored["format_version"]
    assert stored.items() <= result.to_dict().items()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "Expecting"),
        ("[]", "as a result"),
        ('{"format": "rtgo-result", "format_version": 99}', "upgrade"),
    ],
)
def test_other_files_are_refused(text, cause, tmp_path):
    (tmp_path / "out.json").write_text(text)
    with pytest.raises(ValueError, match=cause):
        rtgo.load_result(tmp_path / "out.json")


def test_a_schedule_worked_by_hand():
    schedule = rtgo.Schedule(SHOP, [1, 0, 2])
    assert (schedule.starts.tolist(), schedule.ends.tolist()) == (
        [[0, 1], [1, 5], [4, 7]],
        [[1, 5], [4, 7], [6, 8]],
    )
    assert schedule.critical_path() == [(0, 0), (0, 1), (1, 1), (2, 1)]
    assert schedule.to_dataframe().iloc[3].tolist() == [1, "=1+1", "drill", 5, 7]


def test_names_stay_text_in_tables(tmp_path):
    result = rtgo.solve(SHOP, sessions=1)
    for table in (result, result.schedule()):
        table.save(tmp_path / "out.csv")
        table.save(tmp_path / "out.xlsx")
        cells = [
            cell
            for row in csv.reader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())
            for cell in row
        ]
        assert "Bä" in cells
        assert not any(cell.startswith("=") for cell in cells)
        sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
        assert {cell.data_type for row in sheet for cell in row if cell.value == "=1+1"} == {"s"}


def test_the_gap():
    gaps = [
        rtgo.solve(rtgo.QAP([[2]], [[5]], best_known=best, maximize=best == 20)).gap
        for best in (8, 20, 0, None)
    ]
    assert gaps == [25, 50, None, None]
