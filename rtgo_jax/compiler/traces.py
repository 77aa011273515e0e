"""Reading a trace in any version of JAX, for the compiler and for the deltas of a cost."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var
from jax.typing import ArrayLike

Node = TypeVar("Node")

Params = dict[str, Any]
"""A primitive's parameters."""

_CALLS = {
    *("jit", "closed_call", "core_call", "eval_jaxpr", "remat2", "checkpoint"),
    *("custom_jvp_call", "custom_vjp_call", "custom_vmap_call"),
}


def shape_of(atom: Var | Literal) -> jax.ShapeDtypeStruct:
    """That of a variable or a literal."""
    aval: Any = atom.aval
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype)


def opened(trace: Jaxpr | ClosedJaxpr) -> Jaxpr:
    """Without its constants."""
    return trace if isinstance(trace, Jaxpr) else trace.jaxpr


def follow(
    trace: Jaxpr | ClosedJaxpr,
    inputs: Sequence[Node],
    constant: Callable[[jax.ShapeDtypeStruct, ArrayLike], Node],
    apply: Callable[[JaxprEqn, list[Node]], Sequence[Node]],
) -> list[Node]:
    """The outputs of a trace, where `apply` gives those of each equation. Calls are inlined."""
    jaxpr = opened(trace)
    nodes = dict(zip(jaxpr.invars, inputs, strict=True))
    for variable, value in zip(jaxpr.constvars, getattr(trace, "consts", ()), strict=True):
        nodes[variable] = constant(shape_of(variable), value)

    def node_of(atom: Var | Literal) -> Node:
        return constant(shape_of(atom), atom.val) if isinstance(atom, Literal) else nodes[atom]

    for equation in jaxpr.eqns:
        operands, params = list(map(node_of, equation.invars)), equation.params
        if equation.primitive.name in _CALLS:
            inner = params.get("jaxpr") or params.get("call_jaxpr") or params["call"]
            nodes.update(zip(equation.outvars, follow(inner, operands, constant, apply), strict=True))
        else:
            nodes.update(zip(equation.outvars, apply(equation, operands), strict=True))
    return list(map(node_of, jaxpr.outvars))


def results_of(equation: JaxprEqn, operands: Sequence[ArrayLike]) -> list[jax.Array]:
    """Run an equation in JAX."""
    with equation.ctx.manager:
        results = equation.primitive.bind(*operands, **equation.params)
    return list(results) if equation.primitive.multiple_results else [results]


def loop_counts(params: Params) -> tuple[int, int]:
    """How many inputs of a ``scan`` or a ``while`` are constants, and how many after those are carried."""
    if "body_jaxpr" in params:
        return params["cond_nconsts"] + params["body_nconsts"], len(opened(params["body_jaxpr"]).outvars)
    if "ft_in" in params:  # from JAX 0.12 on
        constants, carried, _ = params["ft_in"].unpack()
        return len(constants), len(carried)
    return params["num_consts"], params["num_carry"]
