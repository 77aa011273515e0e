"""`evaluate` takes whatever `solve` writes, and names as people list them."""

import json
from pathlib import Path

import pytest

SHOP = "Job,Saw,Drill\n{},3,2\n{},1,4\n{},2,1\n"  # 1, 0, 2 ends at 8; its reverse at 11
LAYOUT = "flow.csv", "distance.csv"


@pytest.fixture
def layout(rtgo_command):
    """Saw, Mill and Pack at B, C and A cost 5 * 3 + 2 * 1."""
    Path("flow.csv").write_text("From,To,Trips\nSaw,Mill,5\nSaw,Pack,2\n")
    Path("distance.csv").write_text(",A,B,C\nA,0,1,4\nB,1,0,3\nC,4,3,0\n")


def cost(rtgo_command, *words):
    status, output, errors = rtgo_command("evaluate", *words, "--json", "--strict")
    assert status == 0, errors
    return json.loads(output)["cost"]


@pytest.mark.parametrize(
    "files",
    [
        [SHOP.format('"Door, left"', "=Deckel ü", "job").replace(",2\n", ",2.5\n")],
        [SHOP.format(3, 1, 2)],
        ["3 2\n3 2\n1 4\n2 1\n"],
        ["From,To,Trips\nSaw,Mill,5\n", ",A,B,C\nA,0,7,4\nB,7,0,3\nC,4,3,0\n"],
        ["3\n0 5 2\n5 0 3\n2 3 0\n0 9 2\n9 0 1\n2 1 0\n"],
    ],
    ids=["odd names", "numbers as names", "no names", "an empty location", "a layout without names"],
)
def test_every_output_is_read_back(rtgo_command, files):
    paths = [f"{i}.txt" for i in range(len(files))]
    for path, text in zip(paths, files, strict=True):
        Path(path).write_text(text, encoding="utf-8")
    outputs = [f"best.{suffix}" for suffix in ("json", "sln", "csv", "tsv", "xlsx")]
    flags = [word for output in outputs for word in ("-o", output)]
    solved = json.loads(rtgo_command("solve", *paths, "--sessions", 0, "--json", *flags)[1])
    for output in outputs:
        checked = json.loads(rtgo_command("evaluate", *paths, output, "--json", "--strict")[1])
        assert (checked["status"], checked["permutation"]) == ("match", solved["permutation"]), output


@pytest.mark.parametrize(
    ("names", "text"),
    [
        (("Door", '"Lid, top"', "Base"), "Lid, top\nDoor\n\nBase\n"),
        (("Door", "Lid", "Base"), "\ufeffJob\r\nLid \r\nDoor\r\nBase"),
        (("Door", "Lid", "Base"), "Lid, Door, Base\n"),
        (("Door", "Lid", "Base"), "Monday\nplace;job;note\n1;Lid;first\n2;Door;\n3;Base;\n"),
        ((70, 12, 33), "12\n70\n33\n"),
        (("Door", "Lid", "Base"), "2\n1\n3\n"),
    ],
)
def test_a_sequence_in_a_file(rtgo_command, names, text):
    Path("shop.csv").write_text(SHOP.format(*names))
    Path("order.txt").write_text(text, encoding="utf-8")
    assert cost(rtgo_command, "shop.csv", "order.txt") == 8


@pytest.mark.parametrize(
    "text",
    [
        "B\nC\nA\n",
        "Pack\nSaw\nMill\n",
        "Pack,A\nSaw,B\nMill,C\n",
        "Location\tFacility\nA\tPack\nB\tSaw\nC\tMill\n",
        "Saw → B, Mill → C, Pack → A\n",
    ],
)
def test_a_layout_in_a_file(rtgo_command, layout, text):
    Path("layout.txt").write_text(text, encoding="utf-8")
    assert cost(rtgo_command, *LAYOUT, "layout.txt") == 17


def test_a_facility_without_its_location(rtgo_command, layout):
    Path("layout.txt").write_text("Saw,B\nMill,\nPack,A\n")
    status, _, errors = rtgo_command("evaluate", *LAYOUT, "layout.txt")
    assert (status, "'', which is not one of the names" in errors) == (2, True)


def test_a_layout_is_drawn(rtgo_command, layout):
    assert cost(rtgo_command, *LAYOUT, "B,C,A", "--plot", "layout.svg") == 17
    assert all(text in Path("layout.svg").read_text() for text in ("Mill", "at C", "cost 17"))


@pytest.mark.parametrize(("flag", "value"), [("--plot", "plan.doc"), ("--colour", "family")])
def test_nothing_is_written_if_one_output_is_refused(rtgo_command, flag, value):
    Path("shop.csv").write_text(SHOP.format("A", "B", "C"))
    status = rtgo_command("evaluate", "shop.csv", "A,B,C", "--schedule", "plan.csv", flag, value)[0]
    assert (status, Path("plan.csv").exists()) == (2, False)


def test_names_are_never_read_as_their_inverse(rtgo_command, layout):
    Path("a.csv").write_text("facility,location,total_cost\nSaw,C,17\nMill,A,17\nPack,B,17\n")
    status, output, _ = rtgo_command("evaluate", *LAYOUT, "a.csv")
    assert (status, "The cost is 26, not the stated 17" in output) == (1, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1\n2\n", "lacks '3'"),
        ("job\n1\n2\n2\n", "'2' twice"),
        ("job\n1\n2\nx\n", "'x', which is not one of the names"),
        ("1\n3\n2\n", "taken for positions, but may be names"),
        ("place,job\n2,1\n1,3\n3,2\n", "by the column place"),
    ],
)
def test_a_doubtful_sequence(rtgo_command, text, cause):
    Path("shop.csv").write_text(SHOP.format(3, 1, 2))
    Path("order.txt").write_text(text)
    status, _, errors = rtgo_command("evaluate", "shop.csv", "order.txt", "--strict")
    assert (status, cause in errors) == (2, True)
