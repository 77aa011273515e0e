// Tabu search on the insertions of a window of jobs. The twin of rtgo_jax/flowshop/tabu.py.
//
// Each lane takes one job out of the same schedule and shifts it past its neighbours. Only the ends
// behind the job differ from lane to lane. Times and the ends ahead of it are the whole schedule's,
// stored by machine and place, so that a vector of them is one unaligned load.
#pragma once

#include <cassert>

#include "flowshop/objective.h"

namespace rtgo::flowshop {

struct TabuSettings {
  RTGO_SETTINGS(steps, tenure, reach, level_moves);
};

template <class T>
class TabuSearch {
  static constexpr int kWindow = 32;   // part of the definition, whatever the vector width
  static constexpr int kTogether = 4;  // places at a time, so that their chains of max and add overlap
  static constexpr int kMargin = 64;   // of zeros around each machine's row, for the lanes that move off it
  static constexpr T kNoMove = std::numeric_limits<T>::max();
  using V = Lanes<T>;
  static constexpr int kStep = kLanes<V>;

 public:
  TabuSearch(Shop<T>& shop, Stop stop)
      : shop_(shop), stop_(stop), n_(shop.n), m_(shop.m), stride_(round_up(n_, kWindow) + 2 * kMargin),
        times_(size_t(m_) * stride_), heads_(times_.size()), tails_(times_.size()), behind_(m_ * kStep),
        own_(m_ * kStep), order_(n_), until_(n_) {}

  // Leaves the last of the walk's best schedules in `idea`, and gives its makespan.
  int64_t improve(uint32_t key, const Run& run, int32_t* idea) {
    const TabuSettings& s = run.own<TabuSettings>();
    begin(idea);
    T best = makespan_;
    const int level_share = s.level_moves - int(fork(key, 2) >> 16);
    for (int step = 0; step < s.steps && !stop_; ++step) {
      const uint32_t draw = fork(fork(key, 1), step);
      const int first = std::clamp(below(fork(draw, 0), n_) - kWindow / 2, 0, std::max(n_ - kWindow, 0));
      try_window(first, step, s.reach, int(fork(draw, 1) >> 16) < level_share);
      const int lane = best_lane(below(fork(draw, 2), kWindow));
      if (spans_[lane] == kNoMove) continue;
      until_[order_[first + lane]] = step + 2 + below(fork(draw, 3), s.tenure);
      move(first + lane, first + lane + int(shifts_[lane]) - n_);
      makespan_ = spans_[lane];
      assert(int64_t(makespan_) == shop_.makespan(order_.data()));
      if (makespan_ <= best) best = makespan_, std::copy(order_.begin(), order_.end(), idea);
    }
    return best;
  }

 private:
  T* row(Buffer<T>& table, int j) const { return &table[size_t(j) * stride_ + kMargin]; }

  void begin(const int32_t* idea) {
    std::copy_n(idea, n_, order_.begin());
    std::fill(until_.begin(), until_.end(), 0);
    for (int i = 0; i < n_; ++i)
      for (int j = 0; j < m_; ++j) row(times_, j)[i] = shop_.times(idea[i])[j];
    known_heads_ = known_tails_ = 0;
    extend<1>(heads_, known_heads_, n_);
    makespan_ = row(heads_, m_ - 1)[n_ - 1];
  }

  // Heads (Way 1) are known for so many places from the front, and tails (Way -1) from the back.
  template <int Way>
  void extend(Buffer<T>& ends, int& known, int wanted) {
    for (wanted = std::min(wanted, n_); known < wanted; known = std::min(known + kTogether, wanted)) {
      with_constant<kTogether>(wanted - known, [&](auto count) {
        const int place = Way > 0 ? known : n_ - 1 - known, j = Way > 0 ? 0 : m_ - 1;
        const T* time = row(times_, j) + place;
        T* end = row(ends, j) + place;
        int64_t arrival[count] = {};
        for (ptrdiff_t left = m_, at = 0, next = Way * stride_; left > 0; --left, at += next) {
          int64_t free = end[at - Way];
          for (int k = 0; k < count; ++k)
            end[at + k * Way] = free = arrival[k] = std::max(arrival[k], free) + time[at + k * Way];
        }
      });
    }
  }

  // Finds each job's best move: the nearest forwards, or else backwards, among those of least makespan.
  void try_window(int first, int step, int reach, bool level) {
    extend<1>(heads_, known_heads_, first + kWindow - 1);
    extend<-1>(tails_, known_tails_, n_ - 1 - first);
    std::fill_n(spans_, kWindow, kNoMove);
    for (int lane = 0; lane < kWindow && first + lane < n_; lane += kStep) {
      const int place = first + lane;
      V ahead{}, back{}, spans = splat<V>(kNoMove), shifts{};  // a tabu job has no room to move
      for (int l = 0; l < kStep && place + l < n_; ++l)
        if (until_[order_[place + l]] <= step)
          ahead[l] = std::min(reach, n_ - 1 - place - l), back[l] = std::min(reach, place + l);
      for (int j = 0; j < m_; ++j) store(&own_[j * kStep], load<V>(row(times_, j) + place));
      const V barred = splat<V>(level ? kNoMove : makespan_);
      const auto offer = [&](int shift, V found) {
        if (shift == -1) return;  // the neighbour's move forwards
        const auto better = ((shift > 0 ? ahead : back) >= T(std::abs(shift))) & (found != barred) & (found < spans);
        spans = better ? found : spans;
        shifts = better ? splat<V>(shift + n_) : shifts;
      };
      try_shifts<1>(heads_, tails_, place, std::min(reach, n_ - 1 - place), offer);
      try_shifts<-1>(tails_, heads_, place, std::min({reach, place + kStep - 1, n_ - 1}), offer);
      store(spans_ + lane, spans), store(shifts_ + lane, shifts);
    }
  }

  template <int Way, class Offer>
  void try_shifts(Buffer<T>& ends_behind, Buffer<T>& ends_ahead, int place, int room, Offer& offer) {
    T* const behind = behind_.data();
    const T *const own = own_.data(), *const times = row(times_, 0), *const ahead = row(ends_ahead, 0);
    for (int j = 0; j < m_; ++j) store(behind + j * kStep, load<V>(row(ends_behind, j) + place - Way));
    for (int distance = 1; distance <= room; distance += kTogether) {
      V passed[kTogether] = {}, moved[kTogether] = {}, spans[kTogether] = {};
      for (ptrdiff_t left = m_, j = Way > 0 ? 0 : m_ - 1, stride = stride_; left > 0; --left, j += Way) {
        const ptrdiff_t at = j * stride + place + distance * Way;
        const V time = load<V>(own + j * kStep);
        V free = load<V>(behind + j * kStep);
#pragma GCC unroll 4
        for (int k = 0; k < kTogether; ++k) {
          free = passed[k] = max(passed[k], free) + load<V>(times + at + k * Way);
          moved[k] = max(moved[k], free) + time;
          spans[k] = max(spans[k], moved[k] + load<V>(ahead + at + (k + 1) * Way));
        }
        store(behind + j * kStep, free);
      }
#pragma GCC unroll 4
      for (int k = 0; k < kTogether; ++k) offer((distance + k) * Way, spans[k]);
    }
  }

  // The first of the best lanes, counting round from `turn`.
  int best_lane(int turn) const {
    const T least = *std::min_element(spans_, spans_ + kWindow);
    while (spans_[turn] != least) turn = (turn + 1) % kWindow;
    return turn;
  }

  void move(int from, int to) {
    const auto shift = [&](auto* items) {
      const auto item = items[from];
      if (from < to) std::copy(items + from + 1, items + to + 1, items + from);
      else std::copy_backward(items + to, items + from, items + from + 1);
      items[to] = item;
    };
    shift(order_.data());
    for (int j = 0; j < m_; ++j) shift(row(times_, j));
    known_heads_ = std::min({known_heads_, from, to});
    known_tails_ = std::min(known_tails_, n_ - 1 - std::max(from, to));
  }

  Shop<T>& shop_;
  const Stop stop_;
  const int n_, m_, stride_;
  Buffer<T> times_, heads_, tails_, behind_, own_;
  std::vector<int32_t> order_, until_;  // until_[job] is the first step at which it may move again
  int known_heads_ = 0, known_tails_ = 0;
  T makespan_ = 0, spans_[kWindow], shifts_[kWindow];  // shifts are stored plus n, as T may be unsigned
};

}  // namespace rtgo::flowshop
