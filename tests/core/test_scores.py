"""Scores in two words, against NumPy's int64."""

import jax
import numpy as np

from rtgo_jax.core import scores
from rtgo_jax.core.integers import WORST, from_words, to_words


def test_lowest_finds_the_first_of_the_least():
    # Few values make many ties, and these lie on both sides of each word's sign bit.
    edges = np.array([-(2**62), -(2**32), -(2**31) - 1, -1, 0, 2**31 - 1, 2**31, 2**32 - 1, 2**32, WORST])
    rng = np.random.default_rng(0)
    values = edges[rng.integers(np.arange(200)[:, None] % len(edges), len(edges), (200, 70))]
    places, least = jax.vmap(scores.lowest)(to_words(values))
    assert (np.asarray(places) == values.argmin(axis=1)).all()
    assert (from_words(least) == values.min(axis=1)).all()
