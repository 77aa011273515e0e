// Taillard's evaluation of all insertions of a job, by a team of lanes. See rtgo_jax/flowshop/cuda/insertion.py.
//
// All tails of a schedule would take 2nm bytes or more, and moving those would take longer than the arithmetic. So the
// way back keeps only a checkpoint for each tile of kTile steps. The way forwards works a tile's tails out again,
// into registers, just before it needs them.
#pragma once

#include "common/hashing.h"
#include "flowshop/teams.cuh"

namespace rtgo::flowshop {

constexpr int kTile = TILE;
constexpr int kTiles = (kJobs + kLanes - 1 + kTile - 1) / kTile;

// The times by job. Teams are at unrelated jobs, so they avoid each other's banks only by having a copy each.
constexpr int kTimeSlots = TIME_SLOTS;
using Times = Table<kJobs + 1, kTimeSlots>;

// A lane's view of its team's list of jobs. The lists of a warp's teams lie side by side.
struct List {
  uint16_t* first;

  __device__ __forceinline__ List from(int place) const { return {rows_on<kTeams>(first, place)}; }
  __device__ __forceinline__ uint16_t& operator[](int place) const { return *from(place).first; }
};

// Three lists for each team of a warp, with room for the lanes to run off both ends. The first two are schedules.
constexpr int kListMargin = kLanes - 1;
struct alignas(32) Orders {
  uint16_t jobs[3][LIST_ROWS * kTeams];

  __device__ __forceinline__ List list(int which) { return {jobs[which] + kListMargin * kTeams + team_in_warp()}; }
  __device__ __forceinline__ void clear_schedules() {
#pragma unroll 1
    for (int i = threadIdx.x % 32; i < LIST_ROWS * kTeams; i += 32) jobs[0][i] = jobs[1][i] = kJobs;
    __syncwarp();
  }
};

// What a warp notes about each tile. No lane reads another's notes.
using Checkpoints = Table<kTiles, 32>;
struct alignas(32) Notes {
  Checkpoints checkpoints;    // the tails with which the tile begins, going backwards
  uint16_t ties[kTiles][32];  // a bit for each step that gave the least makespan so far
};

static_assert(LIST_ROWS - kListMargin > kTiles * kTile && sizeof(Orders) == ORDERS_BYTES &&
                  sizeof(Times) == TIMES_BYTES && sizeof(Notes) == NOTES_BYTES,
              "Python has sized the memory for another layout");

struct Insertion {
  int place;
  Value makespan;
};

// All lanes of a warp call each method together. They run off both ends of a list, where job kJobs must stand.
class Evaluator {
 public:
  __device__ __forceinline__ Evaluator(Times& times, Notes& notes, int size)
      : times_(times.column()), notes_(notes), steps_(size + kLanes - 1), tiles_((steps_ + kTile - 1) / kTile) {}

  __device__ __forceinline__ Value makespan(List schedule) const {
    Value tails[kEach] = {};
#pragma unroll 1
    for (int step = steps_ - 1; step >= 0; --step) advance<kBackwards>(tails, times_.load(at_step(schedule, step)[0]));
    return __shfl_sync(~0u, tails[0], 0, kLanes);
  }

  // One of the best places for `job` among the `rest`. The random `bits` choose it.
  __device__ __forceinline__ Insertion best_insertion(List rest, int job, uint32_t bits) {
    Cells checkpoint = note_checkpoints(rest);
    const Cells own = times_.load(job);
    Front front;
    Ties ties;
#pragma unroll 1
    for (int tile = 0; tile < tiles_; ++tile) {
      Value tails[kEach];
      checkpoint.unpack(tails);
      if (tile + 1 < tiles_) checkpoint = notes_.checkpoints.column().load(tile + 1);  // early, as it is slow
      Value spans[kTile];
      try_tile(at_step(rest, tile * kTile), own, tails, front, spans);
      note_ties(tile, spans, ties);
    }
    const int place = leads<kBackwards>() ? nth_tie(ties, below(bits, ties.count)) : 0;
    return {__shfl_sync(~0u, place, kLanes - 1, kLanes), __shfl_sync(~0u, ties.makespan, kLanes - 1, kLanes)};
  }

 private:
  // The wavefront on its way forwards.
  struct Front {
    Value heads[kEach] = {};
    Value inserted = 0;   // when the job leaves this lane's machines
    Value span = kNever;  // the longest path so far. Steps before place 0 keep this value, and so never win
  };

  // The best places so far. They mean something only in a team's last lane, which sees whole makespans.
  struct Ties {
    Value makespan = kNever;
    int count = 0;
    int first_tile = 0;
  };

  __device__ __forceinline__ static List at_step(List list, int step) { return list.from(step - lane_in_team()); }

  // Gives the checkpoint of tile 0, which needs no note.
  __device__ __forceinline__ Cells note_checkpoints(List rest) {
    Value tails[kEach] = {};
#pragma unroll 1
    for (int tile = tiles_ - 1; tile > 0; --tile) {
      notes_.checkpoints.column().store(tile, Cells::of(tails));
      const List jobs = at_step(rest, tile * kTile);
#pragma unroll
      for (int i = kTile - 1; i >= 0; --i) advance<kBackwards>(tails, times_.load(jobs[i]));
    }
    return Cells::of(tails);
  }

  // Head + job + tail, at each step of a tile.
  __device__ __forceinline__ void try_tile(List jobs, const Cells& own, Value (&tails)[kEach], Front& front,
                                           Value (&spans)[kTile]) const {
    Cells times[kTile];
    Value tails_at[kTile][kEach];
#pragma unroll
    for (int i = kTile - 1; i >= 0; --i) {
      times[i] = times_.load(jobs[i]);
      advance<kBackwards>(tails, times[i]);
#pragma unroll
      for (int k = 0; k < kEach; ++k) tails_at[i][k] = tails[k];
    }
#pragma unroll
    for (int i = 0; i < kTile; ++i) {
      hand_on_both<kForwards>(front.inserted, front.span);
#pragma unroll
      for (int k = 0; k < kEach; ++k) {
        front.inserted = own.plus(k, max(front.inserted, front.heads[k]));
        front.span = max(front.span, front.inserted + tails_at[i][k]);
      }
      spans[i] = front.span;
      advance<kForwards>(front.heads, times[i]);
    }
  }

  __device__ __forceinline__ void note_ties(int tile, const Value (&spans)[kTile], Ties& ties) {
    Value least = ties.makespan;
#pragma unroll
    for (int i = 0; i < kTile; ++i) least = min(least, spans[i]);
    if (least < ties.makespan) ties = {least, 0, tile};
    uint32_t steps = 0;
#pragma unroll
    for (int i = 0; i < kTile; ++i) steps |= spans[i] == least ? 1u << i : 0;
    steps &= (1u << min(steps_ - tile * kTile, kTile)) - 1;  // steps past the last place repeat its makespan
    ties.count += __popc(steps);
    notes_.ties[tile][threadIdx.x % 32] = steps;
  }

  __device__ __forceinline__ int nth_tie(const Ties& ties, int skipped) const {
    int tile = ties.first_tile;
    uint32_t steps = notes_.ties[tile][threadIdx.x % 32];
    while (skipped >= __popc(steps)) {
      skipped -= __popc(steps);
      steps = notes_.ties[++tile][threadIdx.x % 32];
    }
#pragma unroll 1
    for (; skipped > 0; --skipped) steps &= steps - 1;
    return tile * kTile + __ffs(steps) - 1 - lane_in_team();
  }

  const Times::Column times_;
  Notes& notes_;
  const int steps_;
  const int tiles_;
};

}  // namespace rtgo::flowshop
