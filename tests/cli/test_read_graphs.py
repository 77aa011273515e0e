"""`read` and `match` on graph files."""

import json
from pathlib import Path

import pytest

FILES = {
    "neighbours.csv": "a;b;c;d\nb;c\nb;c\n",
    "calls.csv": "My calls\ncaller,callee,minutes\n1,2,7\n2,1,7\n2,3,4\n",
    "gephi.csv": "Source,Target,Type,Id,Weight\na,b,Directed,0,2\nb,c,Directed,1,3\n",
    "net.mtx": "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2\n",
    "square.txt": "0 1 1\n1 0 0\n1 0 0\n",
}


@pytest.fixture(autouse=True)
def files(rtgo_command):
    for name, text in FILES.items():
        Path(name).write_text(text)


def test_each_column_has_a_role(rtgo_command):
    (sheet,) = json.loads(rtgo_command("read", "gephi.csv", "--json")[1])["sheets"]
    assert list(sheet["lines"].values()) == ["header", "source", "target", "direction", "ignored", "weight"]


@pytest.mark.parametrize(
    "paths", [*([name] for name in FILES), ["neighbours.csv", "calls.csv"]], ids=" ".join
)
def test_the_options_state_every_guess(rtgo_command, paths):
    guessed = json.loads(rtgo_command("read", *paths, "--kind", "graph", "--json")[1])
    stated = rtgo_command("read", *paths, *guessed["options"], "--json", "--strict")
    assert (json.loads(stated[1]), stated[2]) == (guessed, "")


def test_match_warns_or_refuses_and_takes_the_options(rtgo_command):
    paths = "neighbours.csv", "square.txt"
    status, _, errors = rtgo_command("match", *paths, "--strict")
    assert (status, "--format adjacency,auto" in errors, "--format auto,matrix" in errors) == (2, True, True)
    _, output, errors = rtgo_command("read", *paths, "--kind", "graph", "--json")
    assert errors.startswith("rtgo: warning: neighbours.csv")
    matched = rtgo_command(
        "match", *paths, *json.loads(output)["options"], "--strict", "--sessions", 1, "--json"
    )
    assert json.loads(matched[1])["edges_matched"] == 2
