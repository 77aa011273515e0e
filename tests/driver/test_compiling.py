"""Programs on disk, and a process that compiles many."""

import os
import sys

import jax.numpy as jnp
import numpy as np
import pytest
import support

import rtgo_jax as rtgo
from rtgo_jax.core import cache, mappings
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


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the mappings")
@pytest.mark.parametrize(
    "search",
    [
        lambda n: rtgo.solve(support.flowshop(n, 2), "paper", sessions=1),
        lambda n: rtgo.evaluate(rtgo.Custom(lambda p, _: jnp.cumsum(p * p).max(), n), np.arange(n)),
        lambda n: rtgo.init(support.flowshop(n, 2)),
    ],
    ids=["solve", "evaluate", "init"],
)
def test_programs_are_dropped_before_the_mappings_run_out(search, monkeypatch):
    """With room for just one more program, each new shape takes the place of the last."""
    monkeypatch.setattr(mappings, "_OUR_SHARE", 0)
    search(41)
    before = mappings._count()
    monkeypatch.setattr(mappings, "_OUR_SHARE", 1)
    search(42)
    each = mappings._count() - before
    monkeypatch.setattr(mappings, "_OUR_SHARE", 0)
    for n in (43, 44, 45):
        search(n)
    assert mappings._count() - before < each
