// SBX and the perturbation for the QAP. Its launch is in rtgo_jax/qap/cuda/ideas.py.
#include "common/sbx.cuh"
#include "qap/objective.cuh"

namespace rtgo::qap {

// One trial's cost has work for a whole warp.
struct Judge {
  static constexpr int kAtOnce = 1;

  __device__ void hold(int, const sbx::Item* trial) { child = trial; }
  __device__ int64_t score() const { return score_of_rows<RTGO_LENGTH, RTGO_BITS>(numbers, n, child, 0, 1); }

  const int64_t* numbers;
  int n;
  const sbx::Item* child;
};

RTGO_RESIDENT_KERNEL combine(const int64_t* numbers, const Traits* traits, const Settings* settings,
                             const uint32_t* keys, const int32_t* bases, const int32_t* socials, int32_t* children,
                             uint4* scratch) {
  if (!enter(numbers, traits, settings, keys, bases, socials, children, scratch)) return;
  Judge judge{numbers, traits->size, nullptr};
  sbx::combine(Workspace(scratch), traits->size, *settings, keys, bases, socials, children, judge);
}

}  // namespace rtgo::qap
