// One call from JAX: the runs of a batch, their agents, and the queue that shares them out.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <limits>
#include <string>
#include <vector>

#include "common/settings.h"

namespace rtgo {

constexpr int64_t kWorst = std::numeric_limits<int64_t>::max();

struct Control {
  RTGO_SETTINGS(kernel, stop_slot, threads);
};

// The operator's own settings follow these.
struct Settings {
  Control control;
  Request request;
  SbxSettings sbx;
};

struct Run {
  const Settings* settings;
  const int32_t* trait_words;  // the problem's Traits, of which the first is its size
  const int64_t* numbers;      // [planes, rows, columns]
  int rows, columns;           // padded; a permutation has `rows` entries
  const uint32_t* keys;        // [agents]
  const int32_t *base, *social;
  int32_t* ideas;  // [agents, rows]; a copy of base at first
  int64_t* scores;

  template <class Traits>
  const Traits& traits() const {
    return *reinterpret_cast<const Traits*>(trait_words);
  }
  template <class Own>
  const Own& own() const {
    return *reinterpret_cast<const Own*>(settings + 1);
  }
  int active() const { return settings->request.active; }
  int64_t number(int plane, int row, int column) const {
    return numbers[(size_t(plane) * rows + row) * columns + column];
  }
};

struct Agent {
  const Run* run = nullptr;
  uint32_t key;
  const int32_t *base, *social;
  int32_t* idea;
  int64_t* score;
};

// Set from Python to end a call early. A kernel then hands in valid ideas as they stand.
class Stop {
 public:
  explicit Stop(const std::atomic<bool>& flag) : flag_(flag) {}
  explicit operator bool() const { return flag_.load(std::memory_order_relaxed); }

 private:
  const std::atomic<bool>& flag_;
};

// The active agents of some runs that agree in their traits. Threads take from it freely,
// since an agent's result depends on nothing but its own inputs.
class Queue {
 public:
  Queue(const Run* first, const Run* last, Stop stop) : stop(stop), runs_(first) {
    for (const Run* run = first; run != last; ++run) ends_.push_back(size_ += run->active());
  }
  const Run* begin() const { return runs_; }
  const Run* end() const { return runs_ + ends_.size(); }
  int64_t size() const { return size_; }
  int threads() const { return int(std::min<int64_t>(runs_->settings->control.threads, size_)); }

  // A thread's place in the queue. It claims several agents at a time while many are left.
  class Cursor {
   public:
    explicit Cursor(Queue& queue) : queue_(queue) {}
    bool pop(Agent& agent) {
      if (queue_.stop) return false;
      if (next_ == claimed_) {
        const int64_t count = std::clamp<int64_t>((queue_.size_ - claimed_) / (128 * queue_.threads()), 1, 32);
        next_ = queue_.taken_.fetch_add(count, std::memory_order_relaxed);
        claimed_ = next_ + count;
      }
      if (next_ >= queue_.size_) return false;
      while (next_ >= queue_.ends_[run_]) ++run_;
      const Run& run = queue_.runs_[run_];
      const size_t i = next_++ - (queue_.ends_[run_] - run.active()), at = i * run.rows;
      agent = {&run, run.keys[i], run.base + at, run.social + at, run.ideas + at, run.scores + i};
      return true;
    }

   private:
    Queue& queue_;
    int64_t next_ = 0, claimed_ = 0;
    size_t run_ = 0;
  };

  const Stop stop;

 private:
  const Run* runs_;
  std::vector<int64_t> ends_;
  int64_t size_ = 0;
  alignas(64) std::atomic<int64_t> taken_{0};
};

using Serve = void (*)(Queue&);
int enlist(const std::string& signature, Serve serve);

// Offers a kernel to Python, under a signature that names all that it will read.
template <class Traits, class Own>
int enlist(const std::string& name, Serve serve) {
  std::string signature = name;
  for (const char* names : {Traits::kNames, Control::kNames, Request::kNames, SbxSettings::kNames, Own::kNames})
    signature = signature + " (" + names + ")";
  return enlist(signature, serve);
}

}  // namespace rtgo
