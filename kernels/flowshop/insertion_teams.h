// Algorithm 2 with a team of lanes for each agent, which tries the agent's next steps at once. Most steps leave
// their job where it was, and all hold up to the first that does not.
//
// A cell of 16 bytes holds one place's time on one machine, with a seat for each agent. A byte shuffle deals it out
// to the lanes, so each round can form new teams, and agents go at their own pace. The same shuffle gives no time
// to the job that a lane takes out.
#pragma once

#include "flowshop/insertion_alone.h"

namespace rtgo::flowshop {

template <class T>
class InsertionInTeams {
  using V = Lanes<T>;
  using Alone = InsertionAlone<V>;
  static constexpr int kCount = kLanes<V>, kSeats = 16 / sizeof(T), kBlock = 4;

 public:
  // It holds at most `share` agents at a time, and leaves the others to the other threads.
  InsertionInTeams(Shop<T>& shop, Queue::Cursor& cursor, Stop stop, int64_t share)
      : cursor_(cursor), stop_(stop), shop_(shop), n_(shop.n), m_(shop.m), seats_(std::min<int64_t>(share, kSeats)),
        stride_(round_up(m_ * kSeats, kCount)), order_(n_), cells_(size_t(n_ + 2) * stride_),
        visits_(size_t(kSeats) * n_), places_(visits_.size()), tails_(size_t(n_ + 1) * m_), held_(m_), edges_(n_ + 1) {}

  void run() {
    const int least_steps = std::max(1, Alone::steps_per_round(n_) * 2 / 3), most_credit = 4 * least_steps;
    for (int credit = most_credit; refill();) {
      credit = std::min(credit + make_round() - least_steps, most_credit);
      if (credit < 0 || stop_) finish_alone(), credit = most_credit;
    }
  }

 private:
  struct Search {
    Agent agent;
    int pass, step;
    uint32_t tie_key;
    T makespan, before;
  };

  // Row n holds zeros, and the row after it is spare.
  T* row(int place) { return &cells_[size_t(place) * stride_]; }

  // Lists the seats that are at work, and tells whether there are any.
  bool refill() {
    busy_ = 0;
    for (int seat = 0; seat < seats_; ++seat) {
      if (!searches_[seat].agent.run && cursor_.pop(searches_[seat].agent)) take_up(seat);
      teams_[busy_] = seat, busy_ += searches_[seat].agent.run != nullptr;
    }
    return busy_ > 0;
  }
  void take_up(int seat) {
    Search& search = searches_[seat];
    const int32_t* const idea = search.agent.idea;
    shop_.make_child(search.agent);
    for (int i = 0, n = n_, m = m_; i < n; ++i) {
      const T* const times = shop_.times(idea[i]);
      T* const cells = row(i) + seat;
      for (size_t j = 0; j < size_t(m); ++j) cells[j * kSeats] = times[j];
      places_[seat * n + idea[i]] = i;
    }
    search.makespan = T(shop_.makespan(idea)), search.pass = -1;
    begin_pass(seat);
  }
  void begin_pass(int seat) {
    Search& search = searches_[seat];
    const uint32_t key = search_key(search.agent);
    order_.draw(fork(key, 2 * ++search.pass), n_);
    for (int step = 0, n = n_; step < n; ++step) visits_[seat * n + step] = order_.item(step);
    search.step = 0, search.tie_key = fork(key, 2 * search.pass + 1), search.before = search.makespan;
  }
  void end_pass(int seat) {
    Search& search = searches_[seat];
    if (search.makespan != search.before) return begin_pass(seat);
    *search.agent.score = search.makespan;
    assert((shop_.use(search.agent.run), shop_.makespan(search.agent.idea) == *search.agent.score));
    search.agent.run = nullptr;
  }
  // For when the rounds achieve too little, because few agents are left and most steps move a job.
  void finish_alone() {
    Alone alone(shop_, stop_);
    for (Search& search : searches_)
      if (Agent& agent = search.agent; agent.run) {
        shop_.use(agent.run);
        *agent.score = alone.improve(search_key(agent), agent.idea, {search.pass, search.step, search.before});
        agent.run = nullptr;
      }
  }

  // Gives the number of steps that held.
  int make_round() {
    const int n = n_, m = m_, size = kCount / busy_, larger = kCount % busy_;  // teams with one more lane
    V picks{}, from{}, steps{}, makespans;
    uint32_t tie_keys[kCount];
    V* const held = held_.data();
    for (int team = 0, l = 0; team < busy_; ++team) {
      const int seat = teams_[team];
      for (int ahead = 0; ahead < size + (team < larger); ++ahead, ++l) {
        const int step = std::min(searches_[seat].step + ahead, n - 1);
        const int place = places_[seat * n + visits_[seat * n + step]];
        lane(picks, l) = T(0x0706050403020100 + seat * sizeof(T) * 0x0101010101010101);
        lane(from, l) = T(place), lane(steps, l) = T(step), tie_keys[l] = searches_[seat].tie_key;
        const T* const times = row(place) + seat;
#pragma GCC unroll 4
        for (size_t j = 0; j < size_t(m); ++j) lane(held[j], l) = times[j * kSeats];
      }
    }
    find_spans(picks, from);
    const V gap = choose_place(n + 1, edges_.data(), tie_keys, steps, makespans);
    V to = gap + V(gap > from), ends_team = V(to != from) | V(steps == T(n - 1));

    int done = 0;
    for (int team = 0, first = 0; team < busy_; first += size + (team++ < larger)) {
      const int seat = teams_[team], last = first + size - (team >= larger);
      int l = first;
      while (l < last && !lane(ends_team, l)) ++l;
      if (lane(to, l) != lane(from, l)) move(seat, int(lane(from, l)), int(lane(to, l)));
      searches_[seat].makespan = lane(makespans, l), done += l - first + 1;
      if ((searches_[seat].step += l - first + 1) == n) end_pass(seat);
    }
    return done;
  }

  // The makespan with each lane's job in each of the n + 1 gaps. The gap after `from` is the one before it again.
  void find_spans(V picks, V from) {
    const int m = m_, places = n_ + 1, last = (m - 1) / kBlock * kBlock;
    Edge<V>* const edges = edges_.data();
    const auto times_in = [&](int first) {
      return [=, cells = row(0) + first * kSeats, stride = size_t(stride_)](size_t i) {
        const V own = picks | V(from == T(i));
        return [own, row = cells + i * stride](int k) { return pick_bytes(row + k * kSeats, own); };
      };
    };
    const auto tails_in = [&](int first) { return &tails_[size_t(first) * places]; };
    with_constant<kBlock>(m - last, [&](auto count) { find_tails<count, true>(times_in(last), tails_in(last)); });
    for (int first = last - kBlock; first >= 0; first -= kBlock)
      find_tails<kBlock, false>(times_in(first), tails_in(first));
    with_constant<kBlock>(
        m, [&](auto count) { try_every_place<count, true>(places, times_in(0), &held_[0], tails_in(0), edges); });
    for (int first = kBlock; first < m; first += kBlock)
      with_constant<kBlock>(m - first, [&](auto count) {
        try_every_place<count, false>(places, times_in(first), &held_[first], tails_in(first), edges);
      });
    for (int l = 0; l < kCount; ++l) lane(edges[lane(from, l) + 1].span, l) = std::numeric_limits<T>::max();
  }
  template <int Count, bool Outermost, class Times>
  void find_tails(Times times_at, V* tails) {
    Edge<V>* const edges = edges_.data();
    V tail[Count] = {};
    for (size_t i = n_; i-- > 0;) {
      V* const own = tails + i * Count;
      const auto time = times_at(i);
      V later = Outermost ? V{} : edges[i].schedule;
      for (int k = Count - 1; k >= 0; --k) own[k] = later = tail[k] = max(tail[k], later) + time(k);
      edges[i].schedule = later;
    }
  }

  void move(int seat, int from, int to) {
    V seats{};
    for (int l = 0; l < kCount; ++l) seats[l] = T(l % kSeats);
    const auto copy = [&, is_own = seats == T(seat), stride = size_t(stride_)](int source, int target) {
      T *const given = row(source), *const cells = row(target);
      for (size_t j = 0; j < stride; j += kCount) store(cells + j, is_own ? load<V>(given + j) : load<V>(cells + j));
    };
    int32_t *const idea = searches_[seat].agent.idea, *const places = &places_[seat * n_];
    const int job = idea[from], way = to > from ? 1 : -1;
    copy(from, n_ + 1);
    for (int i = from; i != to; i += way) copy(i + way, i), places[idea[i] = idea[i + way]] = i;
    copy(n_ + 1, to), places[idea[to] = job] = to;
  }

  Queue::Cursor& cursor_;
  const Stop stop_;
  Shop<T>& shop_;
  const int n_, m_, seats_, stride_;
  RandomOrder order_;
  Buffer<T> cells_;
  Buffer<int32_t> visits_, places_;  // for each seat: the job that each step moves, and each job's place
  Buffer<V> tails_, held_;
  Buffer<Edge<V>> edges_;
  Search searches_[kSeats] = {};
  int teams_[kSeats] = {}, busy_ = 0;
};

}  // namespace rtgo::flowshop
