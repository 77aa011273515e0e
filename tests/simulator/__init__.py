"""A simulator that executes the PTX that ships, checks it, and counts its work.

::

    with simulated_gpu("T4") as gpu:
        ideas = jax.jit(function_that_launches)(arrays)
    last = gpu.launches[-1]
    print(last.instructions, last.sectors, last.wavefronts)
    print(last.profile())          # by source line; also "caller" and "ptx"

A fault raises ``jax.errors.JaxRuntimeError``, with the source lines, when the result is read. Faults are:

- A race: two threads touch a byte of shared or global memory, one of them writes, not both are atomic, and no
  barrier lies between. That holds for equal values, for ``volatile``, and for the lanes of a warp, which need
  ``__syncwarp``: a shuffle orders no memory. Nothing orders two blocks, not even a fence.
- An access out of an array's bounds or misaligned, a write to an operand, or a read of unset memory. What a
  kernel leaves unset in a result comes back as bytes 0xA5.
- A ``__syncthreads`` that not all threads of the block reach, or a ``*_sync`` that not all the lanes in its
  mask reach. They must meet at the same instruction, and a thread that has returned is missing.
- A trap, a launch beyond the card's limits, or one that does not end.

The counts are of PTX. ``ptxas`` folds many moves and address sums away, and expands a division.

Each form of instruction is one C++ function over 32 lanes, which `instructions.py` defines and g++ compiles
once for all kernels. A kernel is a table of calls of these, which `machine.cc` runs one warp at a time.
"""

from simulator.gpu import simulated_gpu
from simulator.marks import needs_cards, needs_simulator
from simulator.parser import UnknownPtx

__all__ = ["UnknownPtx", "needs_cards", "needs_simulator", "simulated_gpu"]
