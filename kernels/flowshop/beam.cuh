// Bidirectional beam search, with a block for each beam. The twin of rtgo_jax/flowshop/beam.py, which explains it.
// Scores are summed in unsigned words, since they may wrap.
#pragma once

#include "common/shortlist.cuh"
#include "common/workspace.cuh"
#include "flowshop/beam_nodes.cuh"

namespace rtgo::flowshop {

constexpr int kTogether = RTGO_TOGETHER;   // the children of one node that a thread tries at once
constexpr int kRow = (kJobs + 7) / 8 * 8;  // a node's list of jobs, in whole vectors

// The near side's, and then the far side's.
struct Weights {
  Quad<uint32_t> penalties[2][kQuads];
  Quad<uint32_t> rewards[2][kQuads];
  Quad<uint32_t> origins;  // each side's part of the best node's score, and the weight of the bound
};

// A thread's way through a table, row by row, in steps of a whole block. It divides only once.
struct Walk {
  __device__ explicit Walk(uint32_t columns)
      : row(threadIdx.x / columns), column(threadIdx.x - row * columns), columns_(columns),
        rows_on_(kThreads / columns), columns_on_(kThreads - rows_on_ * columns) {}
  __device__ void step() {
    row += rows_on_;
    column += columns_on_;
    if (column >= columns_) column -= columns_, ++row;
  }

  int row, column;

 private:
  const int columns_, rows_on_, columns_on_;
};

class Beam {
 public:
  __device__ Beam(const Workspace& space, const CoarseShop& shop, const Traits& traits, const Settings& settings)
      : shop_(shop), settings_(settings), n_(traits.size), m_(traits.machines),
        weights_(*space.array<Weights, RTGO_WEIGHTS>()), job_rewards_(space.array<uint32_t, RTGO_JOB_REWARDS>()),
        bases_(space.array<uint32_t, RTGO_BASES>()), nodes_(space.array<Nodes, RTGO_NODES>()),
        lists_(space.array<Job, RTGO_LISTS>()), trail_(space.array<uint32_t, RTGO_TRAIL>()),
        children_(space.array<Candidate, RTGO_CHILDREN>(), space.array<Candidate, RTGO_SPARE>(),
                  space.array<int, RTGO_BUCKETS>()) {}

  // Writes the best schedule found, and its coarse makespan. If time runs out, that is kNever.
  __device__ __forceinline__ void search(const Guide& guide, Job* order, int* makespan) {
    plant_root();
    for (level_ = 0; level_ < n_; ++level_) {
      const int side = (level_ + guide.first_side) & 1;
      for (int far = threadIdx.x / warp::kLanes; far < 2; far += kThreads / warp::kLanes) weigh(guide, side, far);
      children_.clear();
      if (block_out_of_time(settings_) || !choose_children(side)) {
        if (threadIdx.x == 0) *makespan = kNever;
        return;
      }
      descend(side);
      shorten_lists();
      __syncthreads();
    }
    if (threadIdx.x == 0) trace_back(guide, order, makespan);
  }

 private:
  template <class Body>
  static __device__ __forceinline__ void for_each(int count, Body body) {
#pragma unroll 1
    for (int at = threadIdx.x; at < count; at += kThreads) body(at);
  }

  // Two levels are kept: the parents', and their children's.
  __device__ Nodes& nodes(int level) const { return nodes_[level & 1]; }
  // The jobs that each node has yet to place, in rising order. The rest of the last vector holds any jobs.
  __device__ Job* lists(int level) const { return lists_ + (level & 1) * (kWidth * kRow); }

  __device__ void plant_root() {
    __syncthreads();  // the last beam is done with its arrays
    for_each(kQuads, [&](int quad) { nodes(0).plant_root(shop_, quad); });
    for_each(kRow, [&](int job) { lists(0)[job] = min(job, n_ - 1); });
    count_ = 1;
    __syncthreads();
  }

  __device__ Profile leader(int machine, bool far) const { return nodes(level_).leader(shop_, machine, far); }

  template <class Body>
  static __device__ __forceinline__ void for_each_machine(int count, Body body) {
    constexpr bool kOnce = 4 * kQuads <= warp::kLanes;
#pragma unroll 1
    for (uint32_t machine = warp::lane(); machine < count; machine += warp::kLanes) {
      body(machine);
      if (kOnce) break;
    }
  }

  // The weights of one side, by one warp.
  __device__ void weigh(const Guide& guide, int near_side, int far) {
    const bool last = level_ == n_ - 1;  // the bound is then the makespan, and nothing else counts
    const auto from_own_end = [&](int machine) { return near_side != far ? m_ - 1 - machine : machine; };
    int lowest = kNever, highest = 0;
    for_each_machine(m_, [&](int machine) {
      const int bound = leader(machine, far).bound;
      lowest = min(lowest, bound);
      highest = max(highest, bound);
    });
    highest = warp::highest(highest);
    const Weigher weigher(guide, m_, shop_.mean, warp::lowest(lowest), highest);
    int claims = 0;
    for_each_machine(m_, [&](int machine) {
      const Profile own = leader(machine, far);
      const int claim = weigher.claim(from_own_end(machine), own.bound, own.end, own.work);
      of_machine(weights_.penalties[far], machine) = claim;
      claims += claim;
    });
    claims = warp::sum(claims);
    uint32_t origin = 0;
    for_each_machine(4 * kQuads, [&](uint32_t machine) {
      uint32_t penalty = 0, reward = 0;
      if (machine < m_ && !last) {
        const Profile own = leader(machine, far);
        penalty = weigher.penalty(of_machine(weights_.penalties[far], machine), claims);
        reward = weigher.reward(from_own_end(machine), penalty, own.end, own.work);
        const int load = far ? of_machine(shop_.loads, machine) : 0;  // which `rate_nodes` leaves in
        origin += penalty * (own.end - own.work + load) - reward * own.work;
      }
      of_machine(weights_.penalties[far], machine) = penalty;
      of_machine(weights_.rewards[far], machine) = reward;
    });
    origin = warp::sum(origin);
    if (warp::lane() != 0) return;
    if (!far) {
      const uint32_t weight = last ? 1 : guide.bound_weight(level_, n_);
      weights_.origins.at[2] = weight;
      weights_.origins.at[3] = weight * highest;
    }
    weights_.origins.at[far] = origin;
  }

  // The part of a child's score that depends on its parent alone.
  __device__ void rate_nodes(uint32_t origin) {
    const Nodes& from = nodes(level_);
    for_each(count_, [&](int node) {
      uint32_t fines = 0, gains = origin;
#pragma unroll kUnrolledQuads
      for (int quad = 0; quad < kQuads; ++quad) {
        const Quad<int> rest = from.fronts.load(quad, node).second;
        const auto [work, far_work] = from.works.load(quad, node);
        const Quad<uint32_t> penalty = weights_.penalties[0][quad], far_penalty = weights_.penalties[1][quad];
        const Quad<uint32_t> reward = weights_.rewards[0][quad], far_reward = weights_.rewards[1][quad];
#pragma unroll
        for (int i = 0; i < 4; ++i) {
          fines += far_penalty.at[i] * (rest.at[i] + work.at[i]);
          gains += far_reward.at[i] * far_work.at[i];
          gains += (penalty.at[i] + reward.at[i]) * work.at[i];
        }
      }
      bases_[node] = fines - gains;
    });
  }

  // The part that depends on its job alone.
  __device__ void rate_jobs() {
    for_each(n_, [&](int job) {
      uint32_t sum = 0;
#pragma unroll kUnrolledQuads
      for (int quad = 0; quad < kQuads; ++quad) {
        const Times times = shop_.times[quad][job];
        const Quad<uint32_t> reward = weights_.rewards[0][quad];
#pragma unroll
        for (int i = 0; i < 4; ++i) sum += reward.at[i] * times[i];
      }
      job_rewards_[job] = sum;
    });
  }

  // Adds the weighted starts of some jobs after one node to their scores, and finds their bounds.
  template <int kSide>
  __device__ __forceinline__ void try_jobs(int parent, const int (&jobs)[kTogether], uint32_t (&scores)[kTogether],
                                           int (&bounds)[kTogether]) const {
    const Nodes& from = nodes(level_);
    int arrivals[kTogether] = {};
#pragma unroll kUnrolledQuads
    for (int passed = 0; passed < kQuads; ++passed) {
      const int quad = kSide ? kQuads - 1 - passed : passed;
      const auto [end, rest] = from.fronts.load(quad, parent);
      const Quad<uint32_t> penalty = weights_.penalties[0][quad];
#pragma unroll
      for (int k = 0; k < kTogether; ++k) {
        const Times times = shop_.times[quad][jobs[k]];
#pragma unroll
        for (int step = 0; step < 4; ++step) {
          const int i = kSide ? 3 - step : step;
          if (kUnrolledQuads == kQuads && 4 * quad + i >= kMachines) continue;  // padding changes nothing
          const int start = max(arrivals[k], end.at[i]);
          arrivals[k] = times.added_to(start, i);
          bounds[k] = max(bounds[k], start + rest.at[i]);
          scores[k] += penalty.at[i] * start;
        }
      }
    }
  }

  // Offers the children at `first`, `first + stride` and so on in a parent's list. Says if the shortlist is full.
  // A child's number is its place in `lists`, so ties go to the better parent and then to the lower job.
  __device__ __forceinline__ bool expand(int side, int parent, int first, int stride, uint32_t bound_weight) {
    const int open = parent < count_ ? n_ - level_ : 0, node = min(parent, count_ - 1);
    int numbers[kTogether], jobs[kTogether], bounds[kTogether] = {};
    uint32_t scores[kTogether];
    bool real[kTogether];
#pragma unroll
    for (int k = 0; k < kTogether; ++k) {
      const int place = first + k * stride;
      real[k] = place < open;
      numbers[k] = node * kRow + place;
      jobs[k] = lists(level_)[numbers[k]];
      scores[k] = bases_[node] - job_rewards_[jobs[k]];
    }
    if (side) try_jobs<1>(node, jobs, scores, bounds);
    else try_jobs<0>(node, jobs, scores, bounds);
    Candidate children[kTogether];
#pragma unroll
    for (int k = 0; k < kTogether; ++k) {
      const int score = min(max(int(scores[k] + bound_weight * bounds[k]), -kNever), kNever - 1);
      children[k] = Candidate(uint32_t(score + kNever)) << 32 | uint32_t(numbers[k]);
    }
    return children_.offer(children, real);
  }

  // Leaves the best children in `children_`, and their number in `count_`. False if time ran out.
  // The best parents come first, so that the shortlist soon turns most children away.
  __device__ __forceinline__ bool choose_children(int side) {
    const Quad<uint32_t> origins = weights_.origins;
    rate_nodes(origins.at[0] + origins.at[1] + origins.at[3]);
    rate_jobs();
    __syncthreads();
    const int stride = (n_ - level_ + kTogether - 1u) / kTogether;
    Walk walk(stride);
    for (int left = count_ * stride;; walk.step()) {
      const bool has_work = int(threadIdx.x) / warp::kLanes * warp::kLanes < left;
      const bool full = has_work && expand(side, walk.row, walk.column, stride, origins.at[2]);
      left -= kThreads;
      if (RTGO_LONG_LEVELS && block_out_of_time(settings_)) return false;
      if (!__syncthreads_or(full) && left > 0) continue;
      const int kept = children_.cut(left <= 0);
      if (left > 0) continue;
      count_ = kept;
      return true;
    }
  }

  // Makes the chosen children the next level's nodes.
  __device__ void descend(int side) {
    for_each(count_, [&](int node) {
      const uint32_t number = children_[node], parent = number / kRow, job = lists(level_)[number];
      trail_[level_ * kWidth + node] = parent * kJobs + job;
      if (side) nodes(level_ + 1).grow<1>(shop_, node, nodes(level_), parent, job);
      else nodes(level_ + 1).grow<0>(shop_, node, nodes(level_), parent, job);
    });
  }

  // A child's list is its parent's without one job. A thread moves eight jobs at a time.
  __device__ void shorten_lists() {
    const int open = n_ - level_;
    if (open == 1) return;
    for (Walk walk((open + 6) / 8); walk.row < count_; walk.step()) {
      const uint32_t number = children_[walk.row], place = number % kRow, first = 8 * walk.column;
      const Job* const source = lists(level_) + (number - place + first);
      const Quad<uint32_t> pairs = *reinterpret_cast<const Quad<uint32_t>*>(source);
      const uint32_t after = first + 8 < open ? source[8] : 0;
      const int staying = place - first;
      Quad<uint32_t> moved;
#pragma unroll
      for (int i = 0; i < 4; ++i) {
        const uint32_t bytes = staying > 2 * i + 1 ? 0x3210 : staying > 2 * i ? 0x5410 : 0x5432;
        moved.at[i] = __byte_perm(pairs.at[i], i < 3 ? pairs.at[i + 1] : after, bytes);
      }
      *reinterpret_cast<Quad<uint32_t>*>(lists(level_ + 1) + (walk.row * kRow + first)) = moved;
    }
  }

  __device__ void trace_back(const Guide& guide, Job* order, int* makespan) const {
    uint32_t node = 0;
#pragma unroll 1
    for (int level = n_ - 1; level >= 0; --level) {
      const uint32_t step = trail_[level * kWidth + node];
      order[(level + guide.first_side) & 1 ? n_ - 1 - level / 2 : level / 2] = step % kJobs;
      node = step / kJobs;
    }
    int longest = 0;
#pragma unroll 1
    for (int machine = 0; machine < m_; ++machine) longest = max(longest, leader(machine, false).bound);
    *makespan = longest;
  }

  const CoarseShop& shop_;
  const Settings& settings_;
  const int n_, m_;
  int level_, count_;
  Weights& weights_;
  uint32_t* const job_rewards_;
  uint32_t* const bases_;
  Nodes* const nodes_;
  Job* const lists_;
  uint32_t* const trail_;  // [n, width]: each node's parent * kJobs + job
  Shortlist<kWidth, RTGO_LIMIT, RTGO_BUCKET_COUNT, RTGO_SPARE_COUNT> children_;
};

}  // namespace rtgo::flowshop
