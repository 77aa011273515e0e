"""Containers, labels and bad input."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference
import scipy.sparse
import support

import rtgo_jax as rtgo

FLOW = np.array([[0, 5, 2], [1, 0, 7], [3, 9, 0]])
DISTANCE = np.array([[0, 4, 8], [6, 0, 1], [2, 3, 0]])
NAMES, SITES = ["saw", "drill", "paint"], ["north", "east", "south"]


@pytest.mark.parametrize(
    "container",
    [
        np.ndarray.tolist,
        jnp.asarray,
        pd.DataFrame,
        scipy.sparse.csr_array,
        scipy.sparse.coo_matrix,
        np.uint8,
        np.float32,
    ],
)
def test_any_container(container):
    assert rtgo.evaluate(rtgo.QAP(container(FLOW), container(DISTANCE)), [2, 0, 1]) == reference.qap_cost(
        FLOW, DISTANCE, [2, 0, 1]
    )
    assert rtgo.evaluate(rtgo.FlowShop(container(FLOW)), [2, 0, 1]) == reference.makespan(FLOW, [2, 0, 1])


def test_labelled_axes_are_matched_by_label():
    linear = np.arange(9).reshape(3, 3) ** 2
    flow, distance = pd.DataFrame(FLOW, NAMES, NAMES), pd.DataFrame(DISTANCE, SITES, SITES)
    shuffled = pd.DataFrame(linear, NAMES, SITES).iloc[[1, 2, 0], ::-1]
    problem = rtgo.QAP(
        flow.iloc[:, ::-1], distance.iloc[:, [1, 0, 2]], linear=shuffled, fixed={"paint": "east"}
    )
    assert (problem.flow.tolist(), problem.distance.tolist()) == (FLOW.tolist(), DISTANCE.tolist())
    assert (problem.linear.tolist(), problem.fixed) == (linear.tolist(), {2: 1})
    result = rtgo.solve(problem, sessions=1)
    assert result.labels == {NAMES[i]: SITES[place] for i, place in enumerate(result.permutation)}


@pytest.mark.parametrize("columns", [[2, 1, 0], ["2", "1", "0"]])
def test_numbers_as_labels_are_matched_too(columns):
    assert rtgo.QAP(pd.DataFrame(FLOW[:, ::-1], columns=columns), DISTANCE).flow.tolist() == FLOW.tolist()


def test_job_names_come_back():
    result = rtgo.solve(rtgo.FlowShop(pd.DataFrame(FLOW, NAMES, SITES)), sessions=1)
    assert result.labels == [NAMES[job] for job in result.permutation]
    assert result.schedule().machines == SITES


@pytest.mark.parametrize("extreme", [1, 127, 128, -128, -129, 2**15, -(2**15), 2**31])
def test_a_large_qap_is_exact_whatever_type_it_is_kept_in(extreme):
    rng = np.random.default_rng(0)
    flow, distance = extreme * rng.integers(0, 2, (257, 257)), rng.integers(-128, 128, (260, 260), np.int8)
    problem, order = rtgo.QAP(flow, distance), rng.permutation(260)
    expected = (flow * distance[np.ix_(order[:257], order[:257])]).sum()
    kept = flow.copy()
    flow[:], distance[:] = 0, 0
    assert rtgo.evaluate(problem, order) == expected
    assert problem.scale.costs(np.array(problem.tensors.host_score(order))) == expected
    assert problem.flow.dtype == problem.distance.dtype == np.int64
    assert np.array_equal(problem.flow, kept)


def test_a_large_cost_in_floats_is_one_sum():
    """So a stored cost is found again to its last bit."""
    rng = np.random.default_rng(0)
    (flow, distance), order = rng.normal(size=(2, 300, 300)), rng.permutation(300)
    for flows in (flow, flow * (flow > 2)):
        assert (
            rtgo.evaluate(rtgo.QAP(flows, distance), order) == (flows * distance[np.ix_(order, order)]).sum()
        )


def test_a_fixed_facility_without_flows_beside_distances_of_many_bits():
    flow = np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    distance = np.array([[0, 2**58 + 1, 3], [2**58 + 1, 0, 5], [3, 5, 0]])
    problem = rtgo.QAP(flow, distance, fixed={0: 1})
    for idea in ([0, 1], [1, 0]):
        order = problem.reduction.expand(np.array(idea))
        score = problem.tensors.host_score(np.array(idea))
        assert problem.scale.costs(np.array(score)) == 2 * distance[order[1], order[2]]


def test_a_problem_keeps_its_own_copy():
    times = FLOW.copy()
    problem = rtgo.FlowShop(times)
    times[:] = 0
    assert rtgo.evaluate(problem, [2, 0, 1]) == reference.makespan(FLOW, [2, 0, 1])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: rtgo.FlowShop([1, 2, 3]), "two axes"),
        (lambda: rtgo.FlowShop([[1, 2], [3]]), "same length"),
        (lambda: rtgo.FlowShop(np.zeros((0, 3))), "at least one job"),
        (lambda: rtgo.FlowShop([[1, np.nan]]), "row 0, column 1 is NaN"),
        (lambda: rtgo.FlowShop([[1], [-2]]), "negative.*row 1, column 0 is -2"),
        (lambda: rtgo.FlowShop([[1, "x"]]), "numbers.*column 1 is 'x'"),
        (lambda: rtgo.FlowShop([[1j]]), "real numbers"),
        (lambda: rtgo.FlowShop(pd.DataFrame({"Job": ["a"], "Saw": [1]})), "column 'Job'"),
        (lambda: rtgo.FlowShop(pd.DataFrame({"job": [101], "saw": [1]})), "set_index"),
        (lambda: rtgo.FlowShop(np.ma.masked_equal(FLOW, 5)), "masked"),
        (lambda: rtgo.FlowShop([[2**63, 1]]), "64 bits"),
        (lambda: rtgo.FlowShop([[2**62], [2**62]]), "64 bits"),
        (lambda: rtgo.FlowShop(FLOW, jobs=["a", "a", "b"]), "'a' appears 2 times"),
        (lambda: rtgo.FlowShop(np.broadcast_to(1, (10**6, 10**6))), "too large"),
        (lambda: rtgo.QAP(scipy.sparse.coo_array((10**6, 10**6)), DISTANCE), "too large"),
        (lambda: rtgo.QAP(FLOW[:2], DISTANCE), "flow must be square"),
        (lambda: rtgo.QAP(FLOW, DISTANCE[:2, :2]), "only 2 locations"),
        (lambda: rtgo.QAP(FLOW * 2**30, DISTANCE * 2**30), "64 bits"),
        (lambda: rtgo.QAP(FLOW * 1e200, DISTANCE * 1e200), "64-bit float"),
        (lambda: rtgo.QAP(FLOW, DISTANCE, linear=FLOW[:2]), "linear must have shape"),
        (lambda: rtgo.QAP(FLOW, DISTANCE, fixed={0: 1, 2: 1}), "location 1 twice"),
        (lambda: rtgo.QAP(FLOW, DISTANCE, fixed={-1: 1}), "facility -1"),
        (lambda: rtgo.QAP(FLOW, DISTANCE, fixed={0: 0}, facilities=[1, 2, 3]), "not one of the names$"),
        (lambda: rtgo.QAP(FLOW, DISTANCE, maximize="no"), "True or False"),
        (lambda: rtgo.QAP(pd.DataFrame(FLOW, NAMES, SITES), DISTANCE), "different labels"),
        (lambda: rtgo.evaluate(rtgo.FlowShop(FLOW), [0, 1]), "length 3"),
        (lambda: rtgo.evaluate(rtgo.FlowShop(FLOW), [1, 2, 3]), "0-based"),
        (lambda: rtgo.evaluate(rtgo.FlowShop(FLOW), [[0, 1, 2], [0, 1, 1]]), r"\[1\].*1 appears twice"),
        (lambda: rtgo.evaluate(rtgo.FlowShop(FLOW), [0, 1.5, 2]), "whole numbers"),
        (lambda: rtgo.evaluate("ta001", [0]), "rtgo.load"),
        (lambda: rtgo.evaluate(jax.device_put(rtgo.FlowShop(FLOW)), [0, 1, 2]), "pass the original"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize(
    "problem",
    [
        support.flowshop(6, 5, 2**58),
        support.flowshop(6, 1),
        support.qap(6, 2**28, low=-(2**27)),
        support.qap(6, 2**15),
    ],
    ids=repr,
)
def test_evaluate_is_exact_in_any_shape(problem):
    permutations = support.group(6, 12)[1]
    expected = list(map(support.plain_cost(problem), permutations.tolist()))
    assert (
        rtgo.evaluate(problem, permutations.reshape(3, 4, 6)).tolist()
        == np.reshape(expected, (3, 4)).tolist()
    )
    assert rtgo.evaluate(problem, permutations[:0]).shape == (0,)


def test_names_stay_text_in_a_notebook():
    problem = rtgo.FlowShop([[1]], jobs=["<script>"], name="<b>")
    result = rtgo.solve(problem, sessions=1)
    for page in (problem._repr_html_(), result._repr_html_(), result.schedule()._repr_html_()):
        assert "<script>" not in page
        assert "<b>" not in page
        assert "&lt;" in page


def test_names_and_results_stand_for_permutations():
    shop = rtgo.FlowShop([[3, 2], [1, 4], [2, 1]], jobs=NAMES)
    assert rtgo.evaluate(shop, [["drill", "saw", "paint"], ["paint", "saw", "drill"]]).tolist() == [8, 11]
    assert rtgo.Schedule(shop, pd.Series(["drill", "saw", "paint"], [2, 0, 1])).makespan == 8

    problem = rtgo.QAP(FLOW[:2, :2], DISTANCE, facilities=NAMES[:2], locations=SITES)
    placed = {"drill": "north", "saw": "south"}
    for form in (placed, pd.Series(placed), ["south", "north"]):
        assert rtgo.evaluate(problem, form) == 5 * 2 + 1 * 8
    result = rtgo.solve(problem, sessions=0, initial=placed)
    assert rtgo.evaluate(problem, result) == rtgo.evaluate(problem, result.labels) == result.cost <= 18


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (["north", "east", "west"], "'west', which is not one of the names"),
        (["north", "east", 2], "2, which is not one of the names"),
        (["north", "east", "east"], "'east' appears twice"),
        ({"saw": "north", "drill": "east"}, "no location for the facility 'paint'"),
        ({"saw": "north", "drill": "north", "paint": "east"}, "location north twice"),
        ("north", "a list or an array, not str"),
    ],
)
def test_bad_names_are_refused(given, cause):
    with pytest.raises(ValueError, match=cause):
        rtgo.evaluate(rtgo.QAP(FLOW, DISTANCE, facilities=NAMES, locations=SITES), given)


def test_a_path_in_place_of_a_matrix_points_to_load():
    with pytest.raises(ValueError, match=r"rtgo\.load"):
        rtgo.FlowShop("jobs.csv")
