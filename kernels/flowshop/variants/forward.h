// The forward beam search, with the jobs that may come next in the lanes.
// The twin of rtgo_jax/flowshop/variants/forward.py.
#pragma once

#include "flowshop/scouting.h"
#include "flowshop/variants/recurrence.h"
#include "flowshop/variants/shortlist.h"

namespace rtgo::variants {

struct ForwardSettings {
  RTGO_SETTINGS(width, scouts, beams);
};

// The shop in small numbers, in rows with an entry for each job.
struct Coarse {
  explicit Coarse(const Run& run)
      : numbers(run), traits(numbers.traits), n(traits.size), m(traits.machines), stride(round_up(n, 16)),
        pace(numbers(0, kPace)), tables(numbers.tables()), times(size_t(m) * stride),
        setups((size_t(numbers.families()) * tables + 1) * stride), release(stride), due(stride), weights(stride),
        work(stride), lean(stride), family(n + 1, -1), table(m) {
    const int shift = numbers(0, kTimeShift);
    for (int job = 0; job < n; ++job) {
      for (int i = 0; i < m; ++i) {
        const int64_t time = numbers(job, kTimes + i);
        times[i * stride + job] = std::max<int>(coarse(time, shift, kLongestCoarse), time > 0);
        lean[job] += (m - 1 - 2 * i) * times[i * stride + job];
      }
      release[job] = coarse(numbers(job, kRelease), shift, kLatestCoarse);
      due[job] = coarse(numbers(job, kDue), shift, kLatestCoarse);
      work[job] = numbers(job, kWork) >> shift;
      weights[job] = coarse(numbers(job, kWeight), numbers(0, kWeightShift), kHeaviestCoarse);
      family[job] = numbers.family(job);
    }
    for (int i = 0; i < m; ++i) table[i] = numbers.table(i);
    for (int from = 0; from < numbers.families() && tables; ++from)
      for (int to = 0; to < n; ++to)
        for (int i = 0; i < tables; ++i)
          setups[row(from, i) + to] = coarse(numbers.entry(i, from, family[to]), shift, kLongestCoarse);
  }

  // The first row is of zeros. It serves job n, which stands for none, and machines without set-ups.
  size_t row(int from, int in_table) const { return (size_t(from) * tables + in_table + 1) * stride; }
  const int32_t* setups_after(int job, int machine) const {
    return &setups[(family[job] | table[machine]) < 0 ? 0 : row(family[job], table[machine])];
  }

  const Numbers numbers;
  const Traits traits;
  const int n, m, stride, pace, tables;
  Buffer<int32_t> times, setups, release, due, weights, work, lean, family, table;
};

class ForwardBeam {
  using V = Lanes<int32_t>;
  static constexpr int kWide = kLanes<V>;

  // It is followed by when each machine was left, by each machine's last job if `tracks_`, and by its set of jobs.
  struct Node {
    int32_t cost, idle, last;
    uint32_t set;
    int32_t* left() { return reinterpret_cast<int32_t*>(this + 1); }
  };

 public:
  ForwardBeam(const Coarse& shop, uint32_t key, int width)
      : shop_(shop), guide_(key), n_(shop.n), m_(shop.m), tracks_(shop.traits.skips && shop.traits.planes),
        set_at_(m_ + tracks_ * m_), words_(4 + set_at_ + (n_ + 31) / 32), shortlist_(width), nodes_(words_),
        prices_(shop.stride), setups_(m_), starts_(m_), scalar_starts_(m_), history_(n_), twins_(twin_slots(width)) {
    Node& root = node(nodes_, 0);
    root.last = n_;
    std::fill_n(root.left() + m_, tracks_ * m_, n_);
    for (int job = n_; job % 32; ++job) taken(root)[job / 32] |= 1u << job % 32;
  }

  // If it is stopped, the best node is completed with the jobs that are left.
  void build(int32_t* order, Stop stop) {
    int level = 0;
    for (; level < n_ && !stop; ++level) {
      prepare(n_ - 1 - level);
      for (int u = 0; u < count_ && (u % 1024 || !stop); ++u) offer_children(u);
      if (stop) break;
      choose(history_[level]);
    }
    for (int job = 0, k = level; job < n_; ++job)
      if (!holds(node(nodes_, best_), job)) order[k++] = job;
    for (int u = best_; level-- > 0; u = history_[level][u] / n_) order[level] = history_[level][u] % n_;
  }

 private:
  Node& node(std::vector<int32_t>& nodes, int u) const { return *reinterpret_cast<Node*>(&nodes[size_t(u) * words_]); }
  uint32_t* taken(Node& node) const { return reinterpret_cast<uint32_t*>(node.left() + set_at_); }
  bool holds(Node& node, int job) const { return taken(node)[job / 32] >> job % 32 & 1; }

  // The level's prices follow from the best node so far.
  void prepare(int remaining) {
    Node& best = node(nodes_, best_);
    remaining_ = remaining;
    slope_ = guide_.slope(remaining, n_, m_);
    idle_before_ = best.idle;
    cost_before_ = shop_.traits.sums ? best.cost : 0;
    if (!shop_.traits.sums) return;
    const int32_t horizon = *std::max_element(best.left(), best.left() + m_) + guide_.reach(remaining, shop_.pace);
    int weight = 0;
    paid_before_ = 0;
    for (int job = 0; job < n_; ++job) {
      prices_[job] = shop_.weights[job] * std::max(horizon - shop_.due[job], 0);
      if (holds(best, job)) paid_before_ += prices_[job];
      else weight += shop_.weights[job];
    }
    idle_price_ = guide_.idle_price(weight, m_);
  }

  // What a job does to a node, for one job or for a vector of them.
  template <class W>
  struct Step {
    W cost, idle;
  };

  void look_at(Node& parent) {
    left_sum_ = left_lean_ = 0;
    for (int i = 0; i < m_; ++i) left_sum_ += parent.left()[i], left_lean_ += (m_ - 1 - 2 * i) * parent.left()[i];
    for (int i = 0; i < m_ && shop_.traits.planes; ++i)
      setups_[i] = shop_.setups_after(tracks_ ? parent.left()[m_ + i] : parent.last, i);
  }

  template <class W, bool kSetups, class Leave>
  __attribute__((always_inline)) Step<W> step(Node& parent, int job, W* starts, Leave leave) const {
    const auto at = [job](const int32_t* row) {
      W found;
      std::memcpy(&found, row + job, sizeof found);
      return found;
    };
    const int32_t *const left = parent.left(), *const times = shop_.times.data(), *const* setups = setups_.data();
    const size_t stride = shop_.stride;
    W sum{}, sum_of_sums{};
    const W complete = add_job<W>(
        shop_.traits, at(shop_.release.data()), [=](int i) { return W{} + left[i]; },
        [=](int i) { return left[i] + (kSetups ? at(setups[i]) : W{}); }, [=](int i) { return at(times + i * stride); },
        [&](int i, W time) { leave(i, time), sum_of_sums += sum += time; }, starts);
    // Where machines are skipped, they are left from the last to the first.
    const W lean = (2 * sum_of_sums - (m_ + 1) * sum) * (shop_.traits.skips ? -1 : 1);
    const W idle = sum - left_sum_ - at(shop_.work.data());
    const W tilt = (lean - left_lean_ - at(shop_.lean.data())) * slope_ >> 12;
    const W late = max<W>(complete - at(shop_.due.data()), W{}) * at(shop_.weights.data());
    return {shop_.traits.sums ? parent.cost - cost_before_ + late : max<W>(complete, W{} + parent.cost),
            parent.idle - idle_before_ + idle + tilt};
  }

  int32_t paid(Node& parent) const {
    V sum{}, bit{};
    for (int l = 0; l < kWide; ++l) bit[l] = 1 << l;
    for (int job = 0; job < n_; job += kWide)
      sum += (bit & int32_t(taken(parent)[job / 32] >> job % 32)) != 0 ? load<V>(&prices_[job]) : V{};
    int32_t total = 0;
    for (int l = 0; l < kWide; ++l) total += sum[l];
    return total;
  }

  void offer_children(int u) {
    Node& parent = node(nodes_, u);
    look_at(parent);
    const bool sums = shop_.traits.sums;
    const int32_t credit = sums ? paid(parent) - paid_before_ : 0;
    const auto ignore = [](int, V) {};
    for (int job = 0; job < n_; job += kWide) {
      const unsigned free = ~taken(parent)[job / 32] >> job % 32 & ((1u << kWide) - 1);
      if (!free) continue;
      const Step<V> child = shop_.traits.planes ? step<V, true>(parent, job, starts_.data(), ignore)
                                                : step<V, false>(parent, job, starts_.data(), ignore);
      const V guide = !remaining_ ? child.cost
                      : sums      ? child.cost + (child.idle * idle_price_ >> 4) - credit - load<V>(&prices_[job])
                                  : child.idle;
      shortlist_.offer(min(guide, splat<V>(kDead - 1)), free, u * n_ + job);
    }
  }

  // Of the chosen children that have the same jobs and end in the same two, only the best becomes a node.
  void choose(std::vector<int32_t>& history) {
    const int count = shortlist_.close();
    const int32_t *const guides = shortlist_.guides(), *const ids = shortlist_.ids();
    const uint32_t mask = twins_.size() - 1;
    hashes_.resize(count);
    std::fill(twins_.begin(), twins_.end(), -1);
    for (int c = 0; c < count; ++c) {
      const Node& parent = node(nodes_, ids[c] / n_);
      hashes_[c] = node_hash(parent.set, parent.last, ids[c] % n_);
      int32_t& holder = twins_[hashes_[c] & mask];
      if (holder < 0 || guides[c] < guides[holder]) holder = c;
    }
    children_.resize(size_t(count) * words_);
    history.reserve(count);
    int32_t lowest = kDead;
    for (int c = 0, seen = -1; c < count; ++c) {
      const int holder = twins_[hashes_[c] & mask], u = ids[c] / n_;
      if (holder != c && hashes_[holder] == hashes_[c]) continue;
      if (guides[c] < lowest) lowest = guides[c], best_ = history.size();
      if (u != seen) look_at(node(nodes_, seen = u));
      make(node(nodes_, u), ids[c] % n_, node(children_, history.size()));
      history.push_back(ids[c]);
    }
    count_ = history.size();
    nodes_.swap(children_);
    shortlist_.clear();
  }

  void make(Node& parent, int job, Node& child) {
    int32_t* const left = child.left();
    std::copy(parent.left() + m_, parent.left() + words_ - 4, left + m_);
    const auto leave = [=](int i, int32_t at) { left[i] = at; };
    const Step<int32_t> made = shop_.traits.planes ? step<int32_t, true>(parent, job, scalar_starts_.data(), leave)
                                                   : step<int32_t, false>(parent, job, scalar_starts_.data(), leave);
    child = {made.cost, made.idle, job, parent.set + job_hash(job)};
    taken(child)[job / 32] |= 1u << job % 32;
    for (int i = 0; i < m_ && tracks_; ++i)
      if (shop_.times[i * shop_.stride + job]) left[m_ + i] = job;
  }

  const Coarse& shop_;
  const Guide guide_;
  const int n_, m_;
  const bool tracks_;
  const int set_at_, words_;
  int count_ = 1, best_ = 0, remaining_ = 0;
  int32_t slope_ = 0, idle_price_ = 0, idle_before_ = 0, cost_before_ = 0, paid_before_ = 0;  // of the level
  int32_t left_sum_ = 0, left_lean_ = 0;                                                      // of the parent
  Shortlist shortlist_;
  std::vector<int32_t> nodes_, children_, prices_;
  std::vector<const int32_t*> setups_;
  Buffer<V> starts_;
  std::vector<int32_t> scalar_starts_;
  std::vector<std::vector<int32_t>> history_;  // for each level and node: its parent * n + its job
  std::vector<int32_t> twins_;
  std::vector<uint32_t> hashes_;
};

struct ForwardBuilder {
  using Own = ForwardSettings;
  using Shop = Coarse;
  static constexpr int kScoutRatio = 32;

  explicit ForwardBuilder(Stop stop) : stop(stop) {}

  void build(const Shop& shop, Beam& beam) const {
    beam.order.resize(shop.n);
    ForwardBeam(shop, beam.key, beam.width).build(beam.order.data(), stop);
    beam.cost = shop.numbers.cost(beam.order.data());
  }
  static void keep(std::vector<Beam>&, const Own&) {}

  const Stop stop;
};

}  // namespace rtgo::variants
