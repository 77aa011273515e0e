"""Each picture draws the result's own numbers."""

import numpy as np
import pytest
import support
from matplotlib.figure import Figure

import rtgo_jax as rtgo

SHOP = rtgo.FlowShop([[3, 2], [1, 4], [2, 1]], jobs=["$\\frac$", "Bä", "C" * 80], machines=["saw", "drill"])


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def runs():
    problem = rtgo.FlowShop(support.flowshop(20, 10).times, best_known=1500)
    return rtgo.solve_many(problem, runs=3, method="paper", sessions=6, statistics=True)


def test_gantt(ax):
    assert rtgo.plot.gantt(rtgo.Schedule(SHOP, [1, 0, 2]), ax) is ax
    spans = [(path.vertices[0, 0], path.vertices[1, 0]) for path in ax.collections[0].get_paths()]
    assert spans == [(0, 1), (1, 5), (1, 4), (5, 7), (4, 6), (7, 8)]
    assert list(ax.lines[0].get_xdata()) == [0, 1, 1, 5, 5, 7, 7, 8]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["saw", "drill"]


def test_convergence(runs, ax):
    median, best_known = rtgo.plot.convergence(runs, ax).lines
    assert np.array_equal(median.get_ydata(), np.median([run.history for run in runs], axis=0))
    assert (best_known.get_ydata()[0], len(ax.collections)) == (1500, 1)


def test_diversity(runs, ax):
    assert np.array_equal(
        rtgo.plot.diversity(runs[0], ax).lines[0].get_ydata(), runs[0].statistics["diversity"]
    )
    with pytest.raises(ValueError, match="statistics=True"):
        rtgo.plot.diversity(rtgo.solve(SHOP, sessions=1), ax)


def test_assignment(ax):
    result = rtgo.solve(rtgo.QAP(np.ones((3, 3)), support.qap(4).distance), sessions=1)
    points = np.arange(8.0).reshape(4, 2)
    _, facilities, empty = rtgo.plot.assignment(result, ax, coordinates=points).collections
    assert np.array_equal([*facilities.get_offsets(), *empty.get_offsets()], points[result.permutation])


def test_quality_against_time(runs, ax):
    line = rtgo.plot.quality_against_time({"all": runs, "one": runs[:1]}, ax).lines[0]
    assert list(line.get_ydata()) == pytest.approx([np.mean([run.gap for run in runs]), runs[0].gap])


@pytest.mark.parametrize(
    "problem", [SHOP, rtgo.FlowShop([[0]]), support.qap(5), rtgo.QAP([[0]], [[0]])], ids=repr
)
def test_save_writes_the_fitting_picture(problem, tmp_path):
    rtgo.plot.save(rtgo.solve(problem, sessions=1), tmp_path / "picture.PNG")
    assert (tmp_path / "picture.PNG").read_bytes().startswith(b"\x89PNG")
