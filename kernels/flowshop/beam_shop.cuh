// What the launches of the beam start hand to each other. rtgo_jax/flowshop/cuda/beam.py defines the macros.
#pragma once

#include "common/call.cuh"
#include "flowshop/guide.h"

namespace rtgo::flowshop {

using Job = uint16_t;

constexpr int kThreads = RTGO_BLOCK;
constexpr int kJobs = RTGO_JOBS, kMachines = RTGO_MACHINES;  // with their padding

// Machines go in fours, which one instruction can load.
constexpr int kQuads = (kMachines + 3) / 4;
constexpr int kUnrolledQuads = kQuads <= 6 ? kQuads : 2;  // more would spill

template <class T>
struct alignas(4 * sizeof(T)) Quad {
  T at[4];
};

template <class Quads>
__device__ __forceinline__ auto& of_machine(Quads* quads, uint32_t machine) {
  return quads[machine / 4].at[machine % 4];
}

// The times of a job on four machines, two in each word.
struct alignas(8) Times {
  uint32_t pairs[2];

  // One instruction both picks the time and adds it.
  __device__ int added_to(int start, int machine) const {
    return __dp2a_lo(pairs[machine / 2], machine % 2 ? 0x100u : 1u, uint32_t(start));
  }
  __device__ int operator[](int machine) const { return pairs[machine / 2] >> machine % 2 * 16 & 0xFFFF; }
};

// A flowshop in coarse times. Padding takes no time. It is copied whole, so it has no gaps.
constexpr int kEvenJobs = kJobs + kJobs % 2;
struct CoarseShop {
  Quad<int> loads[kQuads];
  Times times[kQuads][kEvenJobs];
  int mean, unused[3];
};
static_assert(sizeof(CoarseShop) == RTGO_SHOP_BYTES);

__device__ __forceinline__ int scout_count(const Settings& settings) {
  return min(max(settings.own.scouts, 1), kMostBeams);
}
__device__ __forceinline__ int wide_count(const Settings& settings) {
  return min(settings.own.beams, scout_count(settings));
}

// The place of one makespan among `count`. An earlier one wins a tie.
__device__ __forceinline__ int rank_among(const int* makespans, int count, int own) {
  const int makespan = makespans[own];
  int rank = 0;
  for (int other = 0; other < count; ++other) rank += makespans[other] < makespan + (other < own);
  return rank;
}

}  // namespace rtgo::flowshop
