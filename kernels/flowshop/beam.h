// Bidirectional beam search. The twin of rtgo_jax/flowshop/beam.py, which explains the guide.
#pragma once

#include <numeric>

#include "common/call.h"
#include "common/hashing.h"
#include "common/lanes.h"
#include "common/pool.h"
#include "flowshop/guide.h"
#include "flowshop/objective.h"

namespace rtgo::flowshop {

struct BeamSettings {
  RTGO_SETTINGS(width, scouts, beams, kept);
};

// A flowshop's times, cut down to a few bits so that the guide fits in 32. Side 1 has the machines reversed.
struct CoarseTimes {
  explicit CoarseTimes(const Run& run) : n(run.traits<Traits>().size), m(run.traits<Traits>().machines) {
    int64_t longest = 0;
    for (int job = 0; job < n; ++job)
      for (int j = 0; j < m; ++j) longest = std::max(longest, run.number(0, job, j));
    const int shift = coarse_shift(longest, n, m);
    for (int side : {0, 1}) {
      times[side].resize(size_t(n) * m), loads[side].resize(m);
      for (int job = 0; job < n; ++job)
        for (int j = 0; j < m; ++j)
          loads[side][j] += times[side][size_t(job) * m + j] = run.number(0, job, side ? m - 1 - j : j) >> shift;
    }
    for (auto job = times[0].begin(); job != times[0].end(); job += m)
      longest_job = std::max(longest_job, std::accumulate(job, job + m, 0));
    mean = mean_time(std::accumulate(loads[0].begin(), loads[0].end(), 0), n, m);
  }

  int n, m, mean, longest_job = 0;
  std::vector<int32_t> times[2], loads[2];  // [n, m] and [m]
};

// Moves the `count` lowest of some distinct values to the front, with the highest of them last.
// Half of all comparisons would be mispredicted, so the partition has no branch.
inline void select_lowest(int64_t* first, int64_t* last, int count) {
  int64_t* const wanted = first + count - 1;
  for (int tries = 64; last - first > 8 && tries > 0; --tries) {
    int64_t* const middle = first + (last - first) / 2;
    if (*middle < *first) std::swap(*middle, *first);
    if (*middle < last[-1]) std::swap(*middle, last[-1]);
    if (last[-1] < *first) std::swap(last[-1], *first);
    const int64_t pivot = last[-1];
    int64_t* border = first;
    for (int64_t* at = first; at != last - 1; ++at) {
      const int64_t value = *at;
      *at = *border, *border = value;
      border += value < pivot;
    }
    std::swap(*border, last[-1]);
    if (border == wanted) return;
    if (border < wanted) first = border + 1;
    else last = border;
  }
  std::nth_element(first, wanted, last);
}

// A job leaves no machine idle for longer than its own total time. `Idle` is a type that holds that.
template <class Idle>
class Beam {
  using V = Lanes<int32_t>;
  using Idles = Lanes<Idle>;
  static constexpr int kStep = kLanes<V>, kStrip = kLanes<Idles>, kHalves = kStrip / kStep;
  static constexpr int kTogether = kWidest == 64 || kHalves == 1 ? 4 : 2;  // strips, as the registers allow

 public:
  Beam(const CoarseTimes& shop, const Guide& guide, int width, Stop stop)
      : shop_(shop),
        guide_(guide),
        stop_(stop),
        n_(shop.n),
        m_(shop.m),
        width_(width),
        node_size_(4 * m_ + (n_ + 31) / 32),
        nodes_(size_t(width) * node_size_),
        next_(nodes_.size()),
        penalties_(2 * m_),
        rewards_(2 * m_),
        rest_(m_),
        jobs_(round_up(n_, kStrip)),
        job_rewards_(jobs_.size()),
        leads_(m_ + 1),
        slacks_(m_ + 1),
        paired_(m_ / 2 + 1),
        children_(2 * size_t(width) + n_ + 1),
        trail_(size_t(n_) * width) {
    for (int side : {0, 1}) columns_[side].resize(jobs_.size() * m_ + kStrip);
  }

  // Writes the best schedule found and gives its coarse makespan, or kNever if it was stopped.
  int32_t search(int32_t* order) {
    for (int job = 0; job < n_; ++job) set_column(job, job);
    open_ = n_, count_ = 1;
    for (int level = 0; level < n_; ++level) {
      side_ = (level + guide_.first_side) % 2;
      weigh(level);
      found_ = 0, threshold_ = kNever;
      for (int parent = 0; parent < count_; ++parent) {
        if (stop_) return kNever;
        expand(parent);
        if (found_ >= 2 * width_) keep_best();
      }
      keep_best();
      std::sort(children_.begin(), children_.begin() + found_);
      descend(&trail_[size_t(level) * width_]);
      close_columns();
    }
    for (int level = n_ - 1, at = 0; level >= 0; --level) {
      const int step = trail_[size_t(level) * width_ + at];
      order[(level + guide_.first_side) % 2 ? n_ - 1 - level / 2 : level / 2] = step % n_;
      at = step / n_;
    }
    int32_t makespan = 0;
    for (int j = 0; j < m_; ++j) makespan = std::max(makespan, ends(node(0), 0)[j] + ends(node(0), 1)[m_ - 1 - j]);
    return makespan;
  }

 private:
  // A node holds each side's end times and work, in that side's order of machines, and a bit for each placed job.
  int32_t* node(int at) { return &nodes_[size_t(at) * node_size_]; }
  int32_t* ends(int32_t* node, int side) const { return node + 2 * side * m_; }
  int32_t* work(int32_t* node, int side) const { return node + (2 * side + 1) * m_; }
  int32_t idle(int32_t* node, int side, int j) const { return ends(node, side)[j] - work(node, side)[j]; }
  uint32_t* placed(int32_t* node) const { return reinterpret_cast<uint32_t*>(node + 4 * m_); }
  static bool has(const uint32_t* set, int job) { return set[job / 32] >> job % 32 & 1; }

  // The jobs that some node has yet to place lie side by side, in strips of one vector.
  void set_column(int column, int job) {
    jobs_[column] = job;
    const int lane = kHalves == 1 ? column % kStep : paired_lane(column / kStep % 2, column % kStep);
    for (int side : {0, 1})
      for (int j = 0; j < m_; ++j)
        columns_[side][(size_t(column / kStrip) * m_ + j) * kStrip + lane] = shop_.times[side][size_t(job) * m_ + j];
  }
  const Idle* strip(int column) const { return &columns_[side_][size_t(column) * m_]; }
  // One half of a strip's lanes, in the order of their columns.
  static V widened(int half, Idles values) {
    if constexpr (kHalves == 1) return values;
    else return pairs_of(half, values, Idles{});
  }
  // A value in every lane of a word, so that a load can spread it over a vector.
  static int32_t repeated(int32_t value) { return kHalves == 1 ? value : std::min(value, 0xffff) * 0x10001; }
  void close_columns() {
    everywhere_.assign((n_ + 31) / 32, ~0u);
    for (int at = 0; at < count_; ++at)
      for (size_t word = 0; word < everywhere_.size(); ++word) everywhere_[word] &= placed(node(at))[word];
    for (int column = open_ - 1; column >= 0; --column)
      if (has(everywhere_.data(), jobs_[column])) set_column(column, jobs_[--open_]);
  }

  // The weights of a level, from its best node.
  void weigh(int level) {
    int32_t *const leader = node(0), *const bounds = rest_.data();
    const int m = m_;
    const bool last = level == n_ - 1;  // the bound is then the makespan, and nothing else counts
    for (int j = 0; j < m; ++j) bounds[j] = shop_.loads[0][j] + idle(leader, 0, j) + idle(leader, 1, m - 1 - j);
    const auto [lowest, highest] = std::minmax_element(bounds, bounds + m);
    const Weigher weigher(guide_, m, shop_.mean, *lowest, *highest);
    for (int side : {0, 1}) {
      int32_t *penalty = &penalties_[side * m], *reward = &rewards_[side * m], total = 0;
      const int32_t *end = ends(leader, side), *busy = work(leader, side);
      for (int j = 0; j < m; ++j) total += penalty[j] = weigher.claim(j, bounds[side ? m - 1 - j : j], end[j], busy[j]);
      for (int j = 0; j < m; ++j) {
        penalty[j] = last ? 0 : weigher.penalty(penalty[j], total);
        reward[j] = last ? 0 : weigher.reward(j, penalty[j], end[j], busy[j]);
      }
    }
    for (int j = 0; j < m; j += 2)
      paired_[j / 2] = penalties_[side_ * m + j] | (j + 1 < m ? penalties_[side_ * m + j + 1] << 16 : 0);
    bound_weight_ = last ? 1 : guide_.bound_weight(level, n_);
    origin_ = value(leader) + bound_weight_ * *highest;
    for (int column = 0; column < open_; column += kStep) {
      V sum{};
      const Idle* const times = strip(column / kStrip * kStrip);
      for (int j = 0; j < m; ++j)
        sum += widened(column / kStep % kHalves, load<Idles>(times + j * kStrip)) * rewards_[side_ * m + j];
      store(&job_rewards_[column], sum);
    }
  }

  int32_t value(int32_t* node) const {
    int32_t sum = 0;
    for (int side : {0, 1}) {
      const int32_t *end = ends(node, side), *busy = work(node, side);
      const int32_t *penalty = &penalties_[side * m_], *reward = &rewards_[side * m_];
      for (int j = 0, m = m_; j < m; ++j) sum += penalty[j] * (end[j] - busy[j]) - reward[j] * busy[j];
    }
    return sum;
  }

  // A child differs from its parent by the idle time that its job leaves on each machine. That is what the
  // job's lateness exceeds the machine's lead by, and it raises the bound once it exceeds the machine's slack.
  void expand(int parent) {
    int32_t *const from = node(parent), *__restrict const leads = leads_.data(),
                   *__restrict const slacks = slacks_.data();
    const int32_t *end = ends(from, side_), *busy = work(from, side_), *loads = shop_.loads[side_].data();
    const int32_t *far_end = ends(from, !side_), *far_busy = work(from, !side_);
    const int m = m_;
    int32_t bound = 0;
    for (int j = 0; j < m; ++j) {
      slacks[j] = loads[j] + end[j] - busy[j] + far_end[m - 1 - j] - far_busy[m - 1 - j];
      bound = std::max(bound, slacks[j]);
    }
    for (int j = 0; j < m; ++j) slacks[j] = repeated(bound - slacks[j]);
    for (int j = 1; j < m; ++j) leads[j] = repeated(end[j] - end[j - 1]);
    leads[m] = repeated(kNever);  // a spare machine, never idle, completes the last pair
    const int32_t base = value(from) - origin_ + bound * bound_weight_;
    for (int column = 0; column < open_; column += kTogether * kStrip)
      with_constant<kTogether>((open_ - column + kStrip - 1) / kStrip,
                               [&](auto strips) { try_jobs<strips>(parent, column, base); });
  }

  // Several strips at a time, so that their chains of sums overlap, and two machines, to weigh both at once.
  template <int Strips>
  void try_jobs(int parent, int column, int32_t base) {
    const Idle* const times = strip(column);
    Idles late[Strips] = {}, rise[Strips] = {};
    V score[Strips][kHalves] = {};
    for (int j = 0, m = m_; j < m; j += 2) {
      const auto idle_on = [&](int machine, int k) {
        const Idles idle = excess(late[k], Idles(splat<V>(leads_[machine])));
        late[k] = idle + load<Idles>(times + (k * m + machine) * kStrip);
        rise[k] = max(rise[k], excess(idle, Idles(splat<V>(slacks_[machine]))));
        return idle;
      };
      const V penalties = splat<V>(paired_[j / 2]);
#pragma GCC unroll 4
      for (int k = 0; k < Strips; ++k) {
        const Idles first = idle_on(j, k), second = idle_on(j + 1, k);
        if constexpr (kHalves == 1) score[k][0] += first * (penalties & 0xffff) + second * (penalties >> 16);
        else
          for (int half : {0, 1})
            score[k][half] += dot_of_differences(pairs_of(half, first, second), V{}, penalties, V{});
      }
    }
#pragma GCC unroll 4
    for (int k = 0; k < Strips; ++k)
#pragma GCC unroll 2
      for (int half = 0; half < kHalves; ++half, column += kStep) {
        const V total = score[k][half] + widened(half, rise[k]) * bound_weight_ + base - load<V>(&job_rewards_[column]);
        if (column < open_) offer(parent, column, total);
      }
  }

  // A child is its score above its parent and job, so that no two compare equal.
  void offer(int parent, int column, V scores) {
    scores = min(max(scores, splat<V>(-kNever)), splat<V>(kNever - 1));
    unsigned lanes = lanes_below(scores, splat<V>(threshold_));
    if (open_ - column < kStep) lanes &= (1u << (open_ - column)) - 1;
    for (; lanes; lanes &= lanes - 1) {
      const int lane = __builtin_ctz(lanes), job = jobs_[column + lane];
      children_[found_] = scores[lane] * (int64_t(1) << 32) + parent * n_ + job;
      found_ += !has(placed(node(parent)), job);
    }
  }
  void keep_best() {
    if (found_ <= width_) return;
    select_lowest(children_.data(), children_.data() + found_, width_);
    found_ = width_, threshold_ = children_[width_ - 1] >> 32;
  }

  void descend(int32_t* trail) {
    for (int at = 0; at < found_; ++at) {
      const int step = trail[at] = int32_t(children_[at]), job = step % n_;
      int32_t* const child = &next_[size_t(at) * node_size_];
      std::copy_n(node(step / n_), node_size_, child);
      const int32_t* times = &shop_.times[side_][size_t(job) * m_];
      int32_t *end = ends(child, side_), *busy = work(child, side_);
      for (int j = 0, m = m_, arrival = 0; j < m; ++j) end[j] = arrival = std::max(arrival, end[j]) + times[j];
      for (int j = 0, m = m_; j < m; ++j) busy[j] += times[j];
      placed(child)[job / 32] |= 1u << job % 32;
    }
    nodes_.swap(next_);
    count_ = found_;
  }

  const CoarseTimes& shop_;
  const Guide guide_;
  const Stop stop_;
  const int n_, m_, width_, node_size_;
  int side_ = 0, count_ = 0, open_ = 0, found_ = 0;
  int32_t bound_weight_ = 0, origin_ = 0, threshold_ = 0;
  Buffer<int32_t> nodes_, next_, penalties_, rewards_, rest_, jobs_, job_rewards_;
  Buffer<int32_t> leads_, slacks_, paired_;  // of the parent in hand, and the penalties of two machines in a word
  Buffer<Idle> columns_[2];
  std::vector<uint32_t> everywhere_;
  std::vector<int64_t> children_;
  std::vector<int32_t> trail_;  // [n, width]: each node's parent * n + job
};

// The start: narrow beams scout many guides, the best guides get wide beams, and the agents share the best schedules.
inline void start_from_beams(const Run& run, Stop stop) {
  constexpr int kScoutRatio = 8;
  struct Result {
    uint32_t key;
    int32_t makespan = kNever;
    std::vector<int32_t> order{};
  };
  const BeamSettings& s = run.own<BeamSettings>();
  if (s.width == 0) return;
  const CoarseTimes shop(run);
  const auto search = [&](std::vector<Result>& results, int width) {
    std::atomic<size_t> taken{0};
    in_parallel(std::min<int>(run.settings->control.threads, results.size()), [&] {
      for (size_t i; !stop && (i = taken++) < results.size();) {
        results[i].order.resize(shop.n);
        const Guide guide(results[i].key);
        int32_t* const order = results[i].order.data();
        results[i].makespan = shop.longest_job < 1 << 15 ? Beam<uint16_t>(shop, guide, width, stop).search(order)
                                                         : Beam<int32_t>(shop, guide, width, stop).search(order);
      }
    });
  };
  const auto rank = [](std::vector<Result>& results) {
    std::stable_sort(results.begin(), results.end(), [](auto& a, auto& b) { return a.makespan < b.makespan; });
    while (!results.empty() && results.back().makespan == kNever) results.pop_back();
  };

  const int width = s.width;
  std::vector<Result> scouts, results;
  for (int i = 0; i < std::clamp(s.scouts, 1, kMostBeams); ++i) scouts.push_back({fork(run.keys[0], i)});
  search(scouts, (width + kScoutRatio - 1) / kScoutRatio);
  rank(scouts);
  for (int i = 0; i < std::min<int>(s.beams, scouts.size()); ++i) results.push_back({scouts[i].key});
  search(results, width);
  results.insert(results.end(), scouts.begin(), scouts.end());
  rank(results);
  const int kept = std::min<int>(std::max(s.kept, 1), results.size());
  for (int agent = 0; kept && agent < run.active(); ++agent)
    std::copy_n(results[agent % kept].order.begin(), shop.n, run.ideas + size_t(agent) * run.rows);
}

inline void serve_beam(Queue& queue) {
  for (const Run& run : queue) start_from_beams(run, queue.stop);
}

}  // namespace rtgo::flowshop
