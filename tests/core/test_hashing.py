"""Random orders against Python's own sort."""

import jax
import numpy as np
import pytest
import reference
import support
from hypothesis import given
from hypothesis import strategies as st

from rtgo_jax.core.hashing import random_order

LENGTH = 40
_order = jax.jit(random_order, static_argnums=2)


def check(key, size):
    expected = [*reference.random_order(key, size), *range(size, LENGTH)]
    assert _order(np.uint32(key), np.int32(size), LENGTH).tolist() == expected


@support.seeded(40)
@given(key=st.integers(0, 2**32 - 1), size=st.integers(1, LENGTH))
def test_items_come_in_the_order_of_their_hashes(key, size):
    check(key, size)


@pytest.mark.parametrize("size", [4, 9, LENGTH])
def test_an_item_whose_hash_ties_with_the_padding(size):
    key = 1562118368
    assert reference.fork(key, 3) == 2**32 - 1
    check(key, size)
