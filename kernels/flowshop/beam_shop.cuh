// What the launches of a beam hand to each other. rtgo_jax/flowshop/cuda/beam_search.py defines the macros.
#pragma once

#include "common/call.cuh"
#include "flowshop/guide.h"

namespace rtgo::flowshop {

using Job = uint16_t;

constexpr int kThreads = RTGO_BLOCK;
constexpr int kJobs = RTGO_JOBS, kMachines = RTGO_MACHINES;  // with their padding

// A flowshop in coarse times. Padding takes no time.
struct CoarseShop {
  Scale scale;
  int means[kMachines];  // in fine units
  int times[kJobs][kMachines];
};
static_assert(sizeof(CoarseShop) == RTGO_SHOP_BYTES);

// The block's threads share the numbers below `count`.
template <class Body>
__device__ __forceinline__ void for_each(int count, Body body) {
#pragma unroll 1
  for (int at = threadIdx.x; at < count; at += kThreads) body(at);
}

template <class Own>
__device__ __forceinline__ int scout_count(const Own& own) {
  return within(own.scouts, 1, kMostBeams);
}
template <class Own>
__device__ __forceinline__ int wide_count(const Own& own) {
  return min(own.beams, scout_count(own));
}

// The place of one makespan among `count`. An earlier one wins a tie.
__device__ __forceinline__ int rank_among(const int* makespans, int count, int own) {
  const int makespan = makespans[own];
  int rank = 0;
  for (int other = 0; other < count; ++other) rank += makespans[other] < makespan + (other < own);
  return rank;
}

}  // namespace rtgo::flowshop
