"""The calls that one run makes of a cost in plain Python."""

from __future__ import annotations

import heapq
import itertools
import math
import threading
from collections.abc import Callable

import numpy as np

from rtgo_jax.core.inputs import Array

Value = tuple[float, ...]
"""The objectives of a permutation, in the order in which they count."""

_MOST_BYTES = 2**28  # of what it remembers
_ALWAYS_KEPT = 1024  # the first calls, which are those of a warm start


class Ledger:
    """It counts the calls, makes none twice, and makes no more once the run is over.

    Attributes
    ----------
    best : tuple or None
        The lowest value so far, and its permutation.
    error : BaseException or None
        What the function raised. No exception gets through a JAX program, so the driver raises it.
    must_stop : callable
        The driver's clock and signals. `was_cut` tells whether they have refused a call.
    """

    def __init__(self, function: Callable[[Array], Value], limit: float = math.inf) -> None:
        self._function, self.limit, self.count = function, limit, 0
        self.target = -math.inf
        self.must_stop: Callable[[], bool] = lambda: False
        self.was_cut = False
        self.best: tuple[Value, Array] | None = None
        self.error: BaseException | None = None
        self._known: dict[bytes, Value] = {}
        self._lock = threading.Lock()  # XLA may call back from several threads

    def is_known(self, permutation: Array) -> bool:
        return _key(permutation) in self._known

    def lowest(self, count: int) -> Array:
        """The best permutations ``[<= count, n]`` that it remembers."""
        keys = heapq.nsmallest(count, self._known, key=self._known.__getitem__)
        return np.array([np.frombuffer(key, np.uint16) for key in keys], np.int64)

    def value(self, permutation: Array, *, insist: bool = False) -> Value | None:
        """With inf for NaN, or None if the run is over. To `insist` heeds only the limit."""
        with self._lock:
            if (key := _key(permutation)) in self._known:
                return self._known[key]
            if self.count >= self.limit or (not insist and self._is_over()):
                return None
            self.count += 1
            try:
                value = tuple(math.inf if math.isnan(each) else each for each in self._function(permutation))
            except BaseException as error:
                self.error = error
                return None
            if self.best is None or value < self.best[0]:
                self.best = value, np.array(permutation)
            if len(self._known) * (len(key) + 200) > _MOST_BYTES:
                first = itertools.islice(self._known.items(), _ALWAYS_KEPT)
                self._known = dict(first) | {_key(self.best[1]): self.best[0]}
            self._known[key] = value
            return value

    def _is_over(self) -> bool:
        """The first call is always made, so that there is an answer."""
        if self.error is not None or (self.best and self.best[0][0] <= self.target):
            return True
        self.was_cut |= bool(self.best) and self.must_stop()
        return self.was_cut


def _key(permutation: Array) -> bytes:
    return permutation.astype(np.uint16).tobytes()
