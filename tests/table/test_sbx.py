"""Every SBX, on every back end, against the paper in plain Python."""

import itertools

import numpy as np
import pytest
import reference
import support
from hypothesis import given
from hypothesis import strategies as st

import rtgo_jax as rtgo
from rtgo_jax.table.notation import BASES, REPAIRS, SOCIALS, parse_sbx

OPERATORS = [
    "/".join(tags) for tags in itertools.product(BASES, SOCIALS, REPAIRS) if tags[1] == "O" or tags[2] != "-"
]
# After the social policy O no repair runs, so those operators compile to the same program.
DISTINCT = [text for text in OPERATORS if "/O/" not in text or text.endswith("-")]


def check(problem, sbx, seed, backends, shape):
    agents = support.group(problem.n, 11, seed)
    expected = support.expected_ideas(problem, None, sbx, agents)
    for backend in backends:
        assert support.new_ideas(problem, backend, "none", sbx, agents, shape) == expected, backend


@pytest.mark.parametrize("sbx", DISTINCT)
def test_jax_follows_the_paper(sbx):
    for n in (1, 2, 3, 8, 17, 35):
        check(support.qap(max(n, 1), seed=n, symmetric=2), sbx, n, [None], (35, 35))


@support.needs_native
@pytest.mark.parametrize("sbx", OPERATORS)
def test_kernels_follow_the_paper(sbx):
    for n in (1, 2, 3, 8, 17, 35):
        check(support.flowshop(n, 2, seed=n), sbx, n, support.INSTRUCTION_SETS, (35, 2))


@pytest.mark.parametrize("kind", ["flowshop", "qap"])
@support.seeded(8)
@given(n=st.integers(28, 53), seed=st.integers(0, 999), depth=st.integers(1, 2))
def test_macro_policies_nest(kind, n, seed, depth):
    if kind == "flowshop":
        problem, sbx, shape = support.flowshop(n, 3, seed=seed), "CA1P/O/-", (53, 3)
    else:
        problem, sbx, shape = support.qap(n, seed=seed), "U/P/R", (53, 53)
    check(problem, "MP(" * depth + sbx + ")" * depth, seed, [None, *support.INSTRUCTION_SETS], shape)


def test_trials_round_half_to_even():
    assert [parse_sbx("MP(U/P/R)").trials(n) for n in (1, 10, 29, 30, 50, 51, 70)] == [1, 1, 1, 2, 2, 3, 4]


def test_common_avoiding_cuts_of_the_papers_example():
    """Section 3.3.1: the parents differ in the 4th to 8th places, so a cut follows the 4th to 7th."""
    base, social = [2, 6, 1, 3, 4, 9, 5, 8, 7], [2, 6, 1, 4, 8, 5, 3, 9, 7]
    masks = [reference.marked("CA1P", key, base, social) for key in range(200)]
    assert {mask.index(not mask[0]) for mask in masks} == {4, 5, 6, 7}


@pytest.mark.parametrize("share", [0, 2**14, 2**16])
def test_a_perturbation_moves_about_its_share(share):
    problem, agents = support.flowshop(35, 2), support.group(35, 64)
    results = [
        support.new_ideas(problem, backend, "none", "U/P/R", agents, perturbation=share)
        for backend in [None, *support.INSTRUCTION_SETS]
    ]
    assert all(result == results[0] for result in results)
    assert rtgo.evaluate(problem, results[0][0]).tolist() == results[0][1]
    assert (np.array(results[0][0]) != agents[1]).mean() == pytest.approx(share / 2**16, abs=0.06)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("U/P/-", "cannot give a valid child"),
        ("U/-/-", "cannot give a valid child"),
        ("MP(U/P/R", "must look like"),
        ("U/P", "must look like"),
        ("CA2P/O/-", "Did you mean 'CA1P'"),
        ("MP(U/P/MP)", "misprint"),
        (7, "must look like"),
    ],
)
def test_bad_notation_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_sbx(text)


def test_notation_ignores_case_and_spaces():
    assert str(parse_sbx(" mp( ca1p / o / - ) ")) == "MP(CA1P/O/-)"
