// The searches of the beam start: one launch for the scouts, and one for the wide beams.
#include "flowshop/beam_search.cuh"

using namespace rtgo;
using namespace rtgo::flowshop;

__device__ __forceinline__ void build(BeamSearch& beam, uint32_t key, int ceiling, int n, Job* order, int* makespan) {
  for_each(n, [&](int job) { order[job] = job; });
  __syncthreads();
  const int found = beam.search(key, ceiling, order, 0, n);
  if (threadIdx.x == 0) *makespan = found;
}

#if !RTGO_WIDE

RTGO_RESIDENT_KERNEL scouts(const Settings* settings, const Traits* traits, const CoarseShop* shop,
                            const uint32_t* keys, Job* orders, int* makespans, uint4* scratch) {
  if (!enter(settings, traits, shop, keys, orders, makespans, scratch)) return;
  const Workspace space(scratch);
  BeamSearch beam(space, *shop, *traits, *settings);
  for (int scout = blockIdx.x; scout < scout_count(settings->own); scout += gridDim.x)
    build(beam, fork(keys[0], scout), kNoCeiling, traits->size, orders + scout * kJobs, makespans + scout);
}

#else

// The scout with a given rank, in every thread.
__device__ __forceinline__ int scout_at(int rank, const int* makespans, int count) {
  __shared__ int found;
  __syncthreads();
  for_each(count, [&](int scout) {
    if (rank_among(makespans, count, scout) == rank) found = scout;
  });
  __syncthreads();
  return found;
}

RTGO_RESIDENT_KERNEL wide_beams(const Settings* settings, const Traits* traits, const CoarseShop* shop,
                                const uint32_t* keys, const int* scouted, Job* orders, int* makespans, uint4* scratch) {
  if (!enter(settings, traits, shop, keys, scouted, orders, makespans, scratch)) return;
  const Workspace space(scratch);
  BeamSearch beam(space, *shop, *traits, *settings);
  const int scouts = scout_count(settings->own);
  const int ceiling = min(scouted[scout_at(0, scouted, scouts)] - 1, kNoCeiling);
  for (int rank = blockIdx.x; rank < wide_count(settings->own); rank += gridDim.x) {
    const uint32_t key = fork(keys[0], scout_at(rank, scouted, scouts));
    build(beam, key, ceiling, traits->size, orders + rank * kJobs, makespans + rank);
  }
}

#endif
