// What Python tells a CUDA kernel. The fields get their names from rtgo_jax/backends/cuda/call.py, so the
// two cannot disagree. `call.tensors.traits` is a Traits, and `call.words` is a Settings.
#pragma once

#include "common/clock.cuh"
#include "common/device.cuh"
#include "common/settings.h"

namespace rtgo {

constexpr int64_t kWorst = 0x7FFFFFFFFFFFFFFF;

struct Traits {
  int RTGO_TRAITS;
};

struct OwnSettings {
#ifdef RTGO_OWN_SETTINGS
  int RTGO_OWN_SETTINGS;
#endif
};

struct Settings {
  Request request;
  uint32_t deadline;
  OwnSettings own;
};

// Once this is true, a kernel hands in valid permutations with their true scores, as they stand.
// Each thread reads the clock for itself, so threads that work together use one of the next two.
__device__ __forceinline__ bool out_of_time(const Settings& settings) { return has_passed(settings.deadline); }

// One answer for the lanes in `team`, which must all call it.
__device__ __forceinline__ bool team_out_of_time(const Settings& settings, uint32_t team = ~0u) {
  return settings.deadline && __any_sync(team, out_of_time(settings));
}

// One answer for the block, whose threads must all call it. It is a barrier.
__device__ __forceinline__ bool block_out_of_time(const Settings& settings) {
  return __syncthreads_or(out_of_time(settings));
}

}  // namespace rtgo
