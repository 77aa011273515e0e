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

constexpr int kDigits = 256;

struct Cut {
  int digit, below;  // so many are below the digit
};

// The digit of the `rank`-th lowest of `count` numbers. `digit_of(at)` is kDigits or more for one that is left out.
// It is a barrier.
template <class Digit>
__device__ __forceinline__ Cut find_digit(int count, int rank, int* counts, Digit digit_of) {
  __shared__ Cut cut;
  for_each(kDigits, [&](int digit) { counts[digit] = 0; });
  __syncthreads();
#pragma unroll 4
  for (int at = threadIdx.x; at < count; at += kThreads) {
    const uint32_t digit = digit_of(at);
    if (digit < kDigits) atomicAdd(counts + digit, 1);
  }
  __syncthreads();
  if (threadIdx.x < warp::kLanes) {
    constexpr int kEach = kDigits / warp::kLanes;
    const int first = warp::lane() * kEach;
    int sum = 0;
    for (int digit = first; digit < first + kEach; ++digit) sum += counts[digit];
    int below = warp::running_sum(sum) - sum;
    if (below < rank && rank <= below + sum) {
      int digit = first;
      while (below + counts[digit] < rank) below += counts[digit++];
      cut = {digit, below};
    }
  }
  __syncthreads();
  return cut;
}

// Writes the numbers of the `width` lowest of `count` scores in rising order, with ties to the earlier ones.
// Gives the place of the first of the very lowest among them. A barrier must come before, and one follows.
__device__ __forceinline__ int choose(const uint16_t* scores, int count, int width, int* chosen, int* counts) {
  __shared__ unsigned long long best;
  if (threadIdx.x == 0) best = 0;
  const Cut high = find_digit(count, width, counts, [&](int at) { return scores[at] / kDigits; });
  const Cut low = find_digit(count, width - high.below, counts, [&](int at) { return scores[at] - high.digit * kDigits; });
  const int cut = high.digit * kDigits + low.digit, surely = high.below + low.below;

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
