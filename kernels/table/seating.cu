// Lines 3 to 6 of Algorithm 1 in one launch, where a sort would take dozens. The twin of
// rtgo_jax/table/seating.py: agents sit in the order of their hashes, so an agent hears the one whose hash
// comes last before its own, round the circle of 32-bit numbers.
//
// Each block takes an equal range of hashes. It goes through all agents, and keeps those in its range and the
// last one before it.
#include "common/device.cuh"
#include "common/hashing.h"

// How far a hash lies before another, less one. A hash is furthest from itself.
__device__ __forceinline__ uint32_t gap(uint32_t earlier, uint32_t hash) { return hash - earlier - 1; }

// The nearest agent so far.
struct Nearest {
  uint32_t distance = ~0u;
  uint32_t agent = 0;

  __device__ __forceinline__ void consider(uint32_t its_distance, uint32_t candidate) {
    if (its_distance > distance) return;
    distance = its_distance;
    agent = candidate;
  }
};

RTGO_KERNEL find_neighbours(const uint32_t* keys, const int32_t* agent_counts, int32_t* neighbours) {
  if (!rtgo::enter(keys, agent_counts, neighbours)) return;
  __shared__ uint2 kept[ROOM];  // hashes and their agents
  __shared__ uint32_t count;
  __shared__ uint64_t last_before;  // its distance, then the agent
  const uint32_t key = *keys;
  const uint32_t agents = *agent_counts;
  if (threadIdx.x == 0) {
    count = 0;
    last_before = ~0ull;
  }
  __syncthreads();

  const uint32_t first_hash = ((uint64_t(blockIdx.x) << 32) + BLOCKS - 1) / BLOCKS;
  Nearest before;
  for (uint32_t agent = threadIdx.x; agent < agents; agent += RTGO_BLOCK) {
    const uint32_t hash = rtgo::fork(key, agent);
    before.consider(gap(hash, first_hash), agent);
    if (rtgo::below(hash, BLOCKS) != blockIdx.x) continue;
    const uint32_t place = atomicAdd(&count, 1);
    if (place < ROOM) kept[place] = {hash, agent};
  }
  if (threadIdx.x < agents) atomicMin(&last_before, uint64_t(before.distance) << 32 | before.agent);
  __syncthreads();

  if (count <= ROOM) {
    const uint32_t outsider = last_before;
    for (uint32_t own = threadIdx.x; own < count; own += RTGO_BLOCK) {
      const uint32_t hash = kept[own].x;
      Nearest nearest{gap(rtgo::fork(key, outsider), hash), outsider};
      for (uint32_t other = 0; other < count; ++other) nearest.consider(gap(kept[other].x, hash), kept[other].y);
      neighbours[kept[own].y] = nearest.agent;
    }
  } else {  // All but impossible, and slow, but the result is the same.
    for (uint32_t agent = threadIdx.x; agent < agents; agent += RTGO_BLOCK) {
      const uint32_t hash = rtgo::fork(key, agent);
      if (rtgo::below(hash, BLOCKS) != blockIdx.x) continue;
      Nearest nearest;
      for (uint32_t other = 0; other < agents; ++other) nearest.consider(gap(rtgo::fork(key, other), hash), other);
      neighbours[agent] = nearest.agent;
    }
  }

  const uint32_t thread = blockIdx.x * RTGO_BLOCK + threadIdx.x;
  for (uint32_t empty = agents + thread; empty < SEATS; empty += BLOCKS * RTGO_BLOCK) neighbours[empty] = 0;
}
