"""Programs on disk, and a process that compiles many."""

import os
import sys

import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.core import cache
from rtgo_jax.driver import compiling

SHOP = support.flowshop(9, 3)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RTGO_CACHE", str(tmp_path))
    compiling._compile.cache_clear()
    return tmp_path / "programs"


def solved(problem=SHOP, **options):
    """As in a new process."""
    compiling._compile.cache_clear()
    return support.bits(rtgo.solve(problem, "paper", sessions=3, **options))


CHILD = """
import jax, support, rtgo_jax as rtgo
before = dict(jax.config.values)
jax.stages.Lowered.compile = None
print(support.bits(rtgo.solve(support.flowshop(9, 3), "paper", sessions=3)), jax.config.values == before)
"""


def test_the_next_process_compiles_nothing_and_keeps_its_settings(folder):
    expected = solved()
    child = support.python(CHILD)
    assert child.communicate(timeout=240) == (f"{expected} True\n", "")


def test_a_damaged_or_foreign_file_is_not_run(folder):
    expected = solved()
    first, second = folder.iterdir()
    whole = first.read_bytes()
    assert cache.load("programs", first.name)
    first.chmod(0o666)
    second.write_bytes(whole)
    assert [cache.load("programs", path.name) for path in (first, second)] == [None, None]
    assert solved() == expected
    assert all(cache.load("programs", path.name) for path in (first, second))


@pytest.mark.parametrize("what", ["source_digest", "processor"])
def test_other_code_or_another_processor_compiles_anew(folder, monkeypatch, what):
    solved()
    monkeypatch.setattr(cache, what, lambda: "another")
    solved()
    assert len(list(folder.iterdir())) == 4


def test_code_of_the_users_own_is_never_stored(folder):
    class Reverse(rtgo.extend.LocalSearch):
        name = "reverse"

        def apply(self, tensors, keys, ideas):
            return ideas[:, ::-1]

    solved(local_search=Reverse())
    solved(sbx=lambda key, base, social: social)
    assert not folder.exists()


def test_the_oldest_files_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_FILES", 2)
    for age, key in enumerate("abc"):
        cache.store("programs", key, b"code")
        os.utime(folder / key, (age, age))
    assert [cache.load("programs", key) for key in "abc"] == [None, b"code", b"code"]


MANY_SHAPES = """
import numpy as np, support, rtgo_jax as rtgo
from rtgo_jax.core import mappings
for n, share in (5, 1), (6, 1), (7, 0), (8, 0), (9, 0):
    mappings._OUR_SHARE = share
    problem = support.flowshop(n, 2)
    rtgo.step(problem, rtgo.solve(problem, "paper", sessions=1).state)
    print(mappings._count())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the mappings")
def test_programs_are_dropped_before_the_mappings_run_out():
    """Once there is no room, three more shapes take fewer mappings than one did."""
    first, second, *_, last = map(int, support.finish(support.python(MANY_SHAPES)).split())
    assert last - second < second - first
