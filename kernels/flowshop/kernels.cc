// The list of the flowshop's kernels.
#include "flowshop/beam.h"
#include "flowshop/insertion.h"
#include "flowshop/neh.h"
#include "flowshop/rebuild.h"
#include "flowshop/tabu.h"

namespace rtgo::flowshop {
namespace {

template <class T>
struct NoSearch {
  NoSearch(Shop<T>& shop, Stop) : shop(shop) {}
  int64_t improve(uint32_t, const Run&, const int32_t* idea) { return shop.makespan(idea); }
  Shop<T>& shop;
};

template <class T, template <class> class Search>
void combine_and_improve(Queue& queue) {
  Shop<T> shop(queue);
  Search<T> search(shop, queue.stop);
  Combiner combiner(shop.n, queue.stop);
  Queue::Cursor cursor(queue);
  for (Agent agent; cursor.pop(agent);) {
    shop.use(agent.run);
    combiner.combine(agent, [&](const int32_t* child) { return shop.makespan(child); });
    *agent.score = search.improve(search_key(agent), *agent.run, agent.idea);
  }
}

// For a search that improves one agent at a time.
template <template <class> class Search>
void serve(Queue& queue) {
  with_time_type(queue, [&](auto time) {
    in_parallel(queue.threads(), [&] { combine_and_improve<decltype(time), Search>(queue); });
  });
}

[[maybe_unused]] const int kListed[] = {
    enlist<Traits, NoSettings>("flowshop/none", serve<NoSearch>),
    enlist<Traits, NoSettings>("flowshop/insertion", serve_insertion),
    enlist<Traits, TabuSettings>("flowshop/tabu", serve<TabuSearch>),
    enlist<Traits, RebuildSettings>("flowshop/rebuild", serve_rebuild),
    enlist<Traits, NoSettings>("flowshop/neh", serve_neh),
    enlist<Traits, BeamSettings>("flowshop/beam", serve_beam),
};

}  // namespace
}  // namespace rtgo::flowshop
