// A QAP's cost, on a GPU. The twin of `costs` in rtgo_jax/qap/objective.py.
#pragma once

#include "common/warp.cuh"

namespace rtgo::qap {

// `numbers` is the problem's [3, kLength, kLength], and the permutation x has `size` items that are not padding.
// This is the part of x's score in the rows first, first + step and so on. All lanes of a warp call it, and get it.
template <int kLength, int kBits, class Item>
__device__ __forceinline__ uint64_t score_of_rows(const int64_t* numbers, int size, const Item* x, int first,
                                                  int step) {
  constexpr int kPlane = kLength * kLength;
  uint64_t sum = 0;
  for (int j = warp::lane(); j < size; j += warp::kLanes) {
    const int64_t* const flows = numbers + j;
    const int64_t* const distances = numbers + kPlane + x[j];
    if (first == 0) sum += distances[kPlane + j * kLength];  // the linear term
#pragma unroll 4
    for (int i = first; i < size; i += step) {
      const int64_t flow = flows[i * kLength];
      const int64_t distance = distances[x[i] * kLength];
      sum += kBits < 64 ? uint64_t(int64_t(int32_t(flow)) * int32_t(distance)) : uint64_t(flow) * uint64_t(distance);
    }
  }
  return warp::sum(sum);
}

}  // namespace rtgo::qap
