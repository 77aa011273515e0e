// SBX and the perturbation for the flowshop. Its launch is in rtgo_jax/flowshop/cuda/combine.py.
#include "common/sbx.cuh"
#include "flowshop/objective.cuh"

using namespace rtgo;

RTGO_KERNEL combine(const int64_t* times, const Traits* traits, const Settings* settings, const uint32_t* keys,
                    const int32_t* bases, const int32_t* socials, int32_t* children, uint4* scratch) {
  if (!enter(times, traits, settings, keys, bases, socials, children, scratch)) return;
  const int n = traits->size;
  sbx::combine(n, *settings, keys, bases, socials, children, scratch, [&](const sbx::Item* child) {
    return flowshop::warp_makespan<RTGO_MACHINES, RTGO_TIME>(times, child, n);
  });
}
