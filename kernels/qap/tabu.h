// Robust tabu search on a matrix of deltas. The twin of rtgo_jax/qap/tabu.py.
//
// The matrix is stored in strips of one vector's columns, each from row 0 down to its last column:
// the upper triangle, with whole squares on the diagonal. One pass updates it and finds the next move.
#pragma once

#include <cassert>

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
  static constexpr Sum kNoMove = std::numeric_limits<Sum>::max();

 public:
  TabuSearch(Assignment& assignment, Stop stop)
      : x_(assignment), stop_(stop), n_(x_.n), stride_(x_.stride), deltas_(strip(stride_ / kStep)),
        fresh_(2 * stride_), changes_(4 * stride_), until_(size_t(n_) * n_), best_(n_) {}

  // Leaves the best assignment of the walk in place.
  void improve(uint32_t key, const Run& run) {
    const TabuSettings& s = run.own<TabuSettings>();
    std::fill(until_.begin(), until_.end(), 0);
    std::fill(changes_.begin(), changes_.end(), 0);
    for (int i = 0; i < n_ && !stop_; i += 2) refresh(i, std::min(i + 1, n_ - 1));
    x_.get(best_.data());
    excess_ = 0;
    for (step_ = 0; step_ < s.steps && !stop_; ++step_) {
      move_ = {kNoMove, 0, 0};
      x_.sides == 1 ? update_and_choose<1>() : update_and_choose<2>();
      if (move_.delta == kNoMove) break;
      const int r = move_.i, t = move_.j;
      const uint32_t draw = fork(key, step_);
      until(r, r) = step_ + 2 + tenure(draw & 0xffff, s.tenure);
      until(t, t) = step_ + 2 + tenure(draw >> 16, s.tenure);
      [[maybe_unused]] int64_t expected = 0;
      assert((expected = x_.score() + move_.delta, true));
      x_.swap(r, t);
      assert(x_.score() == expected);
      if ((excess_ += move_.delta) <= 0) excess_ = 0, x_.get(best_.data());
      note_changes(r, t);
      refresh(r, t);
    }
    x_.set(best_.data());
  }

 private:
  struct Move {
    Sum delta;
    int i, j;  // i < j
  };

  static size_t strip(int index) { return size_t(index) * (index + 1) / 2 * kStep * kStep; }
  // The cube of a uniform number: mostly short, now and then up to `longest`.
  static int tenure(uint32_t bits, int longest) { return ((bits * bits >> 16) * bits >> 16) * longest >> 16; }
  // The first step at which facility i may go to the present location of j.
  int32_t& until(int i, int j) { return until_[size_t(i) * n_ + x_.locations()[j]]; }
  Sum* flow_change(int side) { return &changes_[2 * side * stride_]; }
  Sum* distance_change(int side) { return flow_change(side) + stride_; }

  // After r and t swap, any other pair's delta grows by (u[i] - u[j]) * (v[i] - v[j]) for each side.
  void note_changes(int r, int t) {
    for (int side = 0; side < x_.sides; ++side)
      for (int j = 0; j < stride_; j += kStep) {
        store(flow_change(side) + j, (x_.flows(side, r, j) - x_.flows(side, t, j)) << (2 - x_.sides));
        store(distance_change(side) + j, x_.placed(side, t, j) - x_.placed(side, r, j));
      }
  }
  template <int Sides>
  static V growth(const Sum* changes, int stride, int i, const V (&columns)[2 * Sides]) {
    V sum = (columns[0] - changes[i]) * (columns[1] - changes[stride + i]);
    if constexpr (Sides == 2) sum += (columns[2] - changes[2 * stride + i]) * (columns[3] - changes[3 * stride + i]);
    return sum;
  }

  // Pairs with r or t are computed anew, less the growth that the next pass will add to them.
  void refresh(int r, int t) {
    Sum* const rows[2] = {&fresh_[0], &fresh_[stride_]};
    x_.template deltas<2>({r, t}, rows);
    const int stride = stride_;
    for (int which = 0; which < 2; ++which) {
      const int i = which ? t : r;
      for (int j = 0; j < stride; j += kStep) {
        V columns[4];
        for (int k = 0; k < 4; ++k) columns[k] = load<V>(&changes_[k * stride + j]);
        const V row = load<V>(rows[which] + j) - (growth<2>(changes_.data(), stride, i, columns) & x_.real(j));
        store(rows[which] + j, row);
        if (i < j + kStep) store(&deltas_[strip(j / kStep) + i * kStep], row);
      }
      Sum *const column = &deltas_[strip(i / kStep) + i % kStep], *const row = rows[which];
      for (int k = 0, end = round_up(i + 1, kStep); k < end; ++k) column[k * kStep] = row[k];
    }
  }

  // Few entries are as good as the move so far, so only those are looked up in the tabu list.
  template <int Sides>
  void update_and_choose() {
    const int stride = stride_, n = n_;
    const Sum* const changes = changes_.data();
    V limit = splat<V>(kNoMove);
    for (int j = 0; j < stride; j += kStep) {
      V columns[2 * Sides];
      for (int k = 0; k < 2 * Sides; ++k) columns[k] = load<V>(changes + k * stride + j);
      const V real = x_.real(j);
      Sum* at = &deltas_[strip(j / kStep)];
      for (int i = 0, end = std::min(n, j + kStep); i < end; ++i, at += kStep) {
        const V deltas = load<V>(at) + (growth<Sides>(changes, stride, i, columns) & real);
        store(at, deltas);
        if (const unsigned hits = lanes_below(deltas == 0 ? limit : deltas, limit); __builtin_expect(hits, 0))
          limit = splat<V>(consider(hits, at, i, j));
      }
    }
  }
  // Returns the new limit. Among equal moves the first pair wins, whatever the order of the pass.
  Sum consider(unsigned hits, const Sum* deltas, int i, int first) {
    for (; hits; hits &= hits - 1) {
      const int j = first + __builtin_ctz(hits);
      const Sum delta = deltas[j - first];
      const bool better = delta < move_.delta || (delta == move_.delta && i < move_.i);
      if (i < j && better && (std::min(until(i, j), until(j, i)) <= step_ || delta < -excess_)) move_ = {delta, i, j};
    }
    return move_.delta == kNoMove ? kNoMove : move_.delta + 1;
  }

  Assignment& x_;
  const Stop stop_;
  const int n_, stride_;
  Buffer<Sum> deltas_, fresh_, changes_;
  Buffer<int32_t> until_, best_;
  int step_ = 0;
  int64_t excess_ = 0;  // the present score less the best of the walk
  Move move_{};
};

}  // namespace rtgo::qap
