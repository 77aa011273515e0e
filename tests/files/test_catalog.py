import subprocess
import sys
from pathlib import Path

import pytest

from rtgo_jax import InputError, load
from rtgo_jax.files import catalog
from rtgo_jax.files.options import OPTIONS

PAGES = "formats.md", "shops.md"


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("TA051", "ta051"),
        ("Tai01", "ta001"),
        ("ta1", "ta001"),
        ("tai100", "ta100"),
        ("tai100a", "tai100a"),
        ("Rec01", "reC01"),
        ("VRF10_5_1", "VFR10_5_1"),
        ("VFR10_5_10_Gap", "VFR10_5_10"),
    ],
)
def test_spellings(spelling, name):
    assert catalog.lookup(spelling).name == name


def test_each_of_the_768_names_finds_its_own_entry():
    assert len(catalog.entries()) == 768
    assert all(catalog.find(entry.name) is entry for entry in catalog.entries())


@pytest.mark.parametrize(
    ("pattern", "count"),
    [
        ("taillard", 120),
        ("QAPLIB", 137),
        ("reeves", 21),
        ("vrf", 480),
        ("vrf-small", 240),
        ("flowshop", 631),
        ("ta051-ta060", 10),
        ("ta051-060", 10),
        ("Tai01~10", 10),
        ("tai*b", 13),
        ("car1, carlier,nug30", 9),
    ],
)
def test_select(pattern, count):
    assert len(catalog.select(pattern)) == count


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("ta060-ta051", "forwards"),
        ("ta120-car1", "one set"),
        ("x*", "no instance matches"),
        ("nugg30", "nug30"),
    ],
)
def test_a_pattern_that_names_nothing_is_refused(pattern, message):
    with pytest.raises(InputError, match=message):
        catalog.select(pattern)


def test_a_generated_instance_needs_no_file():
    problem = load("Tai01")
    assert (problem.name, problem.best_known, problem.times.shape) == ("ta001", 1278, (20, 5))


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("nugg30", {}, "Did you mean nug30"),
        ("taillard", {}, "It is a set"),
        ("nug30.dat", {}, "loads by its name, nug30"),
        ("ta001", {"jobs_in": "columns"}, "option for files"),
        ("ta001", {"kind": "qap"}, "of the kind 'flowshop'"),
        ("ta001", {"job_in": "rows"}, "Did you mean 'jobs_in'"),
        ("ta001", {"encoding": "klingon"}, "not an encoding"),
        ("ta001", {"delimiter": ";;"}, "one character"),
        ([[1, 2]], {}, "a name or a path"),
    ],
)
def test_bad_requests(source, options, message):
    with pytest.raises(InputError, match=message):
        load(source, **options)


def test_a_file_gets_no_best_known_from_its_name(write, monkeypatch):
    monkeypatch.chdir(write("2\n0 1\n1 0\n0 3\n3 0\n", "nug30").parent)
    problem = load("nug30")
    assert (problem.n, problem.best_known) == (2, None)


def test_the_examples_load():
    assert load(catalog.example("line3.csv")).note.startswith("7 jobs × 4 machines")
    book = load(catalog.example("workshop.xlsx"))
    pair = load(catalog.example("workshop_flow.csv"), catalog.example("workshop_distance.csv"))
    assert (book.flow == pair.flow).all()
    assert (book.distance == pair.distance).all()
    assert (book.facilities, book.locations) == (pair.facilities, pair.locations)


def test_every_option_is_documented():
    manual = "".join((Path(__file__).parents[2] / "docs" / page).read_text("utf-8") for page in PAGES)
    assert [name for name, *_ in OPTIONS if f"`{name}`" not in manual] == []
    assert "jobs_in : rows|columns\n    Whether each row" in load.__doc__


def test_what_the_command_line_needs_first_imports_no_jax():
    code = (
        "import sys; from rtgo_jax.files import catalog, options, solutions; catalog.entries();"
        "print({'jax', 'numpy'} & set(sys.modules))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", code], cwd=Path(catalog.__file__).parents[2], text=True
    )
    assert output.strip() == "set()"
