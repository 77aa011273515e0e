// One step of Algorithm 2 in each lane, once the tails are known. Machines are worked through in blocks whose
// running values stay in registers.
#pragma once

#include "common/hashing.h"
#include "common/lanes.h"

namespace rtgo::flowshop {

template <class V>
inline Element<V>& lane(V& v, int l) {
  return reinterpret_cast<Element<V>*>(&v)[l];
}

// What one block of machines passes to the next, for one place.
template <class V>
struct Edge {
  V schedule, inserted, span;
};

// Taillard's evaluation on a block: head + job + tail, at every place. `times_at(i)(k)` is for place i, machine k.
template <int Count, bool Outermost, class V, class Times>
inline void try_every_place(size_t places, Times times_at, const V* job, const V* tails, Edge<V>* edges) {
  V held[Count], head[Count] = {};
  for (int k = 0; k < Count; ++k) held[k] = job[k];
  for (size_t i = 0; i < places; ++i, tails += Count) {
    const auto time = times_at(i);
    V schedule{}, inserted{}, span{};
    if (!Outermost) schedule = edges[i].schedule, inserted = edges[i].inserted, span = edges[i].span;
    for (int k = 0; k < Count; ++k) {
      inserted = max(inserted, head[k]) + held[k];
      span = max(span, inserted + tails[k]);
      schedule = head[k] = max(schedule, head[k]) + time(k);
    }
    edges[i].schedule = schedule, edges[i].inserted = inserted, edges[i].span = span;
  }
}

// One of the best places, at random. Also gives its makespan.
template <class V>
inline V choose_place(int places, const Edge<V>* edges, const uint32_t* tie_keys, V steps, V& makespan) {
  V best = edges[0].span, ties{}, chosen, seen{}, place{};
  for (int i = 1; i < places; ++i) best = min(best, edges[i].span);
  for (int i = 0; i < places; ++i) ties -= V(edges[i].span == best);  // a true comparison is -1
  for (int l = 0; l < kLanes<V>; ++l)
    lane(chosen, l) = Element<V>(below(fork(tie_keys[l], uint32_t(lane(steps, l))), int(lane(ties, l))));
  for (int i = 0; i < places - 1; ++i) {
    seen -= V(edges[i].span == best);
    place -= V(seen <= chosen);
  }
  makespan = best;
  return place;
}

}  // namespace rtgo::flowshop
