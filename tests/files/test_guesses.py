"""Guesses reach the user once, at the user's own line, and only from the reading that is taken."""

import contextlib

import pytest

from rtgo_jax import InputError, ReadWarning
from rtgo_jax.files.cells.text import about
from rtgo_jax.files.guesses import guess, held, reported


def read(strict):
    with reported(strict), about("a.csv"):
        with held():
            guess("only tried")
        with contextlib.suppress(InputError), about("sheet 1"):
            guess("from a reading that failed")
            raise InputError("unfit")
        guess("taken", "taken")


def test_only_the_reading_that_is_taken_warns():
    with pytest.warns(ReadWarning) as caught:
        read(strict=False)
    assert [(str(each.message), each.filename) for each in caught] == [("a.csv: taken", __file__)]


def test_strict_reading_refuses():
    with pytest.raises(InputError, match=r"a\.csv: taken"):
        read(strict=True)
