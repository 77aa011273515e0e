// Counter-based random choices. The twin of rtgo_jax/operators/hashing.py.
#pragma once

#include "lanes.h"

namespace rtgo {

// The counter-th key, or 32 random bits, under a key. Also works on lanes.
template <class Word>
inline Word fork_lanes(Word key, Word counter) {
  Word x = key + (counter + 1u) * 0x9e3779b9u;
  x = (x ^ (x >> 16)) * 0x7feb352du;
  x = (x ^ (x >> 15)) * 0x846ca68bu;
  return x ^ (x >> 16);
}
inline uint32_t fork(uint32_t key, uint32_t counter) { return fork_lanes(key, counter); }

inline int below(uint32_t bits, int bound) { return int(uint64_t(bits) * uint32_t(bound) >> 32); }

// The order that sorts the hashes of 0 .. n-1. They are distinct, since fork is one-to-one.
class RandomOrder {
  using V = Lanes<uint32_t>;

 public:
  explicit RandomOrder(int most) : hashes_(round_up(most, kLanes<V>)), rank_(hashes_.size()), item_(most) {}

  // Counting smaller hashes takes n * n steps, but in lanes and without a branch.
  void draw(uint32_t key, int n) {
    uint32_t* const hashes = hashes_.data();
    const int padded = round_up(n, kLanes<V>);
    for (int i = 0; i < padded; ++i) hashes[i] = fork(key, i);
    for (int i = 0; i < n; i += kLanes<V>) {
      const V own = load<V>(hashes + i);
      V smaller{};
      for (int j = 0; j < n; ++j) smaller -= V(own > hashes[j]);
      store(&rank_[i], smaller);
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
