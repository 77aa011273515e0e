"""`solve`, `evaluate`, `list` and `doctor`."""

import json
import re
import shutil
import signal
import time
from pathlib import Path

import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.cli import doctor
from rtgo_jax.driver import programs
from rtgo_jax.files.catalog import example

PAIR = example("workshop_flow.csv"), example("workshop_distance.csv")


def fields(output):
    return {name: value.strip() for name, _, value in (line.partition(":") for line in output.splitlines())}


def test_solve_shows_cost_gap_permutation_and_time(rtgo_command):
    status, output, _ = rtgo_command("solve", "ta001", "--method", "paper", "--sessions", 2, "--agents", 3)
    shown, expected = fields(output), rtgo.solve(rtgo.load("ta001"), "paper", 3, 2)
    assert (status, int(shown["Cost"])) == (0, expected.cost)
    assert shown["Gap"].startswith(f"{100 * (expected.cost / 1278 - 1):.3f}%")
    assert list(map(int, shown["Permutation"].split())) == expected.permutation.tolist()
    assert "to compile" in shown["Time"]


def test_json_is_alone_on_stdout_and_files_are_written(rtgo_command):
    files = ["-o", "a.json", "-o", "a.sln", "-o", "a.csv", "--schedule", "s.xlsx", "--plot", "p.svg"]
    status, output, errors = rtgo_command(
        "solve", example("line3.csv"), "--json", "--progress", "--sessions", 2, *files
    )
    assert (status, json.loads(output)) == (0, json.loads(Path("a.json").read_text()))
    assert "names from column Job" in errors
    assert sorted(path.name for path in Path().iterdir()) == sorted(files[1::2])
    for solution in ("a.json", "a.sln"):
        assert "as stated" in rtgo_command("evaluate", example("line3.csv"), solution)[1]
        again = rtgo_command("solve", example("line3.csv"), "--json", "--sessions", 0, "--initial", solution)[
            1
        ]
        assert json.loads(again)["cost"] <= json.loads(output)["cost"]


def test_qap_options_by_name(rtgo_command):
    _, output, _ = rtgo_command("solve", *PAIR, "--fixed", "Stores=Bay C", "--maximize", "--sessions", 3)
    plain = rtgo.load(*PAIR)
    assert "Stores → Bay C" in fields(output)["By name"]
    best = support.reference.brute_force(support.plain_cost(plain), plain.n, {0: 2}, max)
    assert int(fields(output)["Cost"]) == best


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [("same", 0, "as stated"), ("inverse", 0, "inverse permutation has"), ("cost", 1, "not the stated")],
)
def test_evaluate_checks_the_stated_cost(rtgo_command, change, status, words):
    order, inverse = [1, 2, 3, 4, 5, 0], [5, 0, 1, 2, 3, 4]
    cost = support.plain_cost(rtgo.load(*PAIR))(inverse if change == "inverse" else order) + (
        change == "cost"
    )
    Path("x.sln").write_text(f"6 {cost}\n" + " ".join(str(place + 1) for place in order))
    found, output, _ = rtgo_command("evaluate", *PAIR, "x.sln")
    assert (found, words in output) == (status, True)


def test_evaluate_takes_the_permutation_itself(rtgo_command):
    expected = support.plain_cost(rtgo.load("ta001"))(range(20))
    for words in (range(20), [",".join(map(str, range(1, 21)))]):
        assert json.loads(rtgo_command("evaluate", "ta001", *words, "--json")[1])["cost"] == expected


def test_an_order_can_be_given_by_name(rtgo_command):
    Path("j.csv").write_text("Job,Saw,Drill\nDoor,3,2\nLid,1,4\nBase plate,2,1\n")
    assert json.loads(rtgo_command("evaluate", "j.csv", "Lid,Door, Base plate", "--json")[1])["cost"] == 8
    assert json.loads(rtgo_command("evaluate", "j.csv", "Base plate,Door,Lid", "--json")[1])["cost"] == 11
    status, _, message = rtgo_command("solve", "j.csv", "--initial", "Lid,Dor,Base plate")
    assert (status, "'Dor', which is not one of the names" in message) == (2, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("solve ta51x", "Did you mean"),
        ("solve ta001 --sbx U/P/-", "valid child"),
        ("solve ta001 --agents many", "not a number"),
        ("solve ta001 --maximize", "for a QAP"),
        ("solve tai10a --fixed 3", "FACILITY=LOCATION"),
        ("solve tai10a --schedule s.csv", "for a flowshop"),
        ("solve ta001 -o missing/out.json", "missing"),
        ("solve ta001 -o out.doc", "must end in"),
        ("solve ta001 --plot out.doc", "must end in"),
        ("solve line3.csv -o line3.csv", "own file"),
        ("evaluate ta001 0 1 2", "needs 20"),
        ("evaluate tai10a 0,1,2,3,4,5,6,7,8,9 --fixed 0=1", "fixed pair"),
        ("list nothing", "no instance"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(rtgo_command, words, cause, monkeypatch):
    monkeypatch.delattr(programs, "compiled")
    shutil.copy(example("line3.csv"), "line3.csv")
    status, _, errors = rtgo_command(*words.split())
    assert (status, len(errors.splitlines())) == (2, 1)
    assert cause in errors


def test_help_and_list_do_not_import_jax():
    code = """
import contextlib, sys
from rtgo_jax.cli.main import main
with contextlib.suppress(SystemExit):
    main(["solve", "--help"])
main(["list"])
print("jax" in sys.modules, "numpy" in sys.modules)
"""
    output = support.finish(support.python(code))
    assert "--time-limit" in output
    assert (
        sum(line.endswith(("generated", " file")) and line[0] != " " for line in output.splitlines()) == 768
    )
    assert output.endswith("False False\n")


@support.needs_native
def test_doctor_compares_the_back_ends(rtgo_command, monkeypatch):
    status, output, _ = rtgo_command("doctor")
    assert (status, output.count("the back ends agree"), fields(output)["Back end"]) == (0, 4, "native")
    monkeypatch.setattr(doctor, "_run", lambda problem, method, backend: backend)
    status, output, _ = rtgo_command("doctor")
    assert (status, output.count("DIFFERENT")) == (1, 4)


def test_sigterm_prints_the_answer_as_usual(tmp_path):
    words = (
        "solve",
        "ta051",
        "--method",
        "paper",
        "--time-limit",
        200,
        "--json",
        "--checkpoint",
        tmp_path / "run",
    )
    child = support.python("from rtgo_jax.cli.main import run; run()", *words)
    while child.poll() is None and not (tmp_path / "run").exists():
        time.sleep(0.02)
    child.send_signal(signal.SIGTERM)
    result = json.loads(support.finish(child))
    assert result["stop_reason"] == "terminated"
    assert rtgo.evaluate(rtgo.load("ta051"), result["permutation"]) == result["cost"]


def test_a_solution_is_not_read_in_the_wrong_sense(rtgo_command):
    Path("a.csv").write_text("Job,Cut,Weld\n3,1,2\n1,4,5\n2,7,2\n")
    Path("b.csv").write_text("Job,Cut,Weld\n1,4,5\n2,7,2\n3,1,2\n")
    rtgo_command("solve", "a.csv", "--sessions", 1, "-o", "r.json", "-o", "r.csv")
    assert "names or positions" in rtgo_command("evaluate", "a.csv", "3,1,2")[2]
    assert "another order" in rtgo_command("evaluate", "b.csv", "r.json")[2]
    assert "as stated" in rtgo_command("evaluate", "b.csv", "r.csv")[1]


def test_the_flags_that_errors_advise_can_be_typed(rtgo_command):
    Path("shop.csv").write_text("Job,Lot size,Prio,Saw,Mill\nA,2,1,0h30,5\nB,3,2,0h10,20\n")
    words = ["solve", "shop.csv", "--sessions", 1]
    for flag in ("--quantity", "--ignore", "--unit"):
        status, _, errors = rtgo_command(*words)
        assert status == 2
        words += [flag, re.search(rf'\({flag} "?([^"|)]+)', errors)[1]]
    shown = fields(rtgo_command(*words)[1])
    assert shown["Cost"].startswith("100 min")  # B takes 30 and 60 minutes, then A 60 and 10
    assert "(Saw, Mill)" in shown["Read"]
    assert "ignored column 3 (Prio)" in shown["Read"]


def test_ignore_may_be_repeated(rtgo_command):
    Path("shop.csv").write_text("Job,Prio,Saw\nA,1,5\nB,2,20\nAvailable,,480\n")
    output = rtgo_command("evaluate", "shop.csv", "A,B", "--ignore", "Prio", "--ignore", "Available")[1]
    assert fields(output)["Cost"] == "25"
