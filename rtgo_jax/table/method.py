"""A method: the operators of a search, and the back end that runs them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

from jax import Array

from rtgo_jax.backends.backend import Backend, Combination
from rtgo_jax.core.operator import Operator, as_words
from rtgo_jax.table import faults
from rtgo_jax.table.host_start import HostStart
from rtgo_jax.table.own import Own
from rtgo_jax.table.renewal import Renewal
from rtgo_jax.table.roles import RandomStart

_ROLES = "start", "seating", "sbx", "local_search", "renewal"


class Settings(NamedTuple):
    """What a compiled program gets of a method as data."""

    words: Array  # int32: the settings of all operators
    closures: dict[str, tuple[Array, ...]]  # the traced values that the user's own functions refer to


@dataclasses.dataclass(frozen=True)
class Method:
    """One `without_settings` is part of the compiled program, which fills it in `with_settings`."""

    start: Operator
    seating: Operator
    sbx: Combination | Own
    local_search: Operator
    renewal: Renewal
    backend: Backend

    @property
    def operators(self) -> dict[str, Operator]:
        """By role."""
        return {role: getattr(self, role) for role in _ROLES}

    @property
    def own(self) -> dict[str, Own]:
        """The user's functions by role. They see the whole problem, without padding."""
        return {role: part for role, part in self.operators.items() if isinstance(part, Own)}

    @property
    def served(self) -> bool:
        """Whether the back end runs every operator, so that JAX code runs none beside it."""
        needs_no_kernel = type(self.start) is RandomStart or isinstance(self.start, HostStart)
        parts = [self.sbx, self.local_search] + [self.start] * (not needs_no_kernel)
        return not self.own and all(map(self.backend.serves, parts))

    @property
    def starts_in_kernels(self) -> bool:
        """Whether a deadline cuts the start. A generated back end leaves a beam to JAX."""
        start, backend = self.start, self.backend
        is_kernel = backend.serves(start) and (start.is_for_one_agent or not backend.generates)
        return is_kernel or type(start) is RandomStart

    @property
    def generic(self) -> bool:
        """Whether one program serves all data and settings of a shape."""
        return self.backend.generic and self.served

    @property
    def can_stop(self) -> bool:
        """Whether all of a session's work can be cut."""
        return self.backend.can_stop and self.served

    def on(self, *, tile: int | None = None, shards: int | None = None) -> Method:
        """This method with other sizes for its back end."""
        old = self.backend
        backend = dataclasses.replace(old, tile=tile or old.tile, shards=shards or old.shards)
        return dataclasses.replace(self, backend=backend)

    @classmethod
    def of(cls, operators: Mapping[str, Operator], backend: Backend) -> Method:
        """From an operator for each role."""
        return cls(**operators, backend=backend)  # type: ignore[arg-type]

    def settings(self) -> Settings:
        words = [word for part in self.operators.values() for word in part.settings().values()]
        return Settings(as_words(words), {role: part.closure for role, part in self.own.items()})

    def without_settings(self) -> Method:
        generic = self.generic
        parts = {role: part.without_settings(generic) for role, part in self.operators.items()}
        return Method.of(parts, self.backend)

    def with_settings(self, settings: Settings) -> Method:
        words = (settings.words[i] for i in range(len(settings.words)))
        parts = {role: part.with_settings(words) for role, part in self.operators.items()}
        parts |= {role: parts[role].filled(closure=closure) for role, closure in settings.closures.items()}
        return Method.of(parts, self.backend)

    def check(self, status: int) -> None:
        """Raise if the status is that of a fault."""
        faults.raise_for(status, self.own)
