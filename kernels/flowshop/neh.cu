// The NEH construction with a team of lanes for each agent. The twin of rtgo_jax/flowshop/neh.py.
#include "common/workspace.cuh"
#include "flowshop/best_insert.cuh"

namespace rtgo::flowshop {

// The schedule of the first `count` jobs is in list `count % 2`. This list has all, from the longest to the shortest.
constexpr int kQueue = 2;

// What all agents share, by one block: the table of times, and for each job the number of jobs that are longer.
RTGO_KERNEL prepare_neh(const int64_t* numbers, Times* times, uint16_t* longer, Value* totals) {
  if (!enter(numbers, times, longer, totals)) return;
  lay_out(numbers, *times, threadIdx.x, RTGO_BLOCK);
  for (int job = threadIdx.x; job < kJobs; job += RTGO_BLOCK) {
    Value total = 0;
    for (int machine = 0; machine < kMachines; ++machine) total += numbers[job * kMachines + machine];
    totals[job] = total;
  }
  __syncthreads();
  for (int job = threadIdx.x; job < kJobs; job += RTGO_BLOCK) {
    const Value total = totals[job];
    int count = 0;
    for (int other = 0; other < kJobs; ++other) count += totals[other] > total;
    longer[job] = count;
  }
}

// Jobs of equal length come in the order of `idea`. It takes n steps of the n * n * m, so one lane does it.
__device__ __forceinline__ void line_up(const int32_t* idea, const uint16_t* longer, int size, Orders& orders) {
  const List equals = orders.list(0);  // that have their place, for each length
  for (int place = lane_in_team(); place < size; place += kLanes) equals[place] = 0;
  __syncwarp();
  if (lane_in_team() == 0) {
#pragma unroll 1
    for (int place = 0; place < size; ++place) {
      const int job = idea[place], first = longer[job];
      orders.list(kQueue)[first + equals[first]++] = job;
    }
  }
  __syncwarp();
}

// Gives the number of jobs that were inserted before time ran out. All lanes of a warp call it.
__device__ __forceinline__ int insert_all(const Settings& settings, Times& times, Notes& notes, uint32_t key, int size,
                                          Orders& orders) {
  orders.clear_schedules();
  int count = 0;
#pragma unroll 1
  for (; count < size && !team_out_of_time(settings); ++count) {
    const List before = orders.list(count & 1), after = orders.list((count + 1) & 1);
    const int job = orders.list(kQueue)[count];
    const int target = Evaluator(times, notes, count + 1).best_insertion(before, job, fork(key, count)).place;
    for (int place = lane_in_team(); place <= count; place += kLanes)
      after[place] = place == target ? job : before[place - (place > target)];
    __syncwarp();
  }
  return count;
}

RTGO_RESIDENT_KERNEL neh(const Settings* settings, const Traits* traits, Times* all_times, const uint16_t* longer,
                         const uint32_t* keys, const int32_t* ideas, int32_t* built, uint4* scratch) {
  if (!enter(settings, traits, all_times, longer, keys, ideas, built, scratch)) return;
  const Workspace space(scratch);
  Times& times = space.table<RTGO_TIMES>(*all_times);
  Orders& orders = space.array<Orders, RTGO_ORDERS>()[threadIdx.x / 32];
  Notes& notes = space.array<Notes, RTGO_NOTES>()[threadIdx.x / 32];
  __syncthreads();

  const int size = traits->size, active = settings->request.active;
  const int64_t warp = blockIdx.x * (RTGO_BLOCK / 32) + threadIdx.x / 32;
  for (int64_t first = warp * kTeams; first < AGENTS; first += gridDim.x * (RTGO_BLOCK / kLanes)) {
    // A team past the end of the group goes through the motions with the last agent.
    const int64_t agent = first + team_in_warp(), source = min(agent, int64_t(AGENTS - 1));
    const int32_t* const idea = ideas + source * kJobs;
    int count = 0;
    if (first < active) {
      line_up(idea, longer, size, orders);
      count = insert_all(*settings, times, notes, keys[source], size, orders);
    }
    for (int place = lane_in_team(); place < kJobs && agent < AGENTS; place += kLanes) {
      const List list = orders.list(place < count ? count & 1 : kQueue);
      built[agent * kJobs + place] = agent < active && place < size ? list[place] : idea[place];
    }
    __syncwarp();
  }
}

}  // namespace rtgo::flowshop
