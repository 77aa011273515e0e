// The searches of the beam start: one launch for the scouts, and one for the wide beams.
#include "flowshop/beam.cuh"

using namespace rtgo;
using namespace rtgo::flowshop;

#if !RTGO_WIDE

RTGO_RESIDENT_KERNEL scouts(const Settings* settings, const Traits* traits, const CoarseShop* shop,
                            const uint32_t* keys, Job* orders, int* makespans, uint4* scratch) {
  if (!enter(settings, traits, shop, keys, orders, makespans, scratch)) return;
  const int count = scout_count(*settings);
  if (blockIdx.x >= count) return;
  const Workspace space(scratch);
  Beam beam(space, space.table<RTGO_SHOP>(*shop), *traits, *settings);
  for (int scout = blockIdx.x; scout < count; scout += gridDim.x)
    beam.search(Guide(fork(keys[0], scout)), orders + scout * kJobs, makespans + scout);
}

#else

// The scout with a given rank, in every thread.
__device__ __forceinline__ int scout_at(int rank, const int* makespans, int count) {
  __shared__ int found;
  __syncthreads();
  for (int scout = threadIdx.x; scout < count; scout += kThreads)
    if (rank_among(makespans, count, scout) == rank) found = scout;
  __syncthreads();
  return found;
}

RTGO_RESIDENT_KERNEL wide_beams(const Settings* settings, const Traits* traits, const CoarseShop* shop,
                                const uint32_t* keys, const int* scouted, Job* orders, int* makespans, uint4* scratch) {
  if (!enter(settings, traits, shop, keys, scouted, orders, makespans, scratch)) return;
  const int count = wide_count(*settings);
  if (blockIdx.x >= count) return;
  const Workspace space(scratch);
  Beam beam(space, space.table<RTGO_SHOP>(*shop), *traits, *settings);
  for (int rank = blockIdx.x; rank < count; rank += gridDim.x) {
    const int scout = scout_at(rank, scouted, scout_count(*settings));
    beam.search(Guide(fork(keys[0], scout)), orders + rank * kJobs, makespans + rank);
  }
}

#endif
