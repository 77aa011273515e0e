"""A program written for SciPy's function runs after a change of import."""

import numpy as np
import pytest
import reference
import scipy.optimize
import support

import rtgo_jax as rtgo

A, B = np.random.default_rng(0).normal(size=(2, 6, 6))
QUICK = {"sessions": 3, "effort": 0.02}


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("faq", {}),
        ("FAQ", {"maximize": True}),
        ("faq", {"partial_match": np.array([[4, 0], [1, 2]])}),
        ("faq", {"partial_match": [[i, 5 - i] for i in range(6)]}),
        ("faq", {"rng": np.random.default_rng(1), "P0": "randomized", "shuffle_input": True}),
        ("faq", {"P0": np.eye(5)[::-1], "partial_match": [[2, 3]], "maxiter": 5, "tol": 0.1}),
        ("2opt", {"partial_guess": np.array([[0, 1], [2, 3]]), "partial_match": [[5, 5]], "maximize": True}),
    ],
)
def test_every_documented_option(method, options):
    options = {"rng": np.random.default_rng(0)} | options
    theirs = scipy.optimize.quadratic_assignment(A, B, method, options)
    ours = rtgo.quadratic_assignment(A, B, method, options | QUICK)
    assert isinstance(ours, scipy.optimize.OptimizeResult)
    assert ours.keys() == theirs.keys()
    pinned = {"partial_match": np.column_stack([range(6), ours.col_ind]), "rng": options["rng"]}
    assert ours.fun == pytest.approx(scipy.optimize.quadratic_assignment(A, B, options=pinned).fun, rel=1e-12)
    fixed, best = (
        dict(np.array(options.get("partial_match", [])).tolist()),
        max if "maximize" in options else min,
    )
    assert ours.fun == pytest.approx(
        reference.brute_force(lambda p: reference.qap_cost(A, B, p), 6, fixed, best)
    )


@pytest.mark.parametrize("option", ["partial_guess", "P0"])
def test_a_guess_is_the_start(option):
    wanted = [3, 0, 5, 1, 2, 4]
    guess = list(enumerate(wanted)) if option == "partial_guess" else 0.4 * np.eye(6)[wanted] + 0.1
    assert (
        rtgo.quadratic_assignment(A, B, options={option: guess, "agents": 1, "sessions": 0}).col_ind.tolist()
        == wanted
    )


@pytest.mark.parametrize("make", [int, np.random.default_rng, np.random.RandomState])
def test_rng_repeats_a_run(make):
    flow = support.qap(12).flow
    found = [
        rtgo.quadratic_assignment(flow, flow.T, options={"rng": make(s), "sessions": 0}).fun
        for s in (1, 1, 2)
    ]
    assert found[0] == found[1] != found[2]


def test_numpys_global_generator_as_rng():
    def found(rng):
        np.random.seed(3)
        return rtgo.quadratic_assignment(A, B, options={"rng": rng, "sessions": 0, "agents": 1}).fun

    assert found(np.random) == found(None) == found(np.random.RandomState(3))


@pytest.mark.parametrize(
    ("name", "value"),
    [("maxiter", v) for v in (0, -1, 2.5, 3.0, "9", None)] + [("tol", v) for v in (0, -1.0, "x", None)],
)
def test_what_scipy_refuses_is_refused_in_the_same_way(name, value):
    options = {name: value, "rng": np.random.default_rng(0)}
    with pytest.raises((TypeError, ValueError)) as theirs:
        scipy.optimize.quadratic_assignment(A, B, options=options)
    with pytest.raises(theirs.type, match=name):
        rtgo.quadratic_assignment(A, B, options=options)


@pytest.mark.parametrize(
    ("first", "second", "options", "cause"),
    [
        (A[:5], B[:5], {}, "^A must be square"),
        (A, B * np.nan, {}, "entries of B must be finite"),
        (A.astype(str), B, {}, "^A must hold real"),
        ([[1, 2], [3]], B, {}, "rows of A"),
        (A, B, {"partial_match": [[0, 6]]}, "node of B in partial_match .* 0 to 5"),
        (A, B, {"partial_match": [[1, 2], [1, 3]]}, "partial_match has node 1 of A twice"),
    ],
)
def test_errors_use_scipys_names(first, second, options, cause):
    with pytest.raises(ValueError, match=cause):
        rtgo.quadratic_assignment(first, second, options=options)


def test_empty_input_and_unknown_options():
    assert rtgo.quadratic_assignment(np.empty((0, 0)), np.empty((0, 0))).fun == 0
    with pytest.warns(scipy.optimize.OptimizeWarning, match="maximise"):
        rtgo.quadratic_assignment([[1]], [[2]], options={"maximise": True})
    assert rtgo.quadratic_assignment([[3]], [[2]]).fun == 6


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"partial_match": [[0, 1, 2]]}, "two columns"),
        ({"partial_match": [[0, 1], [0, 2]]}, "twice"),
        ({"partial_guess": [[0, 9]]}, "partial_guess"),
        ({"P0": np.ones((6, 6))}, "doubly stochastic"),
        ({"rng": "x"}, "rng must be"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        rtgo.quadratic_assignment(A, B, options=options)


@pytest.mark.parametrize("limit", [0, -1, "1", float("nan")])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(rtgo.InputError, match="time_limit"):
        rtgo.quadratic_assignment(np.eye(3), np.eye(3), options={"time_limit": limit})
