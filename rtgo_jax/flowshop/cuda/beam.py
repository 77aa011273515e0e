"""The beam start in four launches: coarse times, scouts, wide beams, and dealing.

The search itself is in kernels/flowshop/beam.cuh.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.workspace import Workspace, round_up
from rtgo_jax.flowshop.beam import MOST_BEAMS, SCOUT_RATIO

_LONGEST_TIME = 511
_CELLS_PER_CYCLE = 4  # a low guess at a multiprocessor's rate, where a cell is one child on one machine
_LONG_LEVEL_SECONDS = 0.05  # a level that may take longer looks at the clock in between
_COARSENING_THREADS = 512
_DEALING_THREADS = 2 * MOST_BEAMS  # one for each schedule


@dataclasses.dataclass(frozen=True)
class _Shop:
    """The padded sizes of a flowshop. The twin of kernels/flowshop/beam_shop.cuh."""

    jobs: int
    machines: int
    bits: int

    @property
    def quads(self) -> int:
        return -(-self.machines // 4)

    @property
    def short(self) -> bool:
        """Whether every coarse makespan fits in 16 bits."""
        return self.bits == 16 or (self.jobs + self.machines) * _LONGEST_TIME < 2**16

    @property
    def bytes(self) -> int:
        return self.quads * (16 + 8 * round_up(self.jobs, 2)) + 16

    @property
    def defines(self) -> dict[str, int]:
        return {"RTGO_JOBS": self.jobs, "RTGO_MACHINES": self.machines, "RTGO_SHOP_BYTES": self.bytes}


def _plan(card: Card, shop: _Shop, width: int) -> Workspace:
    """The threads, the arrays and the macros of a block that searches beams of one width."""
    children = width * shop.jobs  # on a level, at most
    together = 1 if children <= 2 * WARP else 2 if shop.jobs < 40 or children < 1024 else 4
    tasks = children // (4 * together)  # a thread gets two on an average level
    threads = min(max(WARP, 1 << tasks.bit_length() >> 1), workspace.RESIDENT_THREADS)
    limit = 2 * width + threads // 4  # a cut of the shortlist takes all threads, however short it is
    spare = limit
    buckets = round_up(2 * width, 4 * (threads if width > 2 * threads else WARP))
    nodes_bytes = 2 * 64 * shop.quads * width
    packed = shop.short and nodes_bytes > card.cache_bytes // card.multiprocessors
    arrays = {
        "RTGO_WEIGHTS": 16 * (4 * shop.quads + 1),
        "RTGO_BUCKETS": 4 * buckets,
        "RTGO_SHOP": shop.bytes,
        "RTGO_JOB_REWARDS": 4 * shop.jobs,
        "RTGO_CHILDREN": 8 * min(limit + threads * together, children),
        "RTGO_SPARE": 8 * spare,
        "RTGO_BASES": 4 * width,
        "RTGO_NODES": nodes_bytes // 2 if packed else nodes_bytes,
        "RTGO_LISTS": 2 * 2 * round_up(shop.jobs, 8) * width,
        "RTGO_TRAIL": 4 * children,
    }
    space = workspace.arrange(card, threads, arrays, tables=["RTGO_SHOP"])
    sizes = {
        "RTGO_WIDTH": width,
        "RTGO_TOGETHER": together,
        "RTGO_LIMIT": limit,
        "RTGO_BUCKET_COUNT": buckets,
        "RTGO_SPARE_COUNT": spare,
        "RTGO_PACKED": packed,
        "RTGO_LONG_LEVELS": children * shop.machines > _CELLS_PER_CYCLE * card.clock * _LONG_LEVEL_SECONDS,
    }
    return dataclasses.replace(space, defines=space.defines | sizes)


def run(call: Call, keys: Array, ideas: Array) -> Array:
    """The best schedules, dealt round the group ``[N, n]``."""
    beam, card = call.operator, call.card
    if not beam.width:
        return ideas
    _, jobs, machines, _ = call.tensors.numbers.shape
    shop = _Shop(jobs, machines, call.tensors.bits)
    defines: dict[str, int | str] = {**call.defines, **shop.defines}
    most_scouts = max(1, beam.known("scouts", MOST_BEAMS))
    most_beams = max(1, min(beam.known("beams", MOST_BEAMS), most_scouts))

    def search(entry: str, width: int, most: int, runs: int, *arrays: Array) -> Any:
        """The schedules ``[most, n]`` and their coarse makespans ``[most]``."""
        space = _plan(card, shop, width)
        blocks = space.blocks(most, runs)
        macros = {**defines, **space.defines, "RTGO_WIDE": entry == "wide_beams"}
        kernel = Kernel("flowshop/beam.cu", entry, macros, blocks, space.threads, space.shared_bytes)
        found = ShapeDtypeStruct((most, shop.jobs), jnp.uint16), ShapeDtypeStruct((most,), jnp.int32)
        return launch(kernel, (found, space.scratch(blocks)), *arrays)[0]

    def start(runs: int, words: Array, traits: Array, times: Array, keys: Array, ideas: Array) -> Any:
        kernel = Kernel("flowshop/beam_shop.cu", "coarsen", defines, 1, _COARSENING_THREADS)
        coarse = launch(kernel, ShapeDtypeStruct((shop.bytes // 4,), jnp.uint32), traits, times)
        given = words, traits, coarse, keys
        narrow = search("scouts", -(-beam.width // SCOUT_RATIO), most_scouts, runs, *given)
        wide = search("wide_beams", beam.width, most_beams, runs, *given, narrow[1])
        blocks = min(-(-len(ideas) * WARP // _DEALING_THREADS), -(-2 * card.multiprocessors // runs))
        macros = {**defines, "RTGO_AGENTS": len(ideas)}
        kernel = Kernel("flowshop/beam_deal.cu", "deal", macros, blocks, _DEALING_THREADS)
        dealt = ShapeDtypeStruct(ideas.shape, ideas.dtype)
        return launch(kernel, dealt, words, traits, *wide, *narrow, ideas, aliases={6: 0})

    tensors = call.tensors
    dealt: Array = workspace.knowing_runs(start)(call.words, tensors.traits, tensors.numbers, keys, ideas)
    return dealt
