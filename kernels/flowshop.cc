// Chooses the flowshop kernel, its integer type and its vector width.
#include <stdexcept>

#include "beam.h"
#include "insertion.h"
#include "neh.h"
#include "pool.h"
#include "slide.h"

namespace rtgo {
namespace {

template <class T>
struct NoSearch {
  NoSearch(Shop<T>& shop, Stop) : shop(shop) {}
  int64_t improve(uint32_t, const Settings&, const int32_t* idea) { return shop.makespan(idea); }
  Shop<T>& shop;
};

template <class T, template <class> class Search>
void combine_and_improve(Queue& queue) {
  Shop<T> shop(queue.settings());
  Search<T> search(shop, queue.stop);
  Combiner combiner(shop.n, queue.stop);
  Queue::Cursor cursor(queue);
  for (Agent agent; cursor.pop(agent);) {
    shop.use(agent.run);
    combiner.combine(agent, [&](const int32_t* child) { return shop.makespan(child); });
    *agent.score = search.improve(search_key(agent), *agent.run->settings, agent.idea);
  }
}

template <class T>
void start_from_neh(Queue& queue) {
  Shop<T> shop(queue.settings());
  Queue::Cursor cursor(queue);
  for (Agent agent; cursor.pop(agent);) {
    shop.use(agent.run);
    build_by_neh(shop, agent.key, agent.idea, queue.stop);
  }
}

int64_t share_of_thread(const Queue& queue) { return (queue.size() + queue.threads() - 1) / queue.threads(); }
bool spills(const Settings& s, int bytes) { return int64_t(s.size) * s.machines * 2 * bytes > 1 << 20; }

// Narrower vectors are better when they hold a thread's whole share of agents, or save much memory.
template <class T, int Bytes = kWidest>
void insertion_in_lanes(Queue& queue) {
  if constexpr (Bytes > 16) {
    const int64_t needed = share_of_thread(queue) * int64_t(sizeof(T));
    if (needed * (spills(queue.settings(), Bytes) ? 1 : 2) <= Bytes) return insertion_in_lanes<T, Bytes / 2>(queue);
  }
  in_parallel(queue.threads(), [&] { InsertionSearch<Lanes<T, Bytes>, false>(queue, 1).run(); });
}

// Teams pay for a few agents, given the cache to hold their lanes and a shuffle, which SSE2 lacks.
template <class T>
void insertion_search(Queue& queue) {
  if constexpr (kWidest > 16) {
    using V = Lanes<T, std::min<int>(16 * sizeof(T), kWidest)>;
    const int64_t share = share_of_thread(queue);
    const int team = kLanes<V> / (share > 2 ? 4 : share);
    if (share <= 4 && team > 1 && !spills(queue.settings(), sizeof(V)))
      return in_parallel(queue.threads(), [&] { InsertionSearch<V, true>(queue, team).run(); });
  }
  insertion_in_lanes<T>(queue);
}

template <class T>
void serve(Queue& queue) {
  switch (queue.settings().operation) {
    case Operation::kNone:
      return in_parallel(queue.threads(), [&] { combine_and_improve<T, NoSearch>(queue); });
    case Operation::kInsertion:
      return insertion_search<T>(queue);
    case Operation::kTabu:
      return in_parallel(queue.threads(), [&] { combine_and_improve<T, SlideSearch>(queue); });
    case Operation::kNeh:
      return in_parallel(queue.threads(), [&] { start_from_neh<T>(queue); });
    case Operation::kBeam:
      for (const Run& run : queue) start_from_beams(run, queue.stop);
      return;
    default:
      throw std::invalid_argument("no such flowshop operation");
  }
}

}  // namespace

void serve_flowshop(Queue& queue) {
  const int bits = queue.settings().bits;
  bits == 16 ? serve<uint16_t>(queue) : bits == 32 ? serve<int32_t>(queue) : serve<int64_t>(queue);
}

}  // namespace rtgo
