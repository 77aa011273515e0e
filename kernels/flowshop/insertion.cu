// Algorithm 2 with a team of lanes for each agent. The twin of rtgo_jax/flowshop/insertion.py.
//
// A block has a seat for each team, and all make their passes in step. Agents need different numbers of passes, so
// after each one those that go on move up to the first seats, and new ones fill the rest. When none are left to come,
// whole warps fall idle instead of a few teams in each.
#include "common/workspace.cuh"
#include "flowshop/best_insert.cuh"

namespace rtgo::flowshop {

constexpr int kSeats = RTGO_BLOCK / kLanes;
constexpr int kStepsPerPoll = 16;

// A team goes through a list in chunks, in which each lane has kChunk places. It loads them all before it uses any.
constexpr int kChunk = CHUNK;
constexpr int kChunkPlaces = kChunk * kLanes;
static_assert(LIST_ROWS - kListMargin > (kJobs + kChunkPlaces - 1) / kChunkPlaces * kChunkPlaces);

// The agents that are due another pass.
struct alignas(32) Waiting {
  int agents[kSeats];
  int passes[kSeats];
  int count;
};
static_assert(sizeof(Waiting) == WAITING_BYTES, "Python has sized the memory for another layout");

// A team with no agent goes through the motions on whatever schedule it has.
class InsertionSearch {
 public:
  __device__ __forceinline__ InsertionSearch(const Settings& settings, Times& times, Orders& orders, Notes& notes,
                                             int size)
      : settings_(settings), schedule_(orders.list(0)), rest_(orders.list(1)), visits_(orders.list(2)),
        evaluator_(times, notes, size), size_(size) {
    orders.clear_schedules();
  }

  __device__ __forceinline__ void take_up(const int32_t* idea) {
    for (int place = lane_in_team(); place < size_; place += kLanes) schedule_[place] = idea[place];
  }

  __device__ __forceinline__ void hand_in(int32_t* idea) const {
    for (int place = lane_in_team(); place < kJobs; place += kLanes) {
      idea[place] = place < size_ ? schedule_[place] : place;
    }
  }

  // Leaves the schedule's makespan in `makespan`, and says whether another pass is due. All lanes call this.
  __device__ __forceinline__ bool make_pass(uint32_t key, int pass, Value& makespan) {
    __syncwarp();
    const Value before = evaluator_.makespan(schedule_);
    makespan = before;
    if (!draw_visits(fork(key, 2 * pass))) return false;
    const uint32_t tie_key = fork(key, 2 * pass + 1);
#pragma unroll 1
    for (int step = 0; step < size_; ++step) {
      if (step % kStepsPerPoll == 0 && team_out_of_time(settings_)) return false;
      const int job = visits_[step];
      take_out(place_of(job));
      const Insertion best = evaluator_.best_insertion(rest_, job, fork(tie_key, step));
      put_back(job, best.place);
      makespan = best.makespan;
    }
    return makespan < before;
  }

 private:
  // The order that sorts the jobs' hashes, as `random_order` has it. Counting the smaller ones needs no memory, and
  // its n * n steps are few beside the n * n * m of the pass. Gives false if time ran out.
  __device__ __forceinline__ bool draw_visits(uint32_t key) {
#pragma unroll 1
    for (int first = 0; first < size_; first += kChunkPlaces) {
      if (team_out_of_time(settings_)) return false;
      uint32_t hashes[kChunk];
      int ranks[kChunk] = {};
#pragma unroll
      for (int i = 0; i < kChunk; ++i) hashes[i] = fork(key, first + i * kLanes + lane_in_team());
#pragma unroll 1
      for (int other = 0; other < size_; ++other) {
        const uint32_t hash = fork(key, other);
#pragma unroll
        for (int i = 0; i < kChunk; ++i) ranks[i] += hash < hashes[i];
      }
#pragma unroll
      for (int i = 0; i < kChunk; ++i) {
        const int job = first + i * kLanes + lane_in_team();
        if (job < size_) visits_[ranks[i]] = job;
      }
    }
    __syncwarp();
    return true;
  }

  __device__ __forceinline__ int place_of(int job) const {
    int found = 0;
#pragma unroll 1
    for (int first = lane_in_team(); first < chunks_end(); first += kChunkPlaces) {
#pragma unroll
      for (int i = 0; i < kChunkPlaces; i += kLanes) found = schedule_.from(first)[i] == job ? first + i : found;
    }
#pragma unroll
    for (int apart = 1; apart < kLanes; apart *= 2) found |= __shfl_xor_sync(~0u, found, apart);
    return found;
  }

  __device__ __forceinline__ void take_out(int source) { copy_around<1>(schedule_, rest_, source); }

  __device__ __forceinline__ void put_back(int job, int target) {
    copy_around<-1>(rest_, schedule_, target + 1);
    if (leads<kForwards>()) schedule_[target] = job;
    __syncwarp();
  }

  // Copies a list. From place `turn` on, each job comes from kOffset places further on.
  template <int kOffset>
  __device__ __forceinline__ void copy_around(List source, List target, int turn) const {
#pragma unroll 1
    for (int first = lane_in_team(); first < chunks_end(); first += kChunkPlaces) {
      const List before = source.from(first);
      const List after = before.from(kOffset);
      const int ahead = turn - first;
      uint16_t jobs[kChunk];
#pragma unroll
      for (int i = 0; i < kChunk; ++i) jobs[i] = (i * kLanes < ahead ? before : after)[i * kLanes];
#pragma unroll
      for (int i = 0; i < kChunk; ++i) target.from(first)[i * kLanes] = jobs[i];
    }
    __syncwarp();
  }

  // All lanes of a team stop after the same chunk. The compiler can tell if that is always the first.
  __device__ __forceinline__ int chunks_end() const { return lane_in_team() + (kJobs <= kChunkPlaces ? 1 : size_); }

  const Settings& settings_;
  const List schedule_;
  const List rest_;    // the schedule without the job that is being moved
  const List visits_;  // the job that each step of this pass moves
  Evaluator evaluator_;
  const int size_;
};

// A block's agents come a warp's worth at a time, in turn with the other blocks. So few active agents spread out.
__device__ __forceinline__ int64_t agent_of(uint32_t ticket) {
  return (int64_t(ticket / kTeams) * gridDim.x + blockIdx.x) * kTeams + ticket % kTeams;
}

// Between its passes, an agent's schedule is in `ideas`.
__device__ __forceinline__ void improve_all(InsertionSearch& search, Waiting& waiting, int active, const uint32_t* keys,
                                            const int32_t* children, int32_t* ideas, int64_t* scores) {
  const int seat = threadIdx.x / kLanes;
  for (uint32_t tickets = 0;;) {
    __syncthreads();
    const int staying = waiting.count;
    const int agent = seat < staying ? waiting.agents[seat] : min(agent_of(tickets + seat - staying), int64_t(active));
    const int pass = seat < staying ? waiting.passes[seat] : 0;
    const bool seated = agent < active;
    tickets += kSeats - staying;
    if (!__syncthreads_or(seated)) return;
    if (threadIdx.x == 0) waiting.count = 0;
    __syncthreads();
    if (!__any_sync(~0u, seated)) continue;

    if (seated) search.take_up((pass ? ideas : children) + int64_t(agent) * kJobs);
    Value makespan;
    const bool improving = search.make_pass(seated ? fork(keys[agent], 1) : 0, pass, makespan);
    if (seated) search.hand_in(ideas + int64_t(agent) * kJobs);
    if (seated && leads<kForwards>()) {
      scores[agent] = makespan;
      if (improving) {
        const int next_seat = atomicAdd(&waiting.count, 1);
        waiting.agents[next_seat] = agent;
        waiting.passes[next_seat] = pass + 1;
      }
    }
  }
}

// For times that are too many for shared memory. One table in global memory then serves all blocks.
RTGO_KERNEL flowshop_times(const int64_t* numbers, Times* times) {
  if (!enter(numbers, times)) return;
  lay_out(numbers, *times, blockIdx.x * RTGO_BLOCK + threadIdx.x, gridDim.x * RTGO_BLOCK);
}

// `source` is the problem's numbers if the times are in shared memory, and otherwise the table of `flowshop_times`.
RTGO_RESIDENT_KERNEL flowshop_insertion(const Settings* settings, const Traits* traits, void* source,
                                        const uint32_t* keys, const int32_t* children, int32_t* ideas, int64_t* scores,
                                        uint4* scratch) {
  if (!enter(settings, traits, source, keys, children, ideas, scores, scratch)) return;
  const int active = max(0, min(settings->request.active, AGENTS));
  pass_inactive(active, children, ideas, scores);
  if (agent_of(0) >= active) return;

  const Workspace space(scratch);
  constexpr bool kSharedTimes = Workspace::is_shared<RTGO_TIMES>();
  Times& times = kSharedTimes ? *space.array<Times, RTGO_TIMES>() : *static_cast<Times*>(source);
  if (kSharedTimes) lay_out(static_cast<const int64_t*>(source), times, threadIdx.x, RTGO_BLOCK);
  Waiting& waiting = *space.array<Waiting, RTGO_WAITING>();
  if (threadIdx.x == 0) waiting.count = 0;
  Orders& orders = space.array<Orders, RTGO_ORDERS>()[threadIdx.x / 32];
  Notes& notes = space.array<Notes, RTGO_NOTES>()[threadIdx.x / 32];
  const Settings own_settings = *settings;
  InsertionSearch search(own_settings, times, orders, notes, traits->size);
  improve_all(search, waiting, active, keys, children, ideas, scores);
}

}  // namespace rtgo::flowshop
