// Sums and extremes over a warp. All its 32 lanes must call each of these.
#pragma once

#include <cstdint>

namespace rtgo::warp {

constexpr int kLanes = 32;
constexpr uint32_t kAll = ~0u;

__device__ __forceinline__ int lane() { return threadIdx.x % kLanes; }

// The lanes' values joined by `join`, in every lane.
template <class T, class Join>
__device__ __forceinline__ T reduce(T value, Join join) {
#pragma unroll
  for (int distance = kLanes / 2; distance; distance /= 2) value = join(value, __shfl_xor_sync(kAll, value, distance));
  return value;
}

template <class T>
__device__ __forceinline__ T sum(T value) {
  return reduce(value, [](T a, T b) { return a + b; });
}

template <class T>
__device__ __forceinline__ T lowest(T value) {
  return reduce(value, [](T a, T b) { return min(a, b); });
}

template <class T>
__device__ __forceinline__ T highest(T value) {
  return reduce(value, [](T a, T b) { return max(a, b); });
}

// The sum over this lane and those before it. Only the first kCount lanes get the right one.
template <int kCount = kLanes>
__device__ __forceinline__ int running_sum(int value) {
#pragma unroll
  for (int distance = 1; distance < kCount; distance *= 2) {
    const int before = __shfl_up_sync(kAll, value, distance);
    if (lane() >= distance) value += before;
  }
  return value;
}

// Numbers the lanes that `want` a number, from `count` on, and adds them to `count`.
__device__ __forceinline__ int take_number(bool want, int& count) {
  const uint32_t wanting = __ballot_sync(kAll, want);
  const int number = count + __popc(wanting & ((1u << lane()) - 1));
  count += __popc(wanting);
  return number;
}

}  // namespace rtgo::warp
