// Algorithm 2 with one agent in each lane. The twin of rtgo_jax/flowshop/insertion.py.
//
// A lane keeps its times in schedule order, so moving a job is a blend and needs no gather. One job
// is always held outside the schedule: each step puts it back while it takes the next one out.
//
// A round takes as long whatever it achieves. Once few agents are left, insertion_alone.h finishes them one by one.
// Where most steps leave their job in place, insertion_teams.h is faster.
#pragma once

#include "flowshop/insertion_teams.h"

namespace rtgo::flowshop {

template <class V>
class InsertionSearch {
  using T = Element<V>;
  using Alone = InsertionAlone<Lanes<T>>;
  static constexpr int kCount = kLanes<V>;
  static constexpr int kBlock = kWidest == 64 ? 5 : 4;  // machines; AVX-512 has twice the registers

 public:
  InsertionSearch(Shop<T>& shop, Queue::Cursor& cursor, Stop stop)
      : cursor_(cursor), stop_(stop), shop_(shop), n_(shop.n), m_(shop.m), order_(n_), times_(size_t(n_ + 1) * m_),
        tails_(size_t(n_) * m_), held_(m_), place_(n_), visits_(n_), edges_(n_) {}

  // All agents make their passes in step. One that is done leaves its lane to the next from the queue.
  void run() {
    for (int busy; (busy = refill());) {
      if (busy < std::min(Alone::steps_per_round(n_), kCount)) return finish_alone();
      for (int l = 0; l < kCount; ++l)
        if (agents_[l].run) begin_pass(l);
      const V before = makespan_;
      for (int step = 0; step < n_ && !stop_; ++step) best_insert(step);
      for (int l = 0; l < kCount; ++l)
        if (agents_[l].run && (stop_ || makespan_[l] == before[l])) hand_in(l);
    }
  }

 private:
  // A block's rows are together. Its row -1 is spare, so that shifted reads stay in bounds.
  V* block_times(int first, int count) { return &times_[size_t(first) * (n_ + 1) + count]; }

  // Gives the number of agents at work.
  int refill() {
    int busy = 0;
    for (int l = 0; l < kCount; ++l) {
      if (!agents_[l].run && cursor_.pop(agents_[l])) take_up(l);
      busy += agents_[l].run != nullptr;
    }
    return busy;
  }
  void take_up(int l) {
    const Agent& agent = agents_[l];
    const int n = n_, m = m_;
    shop_.make_child(agent);
    for (int first = 0; first < m; first += kBlock)
      with_constant<kBlock>(m - first, [&](auto count) {
        V* row = block_times(first, count);
        for (int i = 0; i < n; ++i, row += count) {
          const T* times = shop_.times(agent.idea[i]) + first;
          for (int k = 0; k < count; ++k) lane(row[k], l) = times[k];
        }
      });
    for (int j = 0; j < m; ++j) lane(held_[j], l) = shop_.times(agent.idea[n - 1])[j];
    for (int i = 0; i < n; ++i) lane(place_[agent.idea[i]], l) = T(i);
    lane(held_at_, l) = T(n - 1);
    lane(makespan_, l) = T(shop_.makespan(agent.idea));
    passes_[l] = 0;
  }
  void begin_pass(int l) {
    const uint32_t key = search_key(agents_[l]);
    const int pass = passes_[l]++;
    order_.draw(fork(key, 2 * pass), n_);
    for (int step = 0, n = n_; step < n; ++step) lane(visits_[step], l) = T(order_.item(step));
    tie_keys_[l] = fork(key, 2 * pass + 1);
  }
  void hand_in(int l) {
    Agent& agent = agents_[l];
    for (int job = 0, n = n_; job < n; ++job) agent.idea[lane(place_[job], l)] = job;
    *agent.score = makespan_[l];
    assert((shop_.use(agent.run), shop_.makespan(agent.idea) == *agent.score));
    agent.run = nullptr;
  }
  void finish_alone() {
    Alone alone(shop_, stop_);
    for (int l = 0; l < kCount; ++l)
      if (const Agent left = agents_[l]; left.run) {
        hand_in(l);
        shop_.use(left.run);
        *left.score = alone.improve(search_key(left), left.idea, {passes_[l]});
      }
  }

  void best_insert(int step) {
    const int n = n_, m = m_;
    V *const place = place_.data(), from;
    for (int l = 0; l < kCount; ++l) lane(from, l) = lane(place[lane(visits_[step], l)], l);

    const int last = (m - 1) / kBlock * kBlock;
    with_constant<kBlock>(m - last, [&](auto count) { swap_held_and_find_tails<count, true>(last, from); });
    for (int first = last - kBlock; first >= 0; first -= kBlock) swap_held_and_find_tails<kBlock, false>(first, from);
    with_constant<kBlock>(m, [&](auto count) { try_block<count, true>(0); });
    for (int first = kBlock; first < m; first += kBlock)
      with_constant<kBlock>(m - first, [&](auto count) { try_block<count, false>(first); });

    const V to = held_at_ = choose_place(n, edges_.data(), tie_keys_, splat<V>(T(step)), makespan_);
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
    Edge<V>* const edges = edges_.data();
    const V to = held_at_;
    V held[Count], taken[Count] = {}, next[Count] = {}, tail[Count] = {}, at = splat<V>(T(n - 1));
    for (int k = 0; k < Count; ++k) held[k] = held_[first + k];
    for (int i = n - 1; i >= 0; --i, row -= Count, tails -= Count, at -= 1) {
      V later = Outermost ? V{} : edges[i].schedule;
      for (int k = Count - 1; k >= 0; --k) {
        const V whole = at == to ? held[k] : at < to ? row[k] : row[k - Count];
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

  template <int Count, bool Outermost>
  void try_block(int first) {
    const V* const rows = block_times(first, Count);
    const auto times_at = [=](size_t i) { return [row = rows + i * Count](int k) { return row[k]; }; };
    try_every_place<Count, Outermost>(n_, times_at, &held_[first], &tails_[size_t(first) * n_], edges_.data());
  }

  Queue::Cursor& cursor_;
  const Stop stop_;
  Shop<T>& shop_;
  const int n_, m_;
  RandomOrder order_;
  Buffer<V> times_, tails_, held_;
  Buffer<V> place_, visits_;  // each job's place, and the job that each step moves
  Buffer<Edge<V>> edges_;
  V held_at_{}, makespan_{};
  uint32_t tie_keys_[kCount] = {};
  int passes_[kCount] = {};
  Agent agents_[kCount] = {};
};

inline int64_t share_of_thread(const Queue& queue) { return (queue.size() + queue.threads() - 1) / queue.threads(); }
inline bool spills(const Queue& queue, int bytes) {
  const Traits& traits = queue.begin()->traits<Traits>();
  return int64_t(traits.size) * traits.machines * 2 * bytes > 1 << 20;
}

// Narrower vectors are better when they hold a thread's whole share of agents, or save much memory.
template <class T, int Bytes = kWidest>
void insertion_in_lanes(const Queue& queue, Shop<T>& shop, Queue::Cursor& cursor) {
  if constexpr (Bytes > 16) {
    const int64_t needed = share_of_thread(queue) * int64_t(sizeof(T)) * (spills(queue, Bytes) ? 1 : 2);
    if (needed <= Bytes) return insertion_in_lanes<T, Bytes / 2>(queue, shop, cursor);
  }
  InsertionSearch<Lanes<T, Bytes>>(shop, cursor, queue.stop).run();
}

// Few jobs for each machine make few ties, so that teams get far. Where the lanes could all be filled with agents,
// that takes many machines too. A large group spends its time on poor schedules, in which most steps move a job.
inline bool suits_teams(const Queue& queue) {
  const Traits& traits = queue.begin()->traits<Traits>();
  const int64_t share = share_of_thread(queue);
  if (share <= 4) return traits.size <= 4 * traits.machines && !spills(queue, kWidest);
  if (traits.machines < 12) return share <= 8 && traits.size <= 5 * traits.machines;
  return share <= 128 && traits.size <= 10 * traits.machines;
}

template <class T>
void insertion_search(const Queue& queue, Shop<T>& shop, Queue::Cursor& cursor) {
  const int64_t share = share_of_thread(queue);
  if constexpr (kWidest > 16) {  // SSE2 has no byte shuffle
    if (suits_teams(queue)) return InsertionInTeams<T>(shop, cursor, queue.stop, share).run();
  }
  if (share > InsertionAlone<Lanes<T>>::steps_per_round(shop.n)) return insertion_in_lanes(queue, shop, cursor);
  InsertionAlone<Lanes<T>> alone(shop, queue.stop);
  for (Agent agent; cursor.pop(agent);) {
    shop.make_child(agent);
    *agent.score = alone.improve(search_key(agent), agent.idea);
  }
}

inline void serve_insertion(Queue& queue) {
  on_threads(queue, [&](auto shop, Queue::Cursor& cursor) { insertion_search(queue, shop, cursor); });
}

}  // namespace rtgo::flowshop
