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

template <class T>
void serve_tours(Queue& queue) {
  Shared<Delays<T>> all_delays;
  in_parallel(queue.threads(), [&] {
    TourInsertion<T> search(queue.begin()->traits<Traits>().size, queue.stop);
    std::shared_ptr<const Delays<T>> delays;
    for_each_child(queue, [&](const Agent& agent) { search.improve(*(delays = all_delays.of(*agent.run)), agent); });
  });
}

void serve_insertion(Queue& queue) {
  const Traits& shop = queue.begin()->traits<Traits>();
  if (has_delays(shop) && shop.bits == 16) serve_tours<uint16_t>(queue);
  else if (has_delays(shop) && shop.bits == 32) serve_tours<int32_t>(queue);
  else serve<InsertionWalk>(queue);
}

void serve_segments(Queue& queue) {
  Shared<Cities> all_cities;
  in_parallel(queue.threads(), [&] {
    SegmentSearch search(queue.begin()->traits<Traits>().size, queue.stop);
    std::shared_ptr<const Cities> cities;
    for_each_child(queue, [&](const Agent& agent) { search.improve(*(cities = all_cities.of(*agent.run)), agent); });
  });
}

[[maybe_unused]] const int kListed[] = {
    enlist<Traits, NoSettings>("flowshop/none", serve_none),
    enlist<Traits, NoSettings>("flowshop/insertion", serve_insertion),
    enlist<Traits, AnnealingSettings>("flowshop/annealing", serve<AnnealingWalk>),
    enlist<Traits, SegmentsSettings>("flowshop/segments", serve_segments),
    enlist<Traits, NoSettings>("flowshop/neh", serve<NehWalk>),
    enlist<Traits, ForwardSettings>("flowshop/forward", serve_forward),
};

}  // namespace
}  // namespace rtgo::variants
