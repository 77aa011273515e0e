// A shop's numbers in the narrowest type, in rows that can be turned into lanes.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "common/transpose.h"
#include "flowshop/variants/recurrence.h"

namespace rtgo::variants {

// Job n stands for no job: all its numbers are zero, and so are the set-ups before and after it.
template <class T>
class Table {
  using V = Lanes<T>;
  static constexpr int kWide = kLanes<V>;

 public:
  explicit Table(const Numbers& numbers)
      : n(numbers.traits.size), m(numbers.traits.machines), planes(numbers.traits.planes),
        jobs_(size_t(n + 1) * (m + 2) + kInBlock<T>), weights_(n + 1),
        setups_(planes ? size_t(n + 1) * (n + 1) * planes + kInBlock<T> : 0) {
    for (int job = 0; job < n; ++job) {
      T* const row = &jobs_[size_t(job) * (m + 2)];
      for (int i = 0; i < m; ++i) row[i] = numbers(job, kTimes + i);
      row[m] = numbers(job, kRelease);
      row[m + 1] = numbers(job, kDue);
      weights_[job] = numbers(job, kWeight);
      has_due_dates |= row[m + 1] != 0;
      for (int to = 0; to < n && planes; ++to)
        for (int i = 0; i < planes; ++i) setups_[pair(job, to) + i] = numbers.setup(i, job, to);
    }
  }

  // The vectors that either gather may write.
  static int rows(int m) { return round_up(m + 2, kInBlock<T>); }

  // A job's times, then its release and its due date.
  const T* job(int job) const { return &jobs_[size_t(job) * (m + 2)]; }
  int64_t weight(int job) const { return weights_[job]; }
  T setup(int machine, int from, int to) const { return setups_[pair(from, to) + (planes > 1 ? machine : 0)]; }

  // The first `count` numbers of each lane's job.
  void gather_jobs(const int32_t* jobs, int count, V* to, size_t stride = 1) const {
    uint32_t at[kWide];
    for (int l = 0; l < kWide; ++l) at[l] = jobs[l] * (m + 2);
    gather(jobs_.data(), at, count, to, stride);
  }

  // Each machine's set-up between each lane's two jobs.
  void gather_setups(const int32_t* before, const int32_t* after, V* to, size_t stride = 1) const {
    uint32_t at[kWide];
    for (int l = 0; l < kWide; ++l) at[l] = pair(before[l], after[l]);
    gather(setups_.data(), at, planes, to, stride);
    for (int i = planes; i < m; ++i) to[i * stride] = to[0];
  }

  const int n, m, planes;
  bool has_due_dates = false;

 private:
  uint32_t pair(int from, int to) const { return uint32_t(from * (n + 1) + to) * planes; }

  __attribute__((noinline)) static void gather(const T* table, const uint32_t* at, int count, V* to, size_t stride) {
    rows_to_lanes([=](int l) { return table + at[l]; }, count, to, stride);
  }

  Buffer<T> jobs_;
  Buffer<int64_t> weights_;
  Buffer<T> setups_;
};

// The threads of a call share one copy of a run's numbers, for as long as any of them works on it.
template <class Copy>
class Shared {
 public:
  std::shared_ptr<const Copy> of(const Run& run) {
    const std::lock_guard<std::mutex> lock(mutex_);
    std::shared_ptr<const Copy> copy = copies_[run.numbers].lock();
    if (!copy) copies_[run.numbers] = copy = std::make_shared<const Copy>(Numbers(run));
    return copy;
  }

 private:
  std::mutex mutex_;
  std::map<const int64_t*, std::weak_ptr<const Copy>> copies_;
};

}  // namespace rtgo::variants
