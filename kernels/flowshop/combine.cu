// SBX and the perturbation for the flowshop. Its launch is in rtgo_jax/flowshop/cuda/combine.py.
#include "common/sbx.cuh"
#include "flowshop/teams.cuh"

namespace rtgo::flowshop {

// The makespans of as many trials at once as a warp has teams of lanes.
class Judge {
 public:
  static constexpr int kAtOnce = kTeams;

  // By the whole block. A judge that is not `needed` must not be asked.
  __device__ Judge(const Workspace& space, const int64_t* numbers, int n, bool needed)
      : numbers_(numbers), n_(n), times_(space.array<Times, RTGO_TIMES>()),
        lists_(space.array<Lists, RTGO_TRIALS>()[threadIdx.x / 32].jobs + kMargin * kTeams) {
    if (!needed) return;
    for (int i = threadIdx.x % 32; i < (n + 2 * kMargin) * kTeams; i += 32) lists_[i - kMargin * kTeams] = kJobs;
    if (kTabled) lay_out(numbers, *times_, threadIdx.x, RTGO_BLOCK);
    __syncthreads();
  }

  __device__ void hold(int slot, const sbx::Item* child) {
#pragma unroll 4
    for (int place = threadIdx.x % 32; place < n_; place += 32) lists_[place * kTeams + slot] = child[place];
  }

  __device__ int64_t score() const {
    __syncwarp();
    const uint16_t* jobs = lists_ + team_in_warp() - lane_in_team() * kTeams;
    const Times::Column times = times_->column();
    Value ends[kEach] = {};
#pragma unroll kUnrolled
    for (int steps = n_ + kMargin; steps > 0; --steps, jobs += kTeams)
      advance<kForwards>(ends, kTabled ? times.load(*jobs) : times_of(numbers_, *jobs));
    return __shfl_sync(~0u, ends[kEach - 1], kLanes - 1, kLanes);
  }

 private:
  static constexpr bool kTabled = Workspace::is_shared<RTGO_TIMES>();  // or else the problem's numbers are read
  static constexpr int kUnrolled = kEach <= 8 ? 4 : 1;
  using Times = Table<kJobs + 1, RTGO_TIME_SLOTS>;

  // The lanes run off both ends of a list, where job kJobs stands, which takes no time.
  static constexpr int kMargin = kLanes - 1;
  struct Lists {
    uint16_t jobs[(kJobs + 2 * kMargin) * kTeams];
  };

  const int64_t* const numbers_;
  const int n_;
  Times* const times_;
  uint16_t* const lists_;
};

RTGO_RESIDENT_KERNEL combine(const int64_t* numbers, const Traits* traits, const Settings* settings,
                             const uint32_t* keys, const int32_t* bases, const int32_t* socials, int32_t* children,
                             uint4* scratch) {
  if (!enter(numbers, traits, settings, keys, bases, socials, children, scratch)) return;
  const Workspace space(scratch);
  Judge judge(space, numbers, traits->size, sbx::compares_trials(*settings));
  sbx::combine(space, traits->size, *settings, keys, bases, socials, children, judge);
}

}  // namespace rtgo::flowshop
