"""`rtgo bench`: its figures, and going on after a stop."""

import json
import random
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.files.catalog import example
from rtgo_jax.studies.journal import open_journal

QUICK = "--method", "paper", "--sessions", 2, "--agents", 4


def saved(path="rtgo-bench.jsonl"):
    runs = map(json.loads, Path(path).read_text().splitlines()[1:])
    return [(run["instance"], run["seed"], run["cost"], run["permutation"]) for run in runs]


def test_figures_by_class(rtgo_command):
    _, output, _ = rtgo_command("bench", "ta009-ta011", "tai10a", "--runs", 2, "--json", *QUICK)
    first, *others = json.loads(output)["classes"]
    gaps = [
        rtgo.solve(rtgo.load(name), "paper", 4, 2, seed=seed).gap
        for name in ("ta009", "ta010")
        for seed in (0, 1)
    ]
    assert [first["deviation"], first["success_rate"]] == pytest.approx(
        [np.mean(gaps), gaps.count(0) / 4], abs=1e-6
    )
    assert [row["class"] for row in [first, *others]] == ["taillard 20x5", "taillard 20x10", "tai*a", "all"]


def test_a_folder_and_a_changed_file(rtgo_command):
    Path("mine").mkdir()
    shutil.copy(example("line3.csv"), "mine")
    assert "best of its own runs" in rtgo_command("bench", "mine", *QUICK)[1]
    Path("mine/line3.csv").write_text(Path("mine/line3.csv").read_text().replace("12", "13"))
    assert "different instances are named line3" in rtgo_command("bench", "mine", *QUICK)[2]


@pytest.mark.parametrize("lost", [1, 30])
def test_it_goes_on_after_half_a_line_and_with_more_runs(rtgo_command, lost):
    rtgo_command("bench", "ta001", "--runs", 3, *QUICK)
    whole, path = saved(), Path("rtgo-bench.jsonl")
    path.write_bytes(path.read_bytes()[:-lost])
    assert (
        f"{3 if lost == 1 else 2} of 4 runs are already"
        in rtgo_command("bench", "ta001", "--runs", 4, *QUICK)[2]
    )
    assert (saved()[:3], len(saved())) == (whole, 4)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "agents is 4 there and 5 now"), (b"notes", "not a file of"), (b"a\nb", "line 1")],
)
def test_other_settings_and_other_files_are_refused_and_left_alone(rtgo_command, content, cause):
    rtgo_command("bench", "ta001", *QUICK)
    path = Path("rtgo-bench.jsonl")
    path.write_bytes(before := content or path.read_bytes())
    status, _, errors = rtgo_command("bench", "ta001", *QUICK, "--agents", 5)
    assert (status, cause in errors, path.read_bytes()) == (2, True, before)


def test_a_mistake_leaves_no_file_and_two_writers_are_refused(rtgo_command):
    assert (rtgo_command("bench", "ta001", "--sbx", "oops")[0], list(Path().iterdir())) == (2, [])
    with open_journal("rtgo-bench.jsonl", {}):
        assert "another rtgo bench" in rtgo_command("bench", "ta001")[2]


def test_format_version_1_opens(rtgo_command):
    """Written by the first release. Never write this file anew."""
    shutil.copy(Path(__file__).parent / "stored" / "bench_v1.jsonl", "rtgo-bench.jsonl")
    assert "2 of 3 runs are already" in rtgo_command("bench", "ta001", "--runs", 3, *QUICK)[2]


def test_a_killed_bench_resumes(rtgo_command):
    words, path, rng = ("bench", "ta011-ta020", "--runs", 30, *QUICK), Path("killed.jsonl"), random.Random(2)
    for _ in range(2):
        size = path.stat().st_size if path.exists() else 0
        with support.python("from rtgo_jax.cli.main import run; run()", *words, "-o", path) as child:
            while child.poll() is None and not (path.exists() and path.stat().st_size > size):
                time.sleep(0.002)
            time.sleep(rng.uniform(0, 0.05))
            child.kill()
    assert 1 < len(path.read_bytes().splitlines()) < 301
    assert rtgo_command(*words, "-o", path)[0] == rtgo_command(*words)[0] == 0
    assert saved(path) == saved()


@pytest.mark.parametrize("end", [b"\n", b""], ids=["whole", "no last line break"])
def test_a_file_that_cannot_grow_keeps_its_runs_and_resumes(rtgo_command, end):
    words, path = ("bench", "ta001", *QUICK, "--runs"), Path("rtgo-bench.jsonl")
    rtgo_command(*words, 2)
    path.write_bytes(before := path.read_bytes().rstrip() + end)
    code = f"""
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, ({len(before) + 30 * len(end)},) * 2)
from rtgo_jax.cli.main import run
run()
"""
    child = support.python(code, *words, 4, "--json", PYTHONDONTWRITEBYTECODE="1")
    output, errors = child.communicate()
    assert (child.returncode, path.read_bytes(), json.loads(output)["classes"][0]["runs"]) == (2, before, 3)
    assert len(errors.splitlines()) == 2
    assert "cannot write rtgo-bench.jsonl: File too large" in errors
    assert "2 of 4 runs are already" in rtgo_command(*words, 4)[2]
    assert [seed for _, seed, *_ in saved()] == [0, 1, 2, 3]


def test_output_that_cannot_grow_is_one_error(tmp_path):
    code = """
import os, resource, sys
from rtgo_jax.cli.main import run
os.dup2(os.open(sys.argv.pop(1), os.O_WRONLY | os.O_CREAT), 1)
resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
run()
"""
    child = support.python(code, tmp_path / "output", "list", PYTHONDONTWRITEBYTECODE="1")
    assert (child.communicate()[1], child.returncode) == (
        "rtgo: cannot write the output: File too large\n",
        2,
    )
