// Robust tabu search on a matrix of deltas. The twin of rtgo_jax/qap/tabu.py.
//
// The matrix is stored in strips of one vector's columns, each from its first column's row down to the last row:
// the lower triangle, with whole squares on the diagonal. One pass without branches updates it and finds the least
// entry of each column. The two swapped facilities' own deltas follow from their old ones and one product of a matrix
// and a vector.
//
// The few tabu pairs that would win are hidden: their entries are raised to kNoMove for as long as they stay tabu.
#pragma once

#include <cassert>
#include <numeric>
#include <utility>

#include "common/call.h"
#include "common/hashing.h"
#include "common/lanes.h"

namespace rtgo::qap {

struct TabuSettings {
  RTGO_SETTINGS(steps, tenure);
};

template <class Assignment>
class TabuSearch {
  using Sum = typename Assignment::Sum;
  using V = typename Assignment::V;
  static constexpr int kStep = kLanes<V>;
  static constexpr int kRows = kWidest == 64 ? 4 : 2;  // that are surveyed together
  static constexpr int kMostHidden = 63;
  static constexpr Sum kNoMove = std::numeric_limits<Sum>::max();

 public:
  TabuSearch(Assignment& assignment, Stop stop)
      : x_(assignment), stop_(stop), n_(x_.n), stride_(x_.stride), columns_(stride_), fresh_(kRows * stride_),
        changes_(5 * stride_), least_(stride_), numbers_(stride_), until_(size_t(n_) * n_), best_(n_) {
    std::iota(numbers_.begin(), numbers_.end(), 0);
    size_t size = 0;
    for (int j = 0; j < stride_; j += kStep) {
      std::iota(&columns_[j], &columns_[j] + kStep, size - size_t(j) * kStep);
      size += size_t(n_ - j) * kStep;
    }
    deltas_.resize(size);
  }

  // Leaves the best assignment of the walk in place.
  void improve(uint32_t key, const Run& run) {
    std::fill(until_.begin(), until_.end(), 0);
    std::fill(changes_.begin(), changes_.end(), 0);
    for (int i = 0; i < n_ && !stop_; i += kRows) survey(i);
    x_.get(best_.data());
    const TabuSettings& settings = run.own<TabuSettings>();
    x_.sides == 1 ? walk<1>(key, settings) : walk<2>(key, settings);
    x_.set(best_.data());
  }

 private:
  struct Move {
    Sum delta;
    int i, j;  // i < j
  };
  template <int Sides>
  struct Row {
    V u[Sides], v[Sides];  // of one facility, in all lanes
  };
  struct Hidden {
    int i, j;
    int until;   // the step at which it is free
    Sum raised;  // the entry less the delta
  };

  template <int Sides>
  void walk(uint32_t key, const TabuSettings& settings) {
    excess_ = hidden_count_ = zeros_met_ = 0;
    for (step_ = 0; step_ < settings.steps && !stop_; ++step_) {
      const bool many_zeros = zeros_met_ > step_ / 8 + 4;  // skipping them in the pass is then quicker than in `choose`
      many_zeros ? update<Sides, true>() : update<Sides, false>();
      const auto [change, r, t] = choose();
      if (change == kNoMove) break;
      const uint32_t draw = fork(key, step_);
      const int r_until = until(r, r) = step_ + 2 + tenure(draw & 0xffff, settings.tenure);
      const int t_until = until(t, t) = step_ + 2 + tenure(draw >> 16, settings.tenure);
      note_swap<Sides>(r, t);
#ifdef NDEBUG
      x_.swap_locations(r, t);
#else
      const int64_t expected = x_.score() + change;
      x_.swap(r, t);
      assert(x_.score() == expected);
#endif
      if ((excess_ += change) <= 0) excess_ = 0, x_.get(best_.data());
      keep_hidden<Sides>({r, t, std::min(r_until, t_until), 0});
    }
  }

  // The cube of a uniform number: mostly short, now and then up to `longest`.
  static int tenure(uint32_t bits, int longest) { return ((bits * bits >> 16) * bits >> 16) * longest >> 16; }
  // The first step at which facility i may go to the present location of j.
  int32_t& until(int i, int j) { return until_[size_t(i) * n_ + x_.locations()[j]]; }
  Sum* flow_change(int side) { return &changes_[side * stride_]; }
  Sum* distance_change(int side) { return &changes_[(2 + side) * stride_]; }

  Sum& entry(int column, int row) { return deltas_[columns_[column] + size_t(row) * kStep]; }

  // The rows of some facilities from `first` on, computed anew.
  void survey(int first) {
    int facilities[kRows];
    Sum* rows[kRows];
    for (int k = 0; k < kRows; ++k) facilities[k] = std::min(first + k, n_ - 1), rows[k] = &fresh_[k * stride_];
    x_.deltas(facilities, rows, round_up(facilities[kRows - 1] + 1, kStep));
    for (int k = 0; k < kRows; ++k)
      for (int j = 0; j <= facilities[k]; j += kStep) store(&entry(j, facilities[k]), load<V>(rows[k] + j));
  }

  // When r and t swap, any other pair's delta grows by (u[i] - u[j]) * (v[i] - v[j]) for each side.
  template <int Sides>
  Sum growth(int i, int j) {
    Sum sum = 0;
    for (int side = 0; side < Sides; ++side)
      sum += (flow_change(side)[i] - flow_change(side)[j]) * (distance_change(side)[i] - distance_change(side)[j]);
    return sum;
  }

  // Before r and t swap: notes u and v, and changes the deltas of the pairs with r or t by all that
  // the next pass's growth will not.
  template <int Sides>
  void note_swap(int r, int t) {
    const int stride = stride_;
    Sum *const of_r = &fresh_[0], *const of_t = of_r + stride;
    const Sum* const preference = distance_change(Sides);
    x_.template compare_locations<Sides>(r, t, distance_change(0));
    for (int side = 0; side < Sides; ++side)
      for (int j = 0; j < stride; j += kStep)
        store(flow_change(side) + j, (x_.flows(side, r, j) - x_.flows(side, t, j)) << (2 - Sides));
    const Sum reversed = -entry(r, t) - growth<Sides>(r, t);

    // Flows and distances count in both directions here.
    const Sum between = distance_change(0)[t] - distance_change(0)[r];
    const Sum shared_flow = flow_change(0)[t] + (Sides == 2 ? flow_change(1)[t] : 0);
    const Sum r_gain = -preference[r] - between * shared_flow, t_gain = preference[t] - between * shared_flow;
    for (int j = 0; j < stride; j += kStep) {
      const V r_flow = x_.flows(0, r, j) + x_.flows(Sides - 1, r, j);
      const V t_flow = x_.flows(0, t, j) + x_.flows(Sides - 1, t, j);
      const V closer = load<V>(distance_change(0) + j) + load<V>(distance_change(Sides - 1) + j);
      const V common = load<V>(preference + j) - (r_flow - t_flow) * between;
      store(of_r + j, r_gain + common - r_flow * closer);
      store(of_t + j, t_gain - common + t_flow * closer);
    }
    add_to_pairs(r, of_r);
    add_to_pairs(t, of_t);
    entry(r, t) = reversed;
  }
  // The entries on and above the diagonal are never read.
  void add_to_pairs(int i, const Sum* gains) {
    for (int j = 0; j < i; j += kStep) store(&entry(j, i), load<V>(&entry(j, i)) + load<V>(gains + j));
    Sum* const column = &entry(i, i);
#pragma GCC unroll 4
    for (int k = 1, count = n_ - i; k < count; ++k) column[k * kStep] += gains[i + k];
  }

  // After a swap: sets the hidden entries so that the next pass leaves them at kNoMove, or at their deltas if they
  // may have become free.
  template <int Sides>
  void keep_hidden(const Hidden& swapped) {
    const int count = hidden_count_, next_step = step_ + 1;
    const int64_t record = -excess_;
    int kept = 0;
    const auto review = [&](Hidden pair, bool unmoved) {
      Sum& stored = entry(pair.i, pair.j);
      const Sum before = stored - pair.raised, delta = before + growth<Sides>(pair.i, pair.j);
      const bool stays = unmoved & (pair.until > next_step) & (delta >= record);
      pair.raised = (kNoMove - delta) & -Sum(stays);
      stored = before + pair.raised;
      hidden_[kept] = pair;
      kept += stays;
    };
    for (int k = 0; k < count; ++k) {
      const Hidden pair = hidden_[k];
      review(pair, (pair.i != swapped.i) & (pair.i != swapped.j) & (pair.j != swapped.i) & (pair.j != swapped.j));
    }
    review(swapped, true);
    hidden_count_ = std::min(kept, kMostHidden);
    if (kept > kMostHidden) entry(swapped.i, swapped.j) -= hidden_[kMostHidden].raised;
  }

  // One strip in a pass, which goes down its rows.
  template <int Sides, bool SkipZeros>
  struct Strip {
    Strip(TabuSearch& search, int first) : at(&search.entry(first, first)) {
      for (int side = 0; side < Sides; ++side) {
        u[side] = load<V>(search.flow_change(side) + first);
        v[side] = load<V>(search.distance_change(side) + first);
      }
    }
    // Updates the next row, and gives its deltas.
    V next(const Row<Sides>& row) {
      V found = load<V>(at);
      for (int side = 0; side < Sides; ++side) found += (u[side] - row.u[side]) * (v[side] - row.v[side]);
      store(at, found);
      at += kStep;
      return SkipZeros ? (found == 0 ? kNoMove : found) : found;
    }
    void add(const Row<Sides>& row) { least = min(least, next(row)); }
    // In the square on the diagonal only some lanes are pairs.
    void add(const Row<Sides>& row, V pairs) {
      const V found = next(row);
      least = pairs ? min(least, found) : least;
    }

    Sum* at;
    V u[Sides], v[Sides];
    V least = splat<V>(kNoMove);
  };

  // Adds the growth to all entries, and notes the least of each column. Two strips share each row's broadcasts.
  template <int Sides, bool SkipZeros>
  void update() {
    const int stride = stride_, n = n_;
    const Sum *const u = flow_change(0), *const v = distance_change(0);
    const auto row = [&](int i) {
      Row<Sides> both;
      for (int side = 0; side < Sides; ++side)
        both.u[side] = splat<V>(u[side * stride + i]), both.v[side] = splat<V>(v[side * stride + i]);
      return both;
    };
    const V lanes = load<V>(numbers_.data());
    for (int j = 0; j < stride; j += 2 * kStep) {
      Strip<Sides, SkipZeros> left(*this, j);
      const int second = j + kStep;
      if (second >= n) {
        for (int i = j; i < n; ++i) left.add(row(i), lanes < i - j);
        store(&least_[j], left.least);
        break;
      }
#pragma GCC unroll 16
      for (int k = 0; k < kStep; ++k) left.add(row(j + k), lanes < k);
      Strip<Sides, SkipZeros> right(*this, second);
      if (second + kStep <= n) {
#pragma GCC unroll 16
        for (int k = 0; k < kStep; ++k) {
          const Row<Sides> both = row(second + k);
          left.add(both), right.add(both, lanes < k);
        }
      } else {
        for (int i = second; i < n; ++i) {
          const Row<Sides> both = row(i);
          left.add(both), right.add(both, lanes < i - second);
        }
      }
#pragma GCC unroll 2
      for (int i = second + kStep; i < n; ++i) {
        const Row<Sides> both = row(i);
        left.add(both), right.add(both);
      }
      store(&least_[j], left.least), store(&least_[second], right.least);
    }
  }

  // The first of the best allowed moves.
  Move choose() {
    for (;;) {
      V lowest = load<V>(&least_[0]), columns = load<V>(&numbers_[0]);
      for (int j = kStep; j < stride_; j += kStep) {
        const V least = load<V>(&least_[j]);
        columns = least < lowest ? load<V>(&numbers_[j]) : columns;
        lowest = min(lowest, least);
      }
      const Sum delta = lowest_lane(lowest);
      if (delta == kNoMove) return {kNoMove, 0, 0};
      const int i = lowest_lane(lowest == delta ? columns : n_);
      zeros_met_ += delta == 0;
      if (const int j = delta == 0 ? 0 : first_allowed(i, delta)) return {delta, i, j};
      least_[i] = least_above(i, delta);
    }
  }
  // The first facility after i whose swap with it has this delta and is allowed, or 0. Tabu ones get hidden.
  int first_allowed(int i, Sum delta) {
    Sum* at = &entry(i, i);
    for (int j = i + 1, n = n_; j < n; ++j) {
      at += kStep;
      if (__builtin_expect(*at != delta, 1)) continue;
      const int free_at = std::min(until(i, j), until(j, i));
      if (free_at <= step_ || delta < -excess_) return j;
      if (hidden_count_ == kMostHidden) continue;
      hidden_[hidden_count_++] = {i, j, free_at, kNoMove - delta};
      *at = kNoMove;
    }
    return 0;
  }
  // The least entry of column i that is above `delta`.
  Sum least_above(int i, Sum delta) {
    const int first = i / kStep * kStep;
    V least = splat<V>(kNoMove);
    for (int j = i + 1; j < n_; ++j) {
      const V found = load<V>(&entry(first, j));
      least = min(least, found > delta ? found : kNoMove);
    }
    return least[i - first];
  }

  Assignment& x_;
  const Stop stop_;
  const int n_, stride_;
  std::vector<size_t> columns_;  // where each column's row 0 would be
  Buffer<Sum> deltas_, fresh_, changes_;
  Buffer<Sum> least_;    // of each column
  Buffer<Sum> numbers_;  // 0, 1, 2, ...
  Buffer<int32_t> until_, best_;
  int step_ = 0;
  int64_t excess_ = 0;  // the present score less the best of the walk
  int zeros_met_ = 0;   // times that a swap which changes nothing was the best
  int hidden_count_ = 0;
  Hidden hidden_[kMostHidden + 1];
};

}  // namespace rtgo::qap
