// The schedule of the jobs that stay while a block is moved, with its places in the lanes.
#pragma once

#include "flowshop/variants/move.h"
#include "flowshop/variants/table.h"

namespace rtgo::variants {

// Every array runs on past the last job, with the job that stands for none. Only what has changed is worked out again.
template <class T, class Cost>
class Rest {
  using V = Lanes<T>;
  using Costs = Lanes<Cost>;
  static constexpr int kWide = kLanes<V>;
  static constexpr int kMargin = round_up(8, kWide);  // before place 0

 public:
  explicit Rest(const Traits& shop)
      : stride(round_up(shop.size + 8, kWide) + kWide + kMargin), shop_(shop), n_(shop.size), m_(shop.machines),
        jobs_(stride + 1, n_), fresh_(stride + 1, n_), numbers_(size_t(Table<T>::rows(m_)) * stride),
        links_(shop.planes ? numbers_.size() : 0), left_(size_t(m_ + 1) * stride), starts_(m_),
        previous_(shop.planes && shop.skips ? size_t(m_) * stride : 0, n_), weights_(stride), costs_(stride),
        late_(stride) {}

  void forget() { known_ = false; }

  void take(const Table<T>& table, const Move& move) {
    count = move.count - move.block;
    int32_t* const fresh = &fresh_[kMargin];
    std::copy_n(move.order, move.source, fresh);
    std::copy(move.order + move.source + move.block, move.order + move.count, fresh + move.source);
    std::fill(fresh + count, fresh + n_, n_);
    auto [first, last] = known_ ? changed_places() : std::pair(0, n_);
    jobs_.swap(fresh_);
    known_ = true;

    first = first / kWide * kWide;
    gather(table, first, last);
    if (shop_.waiting == kFree && !shop_.skips) run_by_machine(first);
    else run_by_job(first);
    if (shop_.sums) add_up(first);
  }

  // Machine i has its entry i * stride further on.
  const int32_t* jobs(int place) const { return &jobs_[kMargin + place]; }
  const T* times(int place) const { return &numbers_[kMargin + place]; }
  const T* links(int place) const { return links_.data() + (shop_.planes ? kMargin + place : 0); }
  const T* left_before(int place) const { return &left_[kMargin + place - 1]; }
  const int32_t* previous(int place) const { return &previous_[kMargin + place]; }  // where machines are skipped
  const T* release(int place) const { return times(place) + m_ * stride; }
  const T* due(int place) const { return release(place) + stride; }
  const Cost* weights(int place) const { return &weights_[kMargin + place]; }
  const Cost* cost_before(int place) const { return &costs_[kMargin + place - 1]; }
  const Cost* late_weight_before(int place) const { return &late_[kMargin + place - 1]; }

  // Part of a vector of times, as costs.
  static constexpr int kParts = kWide / kLanes<Costs>;
  template <class Narrow>
  static Costs widen(Narrow v, int part) {
    Lanes<Element<Narrow>, sizeof(V) / kParts> parts[kParts];
    std::memcpy(parts, &v, sizeof v);
    return __builtin_convertvector(parts[part], Costs);
  }

  const size_t stride;
  int count = 0;

 private:
  // The first place at which the fresh jobs differ, and the one after the last. Both are n if none does.
  std::pair<int, int> changed_places() const {
    using Jobs = Lanes<int32_t>;
    int first = n_, last = 0;
    for (int k = 0; k < n_; k += kLanes<Jobs>) {
      const unsigned changed = lanes_below(Jobs{}, load<Jobs>(&fresh_[kMargin + k]) ^ load<Jobs>(jobs(k)));
      first = std::min(first, changed ? k + __builtin_ctz(changed) : n_);
      last = changed ? k + 32 - __builtin_clz(changed) : last;
    }
    return {first, std::max(first, last)};
  }

  void gather(const Table<T>& table, int first, int last) {
    const auto lanes = [&](Buffer<T>& rows, int place) { return reinterpret_cast<V*>(&rows[kMargin + place]); };
    for (int k = first; k <= last; k += kWide) {
      table.gather_jobs(jobs(k), m_ + 2, lanes(numbers_, k), stride / kWide);
      if (shop_.planes && !shop_.skips) table.gather_setups(jobs(k - 1), jobs(k), lanes(links_, k), stride / kWide);
    }
    Cost* const weights = &weights_[kMargin];
    const int32_t* const order = jobs(0);
    const int64_t* const by_job = table.weights();
    for (int k = first; k < last; ++k) weights[k] = by_job[order[k]];
    for (size_t row = kMargin, i = 0; row < previous_.size(); row += stride, ++i) {
      for (int k = first; k < n_; ++k) {
        links_[row + k] = table.setup(i, previous_[row + k], *jobs(k));
        previous_[row + k + 1] = numbers_[row + k] ? *jobs(k) : previous_[row + k];
      }
    }
  }

  // Along one machine, an operation ends at the work done so far plus the longest wait so far.
  void run_by_machine(int first) {
    const V last_lane = splat<V>(kWide - 1);
    const int end = count;
    const bool linked = shop_.planes;
    for (int i = 0; i < m_; ++i) {
      T* const ends = &left_[kMargin + i * stride];
      const T *const arrivals = i ? ends - stride : release(0), *const own = times(0) + i * stride;
      const T* const link = linked ? links(0) + i * stride : own;
      V carry = splat<V>(ends[first - 1]);
      for (int k = first; k < end; k += kWide) {
        const V time = load<V>(own + k), step = linked ? time + load<V>(link + k) : time;
        const V work = step + sum_of_earlier_lanes(step), wait = excess(load<V>(arrivals + k) + time, work);
        const V found = work + max(carry, max(wait, highest_of_lanes<-1>(wait)));
        store(ends + k, found);
        carry = last_of(found, last_lane);
      }
    }
  }

  template <class W>
  static W last_of(W v, [[maybe_unused]] W last_lane) {
    if constexpr (sizeof(W) > 16) return shuffle(v, last_lane);
    return splat<W>(v[kLanes<W> - 1]);
  }

  void run_by_job(int first) {
    const size_t step = stride;
    const bool linked = shop_.planes;
    for (int k = first; k < count; ++k) {
      const T *const left = left_before(k), *const link = links(k), *const time = times(k);
      T* const ends = &left_[kMargin + k];
      ends[m_ * step] = add_job<T>(
          shop_, *release(k), [=](int i) { return left[i * step]; },
          [=](int i) { return T(left[i * step] + (linked ? link[i * step] : 0)); },
          [=](int i) { return time[i * step]; }, [=](int i, T at) { ends[i * step] = at; }, starts_.data());
    }
  }

  void add_up(int first) {
    const T* const complete = &left_[kMargin + (shop_.skips ? m_ : m_ - 1) * stride];
    const Costs last_lane = splat<Costs>(kLanes<Costs> - 1);
    Costs cost = splat<Costs>(*cost_before(first)), late = splat<Costs>(*late_weight_before(first));
    const auto running = [&](Costs own, Costs before, Cost* to) {
      const Costs sums = before + own + sum_of_earlier_lanes(own);
      store(to, sums);
      return last_of(sums, last_lane);
    };
    for (size_t k = first; k + kMargin < stride; k += kWide) {
      for (int part = 0; part < kParts; ++part) {
        const int at = k + part * kLanes<Costs>;
        const Costs over = widen(load<V>(complete + k), part) - widen(load<V>(due(k)), part);
        const Costs weight = over >= 0 ? load<Costs>(weights(at)) : Costs{};
        cost = running(weight * over, cost, &costs_[kMargin + at]);
        late = running(weight, late, &late_[kMargin + at]);
      }
    }
  }

  const Traits shop_;
  const int n_, m_;
  bool known_ = false;
  Buffer<int32_t> jobs_, fresh_;
  Buffer<T> numbers_, links_, left_, starts_;
  Buffer<int32_t> previous_;
  Buffer<Cost> weights_, costs_, late_;
};

}  // namespace rtgo::variants
