// Algorithm 2 with one agent in each lane. The twin of rtgo_jax/flowshop/insertion.py.
//
// A lane keeps its times in schedule order, so moving a job is a blend and needs no gather. One job
// is always held outside the schedule: each step puts it back while it takes the next one out.
// Machines are worked through in blocks whose running values stay in registers.
//
// Where lanes are to spare, each agent gets a team of them, which try its next steps at once. Most steps leave
// their job where it was, and all hold up to the first that does not. The team goes on from that lane's schedule.
//
// A round takes as long whatever it achieves. Once it achieves too little, because few agents are left or
// most steps move a job, insertion_alone.h finishes the agents one by one.
#pragma once

#include <cassert>

#include "common/pool.h"
#include "common/sbx.h"
#include "flowshop/insertion_alone.h"

namespace rtgo::flowshop {

template <class V>
void improve_one_by_one(Queue::Cursor& cursor, Shop<Element<V>>& shop, Combiner& combiner, InsertionAlone<V>& search) {
  for (Agent agent; cursor.pop(agent);) {
    shop.use(agent.run);
    combiner.combine(agent, [&](const int32_t* child) { return shop.makespan(child); });
    *agent.score = search.improve(search_key(agent), agent.idea);
  }
}

template <class V, bool Teams>
class InsertionSearch {
  using T = Element<V>;
  using Alone = InsertionAlone<Lanes<T>>;
  static constexpr int kCount = kLanes<V>;
  static constexpr int kBlock = kWidest == 64 ? 5 : 4;  // machines; AVX-512 has twice the registers

 public:
  // `team` is the number of lanes for each agent, a power of two. It is 1 unless there are `Teams`.
  InsertionSearch(Queue& queue, int team)
      : cursor_(queue),
        stop_(queue.stop),
        shop_(queue),
        n_(shop_.n),
        m_(shop_.m),
        team_(team),
        least_steps_(Alone::steps_per_round(n_)),
        combiner_(n_, stop_),
        order_(n_),
        times_(size_t(n_ + 1) * m_),
        tails_(size_t(n_) * m_),
        held_(m_),
        place_(n_),
        visits_(n_),
        edges_(n_) {
    for (int l = 0; l < kCount; ++l) lane(firsts_, l) = T(l & -team), lane(offsets_, l) = T(l & (team - 1));
    leaders_ = firsts_;
  }

  // All agents make their passes in step. One that is done leaves its lanes to the next from the queue.
  void run() {
    for (int busy; (busy = refill());) {
      for (int l = 0; l < kCount; l += team())
        if (lanes_[l].agent.run) begin_pass(l);
      V done{};
      if (!make_pass(busy, done)) return finish_alone(done);
      for (int l = 0; l < kCount; l += team())
        if (lanes_[l].agent.run && (stop_ || makespan_[l] == lanes_[l].before)) hand_in(l);
    }
  }

 private:
  struct Lane {
    Agent agent;
    int pass;
    T before;
  };
  // What one block of machines passes to the next, for one place.
  struct Edge {
    V schedule, inserted, span;
  };

  int team() const { return Teams ? team_ : 1; }
  static T& lane(V& v, int l) { return reinterpret_cast<T*>(&v)[l]; }
  // Sets all lanes of the agent whose first is l.
  void set(V& v, int l, int64_t value) const {
    if constexpr (Teams) v = firsts_ == T(l) ? splat<V>(T(value)) : v;
    else lane(v, l) = T(value);
  }
  // Each team's values from the last of its steps that held.
  static V follow(V v, V leaders) { return Teams ? shuffle(v, leaders) : v; }

  // A block's rows are together. Its row -1 is spare, so that shifted reads stay in bounds.
  V* block_times(int first, int count) { return &times_[size_t(first) * (n_ + 1) + count]; }

  // Gives the number of agents at work.
  int refill() {
    int busy = 0;
    for (int l = 0; l < kCount; l += team()) {
      if (!lanes_[l].agent.run && cursor_.pop(lanes_[l].agent)) take_up(l);
      busy += lanes_[l].agent.run != nullptr;
    }
    return busy;
  }
  void take_up(int l) {
    const Agent& agent = lanes_[l].agent;
    const int n = n_, m = m_;
    shop_.use(agent.run);
    combiner_.combine(agent, [&](const int32_t* child) { return shop_.makespan(child); });
    for (int first = 0; first < m; first += kBlock)
      with_constant<kBlock>(m - first, [&](auto count) {
        V* row = block_times(first, count);
        for (int i = 0; i < n; ++i, row += count) {
          const T* times = shop_.times(agent.idea[i]) + first;
          for (int k = 0; k < count; ++k) set(row[k], l, times[k]);
        }
      });
    for (int j = 0; j < m; ++j) set(held_[j], l, shop_.times(agent.idea[n - 1])[j]);
    for (int i = 0; i < n; ++i) set(place_[agent.idea[i]], l, i);
    set(held_at_, l, n - 1);
    set(makespan_, l, shop_.makespan(agent.idea));
    lanes_[l].pass = 0;
  }
  void begin_pass(int l) {
    const uint32_t key = search_key(lanes_[l].agent);
    const int pass = lanes_[l].pass++;
    order_.draw(fork(key, 2 * pass), n_);
    for (int step = 0, n = n_; step < n; ++step) set(visits_[step], l, order_.item(step));
    std::fill_n(tie_keys_ + l, team(), fork(key, 2 * pass + 1));
    lanes_[l].before = makespan_[l];
  }
  void hand_in(int l) {
    Agent& agent = lanes_[l].agent;
    for (int job = 0, n = n_; job < n; ++job) agent.idea[lane(place_[job], l)] = job;
    *agent.score = makespan_[l];
    assert((shop_.use(agent.run), shop_.makespan(agent.idea) == *agent.score));
    agent.run = nullptr;
  }

  // Counts the steps in `done`. Gives up as soon as the rounds do not pay.
  bool make_pass(int busy, V& done) {
    constexpr int kTrialRounds = 6;
    if (busy * team() < std::min(least_steps_, kCount)) return false;
    const V end = splat<V>(T(n_));
    for (int l = 0; l < kCount; l += team())
      if (Teams && !lanes_[l].agent.run) set(done, l, n_);
    for (int round = 0, slowest; (slowest = Teams ? lowest_lane(done) : done[0]) < n_ && !stop_; ++round) {
      if (Teams && round >= kTrialRounds && slowest * busy < round * least_steps_) return false;
      best_insert(done + offsets_);
      done = min(V(done + leaders_ - firsts_ + 1), end);
    }
    return true;
  }
  void finish_alone(V done) {
    Alone alone(shop_, stop_);
    for (int l = 0; l < kCount; l += team())
      if (const Lane left = lanes_[l]; left.agent.run) {
        hand_in(l);
        shop_.use(left.agent.run);
        *left.agent.score =
            alone.improve(search_key(left.agent), left.agent.idea, {left.pass - 1, int(done[l]), left.before});
      }
    improve_one_by_one(cursor_, shop_, combiner_, alone);
  }

  // Steps past the end of the pass move nothing.
  void best_insert(V steps) {
    const int n = n_, m = m_;
    V *const place = place_.data(), from;
    for (int l = 0; l < kCount; ++l)
      lane(from, l) = lane(place[lane(visits_[Teams ? std::min<int>(steps[l], n - 1) : steps[0]], l)], l);

    const int last = (m - 1) / kBlock * kBlock;
    with_constant<kBlock>(m - last, [&](auto count) { swap_held_and_find_tails<count, true>(last, from); });
    for (int first = last - kBlock; first >= 0; first -= kBlock) swap_held_and_find_tails<kBlock, false>(first, from);
    with_constant<kBlock>(m, [&](auto count) { try_every_place<count, true>(0); });
    for (int first = kBlock; first < m; first += kBlock)
      with_constant<kBlock>(m - first, [&](auto count) { try_every_place<count, false>(first); });

    V best = makespan_, to = choose_place(steps, best);
    if constexpr (Teams) {
      to = steps < T(n) ? to : from, best = steps < T(n) ? best : makespan_;
      V moved = to != from ? offsets_ : splat<V>(T(team_ - 1));
      for (int apart = 1; apart < team_; apart *= 2)  // the least of each team
        moved = min(moved, shuffle(moved, V(firsts_ + (offsets_ ^ T(apart)))));
      leaders_ = firsts_ + moved;
    }
    from = follow(from, leaders_), held_at_ = to = follow(to, leaders_), makespan_ = follow(best, leaders_);
    for (int job = 0; job < n; ++job) {
      const V closed = place[job] + V(place[job] > from);  // a true comparison is -1
      place[job] = place[job] == from ? to : closed - V(closed >= to);
    }
  }

  // From the last place to the first: puts the held job back, takes out the one at `from`, and finds the tails.
  template <int Count, bool Outermost>
  void swap_held_and_find_tails(int first, V from) {
    const int n = n_;
    V* row = block_times(first, Count) + (n - 1) * Count;
    V* tails = &tails_[size_t(first) * n + (n - 1) * Count];
    Edge* const edges = edges_.data();
    const V to = held_at_, leaders = leaders_;
    V held[Count], taken[Count] = {}, next[Count] = {}, tail[Count] = {}, at = splat<V>(T(n - 1));
    for (int k = 0; k < Count; ++k) held[k] = follow(held_[first + k], leaders);
    for (int i = n - 1; i >= 0; --i, row -= Count, tails -= Count, at -= 1) {
      V later = Outermost ? V{} : edges[i].schedule;
      for (int k = Count - 1; k >= 0; --k) {
        const V whole = at == to ? held[k] : follow(at < to ? row[k] : row[k - Count], leaders);
        const V time = at < from ? whole : next[k];
        taken[k] = at == from ? whole : taken[k];
        next[k] = whole;
        row[k] = time;
        tails[k] = later = tail[k] = max(tail[k], later) + time;
      }
      edges[i].schedule = later;
    }
    for (int k = 0; k < Count; ++k) held_[first + k] = taken[k];
  }

  // Taillard's evaluation: head + held job + tail, at every place.
  template <int Count, bool Outermost>
  void try_every_place(int first) {
    const int n = n_;
    const V *row = block_times(first, Count), *tails = &tails_[size_t(first) * n];
    Edge* const edges = edges_.data();
    V held[Count], head[Count] = {};
    for (int k = 0; k < Count; ++k) held[k] = held_[first + k];
    for (int i = 0; i < n; ++i, row += Count, tails += Count) {
      V schedule{}, inserted{}, span{};
      if (!Outermost) schedule = edges[i].schedule, inserted = edges[i].inserted, span = edges[i].span;
      for (int k = 0; k < Count; ++k) {
        inserted = max(inserted, head[k]) + held[k];
        span = max(span, inserted + tails[k]);
        schedule = head[k] = max(schedule, head[k]) + row[k];
      }
      edges[i].schedule = schedule, edges[i].inserted = inserted, edges[i].span = span;
    }
  }

  // One of the best places, at random. Lowers `best` to its makespan.
  V choose_place(V steps, V& best) {
    const int n = n_;
    const Edge* const edges = edges_.data();
    V ties{}, chosen, seen{}, place{};
    for (int i = 0; i < n; ++i) best = min(best, edges[i].span);
    for (int i = 0; i < n; ++i) ties -= V(edges[i].span == best);
    for (int l = 0; l < kCount; ++l)
      lane(chosen, l) = T(below(fork(tie_keys_[l], uint32_t(lane(steps, l))), int(lane(ties, l))));
    for (int i = 0; i < n - 1; ++i) {
      seen -= V(edges[i].span == best);
      place -= V(seen <= chosen);
    }
    return place;
  }

  Queue::Cursor cursor_;
  const Stop stop_;
  Shop<T> shop_;
  const int n_, m_, team_, least_steps_;
  Combiner combiner_;
  RandomOrder order_;
  Buffer<V> times_, tails_, held_;
  Buffer<V> place_, visits_;  // each job's place, and the job that each step moves
  Buffer<Edge> edges_;
  V held_at_{}, makespan_{};
  V firsts_, offsets_, leaders_;  // a lane's team begins at `firsts_`, and the lane is `offsets_` steps ahead
  uint32_t tie_keys_[kCount] = {};
  Lane lanes_[kCount] = {};
};

inline int64_t share_of_thread(const Queue& queue) { return (queue.size() + queue.threads() - 1) / queue.threads(); }
inline bool spills(const Queue& queue, int bytes) {
  const Traits& traits = queue.begin()->traits<Traits>();
  return int64_t(traits.size) * traits.machines * 2 * bytes > 1 << 20;
}

// Narrower vectors are better when they hold a thread's whole share of agents, or save much memory.
template <class T, int Bytes = kWidest>
void insertion_in_lanes(Queue& queue) {
  if constexpr (Bytes > 16) {
    const int64_t needed = share_of_thread(queue) * int64_t(sizeof(T));
    if (needed * (spills(queue, Bytes) ? 1 : 2) <= Bytes) return insertion_in_lanes<T, Bytes / 2>(queue);
  }
  in_parallel(queue.threads(), [&] { InsertionSearch<Lanes<T, Bytes>, false>(queue, 1).run(); });
}

template <class T>
void insertion_alone(Queue& queue) {
  Shop<T> shop(queue);
  InsertionAlone<Lanes<T>> search(shop, queue.stop);
  Combiner combiner(shop.n, queue.stop);
  Queue::Cursor cursor(queue);
  improve_one_by_one(cursor, shop, combiner, search);
}

// Teams pay for a few agents on a shop with few ties, given the cache to hold their lanes and a shuffle,
// which SSE2 lacks.
template <class T>
void insertion_search(Queue& queue) {
  const Traits& traits = queue.begin()->traits<Traits>();
  const int64_t share = share_of_thread(queue);
  if constexpr (kWidest > 16) {
    using V = Lanes<T, std::min<int>(16 * sizeof(T), kWidest)>;
    const int team = kLanes<V> / (share > 2 ? 4 : share);
    const bool has_few_ties = traits.size <= kWidest / 8 * traits.machines;
    if (share <= 4 && team > 1 && has_few_ties && !spills(queue, sizeof(V)))
      return in_parallel(queue.threads(), [&] { InsertionSearch<V, true>(queue, team).run(); });
  }
  if (share > InsertionAlone<Lanes<T>>::steps_per_round(traits.size)) return insertion_in_lanes<T>(queue);
  in_parallel(queue.threads(), [&] { insertion_alone<T>(queue); });
}

inline void serve_insertion(Queue& queue) {
  with_time_type(queue, [&](auto time) { insertion_search<decltype(time)>(queue); });
}

}  // namespace rtgo::flowshop
