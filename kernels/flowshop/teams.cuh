// How the flowshop's searches share a schedule's machines among lanes. See rtgo_jax/flowshop/cuda/teams.py.
//
// A team of kLanes lanes works through a schedule as a wavefront. Each lane has kEach machines in a row, and runs one
// place behind the lane before it: at step s, lane l is at place s - l. That holds in both directions, so a step of
// the heads and a step of the tails meet the same cells. Machines and jobs that take no time fill all gaps.
#pragma once

#include "common/call.cuh"

namespace rtgo::flowshop {

constexpr int kJobs = JOBS;          // with padding
constexpr int kMachines = MACHINES;  // with padding
constexpr int kBits = BITS;
constexpr int kLanes = LANES;
constexpr int kEach = EACH;
constexpr int kTeams = 32 / kLanes;  // in a warp

constexpr int kForwards = 1;
constexpr int kBackwards = -1;

using Value = VALUE;                 // unsigned, and of 32 bits at least
constexpr Value kNever = ~Value(0);  // longer than any makespan

__device__ __forceinline__ int lane_in_team() { return threadIdx.x % kLanes; }
__device__ __forceinline__ int team_in_warp() { return threadIdx.x % 32 / kLanes; }

// The i-th machine of a lane, and whether this lane is its team's first, for work that goes one way.
template <int kWay>
__device__ __forceinline__ constexpr int machine(int i) {
  return kWay == kForwards ? i : kEach - 1 - i;
}
template <int kWay>
__device__ __forceinline__ bool leads() {
  return lane_in_team() == (kWay == kForwards ? 0 : kLanes - 1);
}

// What one access to memory moves.
constexpr int kPieces = PIECES;
constexpr int kPieceWords = PIECE_BYTES / 4;
struct alignas(PIECE_BYTES) Piece {
  uint32_t words[kPieceWords];
};

// A number for each of a lane's machines, packed as it is in memory.
struct Cells {
  Piece pieces[kPieces];

  __device__ __forceinline__ static Cells of(const Value (&values)[kEach]) {
    Cells cells = {};
#pragma unroll
    for (int k = 0; k < kEach; ++k) {
      if (kBits == 64) {
        cells.word(2 * k) = uint32_t(values[k]);
        cells.word(2 * k + 1) = uint32_t(uint64_t(values[k]) >> 32);
      } else if (kBits == 32) {
        cells.word(k) = values[k];
      } else {
        cells.word(k / 2) += values[k] << k % 2 * 16;
      }
    }
    return cells;
  }

  // Cell k plus a value. A dot product with (1, 0) or (0, 1) unpacks and adds in one instruction.
  __device__ __forceinline__ Value plus(int k, Value value) const {
    if (kBits == 64) return value + (uint64_t(word(2 * k + 1)) << 32 | word(2 * k));
    if (kBits == 32) return value + word(k);
    return __dp2a_lo(word(k / 2), k % 2 ? 0x100u : 0x1u, uint32_t(value));
  }

  __device__ __forceinline__ void unpack(Value (&values)[kEach]) const {
#pragma unroll
    for (int k = 0; k < kEach; ++k) values[k] = plus(k, 0);
  }

  __device__ __forceinline__ uint32_t& word(int i) { return pieces[i / kPieceWords].words[i % kPieceWords]; }
  __device__ __forceinline__ uint32_t word(int i) const { return pieces[i / kPieceWords].words[i % kPieceWords]; }
};

// The same as `item + rows * kWidth`, from which the compiler would work out the item's own address again each time.
template <int kWidth, class Item>
__device__ __forceinline__ Item* rows_on(Item* item, int rows) {
  return reinterpret_cast<Item(*)[kWidth]>(item)[rows];
}

// Rows with the cells of kSlots lanes side by side, so that a warp's access is to neighbouring pieces.
template <int kRows, int kSlots>
struct Table {
  Piece pieces[kPieces * kRows * kSlots];

  // One slot of each row.
  struct Column {
    Piece* top;

    __device__ __forceinline__ Column from(int row) const { return {rows_on<kSlots>(top, row)}; }
    __device__ __forceinline__ Cells load(int row) const {
      Cells cells;
#pragma unroll
      for (int i = 0; i < kPieces; ++i) cells.pieces[i] = from(row).top[i * kRows * kSlots];
      return cells;
    }
    __device__ __forceinline__ void store(int row, const Cells& cells) const {
#pragma unroll
      for (int i = 0; i < kPieces; ++i) from(row).top[i * kRows * kSlots] = cells.pieces[i];
    }
  };

  // This thread's own column.
  __device__ __forceinline__ Column column() { return {pieces + threadIdx.x % kSlots}; }
};

// A job's times on this lane's machines, from the problem's `numbers`. Job kJobs takes no time.
__device__ __forceinline__ Cells times_of(const int64_t* numbers, int job) {
  Value times[kEach];
#pragma unroll
  for (int k = 0; k < kEach; ++k) {
    const int column = lane_in_team() * kEach + k;
    times[k] = job < kJobs && column < kMachines ? Value(numbers[job * kMachines + column]) : 0;
  }
  return Cells::of(times);
}

// Fills a table with a row for each job, and for job kJobs. The threads that share the work are whole warps.
template <int kSlots>
__device__ __forceinline__ void lay_out(const int64_t* numbers, Table<kJobs + 1, kSlots>& times, int thread, int threads) {
#pragma unroll 1
  for (int job = thread / kSlots; job <= kJobs; job += threads / kSlots) times.column().store(job, times_of(numbers, job));
}

template <int kWay, class Word>
__device__ __forceinline__ Word shuffle_along(Word word, uint32_t lanes) {
  return kWay == kForwards ? __shfl_up_sync(lanes, word, 1, kLanes) : __shfl_down_sync(lanes, word, 1, kLanes);
}

// The value of the lane before this one. The leading lane gets 0.
template <int kWay>
__device__ __forceinline__ Value handed_on(Value value, uint32_t lanes = ~0u) {
  if (kLanes == 1) return 0;
  const Value received = shuffle_along<kWay>(value, lanes);
  return leads<kWay>() ? 0 : received;
}

// As `handed_on`, for two values in place. Shuffles are scarce, so narrow values share one.
template <int kWay>
__device__ __forceinline__ void hand_on_both(Value& first, Value& second) {
  if (kBits == 16 && kLanes > 1) {
    const uint32_t both = shuffle_along<kWay>(__byte_perm(first, second, 0x5410), ~0u);
    first = __dp2a_lo(both, leads<kWay>() ? 0u : 0x1u, 0u);
    second = __dp2a_lo(both, leads<kWay>() ? 0u : 0x100u, 0u);
  } else {
    first = handed_on<kWay>(first);
    second = handed_on<kWay>(second);
  }
}

// Equation 1 for one step: heads go forwards, and tails backwards. All of `lanes` must call this.
template <int kWay>
__device__ __forceinline__ void advance(Value (&ends)[kEach], const Cells& times, uint32_t lanes = ~0u) {
  Value end = handed_on<kWay>(ends[machine<kWay>(kEach - 1)], lanes);
#pragma unroll
  for (int i = 0; i < kEach; ++i) {
    const int k = machine<kWay>(i);
    end = times.plus(k, max(end, ends[k]));
    ends[k] = end;
  }
}

// Rows at or past `active` come back as they went in, with the worst score. The whole grid calls this.
__device__ __forceinline__ void pass_inactive(int active, const int32_t* children, int32_t* ideas, int64_t* scores) {
  const int64_t thread = int64_t(blockIdx.x) * RTGO_BLOCK + threadIdx.x;
  const int64_t threads = int64_t(gridDim.x) * RTGO_BLOCK;
  for (int64_t i = int64_t(active) * kJobs + thread; i < int64_t(AGENTS) * kJobs; i += threads) ideas[i] = children[i];
  for (int64_t agent = active + thread; agent < AGENTS; agent += threads) scores[agent] = kWorst;
}

}  // namespace rtgo::flowshop
