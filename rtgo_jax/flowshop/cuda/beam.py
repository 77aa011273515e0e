"""The beam start in four launches: coarse times, scouts, wide beams, and dealing."""

from __future__ import annotations

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.flowshop.cuda.beam_search import Beams
from rtgo_jax.flowshop.sizes import MOST_BEAMS, SCOUT_RATIO

_DEALING_THREADS = 2 * MOST_BEAMS  # one for each schedule


def run(call: Call, keys: Array, ideas: Array) -> Array:
    """The best schedules, dealt round the group ``[N, n]``."""
    beam, beams = call.operator, Beams(call)
    if not beam.width:
        return ideas
    most_scouts = max(1, beam.known("scouts", MOST_BEAMS))
    most_beams = max(1, min(beam.known("beams", MOST_BEAMS), most_scouts))

    def search(entry: str, width: int, most: int, runs: int, *arrays: Array) -> Sequence[Array]:
        """The schedules ``[most, n]`` and their coarse makespans ``[most]``."""
        space = beams.workspace(width)
        blocks, macros = space.blocks(most, runs), space.defines | {"RTGO_WIDE": entry == "wide_beams"}
        kernel = Kernel("flowshop/beam.cu", entry, macros, blocks, space.threads, space.shared_bytes)
        found = ShapeDtypeStruct((most, beams.jobs), jnp.uint16), ShapeDtypeStruct((most,), jnp.int32)
        return launch(kernel, (found, space.scratch(blocks)), *arrays)[0]

    def start(runs: int, words: Array, traits: Array, times: Array, keys: Array, ideas: Array) -> Array:
        given = words, traits, beams.coarsen(traits, times), keys
        narrow = search("scouts", -(-beam.width // SCOUT_RATIO), most_scouts, runs, *given)
        wide = search("wide_beams", beam.width, most_beams, runs, *given, narrow[1])
        blocks = min(-(-len(ideas) * WARP // _DEALING_THREADS), -(-2 * beams.card.multiprocessors // runs))
        macros = beams.defines | {"RTGO_AGENTS": len(ideas)}
        kernel = Kernel("flowshop/beam_deal.cu", "deal", macros, blocks, _DEALING_THREADS)
        dealt = ShapeDtypeStruct(ideas.shape, ideas.dtype)
        return launch(kernel, dealt, words, traits, *wide, *narrow, ideas, aliases={6: 0})

    tensors = call.tensors
    return workspace.knowing_runs(start)(call.words, tensors.traits, tensors.numbers, keys, ideas)
