// Bidirectional beam search. The twin of rtgo_jax/flowshop/beam_search.py.
//
// Each lane holds a node, in 16 bits, and a block is one vector of nodes. Children keep the order of their parents,
// so the parents of a block lie in a few blocks, and shuffles fetch them.
#pragma once

#include <tuple>

#include "flowshop/beam_choice.h"
#include "flowshop/coarse.h"

namespace rtgo::flowshop {

class BeamSearch {
  using V = Lanes<uint16_t>;
  static constexpr int kStep = kLanes<V>;
  static constexpr int kTogether = kWidest == 64 ? 4 : 3;  // jobs at a time, as the registers allow
  static constexpr int kStrip = 16;                        // jobs whose numbers lie side by side

 public:
  explicit BeamSearch(Stop stop) : stop_(stop) {}

  // Puts the `count` jobs of a schedule from `first` on in the best order found.
  // Gives the coarse makespan, or kNever if it was stopped. The jobs that it had yet to place then keep their order.
  int search(const CoarseShop& shop, uint32_t key, int width, int ceiling, int32_t* order, int first, int count) {
    const Guide guide(key, shop.n, shop.m);
    begin(shop, width, order + first, count);
    plant_root(order, first);
    for (int number = 0; number < n_; ++number) {
      const Level level(guide, shop.scale, n_ - 1 - number);
      side_ = guide.side(number);
      weigh_machines(level);
      weigh_jobs(level);
      children_.clear();
      for (int block = 0; block * kStep < held_; ++block) {
        if (stop_) {
          trace_back(guide, width, number, order + first);
          return kNever;
        }
        rate_nodes(level, block, ceiling);
        score_children(block);
      }
      int32_t* const steps = &trail_[size_t(number) * width];
      std::tie(held_, leader_) = children_.choose(width, steps);
      for (int block = 0; block * kStep < held_; ++block) descend(steps, block);
      nodes_.swap(next_);
    }
    trace_back(guide, width, n_, order + first);
    int makespan = 0;
    for (int j = 0; j < m_; ++j) makespan = std::max(makespan, of_leader(near_row(j)) + of_leader(far_row(j)));
    return makespan;
  }

 private:
  struct Parts {  // of one machine, for the block in hand
    V lead, slack, weight;
  };

  // The rows of a block: the prefix's ends, the suffix's tails and the loads that are left, each by machine,
  // and then a bit for each placed job. The side that grows is the near one, and counts machines from its own end.
  int machine(int j) const { return side_ ? m_ - 1 - j : j; }
  int near_row(int j) const { return side_ * m_ + machine(j); }
  int far_row(int j) const { return !side_ * m_ + machine(j); }
  int load_row(int j) const { return 2 * m_ + machine(j); }
  int placed_row(int job) const { return 3 * m_ + job / 16; }
  V* block_of(Buffer<V>& nodes, int block) const { return &nodes[size_t(block) * rows_]; }
  int of_leader(int row) { return block_of(nodes_, leader_ / kStep)[row][leader_ % kStep]; }

  // A number in both halves of a word, so that a plain load can fill a vector with it.
  static int32_t twice(int value) { return value | uint32_t(value) << 16; }
  static V filled(int32_t word) { return V(splat<Lanes<int32_t>>(word)); }

  // From here on a job is known by its place among these `count`.
  void begin(const CoarseShop& shop, int width, const int32_t* jobs, int count) {
    shop_ = &shop;
    n_ = count;
    m_ = shop.m;
    rows_ = placed_row(n_ - 1) + 1;
    const size_t blocks = (width + kStep - 1) / kStep, cells = size_t(round_up(n_, 32)) * m_;
    for (Buffer<V>* nodes : {&nodes_, &next_}) nodes->resize(blocks * rows_);
    children_.reserve(blocks, n_);
    trail_.resize(size_t(n_) * width);
    machines_.resize(m_);
    by_machine_.resize(m_);
    parts_.resize(m_);
    own_times_.resize(m_);
    columns_.resize(2 * cells);
    fine_times_.assign(cells, 0);
    times_.assign(cells / kStep, V{});
    jobs_.assign(jobs, jobs + count);
    for (int job = 0; job < n_; ++job)
      for (int j = 0; j < m_; ++j) {
        const int time = shop.of(jobs[job])[j];
        times_[size_t(job / kStep) * m_ + j][job % kStep] = time;
        fine_times_[(size_t(job / kStrip) * m_ + j) * kStrip + job % kStrip] = at_most(time * shop.scale.unit, 32767);
      }
  }

  void plant_root(const int32_t* order, int first) {
    const std::vector<int> ends = shop_->ends(order, first, 1);
    const std::vector<int> tails = shop_->ends(order + shop_->n - 1, shop_->n - first - n_, -1);
    std::fill_n(nodes_.begin(), rows_, V{});
    for (int j = 0; j < m_; ++j) {
      nodes_[j][0] = ends[j];
      nodes_[m_ + j][0] = tails[j];
      for (const int job : jobs_) nodes_[2 * m_ + j][0] += shop_->of(job)[j];
    }
    held_ = 1;
    leader_ = 0;
  }

  void weigh_machines(const Level& level) {
    int* const shortfalls = by_machine_.data();
    int highest = 0;
    for (int j = 0; j < m_; ++j) highest = std::max(highest, of_leader(load_row(j)));
    for (int j = 0; j < m_; ++j) shortfalls[j] = level.shortfall(of_leader(load_row(j)), highest);
    const int gap = level.find_gap([&](double numerator, int tried) {  // doubles divide these exactly, and in vectors
      int shares = 0;
      for (int j = 0, m = m_; j < m; ++j) shares += Level::share(int(numerator / (tried + shortfalls[j])));
      return shares;
    });

    int* const paths = by_machine_.data();
    leader_bound_ = 0;
    for (int j = m_ - 1, onward = -kNever; j >= 0; --j) {
      const int near = of_leader(near_row(j)), load = of_leader(load_row(j)), far = of_leader(far_row(j));
      machines_[j] = level.machine(load, gap + shortfalls[j], shop_->means[machine(j)]);
      machines_[j].onward = level.part_onward(far, onward);
      onward = level.path(machines_[j], load, far, onward);
      paths[j] = near * shop_->scale.unit + onward;
      leader_bound_ = std::max(leader_bound_, near + load + far);
    }
    leader_path_ = *std::max_element(paths, paths + m_);
    int sum = 0;
    for (int j = 0, m = m_; j < m; ++j) sum += level.weight(paths[j] - leader_path_);
    weights_ = level.weights(sum);
  }

  // Each strip of `columns_` gets its jobs' times and offsets, machine by machine.
  void weigh_jobs(const Level level) {
    for (size_t strip = 0; int(strip) * kStrip < n_; ++strip) {
      int32_t reliefs[kStrip] = {};
      for (int j = m_ - 1; j >= 0; --j) {
        const Machine own = machines_[j];
        const int32_t* __restrict const times = &fine_times_[(strip * m_ + machine(j)) * kStrip];
        int32_t* __restrict const column = &columns_[(strip * m_ + j) * 2 * kStrip];
#pragma GCC unroll 1
        for (int l = 0; l < kStrip; ++l) {
          reliefs[l] = Level::relief(own, times[l], reliefs[l]);
          column[l] = twice(times[l]);
          column[kStrip + l] = twice(level.offset(own, times[l], reliefs[l]));
        }
      }
    }
  }

  // All that the children of a block need of their parents.
  void rate_nodes(const Level level, int block, int ceiling) {
    const V* const node = block_of(nodes_, block);
    const auto lanes = [&](int row) { return reinterpret_cast<const uint16_t*>(node + row); };
    const int unit = shop_->scale.unit, leader_path = leader_path_;
    int32_t onward[kStep], bounds[kStep] = {};
    std::fill_n(onward, kStep, -kNever);
    for (int j = m_ - 1; j >= 0; --j) {
      const Machine own = machines_[j];
      const uint16_t *near = lanes(near_row(j)), *load = lanes(load_row(j)), *far = lanes(far_row(j));
      uint16_t weights[kStep];
#pragma GCC unroll 1
      for (int l = 0; l < kStep; ++l) {
        onward[l] = level.path(own, load[l], far[l], onward[l]);
        weights[l] = level.weight(near[l] * unit + onward[l] - leader_path);
        bounds[l] = at_least(bounds[l], near[l] + load[l] + far[l]);
      }
      parts_[j].weight = load_lanes(weights);
    }

    uint16_t bases[kStep], rooms[kStep], highest[kStep];
    for (int l = 0; l < kStep; ++l) {
      const int room = level.room(bounds[l], ceiling);
      bases[l] = level.base(weights_, bounds[l] - leader_bound_, room);
      rooms[l] = saturated(room);
      highest[l] = saturated(bounds[l]);
    }
    base_ = load_lanes(bases);
    room_ = load_lanes(rooms);
    const V longest = splat<V>(kFull / unit);
    V before = node[near_row(0)];
    for (int j = 0; j < m_; ++j) {
      const V near = node[near_row(j)];
      const V bound = saturating_sum(saturating_sum(near, node[load_row(j)]), node[far_row(j)]);
      parts_[j].lead = min(excess(near, before), longest) * splat<V>(unit);
      parts_[j].slack = min(excess(load_lanes(highest), bound), longest) * splat<V>(unit);
      before = near;
    }
  }
  static V load_lanes(const uint16_t* from) { return load<V>(from); }

  // Adds a row of scores for each job that some node of the block has yet to place.
  void score_children(int block) {
    const V* const node = block_of(nodes_, block);
    V absent{};
    for (int l = held_ - block * kStep; l < kStep; ++l) absent[l] = kFull;
    const size_t first = children_.rows;
    for (int job = 0; job < n_; job += 16) {
      const V placed = node[placed_row(job)] | absent;
      uint16_t open = 0;
      for (int l = 0; l < kStep; ++l) open |= ~placed[l];
      if (n_ - job < 16) open &= (1 << (n_ - job)) - 1;
      for (; open; open &= open - 1) children_.tried[children_.rows++] = job + __builtin_ctz(open);
    }
    children_.end_block();
    for (size_t row = first; row < children_.rows; row += kTogether)
      with_constant<kTogether>(children_.rows - row, [&](auto count) { try_jobs<count>(node, absent, row); });
  }

  // A job leaves a machine idle for as long as its lateness exceeds the machine's lead.
  // That raises the bound once it exceeds the machine's slack.
  template <int Count>
  void try_jobs(const V* node, V absent, size_t row) {
    const int32_t* const jobs = &children_.tried[row];
    const size_t strip_size = size_t(m_) * 2 * kStrip;
    const int32_t* columns[Count];
    for (int k = 0; k < Count; ++k) columns[k] = &columns_[jobs[k] / kStrip * strip_size + jobs[k] % kStrip];
    V late[Count] = {}, rise[Count] = {}, estimate[Count] = {};
    const Parts* part = parts_.data();
    for (size_t at = 0; at < strip_size; at += 2 * kStrip, ++part) {
#pragma GCC unroll 4
      for (int k = 0; k < Count; ++k) {
        const V idle = excess(late[k], part->lead);
        const V growth = saturating_sum(idle, filled(columns[k][at + kStrip]));
        late[k] = saturating_sum(idle, filled(columns[k][at]));
        rise[k] = max(rise[k], excess(idle, part->slack));
        estimate[k] = saturating_sum(estimate[k], high_product(high_product(growth, part->weight), growth));
      }
    }
#pragma GCC unroll 4
    for (int k = 0; k < Count; ++k) {
      V score = saturating_sum(base_, high_product(estimate[k], splat<V>(weights_.estimate)));
      score = saturating_sum(score, high_product(rise[k], splat<V>(weights_.bound)));
      score = saturating_sum(score, excess(rise[k], room_) >> 1);
      const V placed = (node[placed_row(jobs[k])] | absent) & splat<V>(1 << jobs[k] % 16);
      children_.scores[row + k] = min(score, splat<V>(kFull - 1)) | V(placed != 0);
    }
  }

  // Lane l of `to` gets item `items[l]` of `from`, which has a block of `rows` vectors for each kStep items.
  static void fetch(V* __restrict to, const V* from, int rows, const int (&items)[kStep]) {
    uint16_t lanes[kStep], elsewhere[kStep];
    for (int l = 0; l < kStep; ++l) lanes[l] = items[l] & (kStep - 1);
    const V picks = load_lanes(lanes);
    for (unsigned left = ~0u >> (32 - kStep); left;) {
      const int first = items[__builtin_ctz(left)] & -kStep;
#pragma GCC unroll 1
      for (int l = 0; l < kStep; ++l) elsewhere[l] = (items[l] & -kStep) != first;
      const V others = load_lanes(elsewhere);
      const V* const source = from + size_t(first / kStep) * rows;
      for (int row = 0; row < rows; ++row) to[row] = others == 0 ? shuffle(source[row], picks) : to[row];
      left &= ~lanes_up_to(others, V{});
    }
  }

  // Makes one block of the next level. Its spare lanes repeat the last child.
  void descend(const int32_t* steps, int block) {
    int parents[kStep], jobs[kStep];
    uint16_t words[kStep], bits[kStep];
    const int job_bits = children_.job_bits, count = std::min(kStep, held_ - block * kStep);
    std::fill_n(jobs, kStep, steps[held_ - 1]);
    std::copy_n(steps + block * kStep, count, jobs);
#pragma GCC unroll 1
    for (int l = 0; l < kStep; ++l) {
      parents[l] = jobs[l] >> job_bits;
      jobs[l] &= (1 << job_bits) - 1;
      words[l] = jobs[l] >> 4;
      bits[l] = 1 << (jobs[l] & 15);
    }
    V* const child = block_of(next_, block);
    fetch(child, nodes_.data(), rows_, parents);
    fetch(own_times_.data(), times_.data(), m_, jobs);
    V arrival{};
    for (int j = 0; j < m_; ++j) {
      const V time = own_times_[machine(j)];
      child[near_row(j)] = arrival = saturating_sum(max(arrival, child[near_row(j)]), time);
      child[load_row(j)] -= time;
    }
    for (int job = 0; job < n_; job += 16)
      child[placed_row(job)] |= V(load_lanes(words) == splat<V>(job / 16)) & load_lanes(bits);
  }

  void trace_back(const Guide& guide, int width, int levels, int32_t* order) {
    int front = 0;
    for (int level = 0; level < levels; ++level) front += !guide.side(level);
    int back = front;
    for (int job = 0; job < n_; ++job)
      if (!(of_leader(placed_row(job)) >> job % 16 & 1)) order[back++] = jobs_[job];
    for (int level = levels - 1, node = leader_; level >= 0; --level) {
      const int step = trail_[size_t(level) * width + node];
      order[guide.side(level) ? back++ : --front] = jobs_[step & ((1 << children_.job_bits) - 1)];
      node = step >> children_.job_bits;
    }
  }

  const Stop stop_;
  const CoarseShop* shop_ = nullptr;
  int n_ = 0, m_ = 0, rows_ = 0, side_ = 0, held_ = 0;
  int leader_ = 0, leader_bound_ = 0, leader_path_ = 0;
  Weights weights_{};
  V base_{}, room_{};  // of the block in hand
  Children children_;
  Buffer<V> nodes_, next_, times_, own_times_;
  Buffer<Parts> parts_;
  Buffer<int32_t> fine_times_, columns_, by_machine_;
  std::vector<Machine> machines_;
  std::vector<int32_t> jobs_, trail_;  // the trail has each level's steps
};

}  // namespace rtgo::flowshop
