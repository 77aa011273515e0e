// SBX and the perturbation for the QAP. Its launch is in rtgo_jax/qap/cuda/combine.py.
#include "common/sbx.cuh"
#include "qap/objective.cuh"

using namespace rtgo;

RTGO_KERNEL combine(const int64_t* numbers, const Traits* traits, const Settings* settings, const uint32_t* keys,
                    const int32_t* bases, const int32_t* socials, int32_t* children, uint4* scratch) {
  if (!enter(numbers, traits, settings, keys, bases, socials, children, scratch)) return;
  const int n = traits->size;
  sbx::combine(n, *settings, keys, bases, socials, children, scratch, [&](const sbx::Item* child) {
    return qap::warp_score<RTGO_LENGTH, RTGO_BITS>(numbers, n, child);
  });
}
