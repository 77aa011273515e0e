// The launch around a generated `agent`, with one thread for each. See rtgo_jax/compiler/cuda.py.
#include "common/clock.cuh"
#include "common/device.cuh"
#include "generated/prelude.h"

RTGO_SOURCE

// The words are the deadline, the CPU's threads and the active agents. Each block is a warp with its own space.
RTGO_KERNEL agents(const i32* words, RTGO_PARAMETERS, Space* spaces) {
  if (!rtgo::enter(words, RTGO_NAMES, spaces)) return;
  RTGO_LOOP for (i64 row = blockIdx.x * RTGO_BLOCK + threadIdx.x; row < RTGO_AGENTS; row += gridDim.x * RTGO_BLOCK)
    agent(RTGO_ROWS, spaces[blockIdx.x], Stop{u32(words[0])}, row < words[2]);
}
