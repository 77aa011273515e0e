// The positions at which a child keeps its base idea's values. For the CPU kernels and the CUDA kernels alike.
#pragma once

#include "common/hashing.h"

namespace rtgo {

// 1P, 2P and CA1P: the positions on one side of a cut, or of two.
class Cuts {
 public:
  // The cuts fall between the positions `first` and `last`. A second cut needs `first` to be 0.
  Cuts(unsigned key, int first, int last, bool two)
      : cut_(first + 1 + below(fork(key, 0), last - first)), side_(fork(key, 1) >> 31) {
    if (!two) return;
    other_ = 1 + below(fork(key, 2), last > 0 ? last - 1 : 0);
    other_ += other_ >= cut_;
  }
  int keeps(int position) const { return (position < cut_) ^ (position < other_) ^ side_; }

 private:
  int cut_, side_, other_ = 0;
};

// U: each position with probability one half.
inline int uniform_keeps(unsigned key, int position) { return fork(key, position) >> 31; }

// A perturbation: all but about `share` in 2^16 of the positions.
inline int perturbation_keeps(unsigned key, int share, int position) { return int(fork(key, position) >> 16) >= share; }

}  // namespace rtgo
