// What the variants' local searches and NEH share: a block of one warp takes one agent after another.
#pragma once

#include "common/warp.cuh"
#include "common/workspace.cuh"
#include "flowshop/variants/shop.cuh"

namespace rtgo::variants {

// Calls body(place) for each place up to `count`, between two barriers.
template <class Body>
__device__ __forceinline__ void in_lanes(int count, Body body) {
  __syncwarp();
#pragma unroll 1
  for (int place = warp::lane(); place < count; place += warp::kLanes) body(place);
  __syncwarp();
}

// improve(key, idea) changes an active agent's idea in place, and gives its cost.
template <class Improve>
__device__ __forceinline__ void for_each_agent(const Settings& settings, const uint32_t* keys, const int32_t* given,
                                               int32_t* ideas, int64_t* scores, Improve improve) {
#pragma unroll 1
  for (int64_t agent = blockIdx.x; agent < RTGO_AGENTS; agent += gridDim.x) {
    int32_t* const idea = ideas + agent * kJobs;
    in_lanes(kJobs, [&](int place) { idea[place] = given[agent * kJobs + place]; });
    const int64_t score = agent < settings.request.active ? int64_t(improve(keys[agent], idea)) : kWorst;
    if (warp::lane() == 0) scores[agent] = score;
  }
}

}  // namespace rtgo::variants
