"""Each picture draws the result's own numbers."""

import dataclasses
import functools
import io
import itertools
import warnings
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.spatial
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


@pytest.mark.parametrize(
    "pattern", ["Gearbox housing {} mm painted", "{0}{0}{0} " + "x" * 30 + " {0} blue paint"]
)
def test_long_names_stay_apart_and_every_job_is_named(pattern, ax):
    jobs = [pattern.format(size) for size in range(12, 24, 2)] + [
        "x" * 20 + f"{i}" + "y" * 20 for i in range(2)
    ]
    shop = rtgo.FlowShop([[0, 9]] * 8, jobs=jobs)  # all first operations are at time zero
    (top,) = rtgo.plot.gantt(rtgo.Schedule(shop, range(8)), ax).child_axes
    shown = [label.get_text() for label in top.get_xticklabels()]
    assert len(set(shown)) == len(set(top.get_xticks())) == 8
    assert "14" in shown[1]


def test_letters_come_from_another_font_if_need_be(ax):
    shop = rtgo.FlowShop(
        [[3, 2], [1, 4]], jobs=["\u306e", "b"], machines=["\u306e", "d"]
    )  # matplotlib's STIX has it
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        rtgo.plot.gantt(rtgo.Schedule(shop, [0, 1]), ax).figure.savefig(io.BytesIO())
    assert len(ax.get_yticklabels()[0].get_fontfamily()) == 2


def test_a_path_in_place_of_the_axes_is_refused(runs):
    with pytest.raises(ValueError, match=r"plot\.save"):
        rtgo.plot.gantt(runs[0], "out.png")


def test_named_groups_get_a_curve_each(runs, ax):
    lines = rtgo.plot.diversity({"first": runs[0], "others": runs[1:]}, ax).lines
    assert [line.get_label() for line in lines] == ["first", "others"]
    assert np.array_equal(lines[0].get_ydata(), runs[0].statistics["diversity"])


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


@pytest.mark.parametrize("form", ["array", "DataFrame", "dict"])
def test_assignment(form, ax):
    bays, points = list("ABCD"), np.arange(8.0).reshape(4, 2)
    result = rtgo.solve(rtgo.QAP(np.ones((3, 3)), support.qap(4).distance, locations=bays), sessions=1)
    frame = pd.DataFrame(points, bays).iloc[::-1]
    given = {"array": points, "DataFrame": frame, "dict": dict(zip(frame.index, frame.values, strict=True))}
    _, facilities, empty = rtgo.plot.assignment(result, ax, coordinates=given[form]).collections
    assert np.array_equal([*facilities.get_offsets(), *empty.get_offsets()], points[result.permutation])
    with pytest.raises(ValueError, match="'E' is on one side only"):
        rtgo.plot.assignment(result, ax, coordinates=frame.rename({"A": "E"}))


def test_quality_against_time(runs, ax):
    line = rtgo.plot.quality_against_time({"all": runs, "one": runs[:1]}, ax).lines[0]
    assert list(line.get_ydata()) == pytest.approx([np.mean([run.gap for run in runs]), runs[0].gap])


@pytest.mark.parametrize(
    "problem", [SHOP, rtgo.FlowShop([[0]]), support.qap(5), rtgo.QAP([[0]], [[0]])], ids=repr
)
def test_save_writes_the_fitting_picture(problem, tmp_path):
    rtgo.plot.save(rtgo.solve(problem, sessions=1), tmp_path / "picture.PNG")
    assert (tmp_path / "picture.PNG").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["ta001", "ta051", "ta081"])
def test_a_ribbon_joins_each_tag_to_its_bar(name):
    problem = rtgo.load(name)
    schedule = rtgo.Schedule(problem, np.random.default_rng(0).permutation(problem.n))
    ax = rtgo.plot.gantt(schedule, Figure((11, 6), layout="constrained").subplots())
    ax.figure.draw_without_rendering()
    (top,), inch = ax.child_axes, np.ptp(ax.get_xlim()) * ax.figure.dpi / ax.bbox.width
    tags = top.get_xticklabels()
    assert len(tags) == problem.n or (name == "ta081" and len(tags) > 30)
    for tag, x, ribbon in zip(tags, top.get_xticks(), ax.collections[1].get_paths(), strict=True):
        place = schedule.jobs.index(int(tag.get_text()))
        left, right, end, start = ribbon.vertices[:4, 0]
        assert left < x < right
        assert (start, end) == (schedule.starts[place, 0], schedule.ends[place, 0])
        assert abs(x - (start + end) / 2) < 1.6 * inch
    boxes = [tag.get_window_extent() for tag in tags]
    assert all(first.x1 <= second.x0 for first, second in itertools.pairwise(boxes))


def test_gantt_shows_the_unit(ax):
    rtgo.plot.gantt(rtgo.Schedule(rtgo.FlowShop([[3, 2]], unit="min"), [0]), ax)
    assert (ax.get_xlabel(), ax.get_title()) == ("Time (min)", "Makespan 5 min")


@functools.cache
def any_result():
    return rtgo.solve(SHOP, sessions=1)


def drawn(problem, ax):
    """The points of the facilities when each stands at the location of its own number."""
    order = np.arange(problem.n)
    result = dataclasses.replace(
        any_result(), problem=problem, permutation=order, labels=problem.labels(order)
    )
    return np.asarray(rtgo.plot.assignment(result, ax).collections[1].get_offsets())


def between(points, metric):
    return scipy.spatial.distance.cdist(points, points, metric)


GRID = np.argwhere(np.ones((5, 6)))
FLOORS = {
    "grid": GRID,
    "square": np.argwhere(np.ones((7, 7))),
    "short last row": GRID[:26],
    "long bays": GRID * [3, 1],
    "shuffled": np.random.default_rng(0).permutation(GRID),
    "no corners": np.delete(GRID, [0, 5, 24, 29], axis=0),
    "row": GRID[:6],
}


@pytest.mark.parametrize("floor", FLOORS)
@pytest.mark.parametrize("metric", ["cityblock", "euclidean", "sqeuclidean"])
@pytest.mark.parametrize("swapped", [False, True])
def test_a_grid_is_drawn_as_a_grid(floor, metric, swapped, ax):
    points = FLOORS[floor]
    matrices = np.random.default_rng(1).integers(0, 9, (len(points),) * 2), between(points, metric)
    at = drawn(rtgo.QAP(*matrices[:: -1 if swapped else 1]), ax)
    # Manhattan distances change under a turn, so this also shows that the rows are level.
    have, want = between(at, "cityblock"), between(points, "cityblock")
    assert have / have.max() == pytest.approx(want / want.max(), abs=1e-3)


def test_a_problem_is_drawn_at_its_own_coordinates(ax):
    points = [[0, 9], [4, 1], [7, 7]]
    assert drawn(rtgo.QAP(np.ones((3, 3)), np.ones((3, 3)), coordinates=points), ax).tolist() == points


def test_a_flow_bows_round_the_locations_between_its_ends(ax):
    at = drawn(rtgo.QAP([[0, 0, 5], [0, 0, 0], [0, 0, 0]], between(GRID[:3], "cityblock")), ax)
    (arc,) = ax.collections[0].get_segments()
    assert arc[[0, -1]] == pytest.approx(at[[0, 2]])
    assert np.linalg.norm(arc - at[1], axis=1).min() > 0.05 * np.linalg.norm(at[2] - at[0])


def test_gantt_shows_set_ups_blocked_time_and_who_is_late(ax):
    """The drill is set up from 9 to 11, so the second job blocks the saw from 6, and ends at 15."""
    shop = rtgo.FlowShop(
        [[3, 6], [1, 4]],
        due=[10, 12],
        setups=[[0, 2], [9, 0]],
        waiting="blocking",
        unit="h",
        start="2026-03-02 20:00",
    )
    rtgo.plot.gantt(rtgo.Schedule(shop, [0, 1]), ax).figure.savefig(io.BytesIO())
    spans = {
        part.get_label(): [tuple(path.vertices[:2, 0]) for path in part.get_paths()]
        for part in ax.collections
    }
    assert spans["set-up"] == [(3, 5), (9, 11)]
    assert (spans["blocked"], spans["late"], spans["time to spare"]) == ([(6, 11)], [(12, 15)], [(10, 9)])
    assert ax.get_title() == "Makespan 15 h, 1 of 2 jobs late"
    assert "Tue 03 Mar" in [label.get_text() for label in ax.child_axes[0].get_xticklabels()]


def test_a_ribbon_leads_to_the_first_machine_that_a_job_visits(ax):
    """The second job has its first bar from 9 to 13 in the second row, after the third job's from 4 to 6."""
    problem = rtgo.FlowShop([[4, 5], [0, 4], [2, 1]], jobs=["a", "b", "c"], zero="skip")
    rtgo.plot.gantt(rtgo.Schedule(problem, [0, 1, 2]), ax)
    assert [tag.get_text() for tag in ax.child_axes[0].get_xticklabels()] == ["a", "c", "b"]
    assert ax.collections[1].get_paths()[2].vertices[2:4].mean(axis=0) == pytest.approx([11, 0.6])


def test_any_name_gives_an_svg_that_parses(runs):
    names = ["a\x00", "a\x07", "\x1b\x9b\ud800\uffff", "--><&"]
    ring = nx.cycle_graph(names)
    shop = rtgo.FlowShop(np.ones((4, 4)), jobs=names, machines=names, due=[1] * 4, unit=names[1])
    layout = rtgo.QAP(np.ones((4, 4)), 1 - np.eye(4), facilities=names, locations=names, name=names[1])
    named = dataclasses.replace(runs[0], name=names[2])
    for draw, shown, options in [
        (rtgo.plot.gantt, rtgo.Schedule(shop, range(4)), {}),
        (rtgo.plot.assignment, rtgo.solve(layout, sessions=1), {}),
        (rtgo.plot.matching, rtgo.match_graphs(ring, ring, sessions=1), {}),
        (rtgo.plot.convergence, dict.fromkeys(names, named), {}),
        (rtgo.plot.diversity, named, {"label": names[1]}),
        (rtgo.plot.quality_against_time, {name: [named] for name in names}, {"label": names[2]}),
    ]:
        picture = io.BytesIO()
        draw(shown, Figure((11, 8)).subplots(), **options).figure.savefig(picture, format="svg")
        assert ElementTree.fromstring(picture.getvalue()).tag.endswith("svg")
        assert rb"a\x07" in picture.getvalue()
