"""A user's function as it is now, with the values of the variables that it refers to.

JAX caches by a function's identity, and would go on using old values. A program's text is no identity
either: it leaves out large constants and callbacks. So the whole trace is copied and compared.
"""

from __future__ import annotations

import contextvars
import functools
import hashlib
import re
from collections.abc import Callable, Hashable, Iterator
from typing import Any, cast

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Primitive

from rtgo_jax.core.context import set_to
from rtgo_jax.core.varying import as_alike, as_varying, automatic_axes
from rtgo_jax.errors import InputError

_is_tracing = contextvars.ContextVar("is_tracing", default=False)

_RANDOM = "random_bits", "random_gamma", "threefry2x32", "rng_bit_generator"

_FLOATS = re.compile(r"(b?float|complex)\d\w*\[")  # a value's type, as `_parts` writes it

# Rules for derivatives, which the search never takes, and a function whose trace stands beside it.
_UNUSED = {
    "custom_jvp_call": ("jvp_jaxpr_fun",),
    "custom_vjp_call": ("fwd_jaxpr_thunk", "bwd", "out_trees"),
    "reduce": ("computation",),
}


class Traced:
    """Two of these are equal only if they compute the same.

    Attributes
    ----------
    output : pytree of ShapeDtypeStruct
    x64, is_random, has_floats : bool
        Whether it was traced with x64 on, draws random numbers, and has any value that is a float.
    digest : str
        The same in every process with this JAX. It knows a callback by its name only.
    """

    def __init__(self, jaxpr: Any, output: Any) -> None:
        self._jaxpr, self.output = _copied(jaxpr), output
        parts = list(_parts(self._jaxpr))
        self.x64 = bool(jax.enable_x64.value)
        self.is_random = any(isinstance(part, Primitive) and part.name in _RANDOM for part in parts)
        self.has_floats = any(isinstance(part, str) and _FLOATS.match(part) for part in parts)
        self.digest = _digest(parts)
        self._identity = self.digest, [_identity(part) for part in parts if not isinstance(part, str)]

    def __call__(self, *arguments: object) -> Any:
        """Compute the result. The `closure` that `trace` gave comes first."""
        if self._jaxpr is None:
            raise InputError(
                "a function of your own does not survive pickling in a state. "
                "Go on with init(problem, initial=state.permutations, ...)"
            )
        pairs = zip(jax.tree.leaves(arguments), self._jaxpr.in_avals, strict=True)
        leaves = [as_varying(leaf, aval.manual_axis_type.varying) for leaf, aval in pairs]
        with jax.enable_x64(self.x64):
            results = jax.core.eval_jaxpr(self._jaxpr.jaxpr, self._jaxpr.consts, *leaves)
        return jax.tree.unflatten(jax.tree.structure(self.output), map(as_alike, results))

    def __getstate__(self) -> dict[str, object]:
        """A trace cannot be pickled, but the result that holds it must be."""
        return {"_jaxpr": None, "digest": self.digest, "_identity": (self.digest, None)}

    def __deepcopy__(self, _: object) -> Traced:
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Traced) and other._identity == self._identity

    def __repr__(self) -> str:
        return f"Traced({self.digest})"

    def __hash__(self) -> int:
        return hash(self.digest)


def is_tracing_a_function() -> bool:
    """Whether this runs inside `trace`."""
    return _is_tracing.get()


def trace(function: Callable[..., object], *arguments: object) -> tuple[Traced, tuple[jax.Array, ...]]:
    """Trace a function. Also gives its closure: the values of an outer trace that it refers to."""
    in_jax = functools.partial(jax.dtypes.canonicalize_dtype, allow_extended_dtype=True)
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, in_jax(leaf.dtype)), arguments)
    with automatic_axes(), set_to(_is_tracing, True):
        first, output = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*shapes)
    if any(isinstance(constant, jax.Ref) for constant in first.consts):
        raise InputError("it refers to a mutable jax.Ref, and must be a pure function")
    is_outer = [isinstance(constant, jax.core.Tracer) for constant in first.consts]
    closure = tuple(constant for constant, outer in zip(first.consts, is_outer, strict=True) if outer)
    if not closure:
        return Traced(first, output), ()

    def replay(closure: tuple[jax.Array, ...], *given: object) -> object:
        passed = iter(closure)
        constants = [
            next(passed) if outer else own for own, outer in zip(first.consts, is_outer, strict=True)
        ]
        return jax.core.eval_jaxpr(first.jaxpr, constants, *jax.tree.leaves(given))

    return Traced(jax.make_jaxpr(replay)(closure, *shapes), output), closure


def _is_keys(value: object) -> bool:
    return isinstance(value, jax.Array) and jax.numpy.issubdtype(value.dtype, jax.dtypes.prng_key)


def _copied(value: Any) -> Any:
    """A trace that shares no array with the user, who may change it."""
    if isinstance(value, ClosedJaxpr | Jaxpr):
        inner: Any = getattr(value, "jaxpr", value)
        equations = [
            each.replace(invars=_copied(each.invars), params={k: _copied(v) for k, v in each.params.items()})
            for each in inner.eqns
        ]
        inner = inner.replace(eqns=equations, outvars=_copied(inner.outvars))
        if not isinstance(value, ClosedJaxpr):
            return inner
        return value.replace(jaxpr=inner, consts=[c if _is_keys(c) else np.array(c) for c in value.consts])
    if isinstance(value, Literal) and isinstance(value.val, np.ndarray):
        return Literal(np.array(value.val), value.aval)
    return type(value)(map(_copied, value)) if type(value) in (tuple, list) else value


def _parts(value: object) -> Iterator[object]:
    """All that a trace is made of, in order: text, and the objects that no text describes."""
    if isinstance(value, ClosedJaxpr | Jaxpr):
        yield from _parts_of_jaxpr(value)
    elif isinstance(value, tuple | list):
        yield f"{type(value).__name__} of {len(value)}"
        for item in value:
            yield from _parts(item)
    elif isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(jax.random.key_data(cast(Any, value)) if _is_keys(value) else value)
        yield f"{value.dtype}{value.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"
    elif value is None or isinstance(value, str | bytes | int | float | complex):
        yield repr(value)
    else:
        yield value


def _parts_of_jaxpr(value: Any) -> Iterator[object]:
    jaxpr, numbers = getattr(value, "jaxpr", value), dict[Any, int]()

    def atoms(listed: Any) -> Iterator[object]:
        yield f"{len(listed)} values"
        for atom in listed:
            yield f"{atom.aval.str_short()} {getattr(atom.aval, 'weak_type', False)}"
            if isinstance(atom, Literal):
                yield from _parts(atom.val)
            else:
                yield f"variable {numbers.setdefault(atom, len(numbers))}"

    yield from _parts(list(getattr(value, "consts", ())))
    yield from atoms([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        yield from (equation.primitive, *atoms(equation.invars), *atoms(equation.outvars))
        yield repr(equation.ctx)  # the flags that it is lowered with
        for key in sorted(set(equation.params) - set(_UNUSED.get(equation.primitive.name, ()))):
            yield from (key, *_parts(equation.params[key]))
    yield from atoms(jaxpr.outvars)


def _function_in(part: object) -> object:
    return getattr(part, "callback_func", part)  # JAX wraps a callback anew in each trace


def _digest(parts: list[object]) -> str:
    digest = hashlib.sha256()
    for part in map(_function_in, parts):
        text = getattr(part, "__qualname__", type(part).__name__) if callable(part) else str(part)
        digest.update(re.sub(r" at 0x\w+", "", text).encode() + b"\0")
    return digest.hexdigest()


def _identity(part: object) -> object:
    """Values are compared, and functions must be the same object. The trace keeps these alive."""
    if callable(part) or not isinstance(part, Hashable):
        return id(_function_in(part)), getattr(part, "in_tree", None)
    return type(part), part
