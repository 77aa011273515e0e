// How a CUDA kernel is declared, and how it finds its own arrays. See rtgo_jax/backends/cuda/launch.py,
// which defines RTGO_BLOCK, RTGO_STRIDES and RTGO_LAYERED_BATCH.
#pragma once

#include <cstdint>

// The bound keeps the registers of a block within what every card has.
#define RTGO_KERNEL extern "C" __global__ void __launch_bounds__(RTGO_BLOCK)

namespace rtgo {

// The bytes from one batch element's array to the next, for each parameter. Zero if all share one array.
template <uint64_t... kBytes>
struct Strides {
  template <class... Pointers>
  static __device__ __forceinline__ void advance(uint32_t element, Pointers&... pointers) {
    if constexpr (sizeof...(kBytes) == sizeof...(pointers)) {
      ((pointers = (Pointers)((const char*)pointers + element * kBytes)), ...);
    } else {
      // Either `enter` was not given all parameters, or this code is for another kernel of the same source.
      __trap();
    }
  }
};

// Moves a kernel's parameters, all of them and in order, to the arrays of this block's batch element.
// Returns false in the spare blocks of a batch that does not fill the grid. They must return at once.
template <class... Pointers>
__device__ __forceinline__ bool enter(Pointers&... pointers) {
  uint32_t element = blockIdx.y;
#if RTGO_LAYERED_BATCH
  element += blockIdx.z * gridDim.y;
  if (element >= RTGO_LAYERED_BATCH) return false;
#endif
  Strides<RTGO_STRIDES>::advance(element, pointers...);
  return true;
}

}  // namespace rtgo
