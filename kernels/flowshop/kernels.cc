// The list of the flowshop's kernels.
#include "flowshop/beam.h"
#include "flowshop/insertion.h"
#include "flowshop/neh.h"
#include "flowshop/rebuild.h"
#include "flowshop/tabu.h"

namespace rtgo::flowshop {
namespace {

void serve_none(Queue& queue) {
  on_threads(queue, [&](auto shop, Queue::Cursor& cursor) {
    for (Agent agent; cursor.pop(agent);) {
      shop.make_child(agent);
      *agent.score = shop.makespan(agent.idea);
    }
  });
}

void serve_tabu(Queue& queue) {
  on_threads(queue, [&](auto shop, Queue::Cursor& cursor) {
    TabuSearch tabu(shop, queue.stop);
    for (Agent agent; cursor.pop(agent);) {
      shop.make_child(agent);
      *agent.score = tabu.improve(search_key(agent), *agent.run, agent.idea);
    }
  });
}

[[maybe_unused]] const int kListed[] = {
    enlist<Traits, NoSettings>("flowshop/none", serve_none),
    enlist<Traits, NoSettings>("flowshop/insertion", serve_insertion),
    enlist<Traits, TabuSettings>("flowshop/tabu", serve_tabu),
    enlist<Traits, RebuildSettings>("flowshop/rebuild", serve_rebuild),
    enlist<Traits, NoSettings>("flowshop/neh", serve_neh),
    enlist<Traits, BeamSettings>("flowshop/beam", scout_and_deal<BeamBuilder>),
};

}  // namespace
}  // namespace rtgo::flowshop
