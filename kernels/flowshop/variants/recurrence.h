// The recurrence of every variant, for one schedule or one in each lane.
// The twin of rtgo_jax/flowshop/variants/recurrence.py.
#pragma once

#include "common/call.h"
#include "common/lanes.h"
#include "flowshop/variants/rules.h"

namespace rtgo::variants {

struct Traits {
  RTGO_SETTINGS(size, machines, bits, sums, waiting, skips, released, planes, neighbours);
};

// Adds a job to a schedule, and gives its completion. The job is released at `now` and takes time(i) on machine i,
// which is ready(i) for it. leave(i, t) is told when the job leaves the machine, or left(i) if it skips it.
// `starts` is scratch for each machine.
template <class V, class Left, class Ready, class Time, class Leave>
__attribute__((always_inline)) inline V add_job(const Traits& shop, V now, Left left, Ready ready, Time time,
                                                Leave leave, V* starts) {
  const int m = shop.machines;
  const bool skips = shop.skips;
  // GCC 12 cannot compile a maximum of 16-bit lanes inside a choice, so the choice comes first.
  const auto if_visited = [&](int i) { return V(time(i) != 0 ? ready(i) : V{}); };
  if (shop.waiting == kNoWait) {
    V before{};
    for (int i = 0; i < m; before += time(i++)) now = max(now, excess<V>(skips ? if_visited(i) : ready(i), before));
  }
  if (skips) {
    for (int i = 0; i < m; ++i) {
      starts[i] = now = max(now, if_visited(i));
      now += time(i);
    }
    V onward = now;
    for (int i = m - 1, blocking = shop.waiting == kBlocking; i >= 0; --i) {
      leave(i, V(time(i) != 0 ? (blocking ? onward : V(starts[i] + time(i))) : left(i)));
      onward = time(i) != 0 ? starts[i] : onward;
    }
  } else if (shop.waiting == kBlocking) {
    now = max<V>(now, ready(0));
    for (int i = 0; i + 1 < m; ++i) leave(i, now = max<V>(now + time(i), ready(i + 1)));
    leave(m - 1, now += time(m - 1));
  } else {
    for (int i = 0; i < m; ++i) leave(i, now = max<V>(now, ready(i)) + time(i));
  }
  return now;
}

// A run's numbers where Python put them.
class Numbers {
 public:
  explicit Numbers(const Run& run)
      : traits(run.traits<Traits>()), numbers_(run.numbers), columns_(run.columns),
        index_(kTimes + traits.machines + traits.neighbours), indexed_(columns_ < index_ + traits.size * traits.planes),
        setups_(indexed_ ? index_ + kTable + traits.machines : index_),
        families_(indexed_ ? (*this)(0, index_ + kFamilies) : traits.size),
        tables_(indexed_ ? (*this)(0, index_ + kTables) : traits.planes) {}

  int64_t operator()(int job, int column) const { return numbers_[size_t(job) * columns_ + column]; }
  int neighbour(int job, int rank) const { return (*this)(job, kTimes + traits.machines + rank); }

  // Set-ups go from family to family, in the table of each machine that has one. A job may be its own family.
  bool is_indexed() const { return indexed_; }
  int families() const { return families_; }
  int tables() const { return tables_; }
  int family(int job) const { return indexed_ ? (*this)(job, index_ + kFamily) : job; }
  int table(int machine) const { return indexed_ ? (*this)(0, index_ + kTable + machine) : tables_ > 1 ? machine : 0; }
  int64_t entry(int table, int from, int to) const { return (*this)(from, setups_ + to * tables_ + table); }
  int64_t setup(int machine, int from, int to) const {
    return table(machine) < 0 ? 0 : entry(table(machine), family(from), family(to));
  }

  // The cost of a whole schedule.
  int64_t cost(const int32_t* order) const {
    const int m = traits.machines;
    std::vector<int64_t> left(m), starts(m);
    std::vector<int> previous(m, -1);
    int64_t total = 0;
    for (int k = 0; k < traits.size; ++k) {
      const int job = order[k];
      const auto time = [&](int i) { return (*this)(job, kTimes + i); };
      const int64_t end = add_job<int64_t>(
          traits, (*this)(job, kRelease), [&](int i) { return left[i]; },
          [&](int i) { return left[i] + (traits.planes && previous[i] >= 0 ? setup(i, previous[i], job) : 0); }, time,
          [&](int i, int64_t at) { left[i] = at; }, starts.data());
      for (int i = 0; i < m && traits.planes; ++i)
        if (!traits.skips || time(i)) previous[i] = job;
      total = traits.sums ? total + (*this)(job, kWeight) * excess(end, (*this)(job, kDue)) : std::max(total, end);
    }
    return total;
  }

  const Traits traits;

 private:
  const int64_t* numbers_;
  int columns_, index_;
  bool indexed_;
  int setups_, families_, tables_;
};

}  // namespace rtgo::variants
