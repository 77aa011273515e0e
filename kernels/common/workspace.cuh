// A block's working arrays, each in shared memory if it fits there. The twin of rtgo_jax/backends/cuda/workspace.py.
#pragma once

#include <cstdint>

// A kernel that may take all the registers of the blocks that share a multiprocessor. Left to itself, the assembler
// spills some to make room for more blocks than the shared memory holds.
#define RTGO_RESIDENT_KERNEL extern "C" __global__ void __launch_bounds__(RTGO_BLOCK, RTGO_RESIDENT_BLOCKS)

namespace rtgo {

class Workspace {
 public:
  __device__ explicit Workspace(uint4* scratch)
      : own_(reinterpret_cast<char*>(scratch) + blockIdx.x * uint64_t(RTGO_SCRATCH_BYTES)) {}

  // Python defines a macro for each array, which gives the last two arguments: `array<int, RTGO_NAME>()`.
  template <class T, bool kShared, uint64_t kOffset>
  __device__ __forceinline__ T* array() const {
    extern __shared__ __align__(32) char workspace_memory[];
    return reinterpret_cast<T*>((kShared ? workspace_memory : own_) + kOffset);
  }

  template <bool kShared, uint64_t kOffset>
  static constexpr bool is_shared() {
    return kShared;
  }

  // An operand that is only read: a copy if there is room for one, or else itself. All threads must call this, and
  // a barrier must follow.
  template <bool kShared, uint64_t kOffset, class T>
  __device__ __forceinline__ T& table(T& operand) const {
    if (!kShared) return operand;
    uint32_t* const copy = array<uint32_t, true, kOffset>();
#pragma unroll 4
    for (int at = threadIdx.x; at < sizeof(T) / sizeof(uint32_t); at += RTGO_BLOCK)
      copy[at] = reinterpret_cast<const uint32_t*>(&operand)[at];
    return *reinterpret_cast<T*>(copy);
  }

 private:
  char* own_;
};

}  // namespace rtgo
