// Chooses the QAP kernel and its integer type.
#include <stdexcept>

#include "assignment.h"
#include "exchange.h"
#include "pool.h"
#include "sbx.h"
#include "tabu.h"

namespace rtgo {
namespace {

template <class Assignment>
struct NoSearch {
  NoSearch(Assignment&, Stop) {}
  void improve(uint32_t, const Settings&) {}
};

template <class Assignment, template <class> class Search>
void combine_and_improve(Queue& queue) {
  in_parallel(queue.threads(), [&] {
    Assignment x(queue.settings());
    Search<Assignment> search(x, queue.stop);
    Combiner combiner(x.n, queue.stop);
    Queue::Cursor cursor(queue);
    for (Agent agent; cursor.pop(agent);) {
      x.use(agent.run);
      combiner.combine(agent, [&](const int32_t* child) { return x.set(child), x.score(); });
      x.set(agent.idea);
      search.improve(search_key(agent), *agent.run->settings);
      x.get(agent.idea);
      *agent.score = x.score();
    }
  });
}

template <class Assignment>
void serve(Queue& queue) {
  switch (queue.settings().operation) {
    case Operation::kNone:
      return combine_and_improve<Assignment, NoSearch>(queue);
    case Operation::kExchange:
      return combine_and_improve<Assignment, ExchangeSearch>(queue);
    case Operation::kTabu:
      return combine_and_improve<Assignment, TabuSearch>(queue);
    default:
      throw std::invalid_argument("no such QAP operation");
  }
}

}  // namespace

void serve_qap(Queue& queue) {
  const Settings& s = queue.settings();
  if (s.bits == 16) serve<Assignment<int32_t, 2>>(queue);
  else if (s.bits == 32) serve<Assignment<int32_t, 1>>(queue);
  else if (s.short_entries) serve<Assignment<int64_t, 2>>(queue);
  else serve<Assignment<int64_t, 1>>(queue);
}

}  // namespace rtgo
