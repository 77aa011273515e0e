"""A card that ``backend="auto"`` has chosen stays on trial. If it fails or is slow, the CPU takes over."""

from __future__ import annotations

import collections
import contextlib
import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import jax
import numpy as np

from rtgo_jax.backends.backend import CUT
from rtgo_jax.backends.cuda.wheels import CudaError
from rtgo_jax.core.budget import GRACE, Budget
from rtgo_jax.driver.batch import Batch
from rtgo_jax.driver.programs import Chunk
from rtgo_jax.driver.stopping import Stopper
from rtgo_jax.errors import InputError
from rtgo_jax.table import selfcheck

Outcome = TypeVar("Outcome")

_PATIENCE = 0.5  # seconds by which a card may fall behind
_MOST_PATIENCE = 3.0  # which it earns by being ahead, so that a hiccup does not end a long run


@contextlib.contextmanager
def or_leaving_the_card(batch: Batch) -> Iterator[None]:
    """A fault of a card on trial ends this block, and moves the batch."""
    try:
        yield
    except Exception as cause:  # JAX reports a failed launch with several types, ValueError among them
        if not batch.allowed or isinstance(cause, InputError):
            raise
        selfcheck.warn_once(batch.device, cause)
        batch.leave_card()


class Trial:
    """Runs the tasks of batches whose card is on trial."""

    def __init__(self, stopper: Stopper, budget: Budget) -> None:
        self._stopper, self._budget = stopper, budget
        self._patience: dict[Batch, float] = collections.defaultdict(lambda: _PATIENCE)

    def run(
        self,
        batch: Batch,
        task_for: Callable[[float], Callable[[], Outcome]],
        deadline: float,
        allowed: float,
    ) -> Outcome | None:
        """As `Stopper.run`, for work that should take `allowed` seconds at most, or else raise.

        The outcome is on the host, since a card that has failed gives nothing back.
        """
        if selfcheck.is_distrusted(batch.device):
            raise CudaError("it has failed in another batch")
        budget, allowed = self._budget, allowed + self._patience[batch]
        task = task_for(min(allowed, deadline - budget.spent + GRACE))
        began = budget.spent
        give_up_at = min(began + allowed + GRACE, max(began, budget.limit) + _PATIENCE)
        outcome = self._stopper.run(
            lambda: jax.device_get(task()), deadline, may_abandon=True, give_up_at=give_up_at
        )
        is_early = budget.spent < deadline and not self._stopper.reason
        if _was_cut(outcome) and is_early and math.isfinite(allowed):
            raise CudaError("it has become slower than the CPU, perhaps because other work is using it")
        self._patience[batch] = min(allowed - (budget.spent - began), _MOST_PATIENCE)
        return outcome


def _was_cut(outcome: object) -> bool:
    """Of a chunk, of a start with its statuses, or of abandoned work."""
    if not isinstance(outcome, tuple):
        return True
    return bool(np.max(outcome.status if isinstance(outcome, Chunk) else outcome[1]) == CUT)
