"""The formats that state their size first."""

import numpy as np
import pytest

from rtgo_jax import InputError, ReadWarning, evaluate, load
from rtgo_jax.files.loading import load_all

TIMES = [[5, 4], [1, 9], [7, 6]]
TAILLARD = (
    "number of jobs, number of machines, initial seed, upper bound and lower bound :\r\n"
    " 3 2 123 20 19\r\nprocessing times :\r\n 5 1 7\r\n 4 9 6\r\n"
)
PAIRS = "3 2\n0 5 1 4\n0 1 1 9\n0 7 1 6\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (TAILLARD, {}),
        (PAIRS, {}),
        (PAIRS.encode("utf-16"), {}),
        (f"Intro\n ++++++\n\n instance a1\n\n ++++++\n 3x2 example\n{PAIRS} +++++ END OF DATA +++++", {}),
        ("3 2\n1 5 2 4\n1 1 2 9\n1 7 2 6\n", {}),
        ("3 2 123 20 19\n5 1 7\n4 9 6\n", {}),
        ("# comment\n3 2\r5 4 # first\r\r1 9\r7 6\x1a", {}),
        ("A small example\n3 2\n5 4\n1 9\n7 6", {}),
        ("3\t2\n5\t1\t7\n4\t9\t6\n", {}),
        ("3 2\n5 4 1 9 7 6\n", {"jobs_in": "rows"}),
        ("3 2\n5 1 7 4\n9 6\n", {"jobs_in": "columns"}),
        ("5 4\n1 9\n7 6\n", {}),
        ("5.0e+00 4.0e+00\n1.0e+00 9.0e+00\n7.0e+00 6.0e+00\n", {}),
        ("Cut Weld\n5 4\n1 9\n7 6\n", {}),
        ("Job  Cut  Weld\nA    5    4\nB    1    9\nC    7    6\n", {}),
        ("\t0\t1\n0\t5\t4\n1\t1\t9\n2\t7\t6\n", {}),
        ("\t1\t2\nA\t5\t4\nB\t1\t9\nC\t7\t6\n", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*only because there are more rows")
def test_flowshops(write, text, options):
    assert load(write(text, "a.TXT"), **options).times.tolist() == TIMES


@pytest.mark.parametrize(
    "text",
    [
        "2\n\n0 1\n2 0\n\n0 3\n4 0\n",
        "2 99\n0 1 2\n0 0 3\n4 0",
        "2 2\n0 1\n2 0\n0 3\n4 0\n",
        "2 4\n0 1\n2 0\n0 3\n4 0\n",
        "2 123456\n0 1\n2 0\n0 3\n4 0\n",
        "2 0\n0 1\n2 0\n0 3\n4 0\n",
        "2 0 1 2 0 0 3 4 0",
        "2\n\n0 1\n2 0\n\n0 3\n4 0\n\n10\n",
        "2\n10.5\n0 1\n2 0\n0 3\n4 0\n",
        "2\n0\n1\n2\n0\n0\n3\n4\n0\n",
    ],
)
def test_qaps(write, text):
    problem = load(write(text, "a.dat"))
    assert (problem.flow.tolist(), problem.distance.tolist()) == ([[0, 1], [2, 0]], [[0, 3], [4, 0]])


def test_what_a_file_has_beside_its_matrices_is_in_the_note(write):
    note = load(write("Tiny\n2 99\n0 1\n2 0\n0 3\n4 0\n10\n", "a.dat")).note
    assert all(part in note for part in ("the title in line 1", "99 after the size", "10 in line 7"))


def test_sections_of_due_dates_and_set_ups(write):
    due = "Reldue\n-1\t8\t-1\t2\n-1\t20\t-1\t5\n-1\t22\t-1\t3\n"
    path = write(PAIRS + due, "a.txt")
    assert evaluate(load(path), [0, 1, 2]) == 2 * 1 + 3 * 2  # the jobs end at 9, 18 and 24
    assert evaluate(load(path, objective="flow_time"), [0, 1, 2]) == 9 + 18 + 24
    setups = "SSD\nM0\n0 0 0\n0 0 0\n0 0 0\nM1\n0 10 0\n0 0 20\n0 0 0\n"
    assert evaluate(load(write(PAIRS + setups, "b.txt")), [0, 1, 2]) == 24 + 10 + 20


def test_an_array_that_is_not_used_is_reported(tmp_path):
    np.savez(tmp_path / "a.npz", times=TIMES, release=[0, 0, 50])
    with pytest.warns(ReadWarning, match="'release' is not used.*--objective makespan.*--ignore release"):
        load(tmp_path / "a.npz")
    assert evaluate(load(tmp_path / "a.npz", objective="makespan"), [0, 1, 2]) == 63
    assert evaluate(load(tmp_path / "a.npz", ignore="release"), [0, 1, 2]) == 24


def test_the_smallest_files_and_big_integers(write):
    assert load(write(f"1 1\n{2**53 + 1}\n", "a.txt")).times.tolist() == [[2**53 + 1]]
    assert load(write(f"1\n{2**53 + 1}\n1\n", "a.dat")).flow.tolist() == [[2**53 + 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3\n0 1 2\n1 0 3\n2 3 0\n0 5", "cut short.*18 numbers, but 11 follow.*line 5"),
        (PAIRS[:-4], "cut short.*line 4"),
        ("4 2\n0 5 1 4\n0 1 1 9\n", "cut short"),
        (TAILLARD[:-8], "cut short.*line 4"),
        ("3 2\n5 4\n1 9\n", "cut short"),
        ("3\n", "cut short"),
        ("2\n0 1\n2 0\n0 3\n4 0\n7 8\n", "line 6 goes past"),
        ("2\n0 1 7\n2 0\n0 3\n4 0\n", "8 numbers, but 9 follow"),
        ("2\n0\n1\n2\n0\n0\n3\n4\n0\n7\n", "8 numbers, but 9 follow"),
        (PAIRS + "Lags\n1 2\n", "line 5 begins a section 'Lags'"),
        (PAIRS + "Reldue\n-1 9 -1 1\n", "Reldue in line 5: it takes 3 lines"),
        (PAIRS + "Reldue\n-1 9 -1 1\n-1 -1 -1 1\n-1 9 -1 1\n", "some jobs have -1 for their due"),
        ("2\n0 1\n2 x\n0 3\n4 0\n", "line 3, entry 2 is 'x'"),
        ("2\n0 1\n2 nan\n0 3\n4 0\n", "line 3, entry 2 is 'nan'"),
        (f"1\n{2**63}\n1\n", "line 2, entry 1 .* 64 bits"),
        ("3 2\n5 4\n1 -9\n7 6\n", "line 3, entry 2 is a negative time"),
        ("3 2\n5 4\n1 9 7\n6\n", "line 3 has 3 numbers"),
        ("2 2\n5 4\n1 9\n", "--jobs-in"),
        ("3 2\n5 4 1 9 7 6\n", "--jobs-in"),
        ("2 4\n1 1\n2 5\n7 3\n4 1\n", "--kind"),
        ("Instance A\n3 2\n5 4\n1 9\n7 6\n", "may be the size"),
        ("2 2\n0 5 1 4\n1 1 0 9\n", "line 3.*job shop"),
        ("2 2\n0 5 1 4\n0 1 0 9\n", "line 3 does not list each machine once"),
        ("1000000000\n1 2 3\n", "too large"),
        ("1000000000 20\n1 2 3\n", "too large"),
        ("100 5000\n1 2 3\n", "too large"),
    ],
)
def test_faults(write, text, message):
    with pytest.raises(InputError, match=rf"a\.txt: .*({message})"):
        load(write(text, "a.txt"))


def test_several_instances(write):
    path = write(TAILLARD + TAILLARD.replace(" 5 1", " 8 1"), "two10.txt")
    write(PAIRS, "two9.txt")
    write("Not an instance", "README.txt")
    assert load(path, instance=2).times[0, 0] == 8
    assert [problem.name for problem in load_all(path.parent)] == ["two9", "two10:1", "two10:2"]
    for options in ({}, {"instance": 0}, {"instance": 3}):
        with pytest.raises(InputError, match=r"2 instances.*--instance 1"):
            load(path, **options)
    with pytest.raises(InputError, match="line 9, entry 1"):
        load(write(TAILLARD + TAILLARD.replace(" 5 1", " x 1"), "bad.txt"), instance=2)
