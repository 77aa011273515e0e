// A random permutation, by one warp. The twin of `random_order` in rtgo_jax/core/hashing.py.
#pragma once

#include "common/hashing.h"
#include "common/warp.cuh"

namespace rtgo {

// Puts those of the items 0 .. n-1 that are `wanted(item)` into `order`, by their hashes.
//
// The hashes are uniform, so n buckets hold about one each, and the work is linear in n. `scratch` is 2n words of
// shared or global memory. All 32 lanes must call this. It begins and ends with a barrier for the warp.
template <class Item, class Wanted>
__device__ __forceinline__ void random_order(uint32_t key, int n, Item* order, uint32_t* scratch, Wanted wanted) {
  uint32_t* const edges = scratch;  // each bucket's count, then its start, then its end
  uint32_t* const hashes = scratch + n;
  const auto for_each_item = [&](auto body) {
    __syncwarp();
#pragma unroll 1
    for (int item = warp::lane(); item < n; item += warp::kLanes) {
      if (!wanted(item)) continue;
      const uint32_t hash = fork(key, item);
      body(item, hash, below(hash, n));
    }
    __syncwarp();
  };

  __syncwarp();
#pragma unroll 1
  for (int bucket = warp::lane(); bucket < n; bucket += warp::kLanes) edges[bucket] = 0;
  for_each_item([&](int, uint32_t, int bucket) { atomicAdd(&edges[bucket], 1); });
#pragma unroll 1
  for (int first = 0, total = 0; first < n; first += warp::kLanes) {
    const int bucket = first + warp::lane();
    const int count = bucket < n ? edges[bucket] : 0;
    const int end = total + warp::running_sum(count);
    if (bucket < n) edges[bucket] = end - count;
    total = __shfl_sync(warp::kAll, end, warp::kLanes - 1);
  }
  for_each_item([&](int, uint32_t hash, int bucket) { hashes[atomicAdd(&edges[bucket], 1)] = hash; });
  for_each_item([&](int item, uint32_t hash, int bucket) {
    int rank = bucket ? edges[bucket - 1] : 0;
#pragma unroll 1
    for (int at = rank, end = edges[bucket]; at < end; ++at) rank += hashes[at] < hash;
    order[rank] = item;
  });
}

// As above, for all n items.
template <class Item>
__device__ __forceinline__ void random_order(uint32_t key, int n, Item* order, uint32_t* scratch) {
  random_order(key, n, order, scratch, [](int) { return true; });
}

}  // namespace rtgo
