// Algorithm 2 on one machine with set-ups, as which a shop without waiting is stated.
//
// The schedule is a linked list, and lane a is the gap after job a. So a move changes three entries, and only one of
// a job's two rows of delays has to be permuted. The places matter only among ties.
#pragma once

#include <cassert>
#include <numeric>

#include "common/sbx.h"
#include "flowshop/variants/by_delays.h"

namespace rtgo::variants {

// Bit l is set where a[l] <= b[l].
template <class V>
inline unsigned lanes_at_most(V a, V b) {
  if constexpr (sizeof(Element<V>) == 2) return lanes_up_to(a, b);
  else return ~lanes_below(b, a) & ((1u << kLanes<V>) - 1);
}

// Lookups in tables of up to so many entries are unrolled.
template <class V>
constexpr int kShuffled = sizeof(Element<V>) == 2 ? kShortTable<V> / 2 : 0;

// Calls body(entries) for `look_up_short`. In a short table that is a constant, rounded up to whole pairs of vectors.
template <class V, class Body>
inline void with_table_size(int entries, Body body) {
  constexpr int kPair = 2 * kLanes<V>;
  if constexpr (kShuffled<V> > 0) {
    const auto in_pairs = [&](auto pairs) { body(std::integral_constant<int, decltype(pairs)::value * kPair>{}); };
    if (entries <= kShuffled<V>) return with_constant<kShuffled<V> / kPair>((entries + kPair - 1) / kPair, in_pairs);
  }
  body(entries);
}

template <class T>
class TourInsertion {
  using V = Lanes<T>;
  static constexpr int kWide = kLanes<V>;
  static constexpr T kNever = std::numeric_limits<T>::max();

 public:
  TourInsertion(int n, Stop stop)
      : n_(n), padded_(round_up(n + 1, kWide)), stop_(stop), jobs_(n), cities_(padded_ + 2), floors_(padded_, kNever),
        next_(padded_), previous_(padded_), links_(padded_), places_(padded_), costs_(padded_), ties_(padded_ + 2) {
    std::iota(cities_.begin(), cities_.end(), 0);
    std::fill_n(floors_.begin(), n + 1, 0);
  }

  void improve(const Delays<T>& delays, const Agent& agent) {
    take(delays, agent.idea);
    const uint32_t key = search_key(agent);
    int pass = 0;
    for (int64_t before = kWorst; makespan_ < before && !stop_; ++pass) {
      before = makespan_;
      jobs_.draw(fork(key, 2 * pass), n_);
      const uint32_t ties = fork(key, 2 * pass + 1);
      with_table_size<V>(n_ + 1, [&](auto entries) {
        for (int step = 0; step < n_; ++step) insert(delays, entries, jobs_.item(step), ties, step);
      });
    }
    for (int job = 0; job < n_; ++job) agent.idea[places_[job] - 1] = job;
    *agent.score = makespan_;
    assert(makespan_ == Numbers(*agent.run).cost(agent.idea));
  }

 private:
  // Job n has place 0.
  void take(const Delays<T>& delays, const int32_t* order) {
    makespan_ = 0;
    for (int k = 0, from = n_; k <= n_; ++k) {
      const int to = k < n_ ? order[k] : n_;
      next_[from] = to;
      previous_[to] = from;
      places_[from] = k;
      links_[from] = delays.between(from, to);
      makespan_ += links_[from] + (k < n_ ? delays.times[to] : 0);
      from = to;
    }
  }

  template <class Entries>
  void insert(const Delays<T>& delays, Entries entries, T job, uint32_t key, int step) {
    const T from = previous_[job], to = next_[job], bridge = delays.between(from, to), now = makespan_;
    const T without = now - links_[from] - links_[job] + bridge;
    const T *const into = &delays.before[delays.at(job, 0)], *const onward = &delays.after[delays.at(job, 0)];
    const T *const next = next_.data(), *const links = links_.data();
    const T *const cities = cities_.data(), *const floors = floors_.data();
    T* const costs = costs_.data();
    const int padded = padded_;
    V best = splat<V>(kNever);
    const bool is_short = entries <= kShortTable<V>;
    if (!is_short) permute(costs, onward, next, padded);
    for (int a = 0; a < padded; a += kWide) {
      const V after = load<V>(next + a), city = load<V>(cities + a);
      const V out = is_short ? look_up_short(onward, entries, after) : load<V>(costs + a);
      V floor = after == job ? splat<V>(kNever) : load<V>(floors + a);
      floor = city == job ? splat<V>(kNever) : floor;
      const V cost = max<V>(without + load<V>(into + a) - load<V>(links + a) + out, floor);
      store(costs + a, cost);
      best = min(best, cost);
    }
    if (!lanes_at_most(best, splat<V>(now))) return;
    makespan_ = lowest_lane(best);
    const T target = choose(from, makespan_ == now, fork(key, step));
    if (target != from) carry_out(delays, job, target);
  }

  // The job after which the moved one goes. It comes from after `from`.
  T choose(T from, bool may_stay, uint32_t bits) {
    int32_t* const ties = ties_.data();
    int count = may_stay;
    ties[0] = from;
    for (int a = 0; a < padded_; a += 64) {
      uint64_t tied = 0;
      for (int l = 0; l < 64 && a + l < padded_; l += kWide)
        tied |= uint64_t(lanes_at_most(load<V>(&costs_[a + l]), splat<V>(makespan_))) << l;
      const auto note = [&] {
        ties[count] = a + __builtin_ctzll(tied | uint64_t(1) << 63);
        count += tied != 0;
        tied &= tied - 1;
      };
      note();  // up to two ties, which is usual, take no branch
      do note();
      while (tied);
    }
    const int pick = below(bits, count);
    const auto earlier = [&](int a, int b) { return places_[a] < places_[b]; };
    if (count <= 2) return ties[pick ^ earlier(ties[count - 1], ties[0])];
    std::nth_element(ties, ties + pick, ties + count, earlier);
    return ties[pick];
  }

  // Whole vectors are written, since a load would have to wait for single entries.
  void carry_out(const Delays<T>& delays, T job, T target) {
    T *const next = next_.data(), *const links = links_.data(), *const places = places_.data();
    const T from = previous_[job], to = next[job], after = next[target];
    const T bridge = delays.between(from, to), out = delays.between(job, after);
    const T in = delays.before[delays.at(job, target)];  // this row is in the cache
    const T source = places[job], place = places[target] + (places[target] < source);
    previous_[to] = from;
    previous_[job] = target;
    previous_[after] = job;
    const T* const cities = cities_.data();
    for (int a = 0, padded = padded_; a < padded; a += kWide) {
      const V city = load<V>(cities + a);
      const auto patch = [&](T* row, T at_from, T at_target, T at_job) {
        V found = city == from ? splat<V>(at_from) : load<V>(row + a);
        found = city == target ? splat<V>(at_target) : found;
        store(row + a, city == job ? splat<V>(at_job) : found);
      };
      patch(next, to, job, after);
      patch(links, bridge, in, out);
      V moved = load<V>(places + a);
      moved = moved > source ? moved - 1 : moved;
      moved = moved >= place ? moved + 1 : moved;
      store(places + a, city == job ? splat<V>(place) : moved);
    }
  }

  const int n_, padded_;
  const Stop stop_;
  RandomOrder jobs_;
  Buffer<T> cities_, floors_;  // each lane's job, and kNever in the lanes that have none
  Buffer<T> next_, previous_, links_, places_, costs_;
  Buffer<int32_t> ties_;
  T makespan_ = 0;
};

}  // namespace rtgo::variants
