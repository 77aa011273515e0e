// Swaps of neighbouring segments in a shop without waiting. The twin of rtgo_jax/flowshop/variants/segments.py.
#pragma once

#include <cassert>

#include "common/sbx.h"
#include "flowshop/variants/table.h"

namespace rtgo::variants {

struct SegmentsSettings {
  RTGO_SETTINGS(steps, temperature);
};

// The shop as a travelling salesman's cities. City n is the start and the end of the schedule.
struct Cities {
  struct Arc {
    int64_t length;
    int to;
  };

  explicit Cities(const Numbers& numbers)
      : numbers(numbers), n(numbers.traits.size), each(numbers.traits.neighbours), arrival_(n) {
    for (int job = 0; job < n; ++job) arrival_[job] = numbers(job, kTimes) - numbers(job, kPrice);
    for (int from = 0; from <= n; ++from) {
      for (int rank = 0; rank < each; ++rank) {
        const int to = from < n ? numbers.neighbour(from, rank) : numbers(rank, kOpener);
        arcs_.push_back({length(from, to), to});
      }
    }
  }

  int64_t length(int from, int to) const {
    return to == n ? 0 : arrival_[to] + (from == n ? 0 : numbers.setup(0, from, to));
  }
  const Arc* shortest(int from) const { return &arcs_[size_t(from) * each]; }  // in rising order

  const Numbers numbers;
  const int n, each;

 private:
  std::vector<int64_t> arrival_;
  std::vector<Arc> arcs_;
};

class SegmentSearch {
 public:
  SegmentSearch(int n, Stop stop) : n_(n), stop_(stop), tour_(n + 2), place_(n + 1), out_(n + 1) {}

  void improve(const Cities& cities, const Agent& agent) {
    tour_[0] = tour_[n_ + 1] = n_;
    std::copy_n(agent.idea, n_, &tour_[1]);
    for (int k = 0; k <= n_; ++k) place_[tour_[k]] = k, out_[tour_[k]] = cities.length(tour_[k], tour_[k + 1]);
    const SegmentsSettings own = agent.run->own<SegmentsSettings>();
    const int64_t heat = cities.numbers(0, kHeat);
    const uint32_t key = search_key(agent);
    int64_t cost = *agent.score = cities.numbers.cost(agent.idea);
    for (int step = 0; step < own.steps && !stop_; ++step) {
      const int64_t allowed = allowance(fork(key, step), heat, own.temperature, step, own.steps);
      const Swap swap = best_swap(cities, step % (n_ + 1), allowed);
      if (swap.change > allowed) continue;
      carry_out(cities, swap);
      cost += swap.change;
      assert(cost == cities.numbers.cost(&tour_[1]));
      if (cost > *agent.score) continue;
      *agent.score = cost;
      std::copy_n(&tour_[1], n_, agent.idea);
    }
  }

 private:
  struct Swap {
    int64_t change;
    int cuts[3];  // the tour is cut after these places
  };

  int before(int city) const { return city == n_ ? n_ : place_[city] - 1; }

  // The new arcs lead from a to b, from the city before b to c, and from the city before c to the one after a.
  Swap best_swap(const Cities& cities, int a, int64_t allowed) const {
    const int cut = place_[a], after = tour_[cut + 1];
    const auto onward = [&](int place) { return place - cut + (place < cut ? n_ + 1 : 0); };
    Swap best = {kWorst, {}};
    for (const Cities::Arc *b = cities.shortest(a), *end = b + cities.each; b != end; ++b) {
      const int64_t first = b->length - out_[a];
      if (first > allowed) break;
      if (b->to == after) continue;
      const int second_cut = before(b->to), from = tour_[second_cut];
      for (const Cities::Arc *c = cities.shortest(from), *last = c + cities.each; c != last; ++c) {
        const int64_t second = first + c->length - out_[from];
        if (second > allowed) break;
        const int third_cut = before(c->to);
        if (onward(third_cut) <= onward(second_cut)) continue;
        const int64_t change = second + cities.length(tour_[third_cut], after) - out_[tour_[third_cut]];
        if (change < best.change) best = {change, {cut, second_cut, third_cut}};
      }
    }
    return best;
  }

  void carry_out(const Cities& cities, Swap swap) {
    int* const cuts = swap.cuts;
    std::rotate(cuts, std::min_element(cuts, cuts + 3), cuts + 3);
    std::rotate(&tour_[cuts[0] + 1], &tour_[cuts[1] + 1], &tour_[cuts[2] + 1]);
    for (int k = cuts[0] + 1; k <= cuts[2]; ++k) place_[tour_[k]] = k;
    for (int k : {cuts[0], cuts[0] + cuts[2] - cuts[1], cuts[2]})
      out_[tour_[k]] = cities.length(tour_[k], tour_[k + 1]);
  }

  const int n_;
  const Stop stop_;
  std::vector<int32_t> tour_, place_;
  std::vector<int64_t> out_;  // the length of the arc that leaves each city
};

}  // namespace rtgo::variants
