// The makespan of one schedule, by one warp. The twin of rtgo_jax/flowshop/objective.py.
#pragma once

#include <cstdint>

namespace rtgo::flowshop {

// The makespan of the first `size` jobs of `order`, in every lane. All 32 lanes must call this.
//
// `times` is the problem's `numbers`, in rows of kColumns. Its padding takes no time, so the true number of machines
// does not matter. `Value` must hold every makespan: uint32_t will do unless the problem needs 64 bits.
// Each lane has a few machines in a row, and runs one place behind the lane before it.
template <int kColumns, class Value = uint64_t, class Job>
__device__ __forceinline__ int64_t warp_makespan(const int64_t* times, const Job* order, int size) {
  constexpr int kEach = (kColumns + 31) / 32;
  constexpr int kLanes = (kColumns + kEach - 1) / kEach;
  const int lane = threadIdx.x % 32;
  const int first = lane * kEach;
  const uint32_t places = lane < kLanes ? size : 0;
  Value ends[kEach] = {};
  for (int place = -lane; place < size + kLanes - 1 - lane; ++place) {
    Value end = __shfl_up_sync(~0u, ends[kEach - 1], 1);
    if (lane == 0) end = 0;
    if (uint32_t(place) < places) {
      const int64_t* const row = times + (order[place] * kColumns + first);
#pragma unroll
      for (int k = 0; k < kEach; ++k) {
        const Value time = kColumns % kEach == 0 || first + k < kColumns ? Value(row[k]) : 0;
        end = max(end, ends[k]) + time;
        ends[k] = end;
      }
    }
  }
  return __shfl_sync(~0u, ends[kEach - 1], kLanes - 1);
}

}  // namespace rtgo::flowshop
