// A flowshop's times, and the makespan of one schedule. The twin of rtgo_jax/flowshop/objective.py.
#pragma once

#include "common/pool.h"
#include "common/sbx.h"

namespace rtgo::flowshop {

struct Traits {
  RTGO_SETTINGS(size, machines, bits);
};

template <class T>
class Shop {
 public:
  explicit Shop(const Queue& queue)
      : n(queue.begin()->traits<Traits>().size), m(queue.begin()->traits<Traits>().machines), times_(size_t(n) * m),
        done_(m), combiner_(n, queue.stop) {}

  void use(const Run* run) {
    if (run->numbers == numbers_) return;
    numbers_ = run->numbers;
    for (int job = 0; job < n; ++job)
      for (int j = 0; j < m; ++j) times_[size_t(job) * m + j] = T(run->number(0, job, j));
  }
  const T* times(int job) const { return &times_[size_t(job) * m]; }

  int64_t makespan(const int32_t* order) {
    std::fill(done_.begin(), done_.end(), 0);
    for (int i = 0; i < n; i += kJobs) with_constant<kJobs>(n - i, [&](auto count) { append<count>(order + i); });
    return done_[m - 1];
  }

  // Turns to the agent's run, and writes its child to its idea.
  void make_child(const Agent& agent) {
    use(agent.run);
    combiner_.combine(agent, [&](const int32_t* child) { return makespan(child); });
  }

  const int n, m;

 private:
  static constexpr int kJobs = 4;  // at a time, so that their chains of max and add overlap

  template <int Count>
  void append(const int32_t* jobs) {
    const T* rows[Count];
    int64_t ends[Count] = {}, *const done = done_.data();
    for (int k = 0; k < Count; ++k) rows[k] = times(jobs[k]);
    for (int j = 0, machines = m; j < machines; ++j) {
      int64_t free = done[j];
      for (int k = 0; k < Count; ++k) free = ends[k] = std::max(ends[k], free) + rows[k][j];
      done[j] = free;
    }
  }

  const int64_t* numbers_ = nullptr;
  Buffer<T> times_;
  Buffer<int64_t> done_;
  Combiner combiner_;
};

// Calls work(shop, cursor) on each thread. The shop has the narrowest type that holds the queue's makespans.
template <class Work>
void on_threads(Queue& queue, Work work) {
  in_parallel(queue.threads(), [&] {
    Queue::Cursor cursor(queue);
    const int bits = queue.begin()->traits<Traits>().bits;
    if (bits == 16) work(Shop<uint16_t>(queue), cursor);
    else if (bits == 32) work(Shop<int32_t>(queue), cursor);
    else work(Shop<int64_t>(queue), cursor);
  });
}

}  // namespace rtgo::flowshop
