"""What the launches of beams share. The search itself is in kernels/flowshop/beam_search.cuh."""

from __future__ import annotations

import dataclasses

from jax import Array

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import round_up, words
from rtgo_jax.backends.cuda.workspace import Workspace

_CELLS_PER_CYCLE = 2  # a low guess at a multiprocessor's rate, where a cell is one child on one machine
_LONG_LEVEL_SECONDS = 0.05  # a level that may take longer looks at the clock in between
_CHILDREN_PER_THREAD = 16  # on the first level
_COARSENING_THREADS = 256


class Beams:
    """The padded sizes of a call's flowshop, and the macros of all its launches."""

    def __init__(self, call: Call) -> None:
        self.card, self.jobs, self.machines = call.card, call.tensors.length, call.tensors.width
        self._words = 2 + self.machines + self.jobs * self.machines  # of a CoarseShop
        sizes = {"RTGO_JOBS": self.jobs, "RTGO_MACHINES": self.machines, "RTGO_SHOP_BYTES": 4 * self._words}
        self.defines: dict[str, int | str] = {**call.defines, **sizes}

    def coarsen(self, traits: Array, times: Array) -> Array:
        """The kernels' ``CoarseShop``."""
        kernel = Kernel("flowshop/beam_shop.cu", "coarsen", self.defines, 1, _COARSENING_THREADS)
        return launch(kernel, words(self._words), traits, times)

    def workspace(self, width: int, **more: int) -> Workspace:
        """The threads, the arrays and the macros of a block that searches beams of one width."""
        jobs, machines, children = self.jobs, self.machines, width * self.jobs
        threads = block_for(jobs, width)
        arrays = {
            "RTGO_LEADER": 16,
            "RTGO_MODEL": 20 * machines,
            "RTGO_BY_MACHINE": 4 * machines,
            **more,
            "RTGO_COUNTS": 4 * 256,
            "RTGO_COLUMNS": 4 * machines * jobs,
            "RTGO_STANDINGS": 4 * width,
            "RTGO_CHOSEN": 4 * width,
            "RTGO_PARTS": 8 * machines * width,
            "RTGO_SCORES": 2 * children,
            "RTGO_NODES": 2 * round_up(8 * machines * width + 2 * children, 8),
            "RTGO_TRAIL": 4 * children,
        }
        space = workspace.arrange(self.card, threads, arrays)
        is_long = children * machines > _CELLS_PER_CYCLE * self.card.clock * _LONG_LEVEL_SECONDS
        macros = self.defines | space.defines | {"RTGO_WIDTH": width, "RTGO_LONG_LEVELS": is_long}
        return dataclasses.replace(space, defines=macros)


def block_for(jobs: int, width: int) -> int:
    """The threads of a beam."""
    tasks = width * jobs // _CHILDREN_PER_THREAD
    return min(max(WARP, 1 << tasks.bit_length() >> 1), workspace.RESIDENT_THREADS)
