// A beam's guide and the weights that follow from it. For the CPU kernels and the CUDA kernels alike.
// rtgo_jax/flowshop/beam.py explains them. Fractions are out of 1024, and weights out of 8192.
#pragma once

#include "common/hashing.h"

namespace rtgo::flowshop {

constexpr int kMostBeams = 256;
constexpr int kNever = (1 << 30) - (1 << 24);  // above every score and makespan

inline int at_most(int value, int limit) { return value < limit ? value : limit; }

// The low bits to drop from all times, so that no time passes 511 and no makespan 2^19.
inline int coarse_shift(long long longest, int n, int m) {
  int shift = 0;
  while (longest >> shift > at_most(511, (1 << 19) / (n + m))) ++shift;
  return shift;
}

inline int mean_time(int total, int n, int m) { return total / (n * m) + 1; }

// What sets one beam apart from the next.
struct Guide {
  explicit Guide(unsigned key)
      : first_side(below(fork(key, 0), 2)), margin(octaves(fork(key, 1), 32, 3)), spread(octaves(fork(key, 2), 4, 5)),
        taper(256 + below(fork(key, 3), 768)), slope(768 + below(fork(key, 4), 2048)),
        bound(octaves(fork(key, 5), 128, 8)) {}
  static int octaves(unsigned bits, int least, int count) {
    const int quarter = below(bits, 4 * count);
    return (least * (4 + quarter % 4) / 4) << (quarter / 4);
  }

  // The weight of the lower bound, on any level but the last.
  int bound_weight(int level, int n) const {
    const int done = (level + 1) * 1024 / n, squared = done * done / 1024;
    return bound + at_most(640 * (squared * squared / 1024) / (1025 - done), 32768);
  }

  int first_side, margin, spread, taper, slope, bound;
};

// The weights of a level's machines, from its best node. Machine j is counted from its side's own end of the shop.
class Weigher {
 public:
  // `lowest` and `highest` are the extremes of that node's bounds over the machines.
  Weigher(const Guide& guide, int m, int mean, int lowest, int highest)
      : m_(m), taper_(guide.taper), slope_(guide.slope), cushion_(3 * mean), highest_(highest),
        margin_(mean * guide.margin / 16 + (highest - lowest) * guide.spread / 64) {}

  // A machine's claim to the penalty on idle time, which its side shares out.
  int claim(int j, int bound, int end, int work) const {
    const int tight = margin_ * 1024 / (highest_ - bound + margin_);
    const int used = (work + cushion_) * 1024 / (end + cushion_);
    return tight * tight / 1024 * used / 1024 * (1024 - taper_ * j / m_) / 64 + 1;
  }
  static int penalty(int claim, int all_claims) { return claim * 8192 / all_claims; }

  // The reward for work.
  int reward(int j, int penalty, int end, int work) const {
    const int waste = at_most((end - work) * 64 / (work + cushion_), 1024);
    return penalty * waste / 64 + slope_ * (2 * j + 1 - m_) / (m_ * m_);
  }

 private:
  int m_, taper_, slope_, cushion_, highest_, margin_;
};

}  // namespace rtgo::flowshop
