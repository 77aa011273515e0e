"""What the launches of beams share. The search itself is in kernels/flowshop/beam_search.cuh."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp
from jax import Array, ShapeDtypeStruct

from rtgo_jax.backends.cuda import workspace
from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import round_up
from rtgo_jax.backends.cuda.workspace import Workspace

_CELLS_PER_CYCLE = 2  # a low guess at a multiprocessor's rate, where a cell is one child on one machine
_LONG_LEVEL_SECONDS = 0.05  # a level that may take longer looks at the clock in between
_CHILDREN_PER_THREAD = 16  # on the first level
_COARSENING_THREADS = 256


@dataclasses.dataclass(frozen=True)
class Beams:
    """The padded sizes of a call's flowshop, and the macros of all its launches."""

    card: Card
    jobs: int
    machines: int
    defines: dict[str, int | str]

    @classmethod
    def of(cls, call: Call) -> Beams:
        _, jobs, machines, _ = call.tensors.numbers.shape
        sizes = {"RTGO_JOBS": jobs, "RTGO_MACHINES": machines, "RTGO_SHOP_BYTES": 4 * _words(jobs, machines)}
        return cls(call.card, jobs, machines, {**call.defines, **sizes})

    def coarsen(self, traits: Array, times: Array) -> Array:
        """The kernels' ``CoarseShop``."""
        kernel = Kernel("flowshop/beam_shop.cu", "coarsen", self.defines, 1, _COARSENING_THREADS)
        shop = ShapeDtypeStruct((_words(self.jobs, self.machines),), jnp.int32)
        return launch(kernel, shop, traits, times)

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


def _words(jobs: int, machines: int) -> int:
    return 2 + machines + jobs * machines
