// Algorithm 3, run twice, on a GPU. The twin of rtgo_jax/qap/exchange.py.
//
// A team of threads takes one agent, and each thread a few facilities. An agent keeps no matrix of its own. With
// H(i, l) for the terms of the cost that facility i would have at location l, a swap of r and s changes the cost by
//
//   H(r, x[s]) + H(s, x[r]) - H(r, x[r]) - H(s, x[s]) + the pair's own term.
//
// For one r, the first term is a product of the distances with a vector, and the second one of the flows. After a
// swap only the second is computed anew: the others are brought up to date in O(n).
#include "common/hashing.h"
#include "common/workspace.cuh"
#include "qap/packed.cuh"
#include "qap/team.cuh"

using namespace rtgo;
using namespace rtgo::qap;

namespace {

using Searchers = Team<TEAM>;
constexpr int kEach = divide_up(kLength, TEAM);  // facilities of a thread
constexpr int kNoTurn = 0x7FFFFFFF;

// What the threads of a team tell each other.
template <class Entry>
struct Board {
  uint4 flows[kSides][Packed<Entry>::kDepth];      // of r, by location
  uint4 distances[kSides][Packed<Entry>::kDepth];  // from x[r], by facility
  Word there[kLength];                             // H(r, l), or hashes while an order is drawn
  uint16_t x[kLength];
  uint16_t rows[kLength];  // the sweep's order of r
};

struct Problem {
  int size;
  bool has_linear;
  const int64_t* linear;
  const Word* arrivals;  // its transpose
  Word least_flow;
  Word least_distance;
};

template <class Entry>
class ExchangeSearch {
 public:
  ExchangeSearch(const Problem& problem, const Packed<Entry>& packed, Board<Entry>& board)
      : problem_(problem), packed_(packed), board_(board) {
    // A vector's last chunk may reach past the last facility.
    if (Searchers::member() < kSides) {
      board_.flows[Searchers::member()][Packed<Entry>::kDepth - 1] = uint4{};
      board_.distances[Searchers::member()][Packed<Entry>::kDepth - 1] = uint4{};
    }
  }

  __device__ __forceinline__ void improve(const Settings& settings, uint32_t key, int32_t* idea) {
    if (Searchers::out_of_time(settings)) return;
    survey(idea);
#pragma unroll 1
    for (int sweep = 0; sweep < 2; ++sweep) {
      draw_orders(fork(key, 2 * sweep), fork(key, 2 * sweep + 1));
#pragma unroll 1
      for (int row = 0; row < problem_.size && !Searchers::out_of_time(settings); ++row) visit(board_.rows[row]);
    }
    for_each([&](int c, int k) { idea[k] = location_[c]; });
  }

 private:
  static int facility(int c) { return Searchers::member() + c * TEAM; }
  static bool owns(int c) { return (c + 1) * TEAM <= kLength || facility(c) < kLength; }

  // Calls work(c, k) for the c-th facility k of this thread.
  template <class Work>
  __device__ __forceinline__ void for_each(Work work) {
#pragma unroll
    for (int c = 0; c < kEach; ++c)
      if (owns(c)) work(c, facility(c));
  }

  Word flow(int side, int i, int c) const { return packed_.entry(side, kFlow, i, Searchers::member(), c * TEAM); }
  static Entry* entries(uint4* chunks) { return reinterpret_cast<Entry*>(chunks); }

  __device__ __forceinline__ void survey(const int32_t* idea) {
    for_each([&](int c, int k) {
      location_[c] = idea[k];
      board_.x[k] = location_[c];
      share_[c] = 0;
    });
    Searchers::sync();
#pragma unroll 2
    for (int i = 0; i < kLength; ++i) {
      const int at = board_.x[i];
      for_each([&](int c, int) {
#pragma unroll
        for (int side = 0; side < kSides; ++side)
          share_[c] += flow(side, i, c) * packed_.entry(side, kDistance, at, location_[c]);
      });
    }
    for_each([&](int c, int k) {
      share_[c] *= kWeight;
      if (problem_.has_linear) share_[c] += Word(problem_.linear[k * kLength + location_[c]]);
    });
  }

  // The places of this thread's facilities in a random order: the number of smaller hashes.
  __device__ __forceinline__ void rank(uint32_t key, int (&ranks)[kEach]) {
    uint32_t hashes[kEach];
#pragma unroll
    for (int c = 0; c < kEach; ++c) {
      hashes[c] = fork(key, facility(c));
      ranks[c] = 0;
    }
    Searchers::sync();
    for_each([&](int c, int k) { board_.there[k] = hashes[c]; });
    Searchers::sync();
    for (int i = 0; i < problem_.size; ++i) {
      const uint32_t other = uint32_t(board_.there[i]);
#pragma unroll
      for (int c = 0; c < kEach; ++c) ranks[c] += other < hashes[c];
    }
  }

  __device__ __forceinline__ void draw_orders(uint32_t row_key, uint32_t column_key) {
    int ranks[kEach];
    rank(row_key, ranks);
    for_each([&](int c, int k) {
      if (k < problem_.size) board_.rows[ranks[c]] = k;
    });
    rank(column_key, ranks);
    for_each([&](int c, int k) { turn_[c] = k < problem_.size ? ranks[c] << 16 | k : -1; });
  }

  // Makes the improving swaps of facility r in turn.
  __device__ __forceinline__ void visit(int r) {
    int at = board_.x[r];
    for_each([&](int c, int k) {
#pragma unroll
      for (int side = 0; side < kSides; ++side) {
        entries(board_.flows[side])[location_[c]] = Entry(flow(side, r, c));
        entries(board_.distances[side])[k] = Entry(packed_.entry(side, kDistance, at, location_[c]));
      }
    });
    Searchers::sync();
    find_there(r);
    Searchers::sync();
    for (int passed = -1;;) {
      find_here(at);
      passed = next_improving(r, at, passed);
      if (passed == kNoTurn) break;
      at = swap(r, at, passed & 0xFFFF);
    }
    // In a block, the barrier of the last reduction has done this.
    if constexpr (Searchers::kWarps == 1) Searchers::sync();
  }

  // Here a thread's numbers stand for locations, so that neighbours read neighbouring rows.
  __device__ __forceinline__ void find_there(int r) {
    Word there[kEach] = {};
    packed_.template multiply<TEAM>(kDistance, Searchers::member(), board_.flows, there);
    if (problem_.has_linear) for_each([&](int c, int l) { there[c] += Word(problem_.linear[r * kLength + l]); });
    for_each([&](int c, int l) { board_.there[l] = there[c]; });
  }

  __device__ __forceinline__ void find_here(int at) {
    packed_.template multiply<TEAM>(kFlow, Searchers::member(), board_.distances, here_);
    if (problem_.has_linear) for_each([&](int c, int k) { here_[c] += problem_.arrivals[at * kLength + k]; });
  }

  // The first turn after `passed` whose swap improves.
  __device__ __forceinline__ int next_improving(int r, int at, int passed) {
    const Word own_share = board_.there[at];
    int first = kNoTurn;
    for_each([&](int c, int k) {
      Word flows = 2 * problem_.least_flow;
      Word distances = 2 * problem_.least_distance;
#pragma unroll
      for (int side = 0; side < kSides; ++side) {
        flows += kWeight * flow(side, r, c);
        distances += kWeight * Word(entries(board_.distances[side])[k]);
      }
      const Delta delta = Delta(board_.there[location_[c]] + here_[c] - own_share - share_[c] + flows * distances);
      if (delta < 0 && turn_[c] > passed) first = min(first, turn_[c]);
    });
    return Searchers::lowest(first);
  }

  // Moves r from the location `from` to that of s, and returns it. Each H(i, x[j]) grows by u[i] * v[j] for each
  // side, where u is the difference of the two facilities' flows, and v that of their new distances.
  __device__ __forceinline__ int swap(int r, int from, int s) {
    const int to = board_.x[s];
    Word u_of_r[kSides];
#pragma unroll
    for (int side = 0; side < kSides; ++side) u_of_r[side] = -problem_.least_flow - packed_.entry(side, kFlow, s, r);
    Searchers::sync();
    for_each([&](int c, int k) {
      location_[c] = k == r ? to : k == s ? from : location_[c];
      board_.x[k] = location_[c];
      Word there = board_.there[location_[c]];
      Word share = k == r ? there : k == s ? here_[c] : share_[c];
#pragma unroll
      for (int side = 0; side < kSides; ++side) {
        const Word distance = packed_.entry(side, kDistance, to, location_[c]);
        const Word u = flow(side, r, c) - flow(side, s, c);
        const Word v = kWeight * (distance - packed_.entry(side, kDistance, from, location_[c]));
        entries(board_.distances[side])[k] = Entry(distance);
        share += u * v;
        there += u_of_r[side] * v;
      }
      share_[c] = share;
      board_.there[location_[c]] = there;
    });
    Searchers::sync();
    return to;
  }

  const Problem problem_;
  const Packed<Entry>& packed_;
  Board<Entry>& board_;

  // For each facility k of this thread:
  int location_[kEach] = {};
  int turn_[kEach] = {};    // its place in the order of the columns in the upper 16 bits, and k in the lower
  Word share_[kEach] = {};  // H(k, x[k])
  Word here_[kEach] = {};   // H(k, x[r])
};

}  // namespace

// The ideas begin as the children, in the same memory.
RTGO_RESIDENT_KERNEL qap_exchange(const int64_t* numbers, const Traits* traits, const Settings* settings,
                                  const Packing* packing, const uint4* chunks, const Word* arrivals,
                                  const uint32_t* keys, const int32_t* children, int32_t* ideas, int64_t* scores,
                                  uint4* scratch) {
  if (!enter(numbers, traits, settings, packing, chunks, arrivals, keys, children, ideas, scores, scratch)) return;
  const Settings asked = *settings;
  const int64_t* const linear = numbers + kLinear * kLength * kLength;
  const Problem problem = {
      traits->size, traits->has_linear != 0, linear, arrivals, Word(packing->least[0]), Word(packing->least[1]),
  };
  const auto serve = [&](const auto& packed, auto* boards) {
    __syncthreads();  // the matrices may have been copied
    ExchangeSearch search(problem, packed, boards[Searchers::in_block()]);
    Searchers::serve(numbers, problem.size, asked.request.active, ideas, scores,
                     [&](int agent, int32_t* idea) { search.improve(asked, fork(keys[agent], 1), idea); });
  };
  const Workspace space(scratch);
  if (packing->narrow)
    serve(space.table<NARROW_MATRICES>(*reinterpret_cast<const Packed<Narrow>*>(chunks)),
          space.array<Board<Narrow>, NARROW_BOARDS>());
  else
    serve(space.table<BROAD_MATRICES>(*reinterpret_cast<const Packed<Broad>*>(chunks)),
          space.array<Board<Broad>, BROAD_BOARDS>());
}
