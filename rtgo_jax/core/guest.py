"""Run inside the user's process, whatever its JAX settings and threads are doing."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def as_guest() -> Iterator[None]:
    """The context of every public function that uses JAX."""
    yield
