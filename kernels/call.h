// One call from JAX: the runs of a batch, their agents, and the queue that shares them out.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <limits>
#include <vector>

namespace rtgo {

constexpr int64_t kWorst = std::numeric_limits<int64_t>::max();

// These follow the tuples of names in rtgo_jax/operators/notation.py and recipe.py.
enum class Base : int32_t { kOnePoint, kTwoPoint, kUniform, kCommonAvoiding };
enum class Social : int32_t { kNone, kPosition, kOrder };
enum class Repair : int32_t { kNone, kRandom, kMapped, kOrder };
enum class Operation : int32_t { kNone, kInsertion, kExchange, kTabu, kBeam, kNeh };

// A run's settings, in the order in which rtgo_jax/backends/native.py joins them.
struct Settings {
  int32_t size, machines, bits, symmetric, has_linear, short_entries;  // Traits
  Operation operation;
  int32_t active, shake, stop_slot, threads;  // Request
  int32_t agents, trials;                     // Knobs, from here on
  Base base;
  Social social;
  Repair repair;
  int32_t patience, scramble, steps, tenure;
  int32_t reach, drift, scouts, beams, width, kept;
};

struct Run {
  const Settings* settings;
  const int64_t* numbers;  // [planes, rows, columns]
  int rows, columns;       // padded; a permutation has `rows` entries
  const uint32_t* keys;    // [agents]
  const int32_t *base, *social;
  int32_t* ideas;  // [agents, rows]; a copy of base at first
  int64_t* scores;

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

// The active agents of some runs that agree in size, width and symmetry. Threads take from it freely,
// since an agent's result depends on nothing but its own inputs.
class Queue {
 public:
  Queue(const Run* first, const Run* last, Stop stop) : stop(stop), runs_(first) {
    for (const Run* run = first; run != last; ++run) ends_.push_back(size_ += run->settings->active);
  }
  const Settings& settings() const { return *runs_->settings; }
  const Run* begin() const { return runs_; }
  const Run* end() const { return runs_ + ends_.size(); }
  int64_t size() const { return size_; }
  int threads() const { return int(std::min<int64_t>(settings().threads, size_)); }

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
      const size_t i = next_++ - (queue_.ends_[run_] - run.settings->active), at = i * run.rows;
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

void serve_flowshop(Queue& queue);
void serve_qap(Queue& queue);

}  // namespace rtgo
