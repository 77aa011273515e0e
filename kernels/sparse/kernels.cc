// The list of the kernels for a QAP with few entries that are not zero.
#include "common/pool.h"
#include "common/sbx.h"
#include "sparse/annealing.h"

namespace rtgo::sparse {
namespace {

void serve(Queue& queue) {
  in_parallel(queue.threads(), [&] {
    Annealing search(queue.begin()->traits<Traits>(), queue.stop);
    Combiner combiner(search.n, queue.stop);
    Queue::Cursor cursor(queue);
    for (Agent agent; cursor.pop(agent) && search.use(agent.run);) {
      combiner.combine(agent, [&](const int32_t* child) { return search.score(child); });
      search.improve(search_key(agent), agent.idea);
      *agent.score = search.score(agent.idea);
    }
  });
}

[[maybe_unused]] const int kListed = enlist<Traits, AnnealingSettings>("qap/annealing", serve);

}  // namespace
}  // namespace rtgo::sparse
