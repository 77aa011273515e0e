// Algorithm 3, run twice. The twin of rtgo_jax/operators/exchange.py.
#pragma once

#include <cassert>

#include "call.h"
#include "hashing.h"

namespace rtgo {

template <class Assignment>
class ExchangeSearch {
  using Sum = typename Assignment::Sum;
  using V = typename Assignment::V;

 public:
  ExchangeSearch(Assignment& assignment, Stop stop)
      : x_(assignment), stop_(stop), rows_(x_.n), columns_(x_.n), deltas_(x_.stride), ranks_(x_.stride) {}

  void improve(uint32_t key, const Settings&) {
    const int n = x_.n;
    for (int sweep = 0; sweep < 2; ++sweep) {
      rows_.draw(fork(key, 2 * sweep), n);
      columns_.draw(fork(key, 2 * sweep + 1), n);
      for (int j = 0; j < n; ++j) ranks_[j] = columns_.rank(j);
      for (int row = 0; row < n && !stop_; ++row) {
        const int i = rows_.item(row);
        for (int rank = -1; (rank = next_improving(i, rank)) < n;) {
          [[maybe_unused]] int64_t expected = 0;
          assert((expected = x_.score() + deltas_[columns_.item(rank)], true));
          x_.swap(i, columns_.item(rank));
          assert(x_.score() == expected);
        }
      }
    }
  }

 private:
  // The first rank after `passed` whose swap with i improves, or n.
  int next_improving(int i, int passed) {
    x_.template deltas<1>({i}, {deltas_.data()});
    const V none = splat<V>(x_.n);
    V first = none;
    for (int j = 0; j < x_.stride; j += kLanes<V>) {
      const V ranks = load<V>(&ranks_[j]), later = ranks > passed ? ranks : none;
      first = min(first, load<V>(&deltas_[j]) < 0 ? later : none);
    }
    return lanes_below(first, none) ? int(lowest_lane(first)) : x_.n;
  }

  Assignment& x_;
  const Stop stop_;
  RandomOrder rows_, columns_;
  Buffer<Sum> deltas_, ranks_;
};

}  // namespace rtgo
