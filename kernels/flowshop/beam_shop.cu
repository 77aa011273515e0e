// The launch before any beam: one block cuts the times down. The twin of `coarse_shop` in guide.py.
#include "common/warp.cuh"
#include "flowshop/beam_shop.cuh"

using namespace rtgo;
using namespace rtgo::flowshop;

RTGO_KERNEL coarsen(const Traits* traits, const int64_t* times, CoarseShop* shop) {
  if (!enter(traits, times, shop)) return;
  __shared__ int64_t longest, longest_job, busiest;
  __shared__ int total, deviation;
  if (threadIdx.x == 0) longest = longest_job = busiest = total = deviation = 0;
  __syncthreads();

  const int n = traits->size, m = traits->machines;
  for_each(n, [&](int job) {
    int64_t work = 0, highest = 0;
    for (int machine = 0; machine < m; ++machine) {
      work += times[job * kMachines + machine];
      highest = max(highest, times[job * kMachines + machine]);
    }
    atomicMax(&longest, highest);
    atomicMax(&longest_job, work);
  });
  for_each(m, [&](int machine) {
    int64_t load = 0;
    for (int job = 0; job < n; ++job) load += times[job * kMachines + machine];
    atomicMax(&busiest, load);
  });
  __syncthreads();

  const int shift = coarse_shift(longest, uint64_t(longest_job) + busiest);
  for_each(kMachines, [&](int machine) {
    int load = 0, distances = 0;
    for (int job = 0; job < kJobs; ++job) load += shop->times[job][machine] = times[job * kMachines + machine] >> shift;
    for (int job = 0, mean = load / n; job < n; ++job) distances += apart(shop->times[job][machine], mean);
    shop->means[machine] = load;
    atomicAdd(&total, load);
    atomicAdd(&deviation, distances);
  });
  __syncthreads();

  const Scale scale = scale_of(n * m, total, deviation);
  for_each(kMachines, [&](int machine) { shop->means[machine] = shop->means[machine] * scale.unit / n; });
  if (threadIdx.x == 0) shop->scale = scale;
}
