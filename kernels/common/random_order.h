// A random permutation. The twin of `random_order` in rtgo_jax/core/hashing.py.
#pragma once

#include "common/hashing.h"
#include "common/lanes.h"

namespace rtgo {

// The order that sorts the hashes of 0 .. n-1. They are distinct, since fork is one-to-one.
class RandomOrder {
  using V = Lanes<uint32_t>;

 public:
  explicit RandomOrder(int most) : hashes_(round_up(most, kLanes<V>)), rank_(hashes_.size()), item_(most) {}

  // Counting smaller hashes takes n * n steps, but in lanes and without a branch.
  void draw(uint32_t key, int n) {
    uint32_t* const hashes = hashes_.data();
    const int padded = round_up(n, kLanes<V>);
    for (int i = 0; i < padded; ++i) hashes[i] = fork(key, i) | (i < n ? 0 : ~0u);
    for (int i = 0; i < n; i += kLanes<V>) {
      const V own = load<V>(hashes + i);
      V smaller[4] = {};  // several counts, so that no sum waits for the one before
      for (int j = 0; j < n; j += 4)
        for (int k = 0; k < 4; ++k) smaller[k] -= V(own > hashes[j + k]);
      store(&rank_[i], smaller[0] + smaller[1] + smaller[2] + smaller[3]);
    }
    for (int i = 0; i < n; ++i) item_[rank_[i]] = i;
  }
  int item(int rank) const { return item_[rank]; }
  int rank(int item) const { return rank_[item]; }

 private:
  Buffer<uint32_t> hashes_, rank_;
  Buffer<int32_t> item_;
};

}  // namespace rtgo
