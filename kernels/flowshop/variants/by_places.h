// The costs of all insertions in any variant, with a place in each lane.
//
// A lane starts from the unchanged jobs before its place, and runs the block and then the jobs after it. If every
// machine is then at least d later than without the block, so is every job still to come. That bounds a sum from
// below, and the lanes stop once none of them can be the best.
#pragma once

#include "flowshop/variants/rest.h"

namespace rtgo::variants {

template <class T, class Cost>
class ByPlaces : public Evaluator {
  using V = Lanes<T>;
  using Signed = Lanes<std::make_signed_t<T>>;
  using Costs = Lanes<Cost>;
  using Schedule = Rest<T, Cost>;
  static constexpr int kWide = kLanes<V>, kParts = Schedule::kParts, kEach = kLanes<Costs>;
  static constexpr int kAtOnce = 4;  // jobs between two bounds; their chains of max and add overlap
  static constexpr Cost kNever = std::numeric_limits<Cost>::max();

 public:
  ByPlaces(const Traits& shop, Shared<Table<T>>& tables)
      : shop_(shop), m_(shop.machines), tables_(tables), rest_(shop), left_(m_), starts_(m_), own_(m_),
        setups_(Table<T>::rows(m_)), previous_(size_t(m_) * kWide), ties_(shop.size),
        costs_(shop.size + kWide) {
    for (int l = 0; l < kEach; ++l) lane_[l] = l;
  }

  int capacity() const override { return 1; }
  void use(const Run& run) override {
    table_ = tables_.of(run);
    rest_.forget();
  }

  void answer(Move* const* moves, int) override {
    Move& move = *moves[0];
    rest_.take(*table_, move);
    const bool stays_as_it_is = move.may_stay && move.now != kWorst;
    const Cost known = stays_as_it_is ? move.source : -1;  // places that need no evaluation
    const Cost unwanted = move.may_stay ? known : move.source;
    Cost best = std::min<int64_t>(move.ceiling, kNever - 1);
    for (int first = move.first; first <= move.last; first += kWide) {
      Cost* const costs = &costs_[first];
      for (int l = 0; l < kWide; l += kEach) {
        const Costs place = lane_ + Cost(first + l);
        store(costs + l, (place > move.last) | (place == unwanted) ? splat<Costs>(kNever) : Costs{});
      }
      evaluate(move, first, best, costs);
      Costs least = splat<Costs>(best);
      for (int l = 0; l < kWide; l += kEach) {
        const Costs found = lane_ + Cost(first + l) == known ? splat<Costs>(move.now) : load<Costs>(costs + l);
        store(costs + l, found);
        least = min(least, found);
      }
      best = lowest_lane(least);
    }
    choose(move, best);
  }

 private:
  // No cost is below `best`.
  void choose(Move& move, Cost best) {
    int32_t* const ties = ties_.data();
    int count = 0;
    for (int k = move.first, last = move.last; k <= last; k += kEach)
      for (unsigned tied = lanes_below(load<Costs>(&costs_[k]), splat<Costs>(best + 1)); tied; tied &= tied - 1)
        ties[count++] = k + __builtin_ctz(tied);
    move.cost = count ? best : kWorst;
    move.target = count ? ties[below(move.bits, count)] : move.first;
  }

  // The costs of a vector of places, or bounds that are above `best`. Those that are kNever are not wanted.
  void evaluate(const Move& move, int first, Cost best, Cost* costs) {
    begin(first);
    for (int b = 0; b < move.block; ++b) add_own(move.order[move.source + b]);
    int next = first;  // the place of the first lane's next job
    for (bool linked = !shop_.planes; !linked && next < rest_.count; linked = links_hold(++next)) {
      link(rest_.jobs(next));
      add_next(next, reinterpret_cast<const T*>(setups_.data()), kWide);
    }
    for (const bool simple = shop_.waiting == kFree && !shop_.skips; next < rest_.count; next += kAtOnce) {
      if (shop_.sums && next > first && is_decided(next, best, costs)) return;
      if (simple && shop_.planes) add_several<true>(next);
      else if (simple) add_several<false>(next);
      else for (int k = next; k < next + kAtOnce; ++k) add_next(k, rest_.links(k), rest_.stride);
    }
    if (!shop_.sums) find_makespans(move);
    for (int part = 0; part < kParts; ++part) hand_in(sums_[part], costs + part * kEach);
  }

  static void hand_in(Costs found, Cost* to) { store(to, max(found, load<Costs>(to))); }

  void begin(int first) {
    for (int i = 0; i < m_; ++i) left_[i] = load<V>(rest_.left_before(first) + i * rest_.stride);
    for (int part = 0; part < kParts; ++part) sums_[part] = load<Costs>(rest_.cost_before(first) + part * kEach);
    if (!shop_.planes) return;
    if (!shop_.skips) std::copy_n(rest_.jobs(first - 1), kWide, previous_.data());
    for (int i = 0; i < m_ && shop_.skips; ++i)
      std::copy_n(rest_.previous(first) + i * rest_.stride, kWide, &previous_[i * kWide]);
  }

  // Finds the set-ups before each lane's job.
  void link(const int32_t* jobs) {
    if (!shop_.skips) {
      table_->gather_setups(previous_.data(), jobs, setups_.data());
      std::copy_n(jobs, kWide, previous_.data());
      return;
    }
    T* const setups = reinterpret_cast<T*>(setups_.data());
    for (int l = 0; l < kWide; ++l) {
      const T* const times = table_->job(jobs[l]);
      for (int i = 0, at = l; i < m_; ++i, at += kWide) {
        setups[at] = table_->setup(i, previous_[at], jobs[l]);
        previous_[at] = times[i] ? jobs[l] : previous_[at];
      }
    }
  }

  // Whether the set-ups from here on are those of the rest: no machine's last job is of the block.
  bool links_hold(int next) const {
    const int lanes = std::min(kWide, rest_.count - next);
    for (int i = 0; i < m_ && shop_.skips && lanes > 0; ++i)
      if (!std::equal(&previous_[i * kWide], &previous_[i * kWide] + lanes, rest_.previous(next) + i * rest_.stride))
        return false;
    return true;
  }

  __attribute__((noinline)) V add(V release, const T* times, size_t stride, const T* setups, size_t setup_stride) {
    V* const left = left_.data();
    if (!shop_.planes) setups = reinterpret_cast<const T*>(setups_.data()), setup_stride = 0;  // zeros
    return add_job<V>(
        shop_, release, [=](int i) { return left[i]; },
        [=](int i) { return left[i] + load<V>(setups + i * setup_stride); },
        [=](int i) { return load<V>(times + i * stride); }, [=](int i, V at) { left[i] = at; }, starts_.data());
  }

  void add_own(int job) {
    const T* const numbers = table_->job(job);
    for (int i = 0; i < m_; ++i) own_[i] = splat<V>(numbers[i]);
    if (shop_.planes) {
      int32_t jobs[kWide];
      std::fill_n(jobs, kWide, job);
      link(jobs);
    }
    const T *const times = reinterpret_cast<T*>(own_.data()), *const setups = reinterpret_cast<T*>(setups_.data());
    const V late = excess(add(splat<V>(numbers[m_]), times, kWide, setups, kWide), splat<V>(numbers[m_ + 1]));
    for (int part = 0; part < kParts; ++part) sums_[part] += Schedule::widen(late, part) * Cost(table_->weights()[job]);
  }

  void add_next(int next, const T* setups, size_t setup_stride) {
    charge(next, add(load<V>(rest_.release(next)), rest_.times(next), rest_.stride, setups, setup_stride));
  }

  void charge(int next, V complete) {
    const V late = excess(complete, load<V>(rest_.due(next)));
    for (int part = 0; part < kParts; ++part)
      sums_[part] += Schedule::widen(late, part) * load<Costs>(rest_.weights(next) + part * kEach);
  }

  template <bool kSetups>
  void add_several(int next) {
    V now[kAtOnce], *const left = left_.data();
    const T *times = rest_.times(next), *links = rest_.links(next);
    const size_t stride = rest_.stride;
    for (int k = 0; k < kAtOnce; ++k) now[k] = load<V>(rest_.release(next + k));
    for (int i = 0, m = m_; i < m; ++i, times += stride, links += kSetups * stride) {
      V free = left[i];
#pragma GCC unroll 4
      for (int k = 0; k < kAtOnce; ++k)
        free = now[k] = max(now[k], kSetups ? free + load<V>(links + k) : free) + load<V>(times + k);
      left[i] = free;
    }
    for (int k = 0; k < kAtOnce; ++k) charge(next + k, now[k]);
  }

  // Hands in the bounds if each is above `best`, or exact.
  bool is_decided(int next, Cost best, Cost* costs) const {
    const T* without = rest_.left_before(next);
    Signed least = Signed(left_[0] - load<V>(without)), most = least;
    for (int i = 1; i < m_; ++i) {
      const Signed delay = Signed(left_[i] - load<V>(without += rest_.stride));
      least = min(least, delay);
      most = max(most, delay);
    }
    const bool may_catch_up = shop_.released || shop_.skips;
    if (may_catch_up) least = min(least, Signed{});
    // Zero where all jobs to come are delayed by just `least`, and the cost is linear in that.
    const Signed slack = (least ^ most) | (table_->has_due_dates ? least : min(least, Signed{}));
    const Cost total = *rest_.cost_before(rest_.count), late = *rest_.late_weight_before(rest_.count);
    Costs bounds[kParts];
    for (int part = 0; part < kParts; ++part) {
      const int at = next + part * kEach;
      bounds[part] = sums_[part] + (total - load<Costs>(rest_.cost_before(at))) +
                     Schedule::widen(least, part) * (late - load<Costs>(rest_.late_weight_before(at)));
      const Costs open = Schedule::widen(slack, part) != 0 ? bounds[part] : splat<Costs>(kNever);
      if (lanes_below(max(open, load<Costs>(costs + part * kEach)), splat<Costs>(best + 1))) return false;
    }
    for (int part = 0; part < kParts; ++part) hand_in(bounds[part], costs + part * kEach);
    return true;
  }

  // A job that skips every machine is complete at its release.
  void find_makespans(const Move& move) {
    V latest{};
    for (int k = 0; k < move.count && shop_.released; ++k)
      latest = max(latest, splat<V>(table_->job(move.order[k])[m_]));
    for (int i = 0; i < m_; ++i) latest = max(latest, left_[i]);
    for (int part = 0; part < kParts; ++part) sums_[part] = Schedule::widen(latest, part);
  }

  Costs sums_[kParts], lane_;
  const Traits shop_;
  const int m_;
  Shared<Table<T>>& tables_;
  std::shared_ptr<const Table<T>> table_;
  Schedule rest_;
  Buffer<V> left_, starts_, own_, setups_;
  Buffer<int32_t> previous_, ties_;
  Buffer<Cost> costs_;
};

}  // namespace rtgo::variants
