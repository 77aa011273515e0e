"""The launch of SBX and of the perturbation, for any problem. The twin of kernels/common/sbx.cuh."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

from jax import Array, ShapeDtypeStruct

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.compiler import Defines
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.table.notation import parse_sbx

_SMALL_BLOCK = 4  # warps


@dataclasses.dataclass(frozen=True)
class Judge:
    """A problem's part of the kernel, which scores the trials of MP.

    Attributes
    ----------
    source, defines
        The file with the kernel ``combine``, and the macros that it needs.
    at_once
        The trials that a warp scores together.
    most_warps
        The warps for which a multiprocessor has the registers.
    tables, warp_arrays
        The bytes that a block would like in shared memory, and those that each warp needs, by their macros.
    """

    source: str
    defines: Defines
    at_once: int = 1
    most_warps: int = workspace.RESIDENT_THREADS // WARP
    tables: Mapping[str, int] = dataclasses.field(default_factory=dict)
    warp_arrays: Mapping[str, int] = dataclasses.field(default_factory=dict)


def _team(judge: Judge, call: Call, agents: int) -> int:
    """The warps that share an agent's trials. One will do if there are agents enough to fill the card."""
    depth = parse_sbx(call.operator.notation).depth
    trials = call.operator.known("trials", max(1, round(call.tensors.length / 20)) ** depth)
    spare = call.card.multiprocessors * judge.most_warps // agents
    most: int = min(trials, spare * judge.at_once, judge.most_warps)
    return 1 << most.bit_length() - 1 if spare > 1 and trials > judge.at_once else 1


def _plan(judge: Judge, call: Call, team: int) -> workspace.Workspace:
    """A block is one team, or else lone warps: many, if they share a large table."""
    length, compares = call.tensors.length, parse_sbx(call.operator.notation).depth > 0
    fits = compares and sum(judge.tables.values()) < call.card.shared_per_block
    large = fits and sum(judge.tables.values()) > call.card.shared_per_multiprocessor // 8
    warps = team if team > 1 else judge.most_warps if large else _SMALL_BLOCK
    arrays = {
        **{macro: size * compares for macro, size in judge.tables.items()},
        "RTGO_CHILD": warps * 2 * length,
        "RTGO_USED": warps * length,
        "RTGO_LIST": warps * 2 * length,
        **{macro: warps * size * compares for macro, size in judge.warp_arrays.items()},
        "RTGO_BUCKETS": warps * 8 * length,
    }
    return workspace.arrange(call.card, warps * WARP, arrays, judge.tables, judge.most_warps * WARP)


def combine(judge: Judge, call: Call, keys: Array, base: Array, social: Array) -> Array:
    """Each agent's child ``[N, n]``, or its base idea perturbed."""
    agents, length = base.shape
    notation = parse_sbx(call.operator.notation)
    defines = {
        **call.defines,
        **judge.defines,
        "RTGO_AGENTS": agents,
        "RTGO_LENGTH": length,
        "RTGO_BASE": f'"{notation.base}"',
        "RTGO_SOCIAL": f'"{notation.social}"',
        "RTGO_REPAIR": f'"{notation.repair}"',
        "RTGO_MACRO_POLICY": notation.depth > 0,
    }

    def run(runs: int, *arrays: Array) -> Array:
        team = _team(judge, call, runs * agents)
        space = _plan(judge, call, team)
        blocks = space.blocks(-(-agents * team * WARP // space.threads), runs)
        macros = {**defines, **space.defines, "RTGO_TEAM": team}
        kernel = Kernel(judge.source, "combine", macros, blocks, space.threads, space.shared_bytes)
        results = ShapeDtypeStruct(base.shape, base.dtype), space.scratch(blocks)
        return launch(kernel, results, *arrays)[0]

    operands = call.tensors.numbers, call.tensors.traits, call.words, keys, base, social
    return workspace.knowing_runs(run)(*operands)
