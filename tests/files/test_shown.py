"""A problem's unit and coordinates reach what people see, and change nothing else."""

import pandas
import pytest

import rtgo_jax as rtgo

TIMES = [[12, 25, 14], [7, 11, 18], [9, 16, 6], [14, 8, 13]]


def test_the_result_and_the_schedule_show_the_unit(tmp_path):
    problem = rtgo.FlowShop(TIMES, unit="min")
    result = rtgo.solve(problem, sessions=2, seed=0)
    assert problem.fingerprint() == rtgo.FlowShop(TIMES).fingerprint()
    assert result.summary()["Cost"].startswith("77 min")
    assert "77 min" in repr(result)
    assert "77 min" in repr(result.schedule())
    assert set(result.schedule().to_dataframe()["unit"]) == {"min"}
    result.save(tmp_path / "result.json")
    assert rtgo.load_result(tmp_path / "result.json").unit == "min"
    result.save(tmp_path / "result.csv")
    assert (tmp_path / "result.csv").read_text().splitlines()[1].endswith(",77,min")


def test_coordinates_follow_the_locations():
    points = pandas.DataFrame([[5, 0], [0, 0]], index=["B", "A"])
    matrices = [[0, 1], [1, 0]], [[0, 5], [5, 0]]
    problem = rtgo.QAP(*matrices, locations=["A", "B"], coordinates=points)
    assert problem.coordinates.tolist() == [[0, 0], [5, 0]]
    assert problem.fingerprint() == rtgo.QAP(*matrices).fingerprint()
    with pytest.raises(rtgo.InputError, match=r"shape \(2, 2\)"):
        rtgo.QAP(*matrices, coordinates=[[0, 0]])
