// The random choices of a step of annealing, for the CPU and the GPU. See rtgo_jax/qap/annealing.py.
#pragma once

#include "common/hashing.h"

namespace rtgo::sparse {

constexpr int kStages = 64;

inline int stage_length(int steps) { return (steps + kStages - 1) / kStages; }
inline int heat_in(int stage, int temperature) { return temperature * (kStages - 1 - stage) / kStages; }

struct Draws {
  Draws(unsigned key, int step) : picks(fork(key, 2 * unsigned(step))), luck(fork(key, 2 * unsigned(step) + 1)) {}

  int first(int bound) const { return (picks & 0xFFFF) * unsigned(bound) >> 16; }
  int second(int bound) const { return (picks >> 16) * unsigned(bound) >> 16; }
  bool anywhere() const { return (luck & 7) == 0; }

  // The loss that a swap may make, if the edge that it matches is worth so much.
  long long allowance(long long worth, int heat) const {
    const unsigned uniform = (luck >> 16) + 1;
#ifdef __CUDA_ARCH__
    const int whole = 31 - __clz(uniform);
#else
    const int whole = 31 - __builtin_clz(uniform);
#endif
    const int surprise = 4096 - 256 * whole - int((uniform << 8 >> whole) - 256);  // -log2, in 256ths
    const int share = heat * surprise >> 16 < 512 ? heat * surprise >> 16 : 512;
    return (worth >> 8) * share + ((worth & 255) * share >> 8);
  }

  unsigned picks, luck;
};

}  // namespace rtgo::sparse
