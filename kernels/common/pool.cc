#include "common/pool.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <thread>
#include <vector>

#if defined(__linux__)
#include <sched.h>
#endif

namespace rtgo {
namespace {

// Linux may wake a helper on the caller's core, and leave both there for a second while another core idles.
#if defined(__linux__)
int present_core() { return sched_getcpu(); }
void leave_core(int core, int threads) {
  cpu_set_t allowed;
  if (core < 0 || core != present_core() || sched_getaffinity(0, sizeof allowed, &allowed)) return;
  if (CPU_COUNT(&allowed) < threads) return;
  cpu_set_t others = allowed;
  CPU_CLR(core, &others);
  if (!sched_setaffinity(0, sizeof others, &others)) sched_setaffinity(0, sizeof allowed, &allowed);
}
#else
int present_core() { return -1; }
void leave_core(int, int) {}
#endif

struct Job {
  const std::function<void()>& work;
  const int threads;
  int vacancies = threads - 1;
  const int core = present_core();  // the caller's
  std::atomic<int> helpers{0};
  std::exception_ptr error{};
};

class Pool {
 public:
  void run(Job& job) {
    {
      std::lock_guard lock(mutex_);
      for (; threads_ < job.vacancies; ++threads_) std::thread([this] { help(); }).detach();
      open_.push_back(&job);
      open_count_ = open_.size();
    }
    posted_.notify_all();
    attempt(job);
    {
      std::lock_guard lock(mutex_);
      close(job);
    }
    await(finished_, [&] { return job.helpers == 0; });
    if (job.error) std::rethrow_exception(job.error);
  }

 private:
  // Waking a thread can take longer than a small session, so poll briefly before sleeping.
  // Yielding hands the core to any other work that wants it.
  template <class Ready>
  std::unique_lock<std::mutex> await(std::condition_variable& signal, Ready ready) {
    const auto until = std::chrono::steady_clock::now() + std::chrono::milliseconds(1);
    std::unique_lock lock(mutex_, std::defer_lock);
    while (!(ready() && lock.try_lock()) && std::chrono::steady_clock::now() < until) std::this_thread::yield();
    if (!lock) lock.lock();
    signal.wait(lock, ready);
    return lock;
  }
  void close(Job& job) {
    open_.erase(std::remove(open_.begin(), open_.end(), &job), open_.end());
    open_count_ = open_.size();
  }
  void attempt(Job& job) {
    try {
      job.work();
    } catch (...) {
      std::lock_guard lock(mutex_);
      job.error = std::current_exception();
    }
  }
  void help() {
    for (;;) {
      auto lock = await(posted_, [&] { return open_count_ > 0; });
      Job& job = *open_.front();
      ++job.helpers;
      if (--job.vacancies == 0) close(job);
      lock.unlock();
      leave_core(job.core, job.threads);
      attempt(job);
      lock.lock();
      --job.helpers;
      lock.unlock();
      finished_.notify_all();
    }
  }

  std::mutex mutex_;
  std::condition_variable posted_, finished_;
  std::vector<Job*> open_;
  std::atomic<size_t> open_count_{0};
  int threads_ = 0;
};

}  // namespace

void in_parallel(int threads, const std::function<void()>& work) {
  if (threads <= 1) return work();
  static Pool& pool = *new Pool;  // never destroyed: its threads outlive main
  Job job{work, threads};
  pool.run(job);
}

}  // namespace rtgo
