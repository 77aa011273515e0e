// The last launch of the beam start: the best schedules are dealt round the group. The twin of `_deal` in beam.py.
#include "flowshop/beam_shop.cuh"

using namespace rtgo;
using namespace rtgo::flowshop;

// `ideas` begins as the random ideas, which stay where there is nothing to deal.
RTGO_KERNEL deal(const Settings* settings, const Traits* traits, const Job* wide_orders, const int* wide_makespans,
                 const Job* scout_orders, const int* scout_makespans, const int32_t* aliased, int32_t* ideas) {
  if (!enter(settings, traits, wide_orders, wide_makespans, scout_orders, scout_makespans, aliased, ideas)) return;
  __shared__ int makespans[2 * kMostBeams];
  __shared__ int ranking[2 * kMostBeams];
  static_assert(kThreads == 2 * kMostBeams);

  // The wide beams come first, and so win ties.
  const int wide = wide_count(settings->own), count = wide + scout_count(settings->own), own = threadIdx.x;
  makespans[own] = own < wide ? wide_makespans[own] : own < count ? scout_makespans[own - wide] : kNever;
  const int finished = __syncthreads_count(makespans[own] != kNever);
  if (own < count) ranking[rank_among(makespans, count, own)] = own;
  __syncthreads();
  if (finished == 0) return;

  const uint32_t kept = min(max(settings->own.kept, 1), finished);
  const int agents = min(settings->request.active, RTGO_AGENTS), n = traits->size;
  constexpr int kWarps = kThreads / 32;
  for (int64_t agent = blockIdx.x * kWarps + own / 32; agent < agents; agent += gridDim.x * kWarps) {
    const int beam = ranking[uint32_t(agent) % kept];
    const Job* const order = beam < wide ? wide_orders + beam * kJobs : scout_orders + (beam - wide) * kJobs;
    for (int place = own % 32; place < n; place += 32) ideas[agent * kJobs + place] = order[place];
  }
}
