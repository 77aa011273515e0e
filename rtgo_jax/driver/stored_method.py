"""A method's operators in a checkpoint, and whether they are the ones that the user now asks for."""

from __future__ import annotations

import hashlib
from typing import Any

import jax
import numpy as np

from rtgo_jax.backends.backend import Request
from rtgo_jax.backends.pure import Pure
from rtgo_jax.core import cache
from rtgo_jax.core.budget import compiling
from rtgo_jax.core.costs import evaluate
from rtgo_jax.core.hashing import fork, places, random_order
from rtgo_jax.core.problem import Problem
from rtgo_jax.core.varying import program
from rtgo_jax.table.method import Method
from rtgo_jax.table.own import Own, own_operator
from rtgo_jax.table.plan import Plan, Planner, named_operators
from rtgo_jax.table.roles import enclosed_by
from rtgo_jax.table.sbx import Sbx

Stored = dict[str, dict[str, Any]]
"""For each role: the operator's `name`, its `settings`, and for a user's function its `signature`."""

Signature = dict[str, Any]
"""What a function of the user's own is known by, ready for JSON."""

Signatures = dict[str, Signature | None]
"""By role, or under "cost"."""

_PROBES = 16


def describe(method: Method, signatures: Signatures) -> Stored:
    """A method's operators, ready for JSON."""
    return {
        role: {"name": str(part), "settings": part.settings(), "signature": signatures.get(role)}
        for role, part in method.operators.items()
    }


def from_version_1(facts: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has one list of all settings, and built-in operators only."""
    knobs = facts["knobs"]
    settings = knobs | {"share": knobs["scramble"], "level_moves": knobs.get("drift", 0)}
    settings = {name: value for name, value in settings.items() if name not in ("base", "social", "repair")}
    names = {role: facts[role] for role in ("start", "sbx", "local_search")} | {
        "seating": "random",
        "renewal": "renewal",
    }
    operators = {
        role: {"name": name, "settings": settings, "signature": None} for role, name in names.items()
    }
    return {"agents": knobs["agents"], "operators": operators}


def difference(
    stored: Stored, problem: Problem, plan: Plan, planner: Planner, signatures: Signatures
) -> str | None:
    """How the stored operators differ from the plan's, in what the user or the paper has chosen."""
    for role, part in plan.method.operators.items():
        then, given = stored[role], getattr(planner, role)
        if then["signature"] or role in signatures:
            if not _same_function(then["signature"], signatures.get(role)):
                same_name = then["name"] == str(part)
                changed = "another function, or other values in it" if same_name else repr(str(part))
                return f"{role}={then['name']!r}, not {changed}"
        elif plan.name == "paper" or given:
            if then["name"] != str(part):
                return f"{role}={then['name']!r}, not {str(part)!r}"
            for name, value in part.settings().items():
                chosen = plan.name == "paper" or getattr(given, name, None) is not None
                if chosen and then["settings"].get(name, value) != value:
                    return f"another {name} for {role}={str(part)!r}"
        elif role in ("start", "local_search") and then["name"] not in named_operators(problem, role):
            return f"{role}={then['name']!r}, which must be given again"
    return None


def restore(stored: Stored, problem: Problem, plan: Plan, planner: Planner, agents: int) -> Method:
    """The plan's method, with the stored choices in place of those that the default method made now."""
    parts = plan.method.operators
    for role, part in plan.method.operators.items():
        name = stored[role]["name"]
        if isinstance(part, Own):
            if role == "seating":  # which was traced for the agents that the method chose now
                parts[role] = planner.operator(role, problem, plan.method.backend, agents) or part
            continue
        if name != str(part):
            part = Sbx(name) if role == "sbx" else named_operators(problem, role)[name]()
        part = part.completed(problem.tensors)
        # A setting that is newer than the checkpoint keeps its default.
        words = [stored[role]["settings"].get(name, value) for name, value in part.settings().items()]
        parts[role] = part.opened().with_settings(words)
    return Method.of(parts, plan.method.backend)


@compiling()
def signatures(problem: Problem, method: Method, agents: int) -> Signatures:
    """For the cost, and each operator of the user's own: a digest of its trace, and its answers to probes.

    A trace tells all functions apart, but changes with JAX and rtgo_jax. The answers outlast an upgrade.
    """
    found = {"cost": cost_signature(problem)}
    for role, part in method.own.items():
        with enclosed_by(Pure(), 1):  # the same trace on any back end
            anywhere = own_operator(role, part.function, problem, agents)
        probed = anywhere if role == "seating" else part
        answers = _probe(probed.without_settings(False).filled(closure=()), problem)
        digest = hashlib.sha256(np.asarray(answers).tobytes()).hexdigest()
        found[role] = {"software": _software(), "trace": anywhere.traced.digest, "answers": digest}
    return found


def cost_signature(problem: Problem) -> Signature | None:
    """For a cost function: a digest of its trace, and the costs of some permutations."""
    if problem.function_digest is None or problem.ledger:  # whose calls are too dear
        return None
    probes = np.argsort(fork(places(4 * _PROBES)[:, None], places(problem.n)[None]), axis=1)
    return {
        "software": _software(),
        "trace": problem.function_digest,
        "costs": evaluate(problem, probes).tolist(),
    }


def same_cost(then: Signature | None, now: Signature | None) -> bool:
    """Whether two signatures are of one cost function. Format version 1 has none."""
    if then is None or now is None:
        return True
    scale = np.median(np.abs(np.nan_to_num(now["costs"], posinf=0, neginf=0)))
    slack = 0 if isinstance(now["costs"][0], int) else 1e-6
    same_costs = np.allclose(then["costs"], now["costs"], slack, slack * scale, equal_nan=True)
    return same_costs and _same_trace(then, now)


def _same_trace(then: Signature, now: Signature) -> bool:
    return bool(then["trace"] == now["trace"] or then["software"] != now["software"])


def _same_function(then: Signature | None, now: Signature | None) -> bool:
    if then is None or now is None:
        return False
    return then["answers"] == now["answers"] and _same_trace(then, now)


@program(statics=1)
def _probe(part: Own, problem: Problem) -> jax.Array:
    keys, n = fork(0, places(_PROBES)), problem.tensors.length
    if part.role == "seating":
        return jax.vmap(part.call)(keys)[0]
    parents = range({"start": 0, "local_search": 1, "sbx": 2}[part.role])
    ideas = [jax.vmap(random_order, (0, None, None))(fork(keys, i), n, n) for i in parents]
    return part.for_each(
        problem, Pure(tile=4), Request(_PROBES, 0, jax.numpy.zeros(2, np.int32)), keys, *ideas
    )[0]


def _software() -> str:
    return f"jax {jax.__version__}, x64 {jax.enable_x64.value}, source {cache.source_digest()}"
