// Algorithm 2 for one agent at a time, with the places of its schedule in the lanes.
//
// Each lane holds a run of consecutive slots, one in each of `depth` vectors. Slot 0 and those past the
// last job are empty. A job that is taken out is given no time, so nothing has to be moved for it.
// On one machine, an operation ends at the highest sum of an earlier arrival and the work since then.
// That is a running maximum: down the vectors, and then once across the lanes.
#pragma once

#include <cassert>

#include "flowshop/insertion_round.h"
#include "flowshop/objective.h"

namespace rtgo::flowshop {

template <class V>
class InsertionAlone {
  using T = Element<V>;
  static constexpr int kCount = kLanes<V>;
  static constexpr int kInRegisters = 4;  // vectors of a machine

 public:
  static int depth_for(int n) { return n / kCount + 1; }
  // The steps that take as long here as one step of a whole vector of agents, fitted to measurements.
  static int steps_per_round(int n) {
    constexpr int kFixedCost = kWidest == 64 && sizeof(T) == 2 ? 46 : 14;  // AVX-512's masks make a round cheap
    return std::max(1, 4 * n / (5 * depth_for(n) + kFixedCost));
  }

  InsertionAlone(Shop<T>& shop, Stop stop)
      : shop_(shop), stop_(stop), n_(shop.n), m_(shop.m), depth_(depth_for(n_)), order_(n_), slots_(depth_ + 1),
        left_(size_t(m_) * (depth_ + 1)), heads_(size_t(m_ + 1) * depth_), tails_(size_t(m_ + 1) * (depth_ + 1)),
        spans_(depth_), slot_of_(depth_ * kCount) {
    for (int k = 0; k <= depth_; ++k)
      for (int l = 0; l < kCount; ++l) lane(slots_[k], l) = T(l * depth_ + k);
  }

  // Where an agent's search stands.
  struct Progress {
    int pass = 0, step = 0;
    T before = 0;  // the makespan when the pass began, unless it begins now
  };

  // Makes the rest of a search, and gives the makespan.
  int64_t improve(uint32_t key, int32_t* idea, Progress at = {}) {
    take_up(idea);
    do {
      if (at.step == 0) at.before = makespan_;
      order_.draw(fork(key, 2 * at.pass), n_);
      const uint32_t ties = fork(key, 2 * at.pass + 1);
      if (depth_ > kInRegisters) make_pass<0>(ties, at.step);
      else with_constant<kInRegisters>(depth_, [&](auto depth) { make_pass<depth>(ties, at.step); });
      at.step = 0, ++at.pass;
    } while (makespan_ != at.before && !stop_);
    for (int job = 0; job < n_; ++job) idea[slot_of_[job] - 1] = job;
    assert(shop_.makespan(idea) == int64_t(makespan_));
    return makespan_;
  }

 private:
  void take_up(const int32_t* idea) {
    const int depth = depth_;
    std::fill(left_.begin(), left_.end(), V{});
    for (int slot = n_; slot >= 0; --slot) {
      const int l = slot / depth, k = slot % depth;
      V* left = &left_[k];
      for (int j = 0, m = m_; j < m; ++j, left += depth + 1) {
        lane(left[0], l) = lane(left[1], l) + (slot ? shop_.times(idea[slot - 1])[j] : 0);
        if (k == 0 && l > 0) lane(left[depth], l - 1) = lane(left[0], l);
      }
      if (slot) slot_of_[idea[slot - 1]] = T(slot);
    }
    makespan_ = T(shop_.makespan(idea));
  }

  // `Fixed` is the depth, or 0 if that is too great for the registers.
  template <int Fixed>
  void make_pass(uint32_t ties, int step) {
    for (; step < n_ && !stop_; ++step) {
      const int job = order_.item(step), from = slot_of_[job];
      const T* const own = shop_.times(job);
      find_heads_and_tails<Fixed>(splat<V>(T(from)), own);
      const int depth = Fixed ? Fixed : depth_;
      for (int k = 0; k < depth; k += kInRegisters)
        with_constant<kInRegisters>(depth - k, [&](auto count) { find_spans<count>(k, depth, T(from), own); });
      const int after = choose_gap(depth, fork(ties, step));
      const int to = after < from ? after + 1 : after;
      if (to > from) move<1>(depth, from, to, own);
      if (to < from) move<-1>(depth, from, to, own);
    }
  }

  // Heads go through the machines forwards and tails backwards, in one loop, so that their waits overlap.
  template <int Fixed>
  void find_heads_and_tails(V from, const T* own) {
    const int depth = Fixed ? Fixed : depth_, m = m_;
    const V *__restrict const slots = slots_.data(), *__restrict const all_left = left_.data();
    V *__restrict head = heads_.data(), *__restrict tail = &tails_[size_t(m) * (depth + 1)];
    V held_head[kInRegisters] = {}, held_tail[kInRegisters] = {};
    for (int j = 0, back = m - 1; j < m; ++j, --back, head += depth, tail -= depth + 1) {
      const V *const front_row = all_left + j * (depth + 1), *const back_row = all_left + back * (depth + 1);
      const V front_time = splat<V>(own[j]), back_time = splat<V>(own[back]);
      const V total = splat<V>(back_row[0][0]) - back_time;
      const auto left = [&](int k) { return front_row[k] - (front_time & V(slots[k] <= from)); };
      const auto done = [&](int k) { return total - back_row[k] + (back_time & V(slots[k] <= from)); };
      V *const new_head = head + depth, *const new_tail = tail - (depth + 1);
      V *const forwards = Fixed ? held_head : new_head, *const backwards = Fixed ? held_tail : new_tail;
      const V *const arrivals = Fixed ? held_head : head, *const departures = Fixed ? held_tail : tail;

      V highest{};
      for (int k = 0; k < depth; ++k) forwards[k] = highest = max(highest, V(arrivals[k] + left(k)));
      const V earlier = highest_of_lanes<-1>(highest);
      highest = V{};
      for (int k = depth - 1; k >= 0; --k) backwards[k] = highest = max(highest, V(departures[k] + done(k + 1)));
      const V later = highest_of_lanes<1>(highest);

      for (int k = 0; k < depth; ++k) new_head[k] = forwards[k] = max(earlier, forwards[k]) - left(k + 1);
      for (int k = 0; k < depth; ++k) new_tail[k] = backwards[k] = max(later, backwards[k]) - done(k);
      new_tail[depth] = max(later, done(depth)) - done(depth);  // the last lane has no later one
    }
  }

  // Taillard's evaluation of the gap after each slot. The gap after `from` is the one before it again.
  template <int Count>
  void find_spans(int first, int depth, T from, const T* own) {
    const V *head = &heads_[depth + first], *tail = &tails_[first + 1];
    V inserted[Count] = {}, span[Count] = {};
    for (int j = 0, m = m_; j < m; ++j, head += depth, tail += depth + 1)
      for (int k = 0; k < Count; ++k) {
        inserted[k] = max(inserted[k], head[k]) + own[j];
        span[k] = max(span[k], V(inserted[k] + tail[k]));
      }
    const V none = splat<V>(std::numeric_limits<T>::max());
    for (int k = 0; k < Count; ++k) {
      const V slots = slots_[first + k];
      const auto is_no_gap = (slots == from) | (slots > T(n_));
      spans_[first + k] = is_no_gap ? none : span[k];
    }
  }

  // The slot before one of the best gaps, at random.
  int choose_gap(int depth, uint32_t bits) {
    V* const spans = spans_.data();
    V least = spans[0], ties{};
    for (int k = 1; k < depth; ++k) least = min(least, spans[k]);
    const T best = makespan_ = lowest_lane(least);
    for (int k = 0; k < depth; ++k) ties -= V(spans[k] == best);
    const V earlier = sum_of_earlier_lanes(ties);
    const T chosen = T(below(bits, int(V(earlier + ties)[kCount - 1])));
    V slot = splat<V>(std::numeric_limits<T>::max()), seen = earlier;
    for (int k = 0; k < depth; ++k) {
      const auto is_best = spans[k] == best;
      slot = (is_best & (seen == chosen)) ? slots_[k] : slot;
      seen -= V(is_best);
    }
    return int(lowest_lane(slot));
  }

  // Moves a job to a later slot (Way 1) or an earlier one (Way -1).
  template <int Way>
  void move(int depth, int from, int to, const T* own) {
    const V low = splat<V>(T(std::min(from, to))), high = splat<V>(T(std::max(from, to)));
    const V* const slots = slots_.data();
    V* left = left_.data();
    for (int j = 0, m = m_; j < m; ++j, left += depth + 1) {
      const V time = splat<V>(T(Way * own[j]));
      V before = next_lane<-1>(left[depth - 1]);
      for (int k = 0; k < depth; ++k) {
        const V old = left[k], neighbour = Way > 0 ? left[k + 1] : before;
        const auto changes = (slots[k] > low) & (slots[k] <= high);
        left[k] = changes ? neighbour + time : old;
        before = old;
      }
      left[depth] = next_lane<1>(left[0]);
    }
    for (T *at = slot_of_.data(), *end = at + depth * kCount; at != end; at += kCount) {
      const V slot = load<V>(at);
      const auto is_passed = (slot >= low) & (slot <= high);
      const V shifted = is_passed ? slot - T(Way) : slot;
      store(at, slot == T(from) ? splat<V>(T(to)) : shifted);
    }
  }

  Shop<T>& shop_;
  const Stop stop_;
  const int n_, m_, depth_;
  RandomOrder order_;
  // A row of depth + 1 vectors ends with the first slot of each next lane.
  Buffer<V> slots_, left_;   // the slots' numbers, and each machine's work from a slot on
  Buffer<V> heads_, tails_;  // when a slot ends, and the time from its start on; one more machine is all zeros
  Buffer<V> spans_;
  Buffer<T> slot_of_;
  T makespan_ = 0;
};

}  // namespace rtgo::flowshop
