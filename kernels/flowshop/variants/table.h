// A shop's numbers in the narrowest type, in rows that can be turned into lanes.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "common/look_up.h"
#include "common/transpose.h"
#include "flowshop/variants/recurrence.h"

namespace rtgo::variants {

// Job n stands for no job: all its numbers are zero. So are the set-ups to and from its own family.
template <class T>
class Table {
  using V = Lanes<T>;
  static constexpr int kWide = kLanes<V>;
  using Offsets = Lanes<int32_t, std::min(kWidest, 4 * kWide)>;

 public:
  explicit Table(const Numbers& numbers)
      : n(numbers.traits.size), m(numbers.traits.machines), planes(numbers.tables()),
        indexed_(numbers.is_indexed()), side_(numbers.families() + 1), family_(n + 1, side_ - 1), plane_(m),
        jobs_(size_t(n + 1) * (m + 2) + kInBlock<T>), weights_(n + 1),
        column_stride_(kShortTable<V> && n < 4 * kWide ? round_up(n + 1, 2 * kWide) : 0), columns_((m + 2) * column_stride_),
        setups_(planes ? size_t(side_) * side_ * planes + kInBlock<T> : 0),
        both_ways_(!numbers.traits.sums && setups_fit_bytes(numbers) ? setups_.size() : 0) {
    for (int job = 0; job < n; ++job) {
      T* const row = &jobs_[size_t(job) * (m + 2)];
      for (int i = 0; i < m; ++i) row[i] = numbers(job, kTimes + i);
      row[m] = numbers(job, kRelease);
      row[m + 1] = numbers(job, kDue);
      for (int i = 0; i < m + 2 && column_stride_; ++i) columns_[i * column_stride_ + job] = row[i];
      weights_[job] = numbers(job, kWeight);
      has_due_dates |= row[m + 1] != 0;
      family_[job] = numbers.family(job);
    }
    for (int i = 0; i < m; ++i) plane_[i] = numbers.table(i);
    for (int from = 0, families = side_ - 1; from < families && planes; ++from) {
      for (int to = 0; to < families; ++to) {
        for (int i = 0; i < planes; ++i) {
          const T there = setups_[pair(from, to) + i] = numbers.entry(i, from, to);
          if (has_both_ways()) both_ways_[pair(from, to) + i] = there | numbers.entry(i, to, from) << 8;
        }
      }
    }
  }

  // The vectors that either gather may write.
  static int rows(int m) { return round_up(m + 2, kInBlock<T>); }

  static V narrowed(const int32_t* jobs) {
    T at[kWide];
    std::copy_n(jobs, kWide, at);
    return load<V>(at);
  }

  // A job's times, then its release and its due date.
  const T* job(int job) const { return &jobs_[size_t(job) * (m + 2)]; }
  const int64_t* weights() const { return weights_.data(); }
  T setup(int machine, int from, int to) const {
    if (!indexed_) return setups_[pair(from, to) + (planes > 1 ? machine : 0)];
    return plane_[machine] < 0 ? 0 : setups_[pair(family_[from], family_[to]) + plane_[machine]];
  }

  // The first `count` numbers of each lane's job.
  void gather_jobs(const int32_t* jobs, int count, V* to, size_t stride = 1) const {
    if (column_stride_) {
      const V at = narrowed(jobs);
      const T* column = columns_.data();
      return with_constant<2>(column_stride_ / (2 * kWide), [&](auto pairs) {
        constexpr int kEntries = 2 * kWide * decltype(pairs)::value;
        for (int i = 0; i < count; ++i, column += kEntries) to[i * stride] = look_up_short(column, kEntries, at);
      });
    }
    gather(jobs_.data(), jobs, m + 2, jobs, 0, count, to, stride);
  }

  // Each machine's set-up between each lane's two jobs.
  void gather_setups(const int32_t* before, const int32_t* after, V* to, size_t stride = 1) const {
    gather_pairs(setups_.data(), before, after, to, stride);
  }

  // The low bytes are the set-ups from each lane's job to its other one, and the high bytes those back.
  bool has_both_ways() const { return !both_ways_.empty(); }
  void gather_both_ways(const int32_t* jobs, const int32_t* others, V* to) const {
    gather_pairs(both_ways_.data(), jobs, others, to, 1);
  }

  const int n, m, planes;
  bool has_due_dates = false;

 private:
  uint32_t pair(int from, int to) const { return uint32_t(from * side_ + to) * planes; }

  // What `table` has on each machine for the families of each lane's two jobs.
  void gather_pairs(const T* table, const int32_t* first, const int32_t* second, V* to, size_t stride) const {
    int32_t rows[kWide], columns[kWide];
    if (indexed_) {
      for (int l = 0; l < kWide; ++l) rows[l] = family_[first[l]], columns[l] = family_[second[l]];
      first = rows, second = columns;
    }
    gather(table, first, side_ * planes, second, planes, planes, to, stride);
    // From a vector for each plane to one for each machine, in place: no machine's plane has a higher number.
    for (int i = planes < m ? m : 0; i-- > 0;) to[i * stride] = plane_[i] < 0 ? V{} : to[plane_[i] * stride];
  }

  // Gathering the set-ups takes most of a search's time, so short ones share a word with those back.
  static bool setups_fit_bytes(const Numbers& numbers) {
    const int families = numbers.families(), planes = numbers.tables();
    uint64_t bits = sizeof(T) == 2 && planes ? 0 : 256;  // without waiting, set-ups may be negative
    for (int from = 0; from < families && bits < 256; ++from)
      for (int to = 0; to < families; ++to)
        for (int i = 0; i < planes; ++i) bits |= numbers.entry(i, from, to);
    return bits < 256;
  }

  // Lane l gets `count` entries, from the entry first[l] * first_step + second[l] * second_step on.
  __attribute__((noinline)) static void gather(const T* table, const int32_t* first, int first_step,
                                               const int32_t* second, int second_step, int count, V* to,
                                               size_t stride) {
    int32_t at[kWide];
    for (int l = 0; l < kWide; l += kLanes<Offsets>)
      store(at + l, load<Offsets>(first + l) * first_step + load<Offsets>(second + l) * second_step);
    for (int column = 0; column < count; column += kInBlock<T>, table += kInBlock<T>, to += kInBlock<T> * stride) {
      asm("" : "+r"(table), "+m"(at));  // else the compiler prepares all addresses, and spills them
      square_to_lanes([&](int l) { return table + uint32_t(at[l]); }, to, stride);
    }
  }

  const bool indexed_;
  const int side_;  // of a table of set-ups
  std::vector<int32_t> family_, plane_;  // of each job, and of each machine
  Buffer<T> jobs_;
  Buffer<int64_t> weights_;
  const int column_stride_;  // if there are so few jobs that a lookup in each column beats a gather of rows
  Buffer<T> columns_, setups_, both_ways_;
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
