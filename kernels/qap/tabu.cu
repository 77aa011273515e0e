// Robust tabu search on a GPU. The twin of rtgo_jax/qap/tabu.py.
//
// A block takes one agent. With H(i, l) for the terms of the cost that facility i would have at location l, and
// Q(i, j) for the distances between x[i] and x[j] both ways, facility i's half of the delta of a swap with j is
//
//   H(i, x[j]) - H(i, x[i]) + flow(i, j) * Q(i, j).
//
// Whole deltas would have to be computed anew for the two facilities that have moved, from all of both matrices.
// Halves need not: each follows from one old half in O(1), so a step reads only two rows of each matrix.
#include "common/hashing.h"
#include "common/workspace.cuh"
#include "qap/pairs.cuh"
#include "qap/team.cuh"

using namespace rtgo;
using namespace rtgo::qap;

namespace {

using Walkers = Team<RTGO_BLOCK>;
using Pairs = PAIRS;
constexpr Delta kNoMove = Delta(Word(-1) >> 1);
constexpr int kNever = 0x7FFFFFFF;  // a step
constexpr int kNoPair = 0x7FFFFFFF;
constexpr int kStepsBetweenPolls = 16;

struct Tables {
  Strip<Word> matrices[kSides][2][kPadded][kSpan];
  Strip<Word> linear[kPadded][kSpan];
};

// After a swap, i's half of the pair with j grows by u[i] * (v[j] - v[i]) for each side.
struct alignas(16) Vectors {
  Strip<Word> u[kSides][kSpan];
  Strip<Word> v[kSides][kSpan];
  Strip<int> x[kSpan];
};

// The first step at which each pair may swap.
struct alignas(16) Bans {
  Strip<int> until[kEdge][kTiles];
};

// The first step at which a facility may go to a location. Both copies are read along their rows.
struct alignas(16) Returns {
  int by_facility[kLength][kLength];
  int by_location[kLength][kLength];
};

struct Move {
  Delta delta;
  int pair;  // i << 16 | j, so that the first of equal moves has the lowest
};

template <class T>
__device__ __forceinline__ T& item(Strip<T>* strips, uint32_t k) {
  return reinterpret_cast<T*>(strips)[k];
}
template <class T>
__device__ __forceinline__ T item(const Strip<T>* strips, uint32_t k) {
  return reinterpret_cast<const T*>(strips)[k];
}

// The cube of a uniform number: mostly short, now and then up to `longest`.
__device__ int tenure(uint32_t bits, uint32_t longest) { return ((bits * bits >> 16) * bits >> 16) * longest >> 16; }

class TabuSearch {
 public:
  TabuSearch(const Tables& tables, const Settings& settings, int size, const Workspace& space)
      : tables_(tables), settings_(settings), size_(size), vectors_(*space.array<Vectors, RTGO_VECTORS>()),
        bans_(*space.array<Bans, RTGO_BANS>()), returns_(*space.array<Returns, RTGO_RETURNS>()),
        pairs_(*space.array<Pairs::Memory, RTGO_PAIRS>(), size) {}

  // Leaves the best assignment of the walk in `idea`.
  __device__ __forceinline__ void improve(uint32_t key, int32_t* idea) {
    if (settings_.own.steps == 0 || Walkers::out_of_time(settings_)) return;
    survey(idea);
    const int steps = settings_.own.steps;
    int64_t excess = 0;  // the present score less the best of the walk
#pragma unroll 1
    for (int step = 0; step < steps; ++step) {
      if (step % kStepsBetweenPolls == 0 && Walkers::out_of_time(settings_)) break;
      const Move move = elect(update_and_choose(step, Delta(-min(excess, int64_t(kNoMove)))));
      if (move.delta == kNoMove) break;
      excess = max(excess + move.delta, int64_t(0));
      swap(move.pair >> 16, move.pair & 0xFFFF, step, key, excess == 0 ? idea : nullptr);
    }
  }

 private:
  Word entry(int side, Matrix matrix, int row, int column) const {
    return item(tables_.matrices[side][matrix][0], row * kPadded + column);
  }
  Word linear(int facility, int location) const { return item(tables_.linear[0], facility * kPadded + location); }
  Word both_ways(int one, int other) const {
    return entry(0, kDistance, one, other) + entry(kSides - 1, kDistance, one, other);
  }
  int& location(int facility) { return item(vectors_.x, facility); }
  int& ban(int one, int other) {
    const Slot slot(one, other);
    return bans_.until[slot.row][slot.tile].at[slot.column];
  }
  bool is_pair(const Tile& tile, int a, int b) const {
    return tile.column * kEdge + b < size_ && (a < b || tile.row != tile.column);
  }

  // Calls work(k) for this thread's facilities below `end`.
  template <class Work>
  static __device__ __forceinline__ void for_facilities(int end, Work work) {
    if constexpr (kPadded <= RTGO_BLOCK) {
      if (threadIdx.x < end) work(int(threadIdx.x));
    } else {
#pragma unroll 1
      for (int k = threadIdx.x; k < end; k += RTGO_BLOCK) work(k);
    }
  }

  static Move& elected() {
    __shared__ Move move;
    return move;
  }
  static void open_election() {
    if (threadIdx.x == 0) elected() = {kNoMove, kNoPair};
  }

  // The first of the best of all threads' moves.
  static Move elect(Move own) {
    const Delta in_warp = warp::lowest(own.delta);
    if (threadIdx.x % 32 == 0) atomicMin(&elected().delta, in_warp);
    Walkers::sync();
    const Delta least = elected().delta;
    if (own.delta == least) atomicMin(&elected().pair, own.pair);
    Walkers::sync();
    return {least, elected().pair};
  }

  // With u = 0 the first pass adds nothing, so v is free to hold the shares H(k, x[k]).
  __device__ __forceinline__ void survey(const int32_t* idea) {
    for_facilities(kPadded, [&](int k) { location(k) = k < size_ ? idea[k] : k; });
    Walkers::sync();
    for_facilities(kPadded, [&](int k) {
      const int at = location(k);
      Word share = 0;
      for (int i = 0; i < size_; ++i) {
#pragma unroll
        for (int side = 0; side < kSides; ++side)
          share += entry(side, kFlow, i, k) * entry(side, kDistance, location(i), at);
      }
#pragma unroll
      for (int side = 0; side < kSides; ++side) {
        item(vectors_.u[side], k) = 0;
        item(vectors_.v[side], k) = kWeight * share + linear(k, at);
      }
    });
    open_election();
    uint4* const returns = reinterpret_cast<uint4*>(&returns_);
    for (int i = threadIdx.x; i < sizeof(Returns) / 16; i += RTGO_BLOCK) returns[i] = uint4{};
    Walkers::sync();
    pairs_.for_tiles([&](const Tile& tile, auto halves) { survey_tile(tile, halves); });
  }

  template <class Slots>
  __device__ __forceinline__ void survey_tile(const Tile& tile, Slots halves) {
    const Strip<int> x_i = vectors_.x[tile.row];
    const Strip<int> x_j = vectors_.x[tile.column];
    Halves sums[kEdge][kEdge] = {};
    // The clock only moves on, so if a thread leaves out the sums, the poll before the first step ends the walk.
    const int terms = out_of_time(settings_) ? 0 : size_;
#pragma unroll 1
    for (int k = 0; k < terms; ++k) {
      const int at = location(k);
#pragma unroll 1
      for (int side = 0; side < kSides; ++side) {
        const Strip<Word> flow_i = tables_.matrices[side][kFlow][k][tile.row];
        const Strip<Word> flow_j = tables_.matrices[side][kFlow][k][tile.column];
        for_slots([&](int a, int b) {
          sums[a][b].lower += flow_i.at[a] * entry(side, kDistance, at, x_j.at[b]);
          sums[a][b].upper += flow_j.at[b] * entry(side, kDistance, at, x_i.at[a]);
        });
      }
    }
    for_slots([&](int a, int b) {
      const int i = tile.row * kEdge + a;
      const int j = tile.column * kEdge + b;
      const Word distances = both_ways(x_i.at[a], x_j.at[b]);
      const Word i_there = kWeight * sums[a][b].lower + linear(i, x_j.at[b]);
      const Word j_there = kWeight * sums[a][b].upper + linear(j, x_i.at[a]);
      halves(a, b) = {
          i_there - item(vectors_.v[0], i) + entry(0, kFlow, i, j) * distances,
          j_there - item(vectors_.v[0], j) + entry(kSides - 1, kFlow, i, j) * distances,
      };
      bans_.until[a][tile.number].at[b] = is_pair(tile, a, b) ? 0 : kNever;
    });
  }

  template <class Work>
  static __device__ __forceinline__ void for_slots(Work work) {
#pragma unroll
    for (int a = 0; a < kEdge; ++a) {
#pragma unroll
      for (int b = 0; b < kEdge; ++b) work(a, b);
    }
  }

  // Brings this thread's pairs up to date, and gives the best allowed one. A delta below `record` lifts a ban.
  __device__ __forceinline__ Move update_and_choose(int step, Delta record) {
    Move best = {kNoMove, kNoPair};
    pairs_.for_tiles([&](const Tile& tile, auto halves) {
      Strip<Word> u_i[kSides], v_i[kSides], u_j[kSides], v_j[kSides];
#pragma unroll
      for (int side = 0; side < kSides; ++side) {
        u_i[side] = vectors_.u[side][tile.row];
        v_i[side] = vectors_.v[side][tile.row];
        u_j[side] = vectors_.u[side][tile.column];
        v_j[side] = vectors_.v[side][tile.column];
      }
      Move found = {kNoMove, 0};
#pragma unroll
      for (int a = 0; a < kEdge; ++a) {
        const Strip<int> until = bans_.until[a][tile.number];
#pragma unroll
        for (int b = 0; b < kEdge; ++b) {
          Halves pair = halves(a, b);
#pragma unroll
          for (int side = 0; side < kSides; ++side) {
            const Word farther = v_j[side].at[b] - v_i[side].at[a];
            pair.lower += u_i[side].at[a] * farther;
            pair.upper -= u_j[side].at[b] * farther;
          }
          halves(a, b) = pair;
          const Delta delta = Delta(pair.lower + pair.upper);
          const Delta lifted_below = is_pair(tile, a, b) ? record : ~kNoMove;
          const bool allowed = (until.at[b] <= step) | (delta < lifted_below);
          if (allowed & (delta != 0) & (delta < found.delta)) found = {delta, a << 16 | b};
        }
      }
      found.pair += (tile.row << 16 | tile.column) * kEdge;
      if (found.delta < best.delta || (found.delta == best.delta && found.pair < best.pair)) best = found;
    });
    return best;
  }

  // Swaps r < s, and corrects their pairs so that the next pass may treat them like all others.
  // The new assignment is also written to `best`, unless that is null.
  __device__ __forceinline__ void swap(int r, int s, int step, uint32_t key, int32_t* best) {
    const int x_r = location(s);
    const int x_s = location(r);
    pairs_.open(r, s);
    Walkers::sync();
    open_election();
    for_facilities(size_, [&](int k) {
      const int x_k = k == r ? x_r : k == s ? x_s : location(k);

      // All reads of global memory come first, so that the step waits for them only once.
      Word flow_r[kSides], flow_s[kSides], distance_r[kSides], distance_s[kSides];
#pragma unroll
      for (int side = 0; side < kSides; ++side) {
        flow_r[side] = entry(side, kFlow, r, k);
        flow_s[side] = entry(side, kFlow, s, k);
        distance_r[side] = entry(side, kDistance, x_r, x_k);
        distance_s[side] = entry(side, kDistance, x_s, x_k);
      }
      const Word q = both_ways(x_r, x_s);
      const Word own_r = entry(0, kFlow, r, s) * q;
      const Word own_s = entry(kSides - 1, kFlow, r, s) * q;
      const bool moved = k == r || k == s;
      const int until_r = moved ? 0 : min(returns_.by_facility[r][x_k], returns_.by_location[x_r][k]);
      const int until_s = moved ? 0 : min(returns_.by_facility[s][x_k], returns_.by_location[x_s][k]);

      location(k) = x_k;
      if (best) best[k] = x_k;
#pragma unroll
      for (int side = 0; side < kSides; ++side) {
        item(vectors_.u[side], k) = kWeight * (flow_r[side] - flow_s[side]);
        item(vectors_.v[side], k) = distance_r[side] - distance_s[side];
      }

      // What the move has added to the shares of r and of s, but for the part that the next pass adds.
      const Halves swapped = pairs_.swapped(r, s);
      const Word rise_r = swapped.lower - own_r;
      const Word rise_s = swapped.upper - own_s;
      if (k == r) {
        pairs_.line(1, s, r) = {own_r - rise_r, own_s - rise_s};
        const uint32_t draw = fork(key, step);
        ban(r, s) = min(forbid(r, x_s, step, draw & 0xFFFF), forbid(s, x_r, step, draw >> 16));
      } else if (k != s) {
        // Here the lower half is that of r or s, and the upper one that of k.
        const Halves with_r = flipped(k < r, pairs_.line(0, r, k));
        const Halves with_s = flipped(k < s, pairs_.line(1, s, k));
        const Word q_r = distance_r[0] + distance_r[kSides - 1];
        const Word q_s = distance_s[0] + distance_s[kSides - 1];
        const Word inflow = flow_r[kSides - 1] - flow_s[kSides - 1];
        const Halves now_r = {with_r.lower + flow_r[0] * (q_r - q_s) - rise_r, with_s.upper + inflow * q_r};
        const Halves now_s = {with_s.lower + flow_s[0] * (q_s - q_r) - rise_s, with_r.upper - inflow * q_s};
        pairs_.line(0, r, k) = flipped(k < r, now_r);
        pairs_.line(1, s, k) = flipped(k < s, now_s);
        ban(r, k) = until_r;
        ban(s, k) = until_s;
      }
    });
    Walkers::sync();
    pairs_.close(r, s);
  }

  static Halves flipped(bool flip, Halves halves) {
    return {flip ? halves.upper : halves.lower, flip ? halves.lower : halves.upper};
  }

  // Bars a facility from the location that it has left, and returns the step at which that ends.
  int forbid(int facility, int left, int step, uint32_t bits) {
    const int until = step + 2 + tenure(bits, settings_.own.tenure);
    returns_.by_facility[facility][left] = until;
    returns_.by_location[left][facility] = until;
    return until;
  }

  const Tables& tables_;
  const Settings& settings_;
  const int size_;
  Vectors& vectors_;
  Bans& bans_;
  Returns& returns_;
  Pairs pairs_;
};

}  // namespace

// The ideas begin as the children, in the same memory.
RTGO_RESIDENT_KERNEL qap_tabu(const int64_t* numbers, const Traits* traits, const Settings* settings,
                              const Tables* tables, const uint32_t* keys, const int32_t* children, int32_t* ideas,
                              int64_t* scores, uint4* scratch) {
  if (!enter(numbers, traits, settings, tables, keys, children, ideas, scores, scratch)) return;
  TabuSearch search(*tables, *settings, traits->size, Workspace(scratch));
  Walkers::serve(numbers, traits->size, settings->request.active, ideas, scores,
                 [&](int agent, int32_t* idea) { search.improve(fork(keys[agent], 1), idea); });
}
