// Which instruction sets this processor runs.
#pragma once

namespace rtgo {

// 0: the portable build only. 1: AVX2 too. 2: AVX-512 too.
inline int processor_level() {
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2")) return 0;
  return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
              __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"));
#else
  return 0;
#endif
}

}  // namespace rtgo
