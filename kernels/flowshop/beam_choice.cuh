// The choice of a level's best children, by a whole block. The twin of kernels/flowshop/beam_choice.h.
#pragma once

#include "common/warp.cuh"
#include "flowshop/beam_shop.cuh"

namespace rtgo::flowshop {

struct Sums {
  int before, all;
};

// The sum of a value over the earlier threads of the block, and over all. It is a barrier.
__device__ __forceinline__ Sums block_sums(int value) {
  constexpr int kWarps = kThreads / warp::kLanes;
  __shared__ int totals[kWarps];
  const int own_warp = threadIdx.x / warp::kLanes, running = warp::running_sum(value);
  __syncthreads();
  if (warp::lane() == warp::kLanes - 1) totals[own_warp] = running;
  __syncthreads();
  const int total = warp::lane() < kWarps ? totals[warp::lane()] : 0;
  const int through = warp::running_sum<kWarps>(total);
  return {__shfl_sync(warp::kAll, through - total, own_warp) + running - value,
          __shfl_sync(warp::kAll, through, kWarps - 1)};
}

// Writes the numbers of the `width` lowest of `count` scores in rising order, with ties to the earlier ones.
// Gives the place of the first of the very lowest among them. A barrier must come before, and one follows.
__device__ __forceinline__ int choose(const uint16_t* scores, int count, int width, int* chosen) {
  __shared__ unsigned long long best;
  if (threadIdx.x == 0) best = 0;
  int cut = 0, surely = 0;  // so many scores are below the cut, which is less than the width
#pragma unroll 1
  for (int bit = 1 << 15; bit; bit >>= 1) {
    int below = 0;
#pragma unroll 4
    for (int at = threadIdx.x; at < count; at += kThreads) below += scores[at] < cut + bit;
    const int all = block_sums(below).all;
    if (all < width) cut += bit, surely = all;
  }

  const int share = (count + kThreads - 1) / kThreads;
  const int first = min(int(threadIdx.x) * share, count), last = min(first + share, count);
  int below = 0, level = 0;
  for (int at = first; at < last; ++at) {
    below += scores[at] < cut;
    level += scores[at] == cut;
  }
  const int ties_before = min(block_sums(level).before, width - surely);
  int place = block_sums(below).before + ties_before, ties = width - surely - ties_before;
  unsigned long long own_best = 0;
  for (int at = first; at < last; ++at) {
    const int score = scores[at];
    if (score > cut || (score == cut && ties-- <= 0)) continue;
    own_best = max(own_best, ~((unsigned long long)score << 32 | place));
    chosen[place++] = at;
  }
  if (own_best) atomicMax(&best, own_best);
  __syncthreads();
  return ~uint32_t(best);
}

}  // namespace rtgo::flowshop
