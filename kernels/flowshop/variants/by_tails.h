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
        ends_(m_), starts_(m_), into_(rows_), onward_(rows_), both_(rows_), spans_(n_) {}

  int capacity() const override { return kWide; }
  void use(const Run& run) override { table_ = tables_.of(run); }

  void answer(Move* const* moves, int count) override {
    block_ = moves[0]->block;
    rest_count_ = moves[0]->count - block_;
    take_apart(moves, count);
    gather_block();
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
  void gather_block() {
    for (int b = 0; b < block_; ++b) {
      table_->gather_jobs(own(b), m_ + 1, times(rest_count_ + b));
      if (shop_.planes && b) table_->gather_setups(own(b - 1), own(b), links(rest_count_ + b));
    }
  }

  // tails(k)[i] is the longest path from the start of job k on machine i. floors_[k] is that from a release.
  // Gathering keeps the processor busy while it waits for the chain of maxima and sums.
  template <bool kSetups>
  void find_tails() {
    const int m = m_;
    const V *const time = into_.data(), *const link = onward_.data();
    std::fill_n(tails(rest_count_), m, V{});
    floors_[rest_count_] = V{};
    for (int k = rest_count_ - 1; k >= 0; --k) {
      table_->gather_jobs(rest(k), m + shop_.released, into_.data());
      if (kSetups) table_->gather_setups(rest(k), rest(k + 1), onward_.data());
      const V* const next = tails(k + 1);
      V *const tail = tails(k), *const kept_times = times(k), *const kept_links = kSetups ? links(k + 1) : nullptr;
      const auto own_time = [=](int i) { return kept_times[i] = time[i]; };
      const auto after = [=](int i) { return kSetups ? next[i] + (kept_links[i] = link[i]) : next[i]; };
      V path{};
      if (shop_.waiting == kBlocking) {
        path = after(m - 1);
        for (int i = m - 1; i > 0; --i) tail[i] = path = max(path + own_time(i), after(i - 1));
        tail[0] = path += own_time(0);
      } else if (!kSetups && shop_.skips) {
        for (int i = m - 1; i >= 0; --i) {
          path = max(path, time[i] != 0 ? next[i] : V{}) + own_time(i);
          tail[i] = time[i] != 0 ? path : next[i];
        }
      } else {
        for (int i = m - 1; i >= 0; --i) tail[i] = path = max(path, after(i)) + own_time(i);
      }
      kept_times[m] = shop_.released ? time[m] : V{};
      floors_[k] = max(floors_[k + 1], kept_times[m] + path);
    }
  }

  template <bool kSetups>
  V append(const V* from, const V* setups, const V* time, V* to) {
    return add_job<V>(
        shop_, time[m_], [=](int i) { return from[i]; }, [=](int i) { return kSetups ? from[i] + setups[i] : from[i]; },
        [=](int i) { return time[i]; }, [=](int i, V at) { to[i] = at; }, starts_.data());
  }

  // The set-ups into the block and onward from it, for one place after another.
  // For a single job, one gather gives this place's `onward_` and the next one's `into_`.
  void gather_around(int k) {
    V *const into = into_.data(), *const onward = onward_.data(), *const both = both_.data();
    if (block_ > 1 || !table_->has_both_ways()) {
      table_->gather_setups(rest(k - 1), own(0), into);
      table_->gather_setups(own(block_ - 1), rest(k), onward);
      return;
    }
    for (int i = 0, m = m_; i < m; ++i) into[i] = k ? both[i] >> 8 : V{};
    table_->gather_both_ways(own(0), rest(k), both);
    for (int i = 0, m = m_; i < m; ++i) onward[i] = both[i] & 255;
  }

  template <bool kSetups>
  void find_spans() {
    V *const heads = heads_.data(), *const ends = ends_.data(), latest{};
    std::fill_n(heads, m_, V{});
    if (kSetups) std::fill_n(links(0), m_, V{});
    for (int k = 0; k <= rest_count_; ++k) {
      if (kSetups) gather_around(k);
      const V *from = heads, *setups = into_.data();
      V span = max(latest, floors_[k]);
      const int last = rest_count_ + block_ - 1;
      for (int at = rest_count_; at < last; ++at) {
        span = max(span, append<kSetups>(from, setups, times(at), ends));
        from = ends;
        if (kSetups) setups = links(at + 1);
      }
      if (!kSetups && shop_.skips) {
        span = max(span, append<false>(from, setups, times(last), ends));
        for (int i = 0; i < m_; ++i) span = max(span, ends[i] + tails(k)[i]);
        latest = max(latest, append<false>(heads, setups, times(k), heads));
      } else if (shop_.waiting == kBlocking) {
        span = max(span, join_and_advance<kSetups, true>(k, from, setups, times(last)));
      } else {
        span = max(span, join_and_advance<kSetups, false>(k, from, setups, times(last)));
      }
      spans_[k] = span;
    }
  }

  // Runs the block's last job into the tails of place k, and the heads past that place. The two chains overlap.
  template <bool kSetups, bool kBlocks>
  V join_and_advance(int k, const V* from, const V* setups, const V* own_time) {
    const int m = m_;
    const V *const time = times(k), *const link = kSetups ? links(k) : nullptr;
    const V *const tail = tails(k), *const onward = onward_.data();
    V *const heads = heads_.data(), own = own_time[m], head = time[m], span{};
    const auto leave = [&](int i) {
      span = max(span, own + (kSetups ? onward[i] + tail[i] : tail[i]));
      heads[i] = head;
    };
    for (int i = 0; i < m; ++i) {
      own = max(own, kSetups ? from[i] + setups[i] : from[i]);
      head = max(head, kSetups ? heads[i] + link[i] : heads[i]);
      if (kBlocks && i) leave(i - 1);
      own += own_time[i];
      head += time[i];
      if (!kBlocks) leave(i);
    }
    if (kBlocks) leave(m - 1);
    return span;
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
  Buffer<V> times_, links_, tails_, floors_, heads_, ends_, starts_, into_, onward_, both_, spans_;
};

}  // namespace rtgo::variants
