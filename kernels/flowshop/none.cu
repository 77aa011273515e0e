// No local search: the score of each child, with a team for each. Its launch is in rtgo_jax/flowshop/cuda/none.py.
#include "flowshop/teams.cuh"

namespace rtgo::flowshop {

RTGO_KERNEL flowshop_scores(const Settings* settings, const Traits* traits, const int64_t* numbers,
                            const int32_t* children, int64_t* scores) {
  if (!enter(settings, traits, numbers, children, scores)) return;
  const int64_t agent = blockIdx.x * (RTGO_BLOCK / kLanes) + threadIdx.x / kLanes;
  const bool is_active = agent < min(settings->request.active, AGENTS);
  const int size = traits->size;
  Value ends[kEach] = {};
  for (int step = 0; step < size + kLanes - 1; ++step) {
    const int place = step - lane_in_team();
    const bool has_job = is_active && place >= 0 && place < size;
    advance<kForwards>(ends, times_of(numbers, has_job ? children[agent * kJobs + place] : kJobs));
  }
  if (agent < AGENTS && leads<kBackwards>()) scores[agent] = is_active ? ends[kEach - 1] : kWorst;
}

}  // namespace rtgo::flowshop
