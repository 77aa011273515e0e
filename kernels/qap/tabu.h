// Robust tabu search on a matrix of deltas. The twin of rtgo_jax/qap/tabu.py.
//
// The matrix is stored in strips of one vector's columns, each from row 0 down to its last column:
// the upper triangle, with whole squares on the diagonal. One pass updates it and finds the next move.
// The two swapped facilities' own deltas follow from their old ones and one product of a matrix and a vector.
#pragma once

#include <cassert>
#include <numeric>
#include <tuple>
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
  static constexpr Sum kNoMove = std::numeric_limits<Sum>::max();

 public:
  TabuSearch(Assignment& assignment, Stop stop)
      : x_(assignment), stop_(stop), n_(x_.n), stride_(x_.stride), deltas_(strip(stride_ / kStep)),
        fresh_(3 * stride_), changes_(4 * stride_), until_(size_t(n_) * n_), best_(n_), numbers_(stride_) {
    std::iota(numbers_.begin(), numbers_.end(), 0);
  }

  // Leaves the best assignment of the walk in place.
  void improve(uint32_t key, const Run& run) {
    const TabuSettings& s = run.own<TabuSettings>();
    std::fill(until_.begin(), until_.end(), 0);
    std::fill(changes_.begin(), changes_.end(), 0);
    zeros_ = 0;
    for (int i = 0; i < n_ && !stop_; i += 2) survey(i, std::min(i + 1, n_ - 1));
    runners_up_[0] = runners_up_[1] = runners_up_[2] = {};
    x_.get(best_.data());
    excess_ = 0;
    for (step_ = 0; step_ < s.steps && !stop_; ++step_) {
      const bool many_zeros = zeros_ > 3 * n_;
      if (x_.sides == 1) many_zeros ? update_and_choose<1, true>() : update_and_choose<1, false>();
      else many_zeros ? update_and_choose<2, true>() : update_and_choose<2, false>();
      if (move_.delta == kNoMove) break;
      const int r = move_.i, t = move_.j;
      const uint32_t draw = fork(key, step_);
      until(r, r) = step_ + 2 + tenure(draw & 0xffff, s.tenure);
      until(t, t) = step_ + 2 + tenure(draw >> 16, s.tenure);
      [[maybe_unused]] int64_t expected = 0;
      assert((expected = x_.score() + move_.delta, true));
      x_.sides == 1 ? note_swap<1>(r, t) : note_swap<2>(r, t);
      x_.swap(r, t);
      assert(x_.score() == expected);
      if ((excess_ += move_.delta) <= 0) excess_ = 0, x_.get(best_.data());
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

  Sum& delta(int i, int j) { return deltas_[strip(j / kStep) + i * kStep + j % kStep]; }

  // All deltas of two facilities, computed anew.
  void survey(int r, int t) {
    Sum* const rows[2] = {&fresh_[0], &fresh_[stride_]};
    x_.template deltas<2>({r, t}, rows);
    for (int which = 0; which < 2; ++which) {
      const int i = which ? t : r;
      for (int j = i / kStep * kStep; j < stride_; j += kStep) store(&delta(i, j), load<V>(rows[which] + j));
      zeros_ += std::count(rows[which], rows[which] + n_, 0);
    }
  }

  // When r and t swap, any other pair's delta grows by (u[i] - u[j]) * (v[i] - v[j]) for each side.
  template <int Sides>
  static V growth(const Sum* changes, int stride, int i, const V (&columns)[2 * Sides]) {
    V sum = (columns[0] - changes[i]) * (columns[1] - changes[stride + i]);
    if constexpr (Sides == 2) sum += (columns[2] - changes[2 * stride + i]) * (columns[3] - changes[3 * stride + i]);
    return sum;
  }
  Sum growth(int i, int j) {
    Sum sum = 0;
    for (int side = 0; side < x_.sides; ++side)
      sum += (flow_change(side)[i] - flow_change(side)[j]) * (distance_change(side)[i] - distance_change(side)[j]);
    return sum;
  }

  // Before r and t swap: notes u and v, and changes the deltas of the pairs with r or t by all that
  // the next pass's growth will not.
  template <int Sides>
  void note_swap(int r, int t) {
    const int stride = stride_;
    Sum *const preference = &fresh_[0], *const of_r = preference + stride, *const of_t = of_r + stride;
    x_.preference(r, t, preference);
    for (int side = 0; side < Sides; ++side)
      for (int j = 0; j < stride; j += kStep) {
        store(flow_change(side) + j, (x_.flows(side, r, j) - x_.flows(side, t, j)) << (2 - Sides));
        store(distance_change(side) + j, x_.placed(side, r, j) - x_.placed(side, t, j));
      }
    const Sum reversed = -delta(r, t) - growth(r, t);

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
    delta(r, t) = reversed;
  }
  // The entries below the diagonal are not read, and the diagonal stays zero.
  void add_to_pairs(int i, Sum* gains) {
    gains[i] = 0;
    for (int j = i / kStep * kStep; j < stride_; j += kStep)
      store(&delta(i, j), load<V>(&delta(i, j)) + load<V>(gains + j));
    Sum* const column = &delta(0, i);
    for (int k = 0; k < i; ++k) column[k * kStep] += gains[k];
  }

  // Few entries are as good as the move so far, so only those are looked up in the tabu list.
  template <int Sides, bool ManyZeros>
  void update_and_choose() {
    constexpr int kRows = 4;  // which share one test
    const int stride = stride_, n = n_;
    const Sum* const changes = changes_.data();
    begin_choice();
    for (int j = 0; j < stride; j += kStep) {
      V columns[2 * Sides];
      for (int k = 0; k < 2 * Sides; ++k) columns[k] = load<V>(changes + k * stride + j);
      const V real = x_.real(j), never = splat<V>(std::numeric_limits<Sum>::min());
      const V column_numbers = load<V>(&numbers_[j]);
      V limit = real ? splat<V>(this->limit()) : never;
      Sum* at = &deltas_[strip(j / kStep)];
      const auto rows = [&](int first, auto count, auto on_diagonal) {
        V found[count], least = splat<V>(kNoMove);
        for (int k = 0; k < count; ++k) {
          found[k] = load<V>(at + k * kStep) + growth<Sides>(changes, stride, first + k, columns);
          store(at + k * kStep, found[k]);
          if (on_diagonal) found[k] = column_numbers > first + k ? found[k] : kNoMove;
          if (ManyZeros) found[k] = found[k] == 0 ? kNoMove : found[k];
          least = k ? min(least, found[k]) : found[k];
        }
        if (__builtin_expect(lanes_below(least, limit), 0)) {
          uint64_t hits = 0;
          for (int k = 0; k < count; ++k) hits |= uint64_t(lanes_below(found[k], limit)) << k * kStep;
          consider(hits, at, first, j);
          limit = real ? splat<V>(this->limit()) : never;
        }
        at += count * kStep;
      };
      constexpr std::integral_constant<int, std::min(kRows, kStep)> together;
      for (int i = 0; i < j; i += together) rows(i, together, std::false_type{});
      for (int i = j; i < std::min(n, j + kStep); i += together) rows(i, together, std::true_type{});
    }
  }

  // The last pass's other good moves are likely to be good still. They set a limit that spares most look-ups.
  void begin_choice() {
    move_ = {kNoMove, 0, 0};
    for (const Move& last : runners_up_) {
      const Move now = {Sum(delta(last.i, last.j) + growth(last.i, last.j)), last.i, last.j};
      if (last.i < last.j && is_better(now) && is_allowed(now)) move_ = now;
    }
  }
  Sum limit() const { return move_.delta == kNoMove ? kNoMove : move_.delta + 1; }
  // Among equal moves the first pair wins, whatever the order of the pass.
  bool is_better(const Move& move) const {
    return std::tie(move.delta, move.i, move.j) < std::tie(move_.delta, move_.i, move_.j);
  }
  bool is_allowed(const Move& move) {
    return move.delta != 0 &&
           (std::min(until(move.i, move.j), until(move.j, move.i)) <= step_ || move.delta < -excess_);
  }
  void consider(uint64_t hits, const Sum* deltas, int row, int column) {
    for (; hits; hits &= hits - 1) {
      const int at = __builtin_ctzll(hits);
      const Move move = {deltas[at], row + at / kStep, column + at % kStep};
      if (is_better(move) && is_allowed(move)) {
        runners_up_[2] = runners_up_[1], runners_up_[1] = runners_up_[0];
        runners_up_[0] = std::exchange(move_, move);
      }
    }
  }

  Assignment& x_;
  const Stop stop_;
  const int n_, stride_;
  Buffer<Sum> deltas_, fresh_, changes_;
  Buffer<int32_t> until_, best_;
  Buffer<Sum> numbers_;  // 0, 1, 2, ...
  int step_ = 0;
  int64_t excess_ = 0;  // the present score less the best of the walk
  int zeros_ = 0;  // among the deltas when the walk began
  Move move_{}, runners_up_[3];
};

}  // namespace rtgo::qap
