// The list of the variants' kernels. Their traits tell them from the plain flowshop's of the same name.
#include "flowshop/variants/by_delays.h"
#include "flowshop/variants/by_places.h"
#include "flowshop/variants/by_tails.h"
#include "flowshop/variants/forward.h"
#include "flowshop/variants/segments.h"
#include "flowshop/variants/tour_insertion.h"
#include "flowshop/variants/walks.h"

namespace rtgo::variants {
namespace {

using Walker = void (*)(Queue&, Evaluator&);

template <class T, class Cost>
void serve_in(Queue& queue, Walker walker) {
  const Traits& shop = queue.begin()->traits<Traits>();
  Shared<Table<T>> tables;
  Shared<Delays<T>> delays;
  in_parallel(queue.threads(), [&] {
    if (has_delays(shop)) walker(queue, *std::make_unique<ByDelays<T>>(shop, delays));
    else if (has_tails(shop)) walker(queue, *std::make_unique<ByTails<T>>(shop, tables));
    else walker(queue, *std::make_unique<ByPlaces<T, Cost>>(shop, tables));
  });
}

template <class Search>
void serve(Queue& queue) {
  const int bits = queue.begin()->traits<Traits>().bits;
  if (bits == 16) serve_in<uint16_t, int32_t>(queue, walk<Search>);
  else if (bits == 32) serve_in<int32_t, int32_t>(queue, walk<Search>);
  else serve_in<int64_t, int64_t>(queue, walk<Search>);
}

// Calls improve(agent) on each child that this thread makes.
template <class Improve>
void for_each_child(Queue& queue, Improve improve) {
  Combiner combiner(queue.begin()->traits<Traits>().size, queue.stop);
  Queue::Cursor cursor(queue);
  for (Agent agent; cursor.pop(agent);) {
    combiner.combine(agent, [&](const int32_t* child) { return Numbers(*agent.run).cost(child); });
    improve(agent);
  }
}

void serve_none(Queue& queue) {
  in_parallel(queue.threads(), [&] {
    for_each_child(queue, [](const Agent& agent) { *agent.score = Numbers(*agent.run).cost(agent.idea); });
  });
}

// For a search that has no use for an evaluator, and reads its own `Copy` of the numbers.
template <class Search, class Copy>
void serve_alone(Queue& queue) {
  Shared<Copy> copies;
  in_parallel(queue.threads(), [&] {
    Search search(queue.begin()->traits<Traits>().size, queue.stop);
    std::shared_ptr<const Copy> copy;
    for_each_child(queue, [&](const Agent& agent) { search.improve(*(copy = copies.of(*agent.run)), agent); });
  });
}

void serve_insertion(Queue& queue) {
  const Traits& shop = queue.begin()->traits<Traits>();
  if (has_delays(shop) && shop.bits == 16) serve_alone<TourInsertion<uint16_t>, Delays<uint16_t>>(queue);
  else if (has_delays(shop) && shop.bits == 32) serve_alone<TourInsertion<int32_t>, Delays<int32_t>>(queue);
  else serve<InsertionWalk>(queue);
}

[[maybe_unused]] const int kListed[] = {
    enlist<Traits, NoSettings>("flowshop/none", serve_none),
    enlist<Traits, NoSettings>("flowshop/insertion", serve_insertion),
    enlist<Traits, AnnealingSettings>("flowshop/annealing", serve<AnnealingWalk>),
    enlist<Traits, SegmentsSettings>("flowshop/segments", serve_alone<SegmentSearch, Cities>),
    enlist<Traits, NoSettings>("flowshop/neh", serve<NehWalk>),
    enlist<Traits, ForwardSettings>("flowshop/forward", scout_and_deal<ForwardBuilder>),
};

}  // namespace
}  // namespace rtgo::variants
