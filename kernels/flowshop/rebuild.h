// A beam over a stretch of a good schedule, and then a tabu walk. The twin of rtgo_jax/flowshop/rebuild.py.
#pragma once

#include <optional>

#include "flowshop/beam_search.h"
#include "flowshop/tabu.h"

namespace rtgo::flowshop {

struct RebuildSettings {
  RTGO_SETTINGS(steps, tenure, reach, level_moves, width, chance);  // it begins with the tabu search's
};

class Rebuilder {
 public:
  explicit Rebuilder(Stop stop) : beam_(stop) {}

  static Stretch stretch_of(const Agent& agent) {
    return Stretch(search_key(agent), agent.run->traits<Traits>().size, agent.run->own<RebuildSettings>().chance);
  }

  // Writes the agent's idea, which may be both parents.
  void rebuild(const Agent& agent, const int32_t* base, const int32_t* social) {
    if (agent.run->numbers != numbers_) shop_.emplace(*agent.run);
    numbers_ = agent.run->numbers;
    const Stretch stretch = stretch_of(agent);
    const int32_t* const front = stretch.social_front ? social : base;
    const int32_t* const rest = stretch.social_rest ? social : base;
    const int ceiling = std::min(shop_->makespan(base), shop_->makespan(social)) - 1;
    order_.assign(front, front + stretch.first);
    taken_.assign(shop_->n, false);
    for (const int job : order_) taken_[job] = true;
    std::copy_if(rest, rest + shop_->n, std::back_inserter(order_), [&](int job) { return !taken_[job]; });
    const int width = agent.run->own<RebuildSettings>().width;
    beam_.search(*shop_, stretch.guide, width, ceiling, order_.data(), stretch.first, stretch.count);
    std::copy(order_.begin(), order_.end(), agent.idea);
  }

 private:
  BeamSearch beam_;
  const int64_t* numbers_ = nullptr;
  std::optional<CoarseShop> shop_;
  std::vector<int32_t> order_;
  std::vector<char> taken_;
};

inline void serve_rebuild(Queue& queue) {
  on_threads(queue, [&](auto shop, Queue::Cursor& cursor) {
    TabuSearch tabu(shop, queue.stop);
    Rebuilder rebuilder(queue.stop);
    for (Agent agent; cursor.pop(agent);) {
      const bool rebuilds = Rebuilder::stretch_of(agent).wanted;
      if (rebuilds && agent.run->settings->request.perturbation < 0) {
        shop.use(agent.run);
        rebuilder.rebuild(agent, agent.base, agent.social);
      } else {
        shop.make_child(agent);
        if (rebuilds) rebuilder.rebuild(agent, agent.idea, agent.idea);
      }
      *agent.score = tabu.improve(search_key(agent), *agent.run, agent.idea);
    }
  });
}

}  // namespace rtgo::flowshop
