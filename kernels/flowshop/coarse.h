// A flowshop in times that are short enough for 16 bits. The twin of `coarse_shop` in rtgo_jax/flowshop/guide.py.
#pragma once

#include <numeric>

#include "flowshop/guide.h"
#include "flowshop/objective.h"

namespace rtgo::flowshop {

struct CoarseShop {
  explicit CoarseShop(const Run& run)
      : n(run.traits<Traits>().size), m(run.traits<Traits>().machines), times(size_t(n) * m), means(m) {
    const int shift = shift_for(run);
    std::vector<int> loads(m);
    for (int job = 0; job < n; ++job)
      for (int j = 0; j < m; ++j) loads[j] += times[size_t(job) * m + j] = run.number(0, job, j) >> shift;
    int deviation = 0;
    for (int j = 0; j < m; ++j)
      for (int job = 0, mean = loads[j] / n; job < n; ++job) deviation += apart(of(job)[j], mean);
    scale = scale_of(n * m, std::accumulate(loads.begin(), loads.end(), 0), deviation);
    for (int j = 0; j < m; ++j) means[j] = loads[j] * scale.unit / n;
  }

  const uint16_t* of(int job) const { return &times[size_t(job) * m]; }

  // When `count` jobs leave each machine, up to kFull. With a `way` of -1, jobs and machines go backwards.
  std::vector<int> ends(const int32_t* jobs, int count, int way) const {
    std::vector<int> done(m);
    for (int i = 0; i < count; ++i) {
      const uint16_t* const own = of(jobs[i * way]);
      for (int left = m, j = way > 0 ? 0 : m - 1, arrival = 0; left > 0; --left, j += way)
        done[j] = arrival = std::max(arrival, done[j]) + own[j];
    }
    for (int& end : done) end = saturated(end);
    return done;
  }
  int makespan(const int32_t* order) const { return ends(order, n, 1).back(); }

  int n, m;
  Scale scale;
  std::vector<uint16_t> times;  // [n, m]
  std::vector<int> means;       // of each machine, in fine units

 private:
  int shift_for(const Run& run) const {
    std::vector<int64_t> loads(m);
    int64_t longest = 0, longest_job = 0;
    for (int job = 0; job < n; ++job) {
      int64_t work = 0;
      for (int j = 0; j < m; ++j) {
        const int64_t time = run.number(0, job, j);
        work += time;
        loads[j] += time;
        longest = std::max(longest, time);
      }
      longest_job = std::max(longest_job, work);
    }
    return coarse_shift(longest, uint64_t(longest_job) + *std::max_element(loads.begin(), loads.end()));
  }
};

}  // namespace rtgo::flowshop
