// Makespans of all insertions in O(nm), from heads and tails, with an agent in each lane.
#pragma once

#include <cassert>

#include "flowshop/variants/move.h"
#include "flowshop/variants/table.h"

namespace rtgo::variants {

// Whether the jobs after a place can be summed up in one tail for each machine.
inline bool has_tails(const Traits& shop) {
  return !shop.sums && shop.waiting != kNoWait && !(shop.skips && (shop.planes || shop.waiting == kBlocking));
}

template <class T>
class ByTails : public Evaluator {
  using V = Lanes<T>;
  using Jobs = Lanes<int32_t>;
  static constexpr int kWide = kLanes<V>;
  static constexpr int kRow = std::max(kWide, kLanes<Jobs>);  // of jobs, one for each lane

 public:
  ByTails(const Traits& shop, Shared<Table<T>>& tables)
      : shop_(shop), n_(shop.size), m_(shop.machines), rows_(Table<T>::rows(m_)), tables_(tables),
        orders_(size_t(n_ + 8) * kRow), rest_(size_t(n_ + 2) * kRow, n_), times_(size_t(n_) * (m_ + 1) + rows_),
        links_(shop.planes ? size_t(n_) * m_ + rows_ : 0), tails_(size_t(n_ + 1) * m_), floors_(n_ + 1), heads_(m_),
        ends_(m_), starts_(m_), into_(rows_), onward_(rows_), spans_(n_) {}

  int capacity() const override { return kWide; }
  void use(const Run& run) override { table_ = tables_.of(run); }

  void answer(Move* const* moves, int count) override {
    block_ = moves[0]->block;
    rest_count_ = moves[0]->count - block_;
    take_apart(moves, count);
    gather();
    if (shop_.planes) find_tails<true>(), find_spans<true>();
    else find_tails<false>(), find_spans<false>();
    choose(moves, count);
  }

 private:
  int32_t* rest(int place) { return &rest_[size_t(place + 1) * kRow]; }
  const int32_t* own(int k) const { return &own_[size_t(k) * kRow]; }
  V* times(int place) { return &times_[size_t(place) * (m_ + 1)]; }  // and then the release
  V* links(int place) { return links_.data() + size_t(place) * m_; }  // the set-ups before it
  V* tails(int place) { return &tails_[size_t(place) * m_]; }

  // A spare lane repeats the first move.
  void take_apart(Move* const* moves, int count) {
    const int32_t* orders[kRow];
    int32_t sources[kRow];
    own_.resize(size_t(block_) * kRow);
    for (int l = 0; l < kRow; ++l) {
      const Move& move = *moves[l < count ? l : 0];
      assert(move.block == block_ && move.count == rest_count_ + block_);
      orders[l] = move.order;
      sources[l] = move.source;
      for (int k = 0; k < block_; ++k) own_[size_t(k) * kRow + l] = move.order[move.source + k];
    }
    for (int first = 0; first < kRow; first += kLanes<Jobs>) {
      Jobs* const all = reinterpret_cast<Jobs*>(&orders_[first]);
      constexpr int kStride = kRow / kLanes<Jobs>;
      rows_to_lanes([&](int l) { return orders[first + l]; }, rest_count_ + block_, all, kStride);
      const Jobs source = load<Jobs>(sources + first);
      for (int k = 0; k < rest_count_; ++k)
        store(rest(k) + first, k < source ? all[k * kStride] : all[(k + block_) * kStride]);
    }
    std::fill_n(rest(rest_count_), kRow, n_);
  }

  // The block's numbers follow those of the rest. Each gather spills into the place after its own.
  void gather() {
    for (int k = 0; k < rest_count_ + block_; ++k) {
      const int32_t* const jobs = k < rest_count_ ? rest(k) : own(k - rest_count_);
      table_->gather_jobs(jobs, m_ + shop_.released, times(k));
      if (!shop_.released) times(k)[m_] = V{};
      if (shop_.planes && k != rest_count_) table_->gather_setups(jobs - kRow, jobs, links(k));
    }
  }

  // tails(k)[i] is the longest path from the start of job k on machine i. floors_[k] is that from a release.
  template <bool kSetups>
  void find_tails() {
    const int m = m_;
    std::fill_n(tails(rest_count_), m, V{});
    floors_[rest_count_] = V{};
    for (int k = rest_count_ - 1; k >= 0; --k) {
      const V *const time = times(k), *const next = tails(k + 1);
      const V* const link = kSetups && k + 1 < rest_count_ ? links(k + 1) : next;  // the last tails are zeros
      const auto after = [&](int i) { return kSetups ? next[i] + link[i] : next[i]; };
      V *const tail = tails(k), path{};
      if (shop_.waiting == kBlocking) {
        path = after(m - 1);
        for (int i = m - 1; i > 0; --i) tail[i] = path = max(path + time[i], after(i - 1));
        tail[0] = path += time[0];
      } else if (shop_.skips) {
        for (int i = m - 1; i >= 0; --i) {
          path = max(path, time[i] != 0 ? after(i) : V{}) + time[i];
          tail[i] = time[i] != 0 ? path : after(i);
        }
      } else {
        for (int i = m - 1; i >= 0; --i) tail[i] = path = max(path, after(i)) + time[i];
      }
      floors_[k] = max(floors_[k + 1], time[m] + path);
    }
  }

  template <bool kSetups>
  V append(const V* from, const V* setups, const V* time, V* to) {
    return add_job<V>(
        shop_, time[m_], [=](int i) { return from[i]; }, [=](int i) { return kSetups ? from[i] + setups[i] : from[i]; },
        [=](int i) { return time[i]; }, [=](int i, V at) { to[i] = at; }, starts_.data());
  }

  template <bool kSetups>
  void find_spans() {
    const int m = m_;
    V *const heads = heads_.data(), *const ends = ends_.data(), *const into = into_.data(), latest{};
    const V* const onward = onward_.data();
    std::fill_n(heads, m, V{});
    for (int k = 0; k <= rest_count_; ++k) {
      if (kSetups) {
        table_->gather_setups(rest(k - 1), own(0), into);
        table_->gather_setups(own(block_ - 1), rest(k), onward_.data());
      }
      V span = max(latest, floors_[k]);
      for (int b = 0, at = rest_count_; b < block_; ++b, ++at)
        span = max(span, append<kSetups>(b ? ends : heads, kSetups && b ? links(at) : into, times(at), ends));
      const V* const tail = tails(k);
      V other{};  // two chains of maxima overlap
      for (int i = 0; i < m; ++i) {
        const V longer = max(other, ends[i] + (kSetups ? onward[i] + tail[i] : tail[i]));
        other = span;
        span = longer;
      }
      spans_[k] = max(span, other);
      if (k < rest_count_) latest = max(latest, append<kSetups>(heads, kSetups ? links(k) : into, times(k), heads));
    }
  }

  void choose(Move* const* moves, int count) {
    const V never = splat<V>(std::numeric_limits<T>::max());
    V first{}, last{}, barred = never, best = never, ties{}, pick{}, target{}, seen{};
    for (int l = 0; l < count; ++l) {
      first[l] = moves[l]->first;
      last[l] = moves[l]->last;
      if (!moves[l]->may_stay) barred[l] = moves[l]->source;
    }
    for (int k = 0; k <= rest_count_; ++k) {
      const V place = splat<V>(k);
      spans_[k] = place == barred ? never : min(max(place, first), last) == place ? spans_[k] : never;
      best = min(best, spans_[k]);
    }
    for (int k = 0; k <= rest_count_; ++k) ties -= V(spans_[k] == best);
    for (int l = 0; l < count; ++l) pick[l] = below(moves[l]->bits, ties[l]);
    for (int k = 0; k <= rest_count_; ++k) {
      seen -= V(spans_[k] == best);
      target -= V(seen <= pick);
    }
    for (int l = 0; l < count; ++l) {
      moves[l]->target = target[l];
      moves[l]->cost = best[l];
    }
  }

  const Traits shop_;
  const int n_, m_, rows_;
  Shared<Table<T>>& tables_;
  std::shared_ptr<const Table<T>> table_;
  int block_ = 0, rest_count_ = 0;
  Buffer<int32_t> orders_, rest_, own_;
  Buffer<V> times_, links_, tails_, floors_, heads_, ends_, starts_, into_, onward_, spans_;
};

}  // namespace rtgo::variants
