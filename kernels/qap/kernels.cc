// The list of the QAP's kernels.
#include "common/pool.h"
#include "common/sbx.h"
#include "qap/ejection.h"
#include "qap/exchange.h"
#include "qap/objective.h"
#include "qap/tabu.h"

namespace rtgo::qap {
namespace {

template <class Assignment>
struct NoSearch {
  NoSearch(Assignment&, Stop) {}
  void improve(uint32_t, const Run&) {}
};

template <class Assignment, template <class> class Search>
void combine_and_improve(Queue& queue) {
  in_parallel(queue.threads(), [&] {
    Assignment x(queue.begin()->traits<Traits>());
    Search<Assignment> search(x, queue.stop);
    Combiner combiner(x.n, queue.stop);
    Queue::Cursor cursor(queue);
    for (Agent agent; cursor.pop(agent);) {
      x.use(agent.run);
      combiner.combine(agent, [&](const int32_t* child) { return x.set(child), x.score(); });
      x.set(agent.idea);
      search.improve(search_key(agent), *agent.run);
      x.get(agent.idea);
      *agent.score = x.score();
    }
  });
}

template <template <class> class Search>
void serve(Queue& queue) {
  const Traits& traits = queue.begin()->traits<Traits>();
  if (traits.bits == 16) combine_and_improve<Assignment<int32_t, 2>, Search>(queue);
  else if (traits.bits == 32) combine_and_improve<Assignment<int32_t, 1>, Search>(queue);
  else if (traits.short_entries) combine_and_improve<Assignment<int64_t, 2>, Search>(queue);
  else combine_and_improve<Assignment<int64_t, 1>, Search>(queue);
}

[[maybe_unused]] const int kListed[] = {
    enlist<Traits, NoSettings>("qap/none", serve<NoSearch>),
    enlist<Traits, NoSettings>("qap/exchange", serve<ExchangeSearch>),
    enlist<Traits, TabuSettings>("qap/tabu", serve<TabuSearch>),
    enlist<Traits, EjectionSettings>("qap/ejection", serve<EjectionSearch>),
};

}  // namespace
}  // namespace rtgo::qap
