// Makespans of all insertions in O(n) on one machine with set-ups, as which a shop without waiting is stated.
// A move changes three set-ups, whatever the length of its block. The places are in the lanes.
#pragma once

#include "flowshop/variants/move.h"
#include "flowshop/variants/table.h"

namespace rtgo::variants {

inline bool has_delays(const Traits& shop) {
  return !shop.sums && shop.machines == 1 && shop.planes && !shop.released && !shop.skips;
}

// Job n stands for the start and the end. Sums wrap, but every makespan fits.
template <class T>
struct Delays {
  explicit Delays(const Numbers& numbers)
      : n(numbers.traits.size), stride(round_up(n + 1, kLanes<Lanes<T>>)), times(n),
        rows(n + 1, numbers.families() * stride),
        after(size_t(numbers.families() + 1) * stride + 2 * kLanes<Lanes<T>>), before(after) {
    for (int job = 0; job < n; ++job) times[job] = numbers(job, kTimes), rows[job] = numbers.family(job) * stride;
    for (int family = 0; family < numbers.families(); ++family) {
      for (int job = 0; job < n; ++job) {
        after[family * stride + job] = numbers.entry(0, family, numbers.family(job));
        before[family * stride + job] = numbers.entry(0, numbers.family(job), family);
      }
    }
  }
  size_t at(int job, int other) const { return size_t(rows[job]) + other; }
  T between(int from, int to) const { return after[at(from, to)]; }

  const int n, stride;
  Buffer<T> times;
  std::vector<int32_t> rows;  // where the row of each job's family begins
  Buffer<T> after, before;    // a row has the set-ups from its family to each job, and those back
};

// Gap g lies before job g of the whole schedule. The gaps past the block stand for the places g - block.
template <class T>
class ByDelays : public Evaluator {
  using V = Lanes<T>;
  static constexpr int kWide = kLanes<V>;
  static constexpr T kNever = std::numeric_limits<T>::max();

 public:
  ByDelays(const Traits& shop, Shared<Delays<T>>& all)
      : n_(shop.size), all_(all), tour_(n_ + 2 + 2 * kWide, n_), links_(tour_), costs_(tour_) {
    for (int l = 0; l < kWide; ++l) lane_[l] = l;
  }

  int capacity() const override { return 1; }
  void use(const Run& run) override { delays_ = all_.of(run); }

  void answer(Move* const* moves, int) override {
    Move& move = *moves[0];
    const Delays<T>& delays = *delays_;
    if (!move.same_order) take(move);
    const T* const jobs = &tour_[1];
    const int source = move.source, end = source + move.block, head = jobs[source], tail = jobs[end - 1];
    const T without = makespan_ - links_[source] - links_[end] + delays.between(jobs[source - 1], jobs[end]);

    const int first = move.first, last = move.last + move.block;
    const T *const into = &delays.before[delays.at(head, 0)], *const onward = &delays.after[delays.at(tail, 0)];
    V best = splat<V>(kNever);
    for (int gap = first / kWide * kWide; gap <= last; gap += kWide) {
      const V at = lane_ + T(gap);
      V cost = without - load<V>(&links_[gap]) + look_up(into, n_ + 1, load<V>(jobs + gap - 1)) +
               look_up(onward, n_ + 1, load<V>(jobs + gap));
      cost = (at >= T(source)) & (at <= T(end)) ? splat<V>(kNever) : cost;
      if (move.may_stay) cost = at == T(source) ? splat<V>(makespan_) : cost;
      cost = (at >= T(first)) & (at <= T(last)) ? cost : splat<V>(kNever);
      store(&costs_[gap], cost);
      best = min(best, cost);
    }
    move.cost = lowest_lane(best);
    if (move.cost > move.ceiling) return;
    const int gap = choose(first, last, move.cost, move.bits);
    move.target = gap > source ? gap - move.block : gap;
  }

 private:
  void take(const Move& move) {
    const Delays<T>& delays = *delays_;
    T *const tour = tour_.data(), *const links = links_.data(), makespan = 0;
    std::copy_n(move.order, move.count, tour + 1);
    tour[move.count + 1] = n_;
    for (int gap = 0, count = move.count; gap <= count; ++gap) links[gap] = delays.between(tour[gap], tour[gap + 1]);
    for (int k = 0; k < move.count && move.now == kWorst; ++k) makespan += links[k] + delays.times[move.order[k]];
    makespan_ = move.now == kWorst ? makespan : move.now;
  }

  int choose(int first, int last, T best, uint32_t bits) const {
    V ties{}, lowest = splat<V>(kNever);
    for (int gap = first / kWide * kWide; gap <= last; gap += kWide) {
      const auto tied = load<V>(&costs_[gap]) == best;
      ties -= V(tied);
      lowest = min(lowest, tied ? lane_ + T(gap) : splat<V>(kNever));
    }
    int gap = lowest_lane(lowest);
    for (int pick = below(bits, (ties + sum_of_earlier_lanes(ties))[kWide - 1]); pick;) pick -= costs_[++gap] == best;
    return gap;
  }

  V lane_;
  const int n_;
  Shared<Delays<T>>& all_;
  std::shared_ptr<const Delays<T>> delays_;
  Buffer<T> tour_, links_, costs_;
  T makespan_ = 0;
};

}  // namespace rtgo::variants
