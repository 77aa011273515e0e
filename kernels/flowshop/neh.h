// The NEH construction with random ties. The twin of rtgo_jax/flowshop/neh.py.
#pragma once

#include <numeric>

#include "flowshop/objective.h"

namespace rtgo::flowshop {

// Rebuilds a permutation. If it is stopped, the jobs that are left stay at the end.
template <class T>
void build_by_neh(const Shop<T>& shop, uint32_t key, int32_t* order, Stop stop) {
  const int n = shop.n, m = shop.m;
  std::vector<int64_t> totals(n), head(m), tails(size_t(n) * m);
  std::vector<int> best_places;
  for (int job = 0; job < n; ++job) totals[job] = std::accumulate(shop.times(job), shop.times(job) + m, int64_t(0));
  std::stable_sort(order, order + n, [&](int a, int b) { return totals[a] > totals[b]; });

  for (int count = 1; count < n && !stop; ++count) {
    for (int i = count - 1; i >= 0; --i) {  // row `count` is still zero
      const T* times = shop.times(order[i]);
      int64_t *tail = &tails[size_t(i) * m], end = 0;
      for (int j = m - 1; j >= 0; --j) tail[j] = end = std::max(end, tail[j + m]) + times[j];
    }
    std::fill(head.begin(), head.end(), 0);
    int64_t best = kWorst;
    for (int i = 0; i <= count; ++i) {
      const T *own = shop.times(order[count]), *times = shop.times(order[i]);
      int64_t span = 0, end = 0, arrival = 0;
      for (int j = 0; j < m; ++j) {
        end = std::max(end, head[j]) + own[j];
        span = std::max(span, end + tails[size_t(i) * m + j]);
        head[j] = arrival = std::max(arrival, head[j]) + times[j];
      }
      if (span < best) best = span, best_places.clear();
      if (span == best) best_places.push_back(i);
    }
    std::rotate(order + best_places[below(fork(key, count), best_places.size())], order + count, order + count + 1);
  }
}

inline void serve_neh(Queue& queue) {
  on_threads(queue, [&](auto shop, Queue::Cursor& cursor) {
    for (Agent agent; cursor.pop(agent);) {
      shop.use(agent.run);
      build_by_neh(shop, agent.key, agent.idea, queue.stop);
    }
  });
}

}  // namespace rtgo::flowshop
