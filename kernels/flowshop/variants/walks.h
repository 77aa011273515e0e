// The searches that move one block after another: the twins of `Insertion`, `Neh` and `Annealing` for variants.
//
// Each is taken apart into `propose`, which is false at its end, and `take_answer`, so that lanes can hold many.
#pragma once

#include <cassert>

#include "common/random_order.h"
#include "common/sbx.h"
#include "flowshop/variants/move.h"
#include "flowshop/variants/recurrence.h"

namespace rtgo::variants {

class Walk {
 public:
  explicit Walk(int n) : n_(n), order_(n + 16) {}
  Move move{};

 protected:
  void take(const Agent& agent, uint32_t key, int64_t cost) {
    agent_ = agent;
    key_ = key;
    cost_ = cost;
    step_ = 0;
    unchanged_ = false;
    std::copy_n(agent.idea, n_, order_.begin());
  }
  void carry_out() {
    int32_t *const source = &order_[move.source], *const target = &order_[move.target];
    if (move.block == 1) {
      const int32_t job = *source;
      const bool back = target < source;
      std::memmove(back ? target + 1 : source, back ? target : source + 1, std::abs(target - source) * sizeof job);
      *target = job;
    } else if (target < source) {
      std::rotate(target, source, source + move.block);
    } else {
      std::rotate(source, source + move.block, target + move.block);
    }
    cost_ = move.cost;
    unchanged_ = target == source;
    assert(move.count < n_ || cost_ == Numbers(*agent_.run).cost(order_.data()));
  }
  void keep() {
    std::copy_n(order_.begin(), n_, agent_.idea);
    *agent_.score = cost_;
  }

  const int n_;
  std::vector<int32_t> order_;
  Agent agent_;
  uint32_t key_ = 0;
  int64_t cost_ = 0;
  int step_ = 0;
  bool unchanged_ = false;  // by the last move
};

// Algorithm 2.
class InsertionWalk : public Walk {
 public:
  using Own = NoSettings;
  static constexpr bool kCombines = true;
  explicit InsertionWalk(int n) : Walk(n), jobs_(n) {}

  void begin(const Agent& agent) {
    take(agent, search_key(agent), Numbers(*agent.run).cost(agent.idea));
    passes_ = 0;
    step_ = n_;
    before_ = kWorst;
  }
  bool propose() {
    if (step_ == n_) {
      if (cost_ == before_) return false;
      jobs_.draw(fork(key_, 2 * passes_), n_);
      ties_ = fork(key_, 2 * passes_++ + 1);
      before_ = cost_;
      step_ = 0;
    }
    int source = 0;
    for (int k = 0, n = n_, job = jobs_.item(step_); k < n; ++k) source += order_[k] == job ? k : 0;
    move = {order_.data(), n_, source, 1, 0, n_ - 1, true, fork(ties_, step_++), cost_, cost_, unchanged_, 0, 0};
    return true;
  }
  void take_answer() { carry_out(); }
  void finish() { keep(); }

 private:
  RandomOrder jobs_;
  uint32_t ties_ = 0;
  int passes_ = 0;
  int64_t before_ = 0;
};

class NehWalk : public Walk {
 public:
  using Own = NoSettings;
  static constexpr bool kCombines = false;
  using Walk::Walk;

  void begin(const Agent& agent) {
    take(agent, agent.key, 0);
    const Numbers numbers(*agent.run);
    std::stable_sort(&order_[0], &order_[n_], [&](int a, int b) { return numbers(a, kRank) < numbers(b, kRank); });
  }
  bool propose() {
    if (++step_ == n_) return false;
    move = {order_.data(), step_ + 1, step_, 1, 0, step_, true, fork(key_, step_), kWorst, kWorst, false, 0, 0};
    return true;
  }
  void take_answer() { carry_out(); }
  void finish() { std::copy_n(order_.begin(), n_, agent_.idea); }
};

struct AnnealingSettings {
  RTGO_SETTINGS(steps, temperature, block, reach);
};

class AnnealingWalk : public Walk {
 public:
  using Own = AnnealingSettings;
  static constexpr bool kCombines = true;
  using Walk::Walk;

  void begin(const Agent& agent) {
    const Numbers numbers(*agent.run);
    take(agent, search_key(agent), numbers.cost(agent.idea));
    *agent.score = cost_;
    heat_ = numbers(0, kHeat);
  }
  bool propose() {
    const Own& own = agent_.run->own<Own>();
    if (step_ == own.steps || n_ == 1) return false;
    const uint32_t bits = fork(key_, step_);
    const int block = std::min(1 + step_ % own.block, n_ - 1);
    const int source = below(fork(bits, 0), n_ - block + 1);
    const int first = std::max(source - own.reach, 0), last = std::min(source + own.reach, n_ - block);
    const int64_t ceiling = cost_ + allowance(fork(bits, 2), heat_, own.temperature, step_++, own.steps);
    move = {order_.data(), n_, source, block, first, last, false, fork(bits, 1), cost_, ceiling, unchanged_, 0, 0};
    return true;
  }
  void take_answer() {
    unchanged_ = true;
    if (move.cost > move.ceiling) return;
    carry_out();
    if (cost_ <= *agent_.score) keep();
  }
  void finish() {}

 private:
  int64_t heat_ = 0;
};

// Walks share the lanes only if they have the same numbers and settings. So they also keep in step.
template <class Own>
bool walk_alike(const Run& a, const Run& b) {
  return a.numbers == b.numbers && (std::is_empty_v<Own> || !std::memcmp(&a.own<Own>(), &b.own<Own>(), sizeof(Own)));
}

// One thread's share of a queue.
template <class Search>
void walk(Queue& queue, Evaluator& evaluator) {
  const int n = queue.begin()->traits<Traits>().size;
  std::vector<Search> walks(std::min<int64_t>(evaluator.capacity(), queue.size()), Search(n));
  std::vector<Search*> idle, busy;
  std::vector<Move*> moves;
  for (Search& each : walks) idle.push_back(&each);
  Combiner combiner(n, queue.stop);
  Queue::Cursor cursor(queue);
  const Run* run = nullptr;
  Agent next;
  for (bool waiting = false;;) {
    while (!idle.empty() && (waiting = waiting || cursor.pop(next))) {
      const bool alike = run && walk_alike<typename Search::Own>(*run, *next.run);
      if (!alike && !busy.empty()) break;
      if (!alike) evaluator.use(*(run = next.run));
      if (Search::kCombines) combiner.combine(next, [&](const int32_t* child) { return Numbers(*run).cost(child); });
      idle.back()->begin(next);
      busy.push_back(idle.back());
      idle.pop_back();
      waiting = false;
    }
    if (busy.empty()) return;
    moves.clear();
    for (Search* each : busy) {
      if (!queue.stop && each->propose()) {
        busy[moves.size()] = each;
        moves.push_back(&each->move);
      } else {
        each->finish();
        idle.push_back(each);
      }
    }
    busy.resize(moves.size());
    if (!moves.empty()) evaluator.answer(moves.data(), moves.size());
    for (Search* each : busy) each->take_answer();
  }
}

}  // namespace rtgo::variants
