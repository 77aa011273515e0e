// The beam start. The twin of rtgo_jax/flowshop/beam.py.
#pragma once

#include "common/pool.h"
#include "flowshop/beam_search.h"

namespace rtgo::flowshop {

struct BeamSettings {
  RTGO_SETTINGS(width, scouts, beams, kept);
};

// Narrow beams scout many guides, the best guides get wide beams, and the agents share the best schedules.
class BeamStart {
  static constexpr int kScoutRatio = 8;

 public:
  struct Task {
    const CoarseShop* shop;
    uint32_t key;
    int width, ceiling, makespan = kNever;
    std::vector<int32_t> order{};
  };

  explicit BeamStart(const Run& run) : run_(run), own_(run.own<BeamSettings>()), shop_(run) {}

  void plan_scouts() {
    const int width = (own_.width + kScoutRatio - 1) / kScoutRatio;
    for (int i = 0; i < std::clamp(own_.scouts, 1, kMostBeams); ++i)
      tasks.push_back({&shop_, fork(run_.keys[0], i), width, kNoCeiling});
  }

  void plan_wide_beams() {
    rank();
    scouts_.swap(tasks);
    for (int i = 0; i < std::min<int>(own_.beams, scouts_.size()); ++i)
      tasks.push_back({&shop_, scouts_[i].key, own_.width, at_most(scouts_[0].makespan - 1, kNoCeiling)});
  }

  void deal() {
    tasks.insert(tasks.end(), scouts_.begin(), scouts_.end());
    rank();
    const int kept = std::min<int>(std::max(own_.kept, 1), tasks.size());
    for (int agent = 0; kept && agent < run_.active(); ++agent)
      std::copy_n(tasks[agent % kept].order.begin(), shop_.n, run_.ideas + size_t(agent) * run_.rows);
  }

  std::vector<Task> tasks;

 private:
  // Those that were stopped come last, and those that never began drop out.
  void rank() {
    std::stable_sort(tasks.begin(), tasks.end(), [](auto& a, auto& b) { return a.makespan < b.makespan; });
    tasks.erase(std::remove_if(tasks.begin(), tasks.end(), [](auto& task) { return task.order.empty(); }), tasks.end());
  }

  const Run& run_;
  const BeamSettings& own_;
  const CoarseShop shop_;
  std::vector<Task> scouts_;
};

// The threads share the beams of all runs. Each run's first beam comes before any run's second.
inline void run_beams(std::vector<BeamStart>& starts, const Queue& queue) {
  std::vector<BeamStart::Task*> tasks;
  for (size_t i = 0; i < kMostBeams; ++i)
    for (BeamStart& start : starts)
      if (i < start.tasks.size()) tasks.push_back(&start.tasks[i]);
  std::atomic<size_t> taken{0};
  in_parallel(std::min<size_t>(queue.begin()->settings->control.threads, tasks.size()), [&] {
    BeamSearch beam(queue.stop);
    for (size_t i; !queue.stop && (i = taken++) < tasks.size();) {
      BeamStart::Task& task = *tasks[i];
      task.order.resize(task.shop->n);
      std::iota(task.order.begin(), task.order.end(), 0);
      task.makespan = beam.search(*task.shop, task.key, task.width, task.ceiling, task.order.data(), 0, task.shop->n);
    }
  });
}

inline void serve_beam(Queue& queue) {
  std::vector<BeamStart> starts;
  for (const Run& run : queue)
    if (run.own<BeamSettings>().width > 0 && run.active() > 0) starts.emplace_back(run);
  for (BeamStart& start : starts) start.plan_scouts();
  run_beams(starts, queue);
  for (BeamStart& start : starts) start.plan_wide_beams();
  run_beams(starts, queue);
  for (BeamStart& start : starts) start.deal();
}

}  // namespace rtgo::flowshop
