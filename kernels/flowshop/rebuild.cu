// A beam over a stretch of each agent's schedule. The twin of `_rebuild` in rtgo_jax/flowshop/rebuild.py.
#include "flowshop/beam_search.cuh"

using namespace rtgo;
using namespace rtgo::flowshop;

// The coarse makespan of a schedule, in every thread. It overwrites `order`.
__device__ __forceinline__ int makespan_of(const int32_t* idea, const BeamSearch& beam, const Traits& traits,
                                           Job* order, int* ends) {
  __syncthreads();
  for_each(traits.size, [&](int place) { order[place] = idea[place]; });
  __syncthreads();
  if (threadIdx.x < warp::kLanes) beam.find_ends(order, traits.size, 1, [&](int j) -> int& { return ends[j]; });
  __syncthreads();
  return ends[traits.machines - 1];
}

// The first jobs of `front`, and then the others in the order of `rest`.
__device__ __forceinline__ void join(const int32_t* front, int first, const int32_t* rest, int n, Job* order, bool* taken) {
  for_each(n, [&](int place) {
    taken[front[place]] = place < first;
    if (place < first) order[place] = front[place];
  });
  __syncthreads();
  for (int from = 0, count = first; threadIdx.x < warp::kLanes && from < n; from += warp::kLanes) {
    const int job = rest[min(from + warp::lane(), n - 1)];
    const bool follows = from + warp::lane() < n && !taken[job];
    const int place = warp::take_number(follows, count);
    if (follows) order[place] = job;
  }
  __syncthreads();
}

RTGO_RESIDENT_KERNEL rebuild(const Settings* settings, const Traits* traits, const CoarseShop* shop,
                             const uint32_t* keys, const int32_t* children, const int32_t* bases,
                             const int32_t* socials, const int32_t* queue, int32_t* ideas, uint4* scratch) {
  if (!enter(settings, traits, shop, keys, children, bases, socials, queue, ideas, scratch)) return;
  const Workspace space(scratch);
  BeamSearch beam(space, *shop, *traits, *settings);
  Job* const order = space.array<Job, RTGO_ORDER>();
  int* const ends = space.array<int, RTGO_BY_MACHINE>();
  const int n = traits->size;
  // The queue is dealt to the blocks forth and back, so that one with a long stretch gets a short one next.
#pragma unroll 1
  for (int first = 0, is_back = false; first < RTGO_AGENTS; first += gridDim.x, is_back = !is_back) {
    const int turn = first + (is_back ? gridDim.x - 1 - blockIdx.x : blockIdx.x);
    if (turn >= RTGO_AGENTS) break;
    const int64_t agent = queue[turn];
    const int32_t* const child = children + agent * kJobs;
    const Stretch stretch(fork(keys[agent], 1), n, settings->own.chance);
    const bool rebuilds = agent < settings->request.active && stretch.wanted && !block_out_of_time(*settings);
    if (rebuilds) {
      const bool combined = settings->request.perturbation < 0;
      const int32_t* const base = combined ? bases + agent * kJobs : child;
      const int32_t* const social = combined ? socials + agent * kJobs : child;
      const int own = makespan_of(base, beam, *traits, order, ends);
      const int ceiling = min(own, makespan_of(social, beam, *traits, order, ends)) - 1;
      bool* const taken = space.array<bool, RTGO_TAKEN>();
      join(stretch.social_front ? social : base, stretch.first, stretch.social_rest ? social : base, n, order, taken);
      beam.search(stretch.guide, ceiling, order, stretch.first, stretch.count);
    }
    for_each(kJobs, [&](int place) { ideas[agent * kJobs + place] = rebuilds && place < n ? order[place] : child[place]; });
  }
}
