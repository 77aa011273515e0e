// The first launch of the beam start: one block cuts the times down. The twin of `coarse_shop` in beam.py.
#include "common/warp.cuh"
#include "flowshop/beam_shop.cuh"

using namespace rtgo;
using namespace rtgo::flowshop;

RTGO_KERNEL coarsen(const Traits* traits, const int64_t* times, CoarseShop* shop) {
  if (!enter(traits, times, shop)) return;
  __shared__ int64_t longest;
  __shared__ int total;
  __shared__ int loads[4 * kQuads];
  if (threadIdx.x == 0) longest = total = 0;
  for (int machine = threadIdx.x; machine < 4 * kQuads; machine += kThreads) loads[machine] = 0;
  __syncthreads();

  int64_t own_longest = 0;
  for (int at = threadIdx.x; at < kJobs * kMachines; at += kThreads) own_longest = max(own_longest, times[at]);
  own_longest = warp::highest(own_longest);
  if (warp::lane() == 0) atomicMax(&longest, own_longest);
  __syncthreads();

  // Four times of a job are one sector of memory, so lanes lose nothing by taking different jobs.
  constexpr int kStrips = (kJobs + warp::kLanes - 1) / warp::kLanes;
  const int shift = coarse_shift(longest, traits->size, traits->machines);
  for (int task = threadIdx.x / warp::kLanes; task < kQuads * kStrips; task += kThreads / warp::kLanes) {
    const int quad = task / kStrips, job = task % kStrips * warp::kLanes + warp::lane();
    Times coarse = {};
#pragma unroll
    for (int i = 0; i < 4; ++i) {
      const int machine = 4 * quad + i;
      const int time = job < kJobs && machine < kMachines ? times[job * kMachines + machine] >> shift : 0;
      coarse.pairs[i / 2] |= time << i % 2 * 16;
      const int load = warp::sum(time);
      if (warp::lane() == 0) atomicAdd(&loads[machine], load), atomicAdd(&total, load);
    }
    if (job < kEvenJobs) shop->times[quad][job] = coarse;
  }
  __syncthreads();

  for (int machine = threadIdx.x; machine < 4 * kQuads; machine += kThreads)
    of_machine(shop->loads, machine) = loads[machine];
  if (threadIdx.x == 0) shop->mean = mean_time(total, traits->size, traits->machines);
  if (threadIdx.x < 3) shop->unused[threadIdx.x] = 0;
}
