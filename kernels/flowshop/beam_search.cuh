// Bidirectional beam search, with a block for each beam. The twin of rtgo_jax/flowshop/beam_search.py.
#pragma once

#include "common/workspace.cuh"
#include "flowshop/beam_choice.cuh"

namespace rtgo::flowshop {

constexpr int kWidth = RTGO_WIDTH;

class BeamSearch {
  static constexpr int kTogether = 4;  // the children of one node that a thread tries at once
  static constexpr int kMostUnrolled = 20;  // machines

 public:
  __device__ BeamSearch(const Workspace& space, const CoarseShop& shop, const Traits& traits, const Settings& settings)
      : space_(space), shop_(shop), settings_(settings), n_(traits.size), m_(traits.machines) {}

  // When `count` jobs leave each machine, up to kFull. With a `way` of -1, jobs and machines go backwards.
  // One warp calls it, whose lanes follow each other through the machines a job apart.
  template <class Done>
  __device__ void find_ends(const Job* jobs, int count, int way, Done done) const {
    for (int j = warp::lane(); j < m_; j += warp::kLanes) done(j) = 0;
    __syncwarp();
    for (int first = 0; first < count; first += warp::kLanes) {
      const bool has_job = first + warp::lane() < count;
      const int* const times = shop_.times[has_job ? jobs[(first + warp::lane()) * way] : 0];
#pragma unroll 1
      for (int step = 0, arrival = 0; step < m_ + warp::kLanes - 1; ++step) {
        const int passed = step - warp::lane(), j = way > 0 ? passed : m_ - 1 - passed;
        if (has_job && passed >= 0 && passed < m_) done(j) = arrival = saturated(max(arrival, int(done(j))) + times[j]);
        __syncwarp();
      }
    }
  }

  // Puts the `count` jobs of a schedule from `first` on in the best order found. A barrier must come before.
  // Gives the coarse makespan, or kNever if time ran out, which leaves the schedule as it was.
  __device__ __forceinline__ int search(uint32_t key, int ceiling, Job* order, int first, int count) {
    const Guide guide(key, n_, m_);
    plant_root(order, first, count);
    for (level_ = 0; level_ < count; ++level_) {
      const Level level(guide, shop_.scale, count - 1 - level_);
      const int open = count - level_;
      side_ = guide.side(level_);
      if (threadIdx.x < warp::kLanes) weigh_machines(level);
      if (block_out_of_time(settings_)) return kNever;
      weigh_jobs(level, order + first, count);
      rate_nodes(level, ceiling);
      __syncthreads();
      score_children(open);
      if (block_out_of_time(settings_)) return kNever;
      const int children = held_ * open;
      held_ = min(children, kWidth);
      leader_ = choose(space_.array<uint16_t, RTGO_SCORES>(), children, held_, space_.array<int, RTGO_CHOSEN>(),
                       space_.array<int, RTGO_COUNTS>());
      descend(order + first, open);
      __syncthreads();
    }
    int makespan = 0;
    for (int j = 0; j < m_; ++j) makespan = max(makespan, cell(j, leader_).near + cell(j, leader_).far);
    if (threadIdx.x == 0) trace_back(guide, order + first, count);
    __syncthreads();
    return makespan;
  }

 private:
  struct Cell {  // of one machine of a node
    int near, far, load;
    __device__ int bound() const { return near + load + far; }
  };
  struct alignas(8) StoredCell {
    uint16_t ends[2];  // by side
    uint32_t load;
  };
  struct alignas(8) Nodes {
    StoredCell cells[kMachines][kWidth];
    Job open[kWidth][kJobs];  // the places in the stretch of the jobs that are left, in rising order
  };
  struct Leader {
    int bound, path;
    Weights weights;
  };
  struct alignas(8) Parts {  // of one machine of a node
    uint32_t lead_and_slack, weight;
  };
  struct alignas(4) Standing {  // of a node
    uint16_t base, room;
  };
  using Column = uint32_t;  // of one machine of a job: its time and its offset

  static __device__ uint32_t halves(uint32_t low, uint32_t high) { return low | high << 16; }

  // Two levels are kept: the parents', and their children's. The side that grows counts machines from its own end.
  __device__ Nodes& nodes(int level) const { return space_.array<Nodes, RTGO_NODES>()[level & 1]; }
  __device__ int machine(int j) const { return side_ ? m_ - 1 - j : j; }
  __device__ int next_machine() const { return side_ ? -kWidth : kWidth; }  // in cells
  __device__ Cell read(const StoredCell* stored) const {
    const uint2 words = *reinterpret_cast<const uint2*>(stored);
    const uint32_t ends = side_ ? halves(words.x >> 16, words.x) : words.x;
    return {int(ends & 0xFFFF), int(ends >> 16), int(words.y)};
  }
  __device__ void write(StoredCell* stored, Cell cell) const {
    const uint32_t ends = side_ ? halves(cell.far, cell.near) : halves(cell.near, cell.far);
    *reinterpret_cast<uint2*>(stored) = {ends, uint32_t(cell.load & 0xFFFF)};
  }
  __device__ Cell cell(int j, int node) const { return read(&nodes(level_).cells[machine(j)][node]); }
  __device__ Leader& leader() const { return *space_.array<Leader, RTGO_LEADER>(); }
  __device__ Machine* machines() const { return space_.array<Machine, RTGO_MODEL>(); }
  __device__ Parts* parts() const { return space_.array<Parts, RTGO_PARTS>(); }
  __device__ Column* columns() const { return space_.array<Column, RTGO_COLUMNS>(); }
  __device__ int* trail(int level) const { return space_.array<int, RTGO_TRAIL>() + level * kWidth; }

  __device__ void plant_root(const Job* order, int first, int count) {
    Nodes& root = nodes(0);
    for (int side = threadIdx.x / warp::kLanes; side < 2; side += kThreads / warp::kLanes) {
      const auto done = [&](int j) -> uint16_t& { return root.cells[j][0].ends[side]; };
      find_ends(side ? order + n_ - 1 : order, side ? n_ - first - count : first, side ? -1 : 1, done);
    }
    for_each(m_, [&](int j) {
      int load = 0;
      for (int place = first; place < first + count; ++place) load += shop_.times[order[place]][j];
      root.cells[j][0].load = load & 0xFFFF;
    });
    for_each(count, [&](int place) { root.open[0][place] = place; });
    held_ = 1;
    leader_ = 0;
    __syncthreads();
  }

  // By one warp.
  __device__ void weigh_machines(const Level& level) {
    int* const by_machine = space_.array<int, RTGO_BY_MACHINE>();
    const auto over_machines = [&](auto body) {
#pragma unroll 1
      for (int j = warp::lane(); j < m_; j += warp::kLanes) body(j);
    };
    int highest = 0;
    over_machines([&](int j) { highest = max(highest, cell(j, leader_).load); });
    highest = warp::highest(highest);
    over_machines([&](int j) { by_machine[j] = level.shortfall(cell(j, leader_).load, highest); });
    const int gap = level.find_gap([&](uint32_t numerator, int tried) {
      int shares = 0;
      over_machines([&](int j) { shares += Level::share(numerator / (tried + by_machine[j])); });
      return warp::sum(shares);
    });
    over_machines([&](int j) {
      machines()[j] = level.machine(cell(j, leader_).load, gap + by_machine[j], shop_.means[machine(j)]);
    });
    __syncwarp();

    if (warp::lane() == 0) {
      const StoredCell* stored = &nodes(level_).cells[machine(m_ - 1)][leader_];
#pragma unroll 2
      for (int j = m_ - 1, onward = -kNever; j >= 0; --j, stored -= next_machine()) {
        const Machine own = machines()[j];
        machines()[j].onward = onward;  // until its part is found below
        by_machine[j] = onward = level.path(own, own.load, read(stored).far, onward);
      }
    }
    __syncwarp();
    int bound = 0, longest = -kNever, sum = 0;
    over_machines([&](int j) {
      const Cell own = cell(j, leader_);
      machines()[j].onward = level.part_onward(own.far, machines()[j].onward);
      longest = max(longest, by_machine[j] += own.near * shop_.scale.unit);
      bound = max(bound, own.bound());
    });
    longest = warp::highest(longest);
    over_machines([&](int j) { sum += level.weight(by_machine[j] - longest); });
    const Leader found = {warp::highest(bound), longest, level.weights(warp::sum(sum))};
    if (warp::lane() == 0) leader() = found;
  }

  // The block's last threads come first, since its first ones rate the nodes meanwhile.
  __device__ void weigh_jobs(const Level& level, const Job* jobs, int count) {
    const int unit = shop_.scale.unit, way = side_ ? 1 : -1;
#pragma unroll 1
    for (int place = kThreads - 1 - threadIdx.x; place < count; place += kThreads) {
      const int* coarse = &shop_.times[jobs[place]][machine(m_ - 1)];
#pragma unroll 4
      for (int j = m_ - 1, relief = 0; j >= 0; --j, coarse += way) {
        const Machine own = machines()[j];
        const int time = min(__ldg(coarse) * unit, 32767);
        relief = Level::relief(own, time, relief);
        columns()[j * kJobs + place] = halves(time, level.offset(own, time, relief));
      }
    }
  }

  // All that children need of their parents.
  __device__ void rate_nodes(const Level& level, int ceiling) {
    const Leader best = leader();
    const int unit = shop_.scale.unit, longest = kFull / unit;
    const auto fine = [&](int coarse) { return within(coarse, 0, longest) * unit; };
    for_each(held_, [&](int node) {
      int bound = 0;
#pragma unroll 4
      for (int j = 0; j < m_; ++j) bound = max(bound, read(&nodes(level_).cells[j][node]).bound());
      const StoredCell* stored = &nodes(level_).cells[machine(m_ - 1)][node];
      Cell own = read(stored);
#pragma unroll 2
      for (int j = m_ - 1, onward = -kNever; j >= 0; --j) {
        if (j) stored -= next_machine();
        const Cell before = read(stored);
        onward = level.path(machines()[j], own.load, own.far, onward);
        const uint32_t lead = fine(own.near - before.near), slack = fine(saturated(bound) - saturated(own.bound()));
        parts()[j * kWidth + node] = {halves(lead, slack), uint16_t(level.weight(own.near * unit + onward - best.path))};
        own = before;
      }
      const int room = level.room(bound, ceiling);
      const uint16_t base = level.base(best.weights, bound - best.bound, room);
      space_.array<Standing, RTGO_STANDINGS>()[node] = {base, uint16_t(saturated(room))};
    });
  }

  // A child's number is its parent's times `open`, plus its job's place among the parent's open ones.
  __device__ void score_children(int open) {
    const Weights weights = leader().weights;
    const int stride = (open + kTogether - 1) / kTogether;
    for_each(held_ * stride, [&](uint32_t task) {
      if (RTGO_LONG_LEVELS && out_of_time(settings_)) return;
      const int node = task / stride, first = task - node * stride;
      const Column* jobs[kTogether];
      int late[kTogether] = {}, rise[kTogether] = {};
      uint32_t estimate[kTogether] = {};
#pragma unroll
      for (int k = 0; k < kTogether; ++k) jobs[k] = columns() + nodes(level_).open[node][min(first + k * stride, open - 1)];
      const Parts* const own = parts() + node;
      const auto pass_machine = [&](int j) {
        const Parts part = own[j * kWidth];
        const int lead = part.lead_and_slack & 0xFFFF, slack = part.lead_and_slack >> 16;
#pragma unroll
        for (int k = 0; k < kTogether; ++k) {
          const Column column = jobs[k][j * kJobs];
          const int idle = max(late[k] - lead, 0);
          const uint32_t growth = min(idle + (column >> 16), uint32_t(kFull));
          late[k] = min(idle + int(column & 0xFFFF), kFull);
          rise[k] = max(rise[k], idle - slack);
          estimate[k] += (growth * part.weight >> 16) * growth >> 16;
        }
      };
      if (kMachines <= kMostUnrolled && m_ == kMachines) {  // all addresses are then constants
#pragma unroll
        for (int j = 0; j < min(kMachines, kMostUnrolled); ++j) pass_machine(j);
      } else {
#pragma unroll 4
        for (int j = 0; j < m_; ++j) pass_machine(j);
      }
      const Standing standing = space_.array<Standing, RTGO_STANDINGS>()[node];
#pragma unroll
      for (int k = 0; k < kTogether; ++k) {
        int score = standing.base + (min(estimate[k], uint32_t(kFull)) * weights.estimate >> 16);
        score += (uint32_t(rise[k]) * weights.bound >> 16) + (max(rise[k] - standing.room, 0) >> 1);
        const int child = first + k * stride;
        if (child < open) space_.array<uint16_t, RTGO_SCORES>()[node * open + child] = min(score, kFull - 1);
      }
    });
  }

  // Makes the chosen children the next level's nodes.
  __device__ void descend(const Job* jobs, uint32_t open) {
    const int* const chosen = space_.array<int, RTGO_CHOSEN>();
    const Nodes& from = nodes(level_);
    Nodes& to = nodes(level_ + 1);
    for_each(held_, [&](int node) {
      const int parent = chosen[node] / open, place = from.open[parent][chosen[node] % open];
      trail(level_)[node] = parent * kJobs + place;
      const int* time = &shop_.times[jobs[place]][machine(0)];
      const StoredCell* above = &from.cells[machine(0)][parent];
      StoredCell* below = &to.cells[machine(0)][node];
#pragma unroll 4
      for (int j = 0, arrival = 0; j < m_; ++j) {
        const Cell own = read(above);
        arrival = min(max(arrival, own.near) + __ldg(time), kFull);
        write(below, {arrival, own.far, own.load - __ldg(time)});
        time += side_ ? -1 : 1, above += next_machine(), below += next_machine();
      }
    });
    const int team = min(warp::kLanes, 1 << 31 - __clz(open / 8 + 1));  // the lanes that copy one list, last first
    const int thread = kThreads - 1 - threadIdx.x;
    for (int node = thread / team; node < held_; node += kThreads / team) {
      const int parent = chosen[node] / open, taken = chosen[node] - parent * open;
#pragma unroll 4
      for (int at = thread % team; at + 1 < open; at += team) to.open[node][at] = from.open[parent][at + (at >= taken)];
    }
  }

  // By one thread. The root's list, which is spent, holds the new order meanwhile.
  __device__ void trace_back(const Guide& guide, Job* jobs, int count) const {
    Job* const found = nodes(0).open[0];
    int front = 0;
#pragma unroll 1
    for (int level = 0; level < count; ++level) front += !guide.side(level);
#pragma unroll 1
    for (int level = count - 1, back = front, node = leader_; level >= 0; --level) {
      const uint32_t step = trail(level)[node];
      found[guide.side(level) ? back++ : --front] = jobs[step % kJobs];
      node = step / kJobs;
    }
    for (int place = 0; place < count; ++place) jobs[place] = found[place];
  }

  const Workspace& space_;
  const CoarseShop& shop_;
  const Settings& settings_;
  const int n_, m_;
  int level_, side_, held_, leader_;
};

}  // namespace rtgo::flowshop
