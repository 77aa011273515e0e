// The end of a session in one launch, where XLA takes about ten: lines 9 and 12 of Algorithm 1, and the count of
// stale sessions. The twin of `accept` in rtgo_jax/table/group.py.
//
// Each warp takes one agent. The first block also finds the leader, and updates the rest of the group.
#include "common/device.cuh"

constexpr int kWarps = RTGO_BLOCK / 32;
constexpr int64_t kWorst = 0x7FFFFFFFFFFFFFFF;

// Scores are arrays of int32, so they are only sure to be aligned as those.
__device__ __forceinline__ int64_t load(const int32_t* scores, uint32_t index) {
  return int64_t(uint64_t(scores[2ull * index + 1]) << 32 | uint32_t(scores[2ull * index]));
}

__device__ __forceinline__ void store(int32_t* scores, uint32_t index, int64_t score) {
  scores[2ull * index] = int32_t(score);
  scores[2ull * index + 1] = int32_t(score >> 32);
}

struct Leader {
  int64_t score;
  uint32_t agent;

  __device__ __forceinline__ void consider(Leader other) {
    if (other.score < score || (other.score == score && other.agent < agent)) *this = other;
  }
};

// The first of the lowest scores, for all threads of the block.
__device__ __forceinline__ Leader lowest(const int32_t* scores, Leader* of_warp) {
  Leader leader{kWorst, 0};
  for (uint32_t agent = threadIdx.x; agent < SEATS; agent += RTGO_BLOCK) leader.consider({load(scores, agent), agent});
  for (int step = 16; step; step /= 2) {
    leader.consider({__shfl_xor_sync(~0u, leader.score, step), __shfl_xor_sync(~0u, leader.agent, step)});
  }
  if (threadIdx.x % 32 == 0) of_warp[threadIdx.x / 32] = leader;
  __syncthreads();
  for (int warp = 0; warp < kWarps; ++warp) leader.consider(of_warp[warp]);
  return leader;
}

// The first five results begin as the first five operands, in the same memory.
RTGO_KERNEL accept(const void* ideas_in, const void* best_idea_in, const void* best_score_in, const void* session_in,
                   const void* stale_in, const int32_t* old_scores, const int32_t* new_ideas,
                   const int32_t* new_scores, const int32_t* status, const bool* renewing, const bool* running,
                   int32_t* ideas, int32_t* best_idea, int32_t* best_score, int32_t* session, int32_t* stale,
                   int32_t* scores, int32_t* found_idea, int32_t* found_score) {
  if (!rtgo::enter(ideas_in, best_idea_in, best_score_in, session_in, stale_in, old_scores, new_ideas, new_scores,
                   status, renewing, running, ideas, best_idea, best_score, session, stale, scores, found_idea,
                   found_score)) {
    return;
  }
  const bool whole = *running && *status == DONE;
  const uint32_t agent = blockIdx.x * kWarps + threadIdx.x / 32;
  if (agent < SEATS) {
    const int64_t before = load(old_scores, agent);
    const int64_t tried = load(new_scores, agent);
    const bool replaces = whole && (*renewing || tried <= before);
    if (threadIdx.x % 32 == 0) store(scores, agent, replaces ? tried : before);
    const uint64_t row = uint64_t(agent) * LENGTH;
    for (int i = threadIdx.x % 32; replaces && i < LENGTH; i += 32) ideas[row + i] = new_ideas[row + i];
  }
  if (blockIdx.x != 0) return;

  __shared__ Leader of_warp[2][kWarps];
  const int64_t best = load(best_score, 0);  // before the barriers, since it is written after them
  const Leader old_leader = lowest(old_scores, of_warp[0]);
  const Leader leader = lowest(new_scores, of_warp[1]);
  const bool record = leader.score < best;
  for (int i = threadIdx.x; i < LENGTH; i += RTGO_BLOCK) {
    const int32_t item = record ? new_ideas[uint64_t(leader.agent) * LENGTH + i] : best_idea[i];
    found_idea[i] = item;
    if (whole) best_idea[i] = item;
  }
  if (threadIdx.x != 0) return;
  store(found_score, 0, record ? leader.score : best);
  if (!whole) return;
  if (record) store(best_score, 0, leader.score);
  *stale = *renewing || leader.score < old_leader.score ? 0 : *stale + 1;
  *session += 1;
}
