"""The benchmark instances that follow from Taillard's rules, and so need no file."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from rtgo_jax.files.catalog import Entry

Integers = NDArray[np.int64]

_MODULUS = 2**31 - 1
_QAP_SEED = 123456789
_BLACK_CELLS = {64: 13, 256: 92}


def generate(entry: Entry) -> tuple[Integers, ...]:
    """The times ``[n, m]``, or the flow and distance ``[n, n]``, of an entry that is `generated`."""
    if entry.seed is not None and entry.m is not None:
        return (1 + _draws(entry.seed, entry.n * entry.m, 99).reshape(entry.m, entry.n).T,)
    return _grey_pattern(entry.n) if entry.name.endswith("c") else _uniform_qap(entry.n)


def _draws(state: int, count: int, bound: int) -> Integers:
    """Numbers below `bound` from the Lehmer generator with multiplier 16807."""
    states = [state := 16807 * state % _MODULUS for _ in range(count)]
    return bound * np.array(states, np.int64) // _MODULUS


def _uniform_qap(n: int) -> tuple[Integers, ...]:
    upper = np.zeros((2, n, n), np.int64)
    rows, columns = np.triu_indices(n, 1)
    upper[:, rows, columns] = _draws(_QAP_SEED, n * (n - 1), 100).reshape(2, -1)
    first, second = upper + upper.transpose(0, 2, 1)
    return (first, second) if n in (50, 100) else (second, first)  # the order of QAPLIB's files


def _grey_pattern(n: int) -> tuple[Integers, ...]:
    side = math.isqrt(n)
    cells = np.stack(np.divmod(np.arange(n), side))
    apart = np.abs(cells[:, :, None] - cells[:, None, :])
    squared = (np.minimum(apart, side - apart) ** 2).sum(axis=0)
    repulsion = np.where(squared > 0, np.rint(100000 / np.maximum(squared, 1)), 0)
    black = np.arange(n) < _BLACK_CELLS[n]
    return np.outer(black, black).astype(np.int64), repulsion.astype(np.int64)
