// Simulated annealing on swaps that match an edge. The twin of rtgo_jax/qap/annealing.py.
//
// Each facility's share of the score is kept, so a swap's delta takes one pass over each of the two nodes'
// edges. Most swaps take none: the degrees alone show that they lose too much.
#pragma once

#include <cassert>

#include "sparse/draws.h"
#include "sparse/graph.h"

namespace rtgo::sparse {

struct Traits {
  RTGO_SETTINGS(size, bits, symmetric, has_linear, short_entries);
};

struct AnnealingSettings {
  RTGO_SETTINGS(steps, temperature);
};

class Annealing {
 public:
  Annealing(const Traits& traits, Stop stop)
      : n(traits.size), sides_(traits.symmetric ? 1 : 2), has_linear_(traits.has_linear), prunes_(traits.bits < 64),
        stop_(stop), x_(n), at_(n), shares_(n) {}

  // Lists the run's edges. False if that was cut short, as it can take a second for a large dense problem.
  bool use(const Run* run) {
    const bool is_known = run_ && run_->numbers == run->numbers;
    run_ = run;
    if (is_known) return true;
    flow_ = Graph(*run, 0, n, sides_, stop_);
    distance_ = Graph(*run, 1, n, sides_, stop_);
    for (int side = 0; side < sides_ && !stop_; ++side) {
      edges_[side] = Lists(flow_.bits[side], n);
      flows_[side].clear();
      flows_[side].reserve(edges_[side].nodes.size());
      for (int i = 0; i < n && !stop_; ++i)
        flow_.bits[side].each_in(i, [&](int k) { flows_[side].push_back(flow_.entry(side, i, k)); });
    }
    return !stop_;
  }

  int64_t score(const int32_t* x) const {
    int64_t total = 0;
    for (int i = 0; i < n; ++i) total += linear(i, x[i]) + side_sum(0, i, x[i], x);
    return total;
  }

  void improve(uint32_t key, int32_t* idea) {
    const AnnealingSettings& settings = run_->own<AnnealingSettings>();
    std::copy_n(idea, n, x_.begin());
    for (int i = 0; i < n && !stop_; ++i) at_[x_[i]] = i, shares_[i] = share(i, x_[i]);
    const int length = stage_length(settings.steps);
    for (int step = 0, stage = 0, r = 0; step < settings.steps && !stop_; ++stage) {
      const int heat = heat_in(stage, settings.temperature), end = std::min(settings.steps, step + length);
      for (; step < end && !stop_; ++step, r = r + 1 == n ? 0 : r + 1) try_to_move(r, Draws(key, step), heat);
    }
    std::copy_n(x_.begin(), n, idea);
  }

  const int n;

 private:
  int64_t linear(int i, int l) const { return has_linear_ ? run_->number(2, i, l) : 0; }

  int64_t side_sum(int side, int i, int l, const int32_t* x) const {
    const int first = edges_[side].starts[i], last = edges_[side].starts[i + 1];
    const int16_t* const nodes = edges_[side].nodes.data();
    const int64_t* const flows = flows_[side].data();
    const uint64_t* const near = distance_.bits[side].row(l);
    int64_t sum = 0;
    if (distance_.only_value) {
      for (int e = first; e < last; ++e) sum += flows[e] & -int64_t(Bits::test(near, x[nodes[e]]));
      return sum * distance_.only_value;
    }
    for (int e = first; e < last; ++e)
      if (const int m = x[nodes[e]]; Bits::test(near, m)) sum += flows[e] * distance_.entry(side, l, m);
    return sum;
  }

  // The terms of facility i, if it were at l and all others stayed.
  int64_t share(int i, int l) const {
    const int64_t out = side_sum(0, i, l, x_.data());
    return linear(i, l) + out + (sides_ == 1 ? out : side_sum(1, i, l, x_.data()));
  }

  // No more than `share`. It would overflow where the problem needs 64 bits.
  int64_t lowest_share(int i, int l) const {
    return linear(i, l) - std::min(flow_.sizes[i] * distance_.largest, flow_.largest * distance_.sizes[l]);
  }

  void try_to_move(int r, const Draws& draws, int heat) {
    const Lists &own = flow_.neighbours, &other = distance_.neighbours;
    const int back = sides_ - 1;
    int there = draws.second(n);
    int64_t worth = 0;
    if (own.degree(r) && !draws.anywhere()) {
      const int k = own.nodes[own.starts[r] + draws.first(own.degree(r))], m = x_[k];
      if (other.degree(m)) {
        there = other.nodes[other.starts[m] + draws.second(other.degree(m))];
        const auto product = [&](int side) {
          return std::abs(flow_.value(side, r, k) * distance_.value(side, there, m));
        };
        worth = product(0);
        worth += back ? product(1) : worth;
      }
    }
    const int s = at_[there], here = x_[r];
    if (s == r) return;
    const int64_t allowance = draws.allowance(worth, heat);
    const int64_t between = flow_.value(0, r, s) + flow_.value(back, r, s);
    const int64_t apart = distance_.value(0, here, there) + distance_.value(back, here, there);
    const int64_t known = between * apart - shares_[r] - shares_[s];
    const int64_t floor = prunes_ ? known + lowest_share(s, here) : 0;
    if (prunes_ && floor + lowest_share(r, there) > allowance) return;
    const int64_t moved = share(r, there);
    if (prunes_ && floor + moved > allowance) return;
    const int64_t delta = known + moved + share(s, here);
    if (delta > allowance) return;

    [[maybe_unused]] int64_t expected = 0;
    assert((expected = n > 100 ? 0 : score(x_.data()) + delta, true));
    tell_neighbours(r, here, there);
    tell_neighbours(s, there, here);
    std::swap(x_[r], x_[s]);
    std::swap(at_[here], at_[there]);
    shares_[r] = share(r, there);
    shares_[s] = share(s, here);
    assert(n > 100 || score(x_.data()) == expected);
  }

  void tell_neighbours(int i, int from, int to) {
    for (int side = 0; side < sides_; ++side)
      for (int e = edges_[side].starts[i], last = edges_[side].starts[i + 1]; e < last; ++e) {
        const int k = edges_[side].nodes[e], m = x_[k];
        const int64_t change = distance_.value(side, to, m) - distance_.value(side, from, m);
        shares_[k] += (3 - sides_) * flows_[side][e] * change;
      }
  }

  const int sides_;
  const bool has_linear_, prunes_;
  const Stop stop_;
  const Run* run_ = nullptr;
  Graph flow_, distance_;
  Lists edges_[2];
  std::vector<int64_t> flows_[2];  // of those edges
  std::vector<int32_t> x_, at_;    // each facility's location, and each location's facility
  std::vector<int64_t> shares_;
};

}  // namespace rtgo::sparse
