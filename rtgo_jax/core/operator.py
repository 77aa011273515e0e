"""An operator: a small frozen value with named settings, a JAX definition, and perhaps kernels."""

from __future__ import annotations

import copy
import dataclasses
import functools
import numbers
from collections.abc import Iterable
from typing import Any, ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from rtgo_jax.core.kernels import Kernels, ProblemKernels
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.errors import InputError, whole_number

Default = TypeVar("Default")
Setting = jax.Array | float
_Fixed = tuple[tuple[str, ...], tuple[tuple[str, object], ...]]  # the leaves' names, and the other fields

WHOLE = 2**16
"""Shares are counted in steps of one in this many."""


def count(least: int, most: int) -> Any:
    """Declare a setting that is a whole number. None leaves it to the method."""
    return dataclasses.field(default=None, metadata={"range": (least, most)})


def share() -> Any:
    """Declare a setting from 0 to 1. None leaves it to the method."""
    return dataclasses.field(default=None, metadata={"range": None})


def out_of_whole(value: jax.Array | float) -> jax.Array | int:
    """A share as a number of steps."""
    return (value * WHOLE).astype(jnp.int32) if isinstance(value, jax.Array) else int(value * WHOLE)


def as_words(values: Iterable[Setting]) -> jax.Array:
    """Settings as one int32 vector, on the host unless some are traced."""
    listed = list(values)
    return (jnp if any(isinstance(value, jax.Array) for value in listed) else np).array(listed, np.int32)


@dataclasses.dataclass(frozen=True)
class Operator:
    """The base of all operators. Each is a pytree whose leaves are its settings.

    A compiled program holds an operator `without_settings`, and gets those as data. So a sweep compiles
    nothing.
    """

    name: ClassVar[str]
    kind: ClassVar[str | None] = None  # of the problem that it is for; None suits all
    kernels: ClassVar[Kernels | None] = None
    is_for_one_agent: ClassVar[bool] = False  # it defines `apply_one`, from which a kernel can be generated
    can_be_cut: ClassVar[bool] = True  # JAX then runs that on a clock
    branches: ClassVar[bool] = False  # JAX then takes the agents in turn, since vmap would run every branch
    takes_parents: ClassVar[bool] = False  # after SBX, `apply` also gets the base and the social ideas
    shapes: ClassVar[tuple[str, ...]] = ()  # fields that shape the program, unless its kernels are generic

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)
        if {"apply", "apply_one"} & set(vars(cls)):  # what a parent says of its definition no longer holds
            cls.is_for_one_agent = "apply_one" in vars(cls)
            cls.kernels = vars(cls).get("kernels")
            cls.takes_parents = vars(cls).get("takes_parents", False)
            cls.apply = vars(cls).get("apply", cls.apply_to_each)  # type: ignore[method-assign]

    @property
    def has_kernels(self) -> bool:
        """Whether it runs on the kernels, for a problem that has any."""
        return self.kernels is not None

    def kernels_beside(self, problem: ProblemKernels) -> Kernels:
        """Its kernels for a problem with these."""
        assert self.kernels is not None
        return self.kernels

    def __post_init__(self) -> None:
        for name, limits in self._declared().items():
            object.__setattr__(self, name, self._checked(name, getattr(self, name), limits))

    def _checked(self, name: str, value: Any, limits: tuple[int, int] | None) -> Setting | None:
        label = f"{name} of {type(self).__name__}"
        if value is None:
            return None
        if isinstance(value, jax.core.Tracer):
            if name in self.shapes or value.shape:
                raise InputError(f"{label} must be a plain number, not a traced {value.aval}")
            return jnp.clip(value.astype(jnp.int32), *limits) if limits else jnp.clip(value, 0, 1)
        if limits:
            return whole_number(label, value, *limits)
        value = value.item() if getattr(value, "shape", None) == () else value
        if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
            raise InputError(f"{label} must be a share from 0 to 1, not {value!r}")
        return float(value)

    @classmethod
    @functools.cache
    def _declared(cls) -> dict[str, tuple[int, int] | None]:
        return {field.name: field.metadata["range"] for field in dataclasses.fields(cls) if field.metadata}

    def _with(self, **values: object) -> Self:
        changed = copy.copy(self)
        vars(changed).update(values)
        return changed

    def _flatten(self) -> tuple[list[Setting], _Fixed]:
        traced = [name for name in self._declared() if name not in self.shapes]
        others = tuple((name, value) for name, value in vars(self).items() if name not in traced)
        return [getattr(self, name) for name in traced], (tuple(traced), others)

    @classmethod
    def _unflatten(cls, fixed: _Fixed, leaves: Iterable[Setting]) -> Self:
        traced, others = fixed
        return object.__new__(cls)._with(**dict(zip(traced, leaves, strict=True)), **dict(others))

    def apply(self, tensors: Any, keys: jax.Array, ideas: jax.Array) -> jax.Array:
        """The definition of a local search or a start, from keys ``[N]`` and ideas ``[N, n]`` to ideas."""
        raise NotImplementedError(f"{type(self).__name__} must define apply or apply_one")

    def apply_one(self, tensors: Any, key: jax.Array, idea: jax.Array) -> jax.Array:
        """The definition for one agent, in place of `apply`. See core/one_agent.py for what it may ask."""
        raise NotImplementedError(f"{type(self).__name__} must define apply_one")

    def apply_to_each(self, tensors: Tensors, *rows: jax.Array) -> jax.Array:
        """The `apply` of an operator that defines only `apply_one`."""
        if self.branches:
            return jax.lax.map(lambda row: self.apply_one(tensors, *row), rows)
        return jax.vmap(functools.partial(self.apply_one, tensors))(*rows)

    def filled(self, **defaults: object) -> Self:
        """This operator with `defaults` for the settings that are still open."""
        return self._with(**{name: value for name, value in defaults.items() if getattr(self, name) is None})

    def known(self, name: str, otherwise: Default) -> Default:
        """A setting's value, unless it is open or traced."""
        return getattr(self, name) if isinstance(getattr(self, name), numbers.Real) else otherwise

    def completed(self, tensors: Tensors) -> Self:
        """This operator with all settings, from the problem's shape alone where they are still open."""
        return self

    def settings(self) -> dict[str, jax.Array | int]:
        """Each setting as a whole number, in the order of declaration. Kernels and checkpoints get these."""
        values = {name: getattr(self, name) for name in self._declared()}
        if missing := [name for name, value in values.items() if value is None]:
            raise InputError(f"{type(self).__name__} needs a value for {missing[0]}")
        return {
            name: value if self._declared()[name] else out_of_whole(value) for name, value in values.items()
        }

    def as_stated(self) -> dict[str, str | float]:
        """Its name, and its settings as a user writes them."""
        names = [field.name for field in dataclasses.fields(self) if field.metadata and field.init]
        return {"name": str(self)} | {name: np.asarray(getattr(self, name)).item() for name in names}

    def opened(self) -> Self:
        """This operator with all its settings open."""
        return self._with(**dict.fromkeys(self._declared()))

    def without_settings(self, generic: bool) -> Self:
        """This operator without what a program gets as data."""
        names = {*self._declared(), *self.shapes} - set(() if generic else self.shapes)
        return self._with(**dict.fromkeys(names))

    def with_settings(self, words: Iterable[Setting]) -> Self:
        """The inverse of `without_settings`, from the values of `settings`. It takes as many as it needs."""
        pairs = zip(self._declared().items(), words, strict=False)
        return self.filled(**{name: word if limits else word / WHOLE for (name, limits), word in pairs})

    def __str__(self) -> str:
        return self.name
