// Algorithm 2 with a team of lanes for each agent. The twin of rtgo_jax/flowshop/insertion.py.
//
// The teams of a warp make their passes in step, and warps never wait for each other. A team whose agent is done takes
// the next from its warp's share of the group. One that finds none goes through the motions on its old schedule.
#include "flowshop/best_insert.cuh"

namespace rtgo::flowshop {

constexpr int kWarps = RTGO_BLOCK / 32;
constexpr int kStepsPerPoll = 16;

struct alignas(32) Orders {
  Lists schedule;
  Lists rest;    // the schedule without the job that is being moved
  Lists visits;  // the job that each step of this pass moves
};

static_assert(sizeof(Times) == TIMES_BYTES && sizeof(Orders) == ORDERS_BYTES && sizeof(Notes) == NOTES_BYTES,
              "Python has sized the memory for another layout");

__device__ __forceinline__ void lay_out(const int64_t* numbers, Times& times, int thread, int threads) {
  for (int i = thread; i < (kJobs + 1) * kTimeSlots; i += threads) {
    times.store(i / kTimeSlots, i % kTimeSlots, times_of(numbers, i / kTimeSlots, i % kLanes));
  }
}

// A warp's agents: one for each team, and the same again in each round of all the grid's warps.
class Share {
 public:
  __device__ __forceinline__ explicit Share(int warp) : warp_(warp) {}

  // The next agent for each team that wants one. It may lie past the end of the group. All lanes call this.
  __device__ __forceinline__ int64_t next(bool wanted) {
    const uint32_t teams = __ballot_sync(~0u, wanted && leads<kForwards>());
    const uint32_t ticket = taken_ + __popc(teams & ((1u << team_in_warp() * kLanes) - 1));
    taken_ += __popc(teams);
    return (int64_t(ticket / kTeams) * gridDim.x * kWarps + warp_) * kTeams + ticket % kTeams;
  }

 private:
  const int warp_;
  uint32_t taken_ = 0;
};

class InsertionSearch {
 public:
  __device__ __forceinline__ InsertionSearch(const Settings& settings, const Times& times, Orders& orders, Notes& notes,
                                             int size)
      : settings_(settings), orders_(orders), evaluator_(times, notes, size), size_(size) {
    for (int place = lane_in_team() - Lists::kMargin; place < Lists::kRows - Lists::kMargin; place += kLanes) {
      orders_.schedule[place] = kJobs;
      orders_.rest[place] = kJobs;
    }
    __syncwarp();
  }

  __device__ __forceinline__ void take_up(const int32_t* child) {
    for (int place = lane_in_team(); place < size_; place += kLanes) orders_.schedule[place] = child[place];
  }

  __device__ __forceinline__ void hand_in(int32_t* idea) const {
    for (int place = lane_in_team(); place < kJobs; place += kLanes) {
      idea[place] = place < size_ ? orders_.schedule[place] : place;
    }
  }

  // Leaves the schedule's makespan in `makespan`, and says whether another pass is due. All lanes call this.
  __device__ __forceinline__ bool make_pass(uint32_t key, int pass, Value& makespan) {
    __syncwarp();
    const Value before = evaluator_.makespan(orders_.schedule);
    makespan = before;
    if (!draw_visits(fork(key, 2 * pass))) return false;
    const uint32_t tie_key = fork(key, 2 * pass + 1);
#pragma unroll 1
    for (int step = 0; step < size_; ++step) {
      if (step % kStepsPerPoll == 0 && team_out_of_time(settings_)) return false;
      const int job = orders_.visits[step];
      take_out(job);
      const Insertion best = evaluator_.best_insertion(orders_.rest, job, fork(tie_key, step));
      put_back(job, best.place);
      makespan = best.makespan;
    }
    return makespan < before;
  }

 private:
  // The order that sorts the jobs' hashes, as `random_order` has it. Counting the smaller ones needs no memory, and
  // its n * n steps are few beside the n * n * m of the pass. Gives false if time ran out.
  __device__ __forceinline__ bool draw_visits(uint32_t key) {
    constexpr int kTogether = (kJobs + kLanes - 1) / kLanes < 16 ? (kJobs + kLanes - 1) / kLanes : 16;
#pragma unroll 1
    for (int first = 0; first < size_; first += kTogether * kLanes) {
      if (team_out_of_time(settings_)) return false;
      uint32_t hashes[kTogether];
      int ranks[kTogether] = {};
#pragma unroll
      for (int i = 0; i < kTogether; ++i) hashes[i] = fork(key, first + i * kLanes + lane_in_team());
#pragma unroll 1
      for (int other = 0; other < size_; ++other) {
        const uint32_t hash = fork(key, other);
#pragma unroll
        for (int i = 0; i < kTogether; ++i) ranks[i] += hash < hashes[i];
      }
#pragma unroll
      for (int i = 0; i < kTogether; ++i) {
        const int job = first + i * kLanes + lane_in_team();
        if (job < size_) orders_.visits[ranks[i]] = job;
      }
    }
    __syncwarp();
    return true;
  }

  __device__ __forceinline__ void take_out(int job) {
    int source = 0;
    for (int place = lane_in_team(); place < size_; place += kLanes) {
      if (orders_.schedule[place] == job) source = place;
    }
#pragma unroll
    for (int apart = 1; apart < kLanes; apart *= 2) source |= __shfl_xor_sync(~0u, source, apart);
    for (int place = lane_in_team(); place < size_; place += kLanes) {
      orders_.rest[place] = orders_.schedule[place + (place >= source)];
    }
    __syncwarp();
  }

  __device__ __forceinline__ void put_back(int job, int target) {
    for (int place = lane_in_team(); place < size_; place += kLanes) {
      const int other = orders_.rest[place - (place > target)];
      orders_.schedule[place] = place == target ? job : other;
    }
    __syncwarp();
  }

  const Settings& settings_;
  Orders& orders_;
  Evaluator evaluator_;
  const int size_;
};

__device__ __forceinline__ void improve_share(InsertionSearch& search, Share share, int active, const uint32_t* keys,
                                              const int32_t* children, int32_t* ideas, int64_t* scores) {
  int agent = active;  // none
  int pass = 0;
  uint32_t key = 0;
  while (true) {
    const int64_t next = share.next(agent == active);
    if (agent == active && next < active) {
      agent = next;
      pass = 0;
      key = fork(keys[agent], 1);
      search.take_up(children + next * kJobs);
    }
    if (__all_sync(~0u, agent == active)) return;
    Value makespan;
    const bool improving = search.make_pass(key, pass++, makespan);
    __syncwarp();
    if (agent < active && !improving) {
      search.hand_in(ideas + int64_t(agent) * kJobs);
      if (leads<kForwards>()) scores[agent] = makespan;
      agent = active;
    }
  }
}

// For times that are too many for shared memory. One table in global memory then serves all blocks.
RTGO_KERNEL flowshop_times(const int64_t* numbers, Times* times) {
  if (!enter(numbers, times)) return;
  lay_out(numbers, *times, blockIdx.x * RTGO_BLOCK + threadIdx.x, gridDim.x * RTGO_BLOCK);
}

// `source` is the problem's numbers if SHARED_TIMES, and otherwise the table of `flowshop_times`.
RTGO_KERNEL flowshop_insertion(const Settings* settings, const Traits* traits, const void* source, const uint32_t* keys,
                               const int32_t* children, int32_t* ideas, int64_t* scores, Notes* notes, Orders* orders) {
  if (!enter(settings, traits, source, keys, children, ideas, scores, notes, orders)) return;
  extern __shared__ __align__(32) char shared[];  // the orders of each warp, then the times
  const int active = max(0, min(settings->request.active, AGENTS));
  pass_inactive(active, children, ideas, scores);
  if (blockIdx.x * kWarps * kTeams >= active) return;

  Times* const shared_times = reinterpret_cast<Times*>(shared + (SHARED_ORDERS ? kWarps * sizeof(Orders) : 0));
  if (SHARED_TIMES) {
    lay_out(static_cast<const int64_t*>(source), *shared_times, threadIdx.x, RTGO_BLOCK);
    __syncthreads();
  }
  const int warp = blockIdx.x * kWarps + threadIdx.x / 32;
  const Times& times = SHARED_TIMES ? *shared_times : *static_cast<const Times*>(source);
  Orders& own_orders = SHARED_ORDERS ? reinterpret_cast<Orders*>(shared)[threadIdx.x / 32] : orders[warp];
  const Settings own_settings = *settings;
  InsertionSearch search(own_settings, times, own_orders, notes[warp], traits->size);
  improve_share(search, Share(warp), active, keys, children, ideas, scores);
}

}  // namespace rtgo::flowshop
