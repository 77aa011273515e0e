"""The processes that share a search. They have their own clocks and signals, but must make the same calls."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence

import jax
import numpy as np
from jax.experimental import multihost_utils

from rtgo_jax.backends.machine import Device
from rtgo_jax.driver.record import Record
from rtgo_jax.errors import InputError

_REASONS = (None, "time_limit", "callback", "interrupted", "terminated")


class Hosts:
    """Those that own some devices. Making this checks that all were given the same runs."""

    def __init__(self, devices: Sequence[Device], records: Sequence[Record]) -> None:
        self.is_one = len({device.process_index for device in devices}) == 1
        self.writes_here = self.is_one or jax.process_index() == 0
        if not self.is_one:
            digests = multihost_utils.process_allgather(np.frombuffer(_digest(records), np.uint8))
            if (digests != digests[:1]).any():
                raise InputError(
                    "every process must be given the same problems, options, seed and checkpoint"
                )

    def agree(self, sessions: int, reason: str | None) -> tuple[int, str | None]:
        """The fewest sessions that any host would run next, and the gravest reason that any has to stop."""
        if self.is_one:
            return sessions, reason
        votes = multihost_utils.process_allgather(np.array([sessions, _REASONS.index(reason)], np.int32))
        return int(votes[:, 0].min()), _REASONS[votes[:, 1].max()]


def _digest(records: Sequence[Record]) -> bytes:
    digest = hashlib.sha256()
    for record in records:
        runs = record.runs
        operators = list(map(str, runs.model.plan.method.operators.values()))
        digest.update(repr((runs.fingerprint(), operators)).encode())
        numbers = runs.places, runs.parameters(), runs.initial(), record.goals, record.limits, record.sessions
        for array in jax.tree.leaves(numbers):
            digest.update(np.asarray(array).tobytes())
    return digest.digest()
