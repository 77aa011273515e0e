// No local search: the score of each child, with a warp for each. Its launch is in rtgo_jax/flowshop/cuda/none.py.
#include "common/call.cuh"
#include "flowshop/objective.cuh"

RTGO_KERNEL flowshop_scores(const rtgo::Settings* settings, const rtgo::Traits* traits, const int64_t* times,
                            const int32_t* children, int64_t* scores) {
  if (!rtgo::enter(settings, traits, times, children, scores)) return;
  const int agent = blockIdx.x * (RTGO_BLOCK / 32) + threadIdx.x / 32;
  if (agent >= AGENTS) return;
  int64_t score = rtgo::kWorst;
  if (agent < settings->request.active) {
    const int32_t* const child = children + int64_t(agent) * JOBS;
    score = rtgo::flowshop::warp_makespan<MACHINES, VALUE>(times, child, traits->size);
  }
  if (threadIdx.x % 32 == 0) scores[agent] = score;
}
