// Socially biased combination, with a warp for each child. The twin of rtgo_jax/table/sbx.py.
// rtgo_jax/table/cuda_sbx.py defines the macros.
#pragma once

#include "common/call.cuh"
#include "common/random_order.cuh"
#include "common/sbx_masks.h"
#include "common/workspace.cuh"

namespace rtgo::sbx {

using Item = uint16_t;

constexpr int kLength = RTGO_LENGTH;  // of a padded permutation
constexpr int kWarps = RTGO_BLOCK / warp::kLanes;
constexpr int kTeam = RTGO_TEAM;  // the warps that share an agent's trials: one, or all of the block
constexpr int kBase = tag(RTGO_BASE), kSocial = tag(RTGO_SOCIAL), kRepair = tag(RTGO_REPAIR);

static_assert(kBase == tag("1P") || kBase == tag("2P") || kBase == tag("U") || kBase == tag("CA1P"),
              "the kernels lack this base policy");
static_assert(kSocial == tag("O") || kSocial == tag("P") || kSocial == tag("-"), "the kernels lack this social policy");
static_assert(kSocial == tag("O") || kRepair == tag("R") || kRepair == tag("PM") || kRepair == tag("O"),
              "the kernels lack this repair policy");

// Makes children of two parents. A position always belongs to the same lane.
class Combiner {
 public:
  __device__ Combiner(const Workspace& space, int n) : n_(n) {
    const int first = threadIdx.x / warp::kLanes * kLength;
    child_ = space.array<Item, RTGO_CHILD>() + first;
    used_ = space.array<bool, RTGO_USED>() + first;
    list_ = space.array<Item, RTGO_LIST>() + first;
    buckets_ = space.array<uint32_t, RTGO_BUCKETS>() + 2 * first;
  }

  __device__ const Item* child() const { return child_; }

  // Returns false if every child of these parents is the base idea.
  __device__ bool meet(const int32_t* base, const int32_t* social) {
    int first = n_, last = -1;
    for_each_position([&](int i) {
      if (base[i] != social[i]) first = min(first, i), last = i;
    });
    const bool differ = __any_sync(warp::kAll, last >= 0);
    const bool avoids_common = kBase == tag("CA1P") && differ;
    first_ = avoids_common ? warp::lowest(first) : 0;
    last_ = avoids_common ? warp::highest(last) : n_ - 1;
    return differ || kSocial == tag("-");
  }

  // The parents are those that met last.
  __device__ void cross(uint32_t key, const int32_t* base, const int32_t* social) {
    const uint32_t marks = fork(key, 0);
    const Cuts cuts(marks, first_, last_, kBase == tag("2P"));
    keep_marked(base, [&](int i) { return kBase == tag("U") ? uniform_keeps(marks, i) : cuts.keeps(i); });
    if (kSocial == tag("O")) return fill_in_order(social);
    if (kRepair == tag("PM")) return fill_mapped(base, social);
    if (kSocial == tag("P")) fill_by_position(social);
    if (kRepair == tag("O")) return fill_in_order(social);
    fill_at_random(fork(key, 1));
  }

  __device__ void perturb(uint32_t key, int share, const int32_t* base) {
    const uint32_t marks = fork(key, 0);
    keep_marked(base, [&](int i) { return perturbation_keeps(marks, share, i); });
    fill_at_random(fork(key, 1));
  }

 private:
  static constexpr Item kFree = 0xFFFF;
  static constexpr int kUnrolled = kLength <= 128 ? 4 : 1;  // a short loop vanishes

  // Each lane gets as many turns as the others, so that they can vote. `body` is told if its position is real.
  template <class Body>
  __device__ __forceinline__ void in_step(Body body) const {
#pragma unroll kUnrolled
    for (int first = 0; first < kLength; first += warp::kLanes) body(first + warp::lane(), first + warp::lane() < n_);
    __syncwarp();
  }
  template <class Body>
  __device__ __forceinline__ void for_each_position(Body body) const {
    in_step([&](int i, bool real) {
      if (real) body(i);
    });
  }

  template <class Keeps>
  __device__ void keep_marked(const int32_t* base, Keeps keeps) {
    __syncwarp();  // other lanes may still be reading the last child
    for_each_position([&](int i) {
      const int value = base[i];
      const bool kept = keeps(i);
      child_[i] = kept ? value : kFree;
      used_[value] = kept;
    });
  }

  __device__ void fill_by_position(const int32_t* social) {
    for_each_position([&](int i) {
      const int value = social[i];
      if (child_[i] != kFree || used_[value]) return;
      child_[i] = value;
      used_[value] = true;
    });
  }

  __device__ void fill_in_order(const int32_t* social) {
    int listed = 0;
    in_step([&](int i, bool real) {
      const int value = real ? social[i] : 0;
      const bool unused = real && !used_[value];
      const int place = warp::take_number(unused, listed);
      if (unused) list_[place] = value;
    });
    fill_from_list();
  }

  __device__ void fill_at_random(uint32_t key) {
    random_order(key, n_, list_, buckets_, [&](int value) { return !used_[value]; });
    fill_from_list();
  }

  __device__ void fill_from_list() {
    int taken = 0;
    in_step([&](int i, bool real) {
      const bool free = real && child_[i] == kFree;
      const int place = warp::take_number(free, taken);
      if (free) child_[i] = list_[place];
    });
  }

  // P, then PM. No two chains of mappings share a value, so all of them together have at most n steps.
  __device__ void fill_mapped(const int32_t* base, const int32_t* social) {
    for_each_position([&](int i) { list_[base[i]] = social[i]; });
    for_each_position([&](int i) {
      if (child_[i] != kFree) return;
      int value = social[i];
      while (used_[value]) value = list_[value];
      child_[i] = value;
    });
  }

  const int n_;
  int first_, last_;  // the positions between which a cut may fall
  Item* child_;
  bool* used_;  // by value
  Item* list_;
  uint32_t* buckets_;
};

// A trial of MP. An earlier one wins a tie.
struct Trial {
  int64_t score;
  int number;

  __device__ bool beats(const Trial& other) const {
    return score < other.score || (score == other.score && number < other.number);
  }
};

// The best of a warp's trials, of which each kLanes lanes in a row have one.
template <int kLanes>
__device__ __forceinline__ Trial best_of_warp(Trial own) {
#pragma unroll
  for (int distance = kLanes; distance < warp::kLanes; distance *= 2) {
    const Trial other = {__shfl_xor_sync(warp::kAll, own.score, distance),
                         __shfl_xor_sync(warp::kAll, own.number, distance)};
    if (other.beats(own)) own = other;
  }
  return own;
}

// Whether this warp's best trial is the best of its team.
__device__ __forceinline__ bool wins(const Trial& own) {
  if (kTeam == 1) return true;
  __shared__ int64_t scores[kTeam];
  __shared__ int numbers[kTeam];
  const int lane = warp::lane();
  __syncthreads();
  if (lane == 0) {
    scores[threadIdx.x / warp::kLanes] = own.score;
    numbers[threadIdx.x / warp::kLanes] = own.number;
  }
  __syncthreads();
  return !__any_sync(warp::kAll, lane < kTeam && Trial{scores[lane], numbers[lane]}.beats(own));
}

// Writes n values, and the padding after them.
template <class Value>
__device__ __forceinline__ void hand_in(const Value* values, int n, int32_t* row) {
#pragma unroll 4
  for (int first = 0; first < kLength; first += warp::kLanes) {
    const int i = first + warp::lane();
    if (i < kLength) row[i] = i < n ? values[i] : i;
  }
}

// Whether a problem's judge is needed.
__device__ __forceinline__ bool compares_trials(const Settings& settings) {
  return RTGO_MACRO_POLICY && settings.request.perturbation < 0 && settings.own.trials > 1;
}

// MP: the warps of a team share out the trials, and the one with the best child writes it to `row`.
template <class Judge>
__device__ __forceinline__ void best_of_trials(Combiner& combiner, Judge& judge, const Settings& settings, uint32_t key,
                                               int n, const int32_t* base, const int32_t* social, int32_t* row) {
  constexpr int kSlotLanes = warp::kLanes / Judge::kAtOnce;
  const int member = threadIdx.x / warp::kLanes % kTeam, trials = settings.own.trials;
  Trial best = {kWorst, member};
  int made = -1;
  for (int first = member; first < trials && !team_out_of_time(settings); first += Judge::kAtOnce * kTeam) {
#pragma unroll 1
    for (int slot = 0; slot < Judge::kAtOnce && first + slot * kTeam < trials; ++slot) {
      made = first + slot * kTeam;
      combiner.cross(fork(key, made), base, social);
      judge.hold(slot, combiner.child());
    }
    const Trial own = {judge.score(), first + warp::lane() / kSlotLanes * kTeam};
    if (own.number < trials && own.score < best.score) best = own;
  }
  best = best_of_warp<kSlotLanes>(best);
  if (!wins(best)) return;
  // To make a child again costs less than to keep every better one.
  if (best.number != made) combiner.cross(fork(key, best.number), base, social);
  hand_in(combiner.child(), n, row);
}

// The body of a problem's kernel. Its `judge` has kAtOnce slots, and all lanes of a warp call its methods:
// `hold(slot, child)` takes a trial, and `score()` gives each slot's score to its share of the lanes, in order.
template <class Judge>
__device__ __forceinline__ void combine(const Workspace& space, int n, const Settings& settings, const uint32_t* keys,
                                        const int32_t* bases, const int32_t* socials, int32_t* children, Judge& judge) {
  constexpr int kTeams = kWarps / kTeam;
  const int own = threadIdx.x / warp::kLanes;
  const bool leads = own % kTeam == 0;
  const int perturbation = settings.request.perturbation;
  Combiner combiner(space, n);
  for (uint32_t agent = blockIdx.x * kTeams + own / kTeam; agent < RTGO_AGENTS; agent += gridDim.x * kTeams) {
    const uint64_t at = uint64_t(agent) * kLength;
    const int32_t *const base = bases + at, *const social = socials + at;
    const uint32_t key = fork(keys[agent], 0);
    const bool active = int(agent) < settings.request.active;
    if (active && perturbation > 0) {
      if (!leads) continue;
      combiner.perturb(fork(key, 0), perturbation, base);
      hand_in(combiner.child(), n, children + at);
    } else if (!active || perturbation == 0 || !combiner.meet(base, social)) {
      if (leads) hand_in(base, n, children + at);
    } else if (compares_trials(settings)) {
      best_of_trials(combiner, judge, settings, key, n, base, social, children + at);
    } else if (leads) {
      combiner.cross(fork(key, 0), base, social);
      hand_in(combiner.child(), n, children + at);
    }
  }
}

}  // namespace rtgo::sbx
