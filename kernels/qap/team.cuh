// The threads that work on one agent: a warp, or a whole block.
#pragma once

#include "common/call.cuh"
#include "common/warp.cuh"
#include "qap/form.cuh"
#include "qap/objective.cuh"

namespace rtgo::qap {

// All threads of a team call these together.
template <int kSize>
struct Team {
  static_assert(kSize == 32 || kSize == RTGO_BLOCK);
  static constexpr int kWarps = kSize / 32;
  static constexpr int kInBlock = RTGO_BLOCK / kSize;

  static int member() { return kInBlock == 1 ? threadIdx.x : threadIdx.x % kSize; }
  static int in_block() { return kInBlock == 1 ? 0 : threadIdx.x / kSize; }
  // Neighbours are in different blocks, so that a few active agents spread over the card.
  static int in_grid() { return in_block() * gridDim.x + blockIdx.x; }
  static int count() { return kInBlock * gridDim.x; }

  static void sync() {
    if constexpr (kWarps == 1) __syncwarp();
    else __syncthreads();
  }

  static bool out_of_time(const Settings& settings) {
    if constexpr (kWarps == 1) return team_out_of_time(settings);
    else return settings.deadline && block_out_of_time(settings);
  }

  // A `sync` must lie between two calls.
  static int lowest(int value) {
    value = warp::lowest(value);
    if constexpr (kWarps > 1) {
      __shared__ int of_warp[kWarps];
      if (threadIdx.x % 32 == 0) of_warp[threadIdx.x / 32] = value;
      __syncthreads();
#pragma unroll
      for (int warp = 0; warp < kWarps; ++warp) value = min(value, of_warp[warp]);
    }
    return value;
  }

  // Member 0 stores the score of a permutation that the team has just written.
  template <class Item>
  static void store_score(const int64_t* numbers, int size, const Item* x, int64_t& score) {
    sync();
    uint64_t sum = score_of_rows<kLength, kBits>(numbers, size, x, member() / 32, kWarps);
    if constexpr (kWarps > 1) {
      __shared__ uint64_t of_warp[kWarps];
      if (threadIdx.x % 32 == 0) of_warp[threadIdx.x / 32] = sum;
      __syncthreads();
      if (threadIdx.x == 0)
        for (int warp = 1; warp < kWarps; ++warp) sum += of_warp[warp];
    }
    if (member() == 0) score = int64_t(sum);
    sync();
  }

  // Calls improve(agent, idea) for this team's active agents, and scores all of its agents.
  // The ideas are changed in place.
  template <class Item, class Improve>
  static void serve(const int64_t* numbers, int size, int active, Item* ideas, int64_t* scores, Improve improve) {
    for (int agent = in_grid(); agent < AGENTS; agent += count()) {
      Item* const idea = ideas + int64_t(agent) * kLength;
      if (agent < active) {
        improve(agent, idea);
        store_score(numbers, size, idea, scores[agent]);
      } else if (member() == 0) {
        scores[agent] = kWorst;
      }
    }
  }
};

}  // namespace rtgo::qap
