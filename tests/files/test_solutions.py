import itertools

import numpy as np
import pytest

from rtgo_jax import FlowShop, InputError
from rtgo_jax.files.solutions import Solution, check_solution, parse_solution, read_solution, write_solution


@pytest.mark.parametrize("n", [None, 3])
@pytest.mark.parametrize(
    ("text", "cost"),
    [
        ("3 10\n2 3 1\n", 10),
        ("3 10 2,3,\r\n1\n\n", 10),
        (" 3 -1.5\n1 2 0", -1.5),
        (f"3 {2**62 + 1}\n2 3 1", 2**62 + 1),
        ("3\n2 3 1", None),
        ("# best\n2 3 1", None),
        ("[1, 2, 0]", None),
        ("2\n3\n1\n", None),
    ],
)
def test_forms(text, cost, n):
    assert parse_solution(text, n)[:2] == ((1, 2, 0), cost)


def test_small_sizes_and_costs_are_never_taken_for_entries():
    for n in (1, 2, 3, 4):
        for order, base in itertools.product(itertools.permutations(range(n)), (0, 1)):
            entries = " ".join(str(entry + base) for entry in order)
            assert parse_solution(entries, n)[:2] == (order, None)
            for cost in range(n + 3):
                assert parse_solution(f"{n} {cost}\n{entries}", n)[:2] == (order, cost)


def test_round_trip(tmp_path):
    write_solution(tmp_path / "a.sln", np.array([1, 2, 0]), np.float64(0.1 + 0.2))
    assert read_solution(tmp_path / "a.sln") == Solution((1, 2, 0), 0.1 + 0.2, 1)
    with pytest.raises(InputError, match="not a permutation"):
        write_solution(tmp_path / "a.sln", [1, 2, 3], 5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5 10\n2 3", "announces 5 entries, but 2 follow"),
        ("3 10\n2 2 1", r"2 \(entry 2\) appears twice"),
        ("3 10\n2 7 1", "7 .* is not among them"),
        ("3 10\n2 x 1", "line 2 has 'x'"),
        ("2 1", "2 entries, but the problem needs 3"),
        ("# nothing", "no permutation"),
        ("-1", "1 entries"),
    ],
)
def test_faults(write, text, message):
    with pytest.raises(InputError, match=rf"a\.sln: .*{message}"):
        read_solution(write(text, "a.sln"), 3)


@pytest.mark.parametrize(
    ("stated", "status", "cost"),
    [(13, "match", 13), (17, "inverse", 17), (14, "mismatch", 13), (None, "unstated", 13)],
)
def test_verdicts(stated, status, cost):
    problem = FlowShop([[6, 1], [1, 6], [4, 5]])  # the order 1, 2, 0 ends at 13, and its inverse at 17
    assert check_solution(problem, Solution((1, 2, 0), stated))[:2] == (status, cost)


@pytest.mark.parametrize(("stated", "status"), [(1.23, "match"), (1.24, "mismatch"), (1, "mismatch")])
def test_a_rounded_cost_matches_only_to_its_decimals(stated, status):
    assert check_solution(FlowShop([[1.2345]]), Solution((0,), stated)).status == status
