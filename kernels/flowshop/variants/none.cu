// No local search: the score of each child, with a thread for each.
#include "flowshop/variants/shop.cuh"

namespace rtgo::variants {

RTGO_KERNEL variant_scores(const Settings* settings, const int64_t* numbers, const int32_t* children,
                           int64_t* scores) {
  if (!enter(settings, numbers, children, scores)) return;
  const int64_t agent = int64_t(blockIdx.x) * RTGO_BLOCK + threadIdx.x;
  if (agent >= RTGO_AGENTS) return;
  scores[agent] = agent < settings->request.active ? cost_of(Exact{numbers}, children + agent * kJobs) : kWorst;
}

}  // namespace rtgo::variants
