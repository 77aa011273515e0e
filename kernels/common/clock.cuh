// The device's clock, in ticks of 2^16 nanoseconds, modulo 2^32. See rtgo_jax/backends/cuda/clock.py.
#pragma once

#include <cstdint>

namespace rtgo {

__device__ __forceinline__ uint32_t now() {
  uint64_t nanoseconds;
  asm volatile("mov.u64 %0, %%globaltimer;" : "=l"(nanoseconds));
  return uint32_t(nanoseconds >> 16);
}

// A deadline of 0 is never.
__device__ __forceinline__ bool has_passed(uint32_t deadline) {
  return deadline && int32_t(now() - deadline) >= 0;
}

}  // namespace rtgo
