// A start of beams: narrow ones scout many guides, the best guides get wide ones, and the agents share the schedules.
#pragma once

#include <memory>

#include "common/call.h"
#include "common/hashing.h"
#include "common/pool.h"

namespace rtgo {

struct Beam {
  uint32_t key;  // draws its guide
  int width;
  int64_t best_scout = kWorst, cost = kWorst;
  std::vector<int32_t> order{};  // empty if it never began
};

inline void rank_by_cost(std::vector<Beam>& beams) {
  std::stable_sort(beams.begin(), beams.end(), [](auto& a, auto& b) { return a.cost < b.cost; });
}

// A `Builder` serves one thread. It has the types `Own` and `Shop` and a `kScoutRatio`. Its `build` gives a beam
// its order and cost, and its `keep` leaves the beams that are dealt.
template <class Builder>
void scout_and_deal(Queue& queue) {
  using Own = typename Builder::Own;
  using Shop = typename Builder::Shop;
  struct Start {
    const Run& run;
    std::shared_ptr<const Shop> shop;
    std::vector<Beam> wide{}, scouts{};
  };
  std::vector<Start> starts;

  // The threads share the beams of all runs. Each run's first beam comes before any run's second.
  const auto build_all = [&](std::vector<Beam> Start::*beams) {
    std::vector<std::pair<Start*, int>> tasks;
    for (Start& start : starts)
      for (size_t i = 0; i < (start.*beams).size(); ++i) tasks.emplace_back(&start, i);
    std::stable_sort(tasks.begin(), tasks.end(), [](auto& a, auto& b) { return a.second < b.second; });
    std::atomic<size_t> taken{0};
    in_parallel(std::min<size_t>(queue.begin()->settings->control.threads, tasks.size()), [&] {
      Builder builder(queue.stop);
      for (size_t i; !queue.stop && (i = taken++) < tasks.size();)
        builder.build(*tasks[i].first->shop, (tasks[i].first->*beams)[tasks[i].second]);
    });
  };

  for (const Run& run : queue) {
    const Own& own = run.own<Own>();
    if (own.width <= 0 || run.active() <= 0) continue;
    const bool is_same = !starts.empty() && starts.back().run.numbers == run.numbers;
    starts.push_back({run, is_same ? starts.back().shop : std::make_shared<const Shop>(run)});
    const int width = (own.width + Builder::kScoutRatio - 1) / Builder::kScoutRatio;
    for (int i = 0; i < std::max(own.scouts, 1); ++i) starts.back().scouts.push_back({fork(run.keys[0], i), width});
  }
  build_all(&Start::scouts);
  for (auto& [run, shop, wide, scouts] : starts) {
    const Own& own = run.template own<Own>();
    rank_by_cost(scouts);
    for (int i = 0; i < std::min<int>(own.beams, scouts.size()); ++i)
      wide.push_back({scouts[i].key, own.width, scouts[0].cost});
  }
  build_all(&Start::wide);
  for (auto& [run, shop, dealt, scouts] : starts) {
    dealt.insert(dealt.end(), scouts.begin(), scouts.end());
    dealt.erase(std::remove_if(dealt.begin(), dealt.end(), [](auto& beam) { return beam.order.empty(); }), dealt.end());
    Builder::keep(dealt, run.template own<Own>());
    for (int agent = 0; !dealt.empty() && agent < run.active(); ++agent)
      std::copy_n(dealt[agent % dealt.size()].order.begin(), shop->n, run.ideas + size_t(agent) * run.rows);
  }
}

}  // namespace rtgo
