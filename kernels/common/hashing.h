// Counter-based random choices. The twin of rtgo_jax/core/hashing.py. It needs no standard header.
#pragma once

namespace rtgo {

// The counter-th key, or 32 random bits, under a key.
inline unsigned fork(unsigned key, unsigned counter) {
  unsigned x = key + (counter + 1u) * 0x9e3779b9u;
  x = (x ^ (x >> 16)) * 0x7feb352du;
  x = (x ^ (x >> 15)) * 0x846ca68bu;
  return x ^ (x >> 16);
}

inline int below(unsigned bits, int bound) { return int((unsigned long long)bits * unsigned(bound) >> 32); }

}  // namespace rtgo
