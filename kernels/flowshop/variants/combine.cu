// SBX and the perturbation for the variants. Its launch is in rtgo_jax/flowshop/variants/cuda.py.
#include "common/sbx.cuh"
#include "flowshop/variants/shop.cuh"

namespace rtgo::variants {

// The costs of several trials at once.
class Judge {
 public:
  static constexpr int kAtOnce = RTGO_AT_ONCE;

  __device__ Judge(const Workspace& space, const int64_t* numbers, bool needed)
      : shop_{numbers}, trials_(space.array<sbx::Item, RTGO_TRIALS>() + threadIdx.x / 32 * kAtOnce * kJobs) {
    for (int at = warp::lane(); needed && at < kAtOnce * kJobs; at += warp::kLanes) trials_[at] = 0;
  }

  __device__ void hold(int slot, const sbx::Item* child) {
    __syncwarp();
    for (int place = warp::lane(); place < kJobs; place += warp::kLanes) trials_[slot * kJobs + place] = child[place];
  }

  __device__ int64_t score() const {
    __syncwarp();
    return cost_of(shop_, trials_ + warp::lane() / (warp::kLanes / kAtOnce) * kJobs);
  }

 private:
  const Exact shop_;
  sbx::Item* const trials_;
};

RTGO_RESIDENT_KERNEL combine(const int64_t* numbers, const Traits* traits, const Settings* settings,
                             const uint32_t* keys, const int32_t* bases, const int32_t* socials, int32_t* children,
                             uint4* scratch) {
  if (!enter(numbers, traits, settings, keys, bases, socials, children, scratch)) return;
  const Workspace space(scratch);
  Judge judge(space, numbers, sbx::compares_trials(*settings));
  sbx::combine(space, kJobs, *settings, keys, bases, socials, children, judge);
}

}  // namespace rtgo::variants
