// Bidirectional beam search, with a block for each beam. The twin of rtgo_jax/flowshop/beam_search.py.
#pragma once

#include "common/workspace.cuh"
#include "flowshop/beam_choice.cuh"

namespace rtgo::flowshop {

constexpr int kWidth = RTGO_WIDTH;

class BeamSearch {
  static constexpr int kTogether = 4;  // the children of one node that a thread tries at once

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
      leader_ = choose(space_.array<uint16_t, RTGO_SCORES>(), children, held_, space_.array<int, RTGO_CHOSEN>());
      descend(order + first, open);
      __syncthreads();
    }
    int makespan = 0;
    for (int j = 0; j < m_; ++j) makespan = max(makespan, near(j, leader_) + far(j, leader_));
    if (threadIdx.x == 0) trace_back(guide, order + first, count);
    __syncthreads();
    return makespan;
  }

 private:
  struct Nodes {
    uint16_t ends[2][kMachines][kWidth], loads[kMachines][kWidth];
    Job open[kWidth][kJobs];  // the places in the stretch of the jobs that are left, in rising order
  };
  struct Leader {
    int bound, path;
    Weights weights;
  };
  struct alignas(8) Parts {  // of one machine of a node
    uint16_t lead, slack, weight, unused;
  };
  struct alignas(4) Standing {  // of a node
    uint16_t base, room;
  };
  struct alignas(4) Column {  // of one machine of a job
    uint16_t time, offset;
  };

  // Two levels are kept: the parents', and their children's. The side that grows counts machines from its own end.
  __device__ Nodes& nodes(int level) const { return space_.array<Nodes, RTGO_NODES>()[level & 1]; }
  __device__ int machine(int j) const { return side_ ? m_ - 1 - j : j; }
  __device__ int near(int j, int node) const { return nodes(level_).ends[side_][machine(j)][node]; }
  __device__ int far(int j, int node) const { return nodes(level_).ends[!side_][machine(j)][node]; }
  __device__ int load(int j, int node) const { return nodes(level_).loads[machine(j)][node]; }
  __device__ Leader& leader() const { return *space_.array<Leader, RTGO_LEADER>(); }
  __device__ Machine* machines() const { return space_.array<Machine, RTGO_MODEL>(); }
  __device__ Parts* parts() const { return space_.array<Parts, RTGO_PARTS>(); }
  __device__ Column* columns() const { return space_.array<Column, RTGO_COLUMNS>(); }
  __device__ int* trail(int level) const { return space_.array<int, RTGO_TRAIL>() + level * kWidth; }

  __device__ void plant_root(const Job* order, int first, int count) {
    Nodes& root = nodes(0);
    for (int side = threadIdx.x / warp::kLanes; side < 2; side += kThreads / warp::kLanes) {
      const auto done = [&](int j) -> uint16_t& { return root.ends[side][j][0]; };
      find_ends(side ? order + n_ - 1 : order, side ? n_ - first - count : first, side ? -1 : 1, done);
    }
    for_each(m_, [&](int j) {
      int load = 0;
      for (int place = first; place < first + count; ++place) load += shop_.times[order[place]][j];
      root.loads[j][0] = load;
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
    over_machines([&](int j) { highest = max(highest, load(j, leader_)); });
    highest = warp::highest(highest);
    over_machines([&](int j) { by_machine[j] = level.shortfall(load(j, leader_), highest); });
    const int gap = level.find_gap([&](uint32_t numerator, int tried) {
      int shares = 0;
      over_machines([&](int j) { shares += Level::share(numerator / (tried + by_machine[j])); });
      return warp::sum(shares);
    });
    over_machines([&](int j) {
      machines()[j] = level.machine(load(j, leader_), gap + by_machine[j], shop_.means[machine(j)]);
    });
    __syncwarp();
    if (warp::lane() != 0) return;

    int bound = 0, longest = -kNever, sum = 0;
    for (int j = m_ - 1, onward = -kNever; j >= 0; --j) {
      Machine& own = machines()[j];
      own.onward = level.part_onward(far(j, leader_), onward);
      onward = level.path(own, own.load, far(j, leader_), onward);
      by_machine[j] = near(j, leader_) * shop_.scale.unit + onward;
      longest = max(longest, by_machine[j]);
      bound = max(bound, near(j, leader_) + own.load + far(j, leader_));
    }
    for (int j = 0; j < m_; ++j) sum += level.weight(by_machine[j] - longest);
    leader() = {bound, longest, level.weights(sum)};
  }

  __device__ void weigh_jobs(const Level& level, const Job* jobs, int count) {
    for_each(count, [&](int place) {
      const int* const times = shop_.times[jobs[place]];
#pragma unroll 1
      for (int j = m_ - 1, relief = 0; j >= 0; --j) {
        const Machine own = machines()[j];
        const int time = min(times[machine(j)] * shop_.scale.unit, 32767);
        relief = Level::relief(own, time, relief);
        columns()[j * kJobs + place] = {uint16_t(time), uint16_t(level.offset(own, time, relief))};
      }
    });
  }

  // All that children need of their parents.
  __device__ void rate_nodes(const Level& level, int ceiling) {
    const Leader best = leader();
    const int unit = shop_.scale.unit, longest = kFull / unit;
    const auto fine = [&](int coarse) { return uint16_t(within(coarse, 0, longest) * unit); };
    for_each(held_, [&](int node) {
      const auto bound_on = [&](int j) { return near(j, node) + load(j, node) + far(j, node); };
      int bound = 0;
#pragma unroll 1
      for (int j = 0; j < m_; ++j) bound = max(bound, bound_on(j));
#pragma unroll 1
      for (int j = m_ - 1, onward = -kNever; j >= 0; --j) {
        onward = level.path(machines()[j], load(j, node), far(j, node), onward);
        const uint16_t lead = fine(near(j, node) - near(max(j - 1, 0), node));
        const uint16_t weight = level.weight(near(j, node) * unit + onward - best.path);
        parts()[j * kWidth + node] = {lead, fine(saturated(bound) - saturated(bound_on(j))), weight, 0};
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
      int places[kTogether], late[kTogether] = {}, rise[kTogether] = {};
      uint32_t estimate[kTogether] = {};
#pragma unroll
      for (int k = 0; k < kTogether; ++k) places[k] = nodes(level_).open[node][min(first + k * stride, open - 1)];
#pragma unroll 2
      for (int j = 0; j < m_; ++j) {
        const Parts part = parts()[j * kWidth + node];
#pragma unroll
        for (int k = 0; k < kTogether; ++k) {
          const Column column = columns()[j * kJobs + places[k]];
          const int idle = max(late[k] - part.lead, 0);
          const uint32_t growth = min(idle + column.offset, kFull);
          late[k] = min(idle + column.time, kFull);
          rise[k] = max(rise[k], idle - part.slack);
          estimate[k] += (growth * part.weight >> 16) * growth >> 16;
        }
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
      const int* const times = shop_.times[jobs[place]];
      trail(level_)[node] = parent * kJobs + place;
#pragma unroll 1
      for (int j = 0, arrival = 0; j < m_; ++j) {
        const int own = machine(j);
        to.ends[side_][own][node] = arrival = min(max(arrival, near(j, parent)) + times[own], kFull);
        to.ends[!side_][own][node] = far(j, parent);
        to.loads[own][node] = load(j, parent) - times[own];
      }
    });
    for (int node = threadIdx.x / warp::kLanes; node < held_; node += kThreads / warp::kLanes) {
      const int parent = chosen[node] / open, taken = chosen[node] - parent * open;
      for (int at = warp::lane(); at + 1 < open; at += warp::kLanes) to.open[node][at] = from.open[parent][at + (at >= taken)];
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
