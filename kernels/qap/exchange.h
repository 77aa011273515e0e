// Algorithm 3, run twice. The twin of rtgo_jax/qap/exchange.py.
#pragma once

#include <cassert>

#include "common/call.h"
#include "common/random_order.h"

namespace rtgo::qap {

template <class Assignment>
class ExchangeSearch {
  using Sum = typename Assignment::Sum;
  using V = typename Assignment::V;
  static constexpr int kAhead = kWidest == 64 ? 4 : 2;  // rows; AVX-512 has twice the registers
  static constexpr int kCalm = 3;                       // rows without a swap, before looking ahead pays

 public:
  ExchangeSearch(Assignment& assignment, Stop stop)
      : x_(assignment), stop_(stop), rows_(x_.n), columns_(x_.n), deltas_(kAhead * x_.stride), ranks_(x_.stride) {}

  void improve(uint32_t key, const Run&) {
    const int n = x_.n;
    for (int sweep = 0, calm = 0; sweep < 2; ++sweep) {
      rows_.draw(fork(key, 2 * sweep), n);
      columns_.draw(fork(key, 2 * sweep + 1), n);
      for (int j = 0; j < n; ++j) ranks_[j] = columns_.rank(j);
      for (int row = 0; row < n && !stop_;) {
        const int count = calm >= kCalm && row + kAhead <= n ? find_deltas<kAhead>(row) : find_deltas<1>(row);
        for (int k = 0; k < count; ++k, ++calm)
          if (visit(row++, &deltas_[k * x_.stride])) {
            calm = 0;
            break;  // the other rows' deltas are out of date
          }
      }
    }
  }

 private:
  // Several rows at once share their reads of both matrices.
  template <int Rows>
  int find_deltas(int row) {
    int facilities[Rows];
    Sum* out[Rows];
    for (int k = 0; k < Rows; ++k) facilities[k] = rows_.item(row + k), out[k] = &deltas_[k * x_.stride];
    x_.deltas(facilities, out);
    return Rows;
  }

  // Makes the improving swaps of one row in turn, and tells whether there were any.
  bool visit(int row, const Sum* deltas) {
    int passed = -1;
    for (int rank; (rank = next_improving(deltas, passed)) < x_.n; passed = rank) {
      [[maybe_unused]] int64_t expected = 0;
      assert((expected = x_.score() + deltas[columns_.item(rank)], true));
      x_.swap(rows_.item(row), columns_.item(rank));
      assert(x_.score() == expected);
      find_deltas<1>(row);
      deltas = deltas_.data();
    }
    return passed >= 0;
  }

  // The first rank after `passed` whose swap improves, or n.
  int next_improving(const Sum* deltas, int passed) const {
    const V none = splat<V>(x_.n);
    V first = none;
    for (int j = 0; j < x_.stride; j += kLanes<V>) {
      const V ranks = load<V>(&ranks_[j]), later = ranks > passed ? ranks : none;
      first = min(first, load<V>(deltas + j) < 0 ? later : none);
    }
    return lanes_below(first, none) ? int(lowest_lane(first)) : x_.n;
  }

  Assignment& x_;
  const Stop stop_;
  RandomOrder rows_, columns_;
  Buffer<Sum> deltas_, ranks_;
};

}  // namespace rtgo::qap
