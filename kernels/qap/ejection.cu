// Tabu search by ejections. The twin of rtgo_jax/qap/ejection.py, with the two shores of kernels/qap/ejection.h.
// A block has one agent at a time. A thread has a few facilities, and the locations with the same numbers.
#include "common/hashing.h"
#include "common/workspace.cuh"
#include "qap/rounded.cuh"
#include "qap/team.cuh"

using namespace rtgo;
using namespace rtgo::qap;

namespace {

using Block = Team<RTGO_BLOCK>;

constexpr int kOwn = kItems / RTGO_BLOCK;
constexpr int kNoMove = 0x7fff;
constexpr int kNever = 0x7fffffff;  // a step
constexpr int kStepsBetweenClocks = 16;
constexpr int kUnrolled = kOwn * kSides * kChunks <= 64 ? kSides * kChunks : 2;

struct Fields {
  int16_t partners[2][kItems];  // by shore; the loose facility and the hole count as partners
  int16_t offers[2][kItems];    // by shore: each one's field with the other shore's loose one
  int16_t own[kItems];          // by facility
};

// One column of a shore's matrices.
struct Column {
  const int8_t* entries;
  __device__ int operator()(int side, int row) const { return entries[side * kLength * kItems + row]; }
};

class Walk {
 public:
  __device__ Walk(const Workspace& space, const Rounded& numbers, const Traits& traits)
      : numbers_(numbers), n_(traits.size), is_symmetric_(traits.symmetric),
        factors_(space.array<Chunk, RTGO_FACTORS>()), fields_(*space.array<Fields, RTGO_FIELDS>()) {}

  // Leaves the best assignment of the walk in `best`.
  __device__ __forceinline__ void improve(uint32_t key, const Settings& settings, int32_t* best) {
    begin(best, below(fork(key, 0), n_));
    int excess = -fields_.offers[kFacilities][loose_];  // the placed facilities' cost, less the best assignment's
#pragma unroll 1
    for (int step = 0; step < settings.own.steps; ++step) {
      if (step % kStepsBetweenClocks == 0 && Block::out_of_time(settings)) break;
      const int chosen = choose(step);
      const int until = step + 1 + min(1 + below(fork(key, step + 1), settings.own.tenure), n_ - 2);
      excess += chosen < kLength ? move<kFacilities>(chosen, until) : move<kLocations>(chosen - kLength, until);
      const int closing = fields_.offers[kFacilities][loose_];
      if (excess + closing >= 0) continue;
      excess = -closing;
      for_own([&](int k, int i) {
        if (i < n_) best[i] = locations_[k];
      });
    }
  }

 private:
  // Calls body(k, i) for this thread's k-th facility or location, which is i.
  template <class Body>
  static __device__ __forceinline__ void for_own(Body body) {
#pragma unroll
    for (int k = 0; k < kOwn; ++k) body(k, k * RTGO_BLOCK + int(threadIdx.x));
  }
  __device__ Column column(int shore, int number) const { return {numbers_.columns[shore][0][number]}; }

  __device__ __forceinline__ void begin(const int32_t* idea, int loose) {
    loose_ = loose;
    hole_ = idea[loose];
    for_own([&](int k, int i) {
      fields_.partners[kFacilities][i] = locations_[k] = i < n_ ? idea[i] : i;
      fields_.partners[kLocations][locations_[k]] = i;
      until_[k] = i < n_ ? 0 : kNever;
      own_[k] = i < n_ ? numbers_.linear[kFacilities][locations_[k]][i] : 0;
    });
#pragma unroll 1
    for (int other = 0; other < n_; ++other) {
      if (other == loose) continue;
      const Column flows = column(kFacilities, other), distances = column(kLocations, idea[other]);
      for_own([&](int k, int i) {
        for (int side = 0; side < kSides; ++side) own_[k] += flows(side, i) * distances(side, locations_[k]);
      });
    }
    for_own([&](int k, int i) {
      fields_.own[i] = own_[k];
      set_factors(i, column(kLocations, hole_), locations_[k]);
    });
    find_offers<kFacilities>();
    for_own([&](int k, int i) { set_factors(locations_[k], column(kFacilities, loose_), i); });
    find_offers<kLocations>();
  }

  // The first of the best moves: a facility's number, or `kLength` more than a location's.
  __device__ __forceinline__ int choose(int step) const {
    int least = kNoMove << 16;
    for_own([&](int k, int i) {
      const int own = int16_t(own_[k]) >> 2;
      const int moving = ((fields_.offers[kFacilities][i] >> 2) - own) * 65536 + i;
      const int ejected = ((fields_.offers[kLocations][locations_[k]] >> 2) - own) * 65536 + kLength + locations_[k];
      if ((until_[k] <= step) & (i != loose_)) least = min(least, min(moving, ejected));
    });
    return Block::lowest(least) & 0xffff;
  }

  // Gives the change in the placed facilities' cost.
  template <int kShore>
  __device__ __forceinline__ int move(int mover, int until) {
    constexpr bool kEjects = kShore == kLocations;
    const int loose = loose_, hole = hole_;
    const int leaver = kEjects ? fields_.partners[kLocations][mover] : mover;
    const int left = kEjects ? mover : fields_.partners[kFacilities][mover];
    const int placed = kEjects ? loose : leaver, target = kEjects ? left : hole;
    const int field = fields_.offers[kShore][mover], change = field - fields_.own[leaver];
    Block::sync();
    if (threadIdx.x == 0) {
      fields_.partners[kFacilities][leaver] = hole, fields_.partners[kFacilities][loose] = left;
      fields_.partners[kLocations][hole] = leaver, fields_.partners[kLocations][left] = loose;
    }
    loose_ = kEjects ? leaver : loose;
    hole_ = kEjects ? hole : left;

    // Either two facilities share one location, or one facility has two. So each term's growth is one product.
    const Column common = kEjects ? column(kLocations, left) : column(kFacilities, leaver);
    const Column come = kEjects ? column(kFacilities, placed) : column(kLocations, target);
    const Column gone = kEjects ? column(kFacilities, leaver) : column(kLocations, left);
    int with_unmoved[kSides];
    for (int side = 0; side < kSides; ++side) with_unmoved[side] = common(side, kEjects ? hole : loose);
    for_own([&](int k, int i) {
      locations_[k] = i == leaver ? hole : i == loose ? left : locations_[k];
      const int here = kEjects ? i : locations_[k], there = kEjects ? locations_[k] : i;
      int offer = fields_.offers[!kShore][here];
      for (int side = 0; side < kSides; ++side) {
        const int growth = come(side, here) - gone(side, here);
        own_[k] += growth * common(side, there);
        offer += growth * with_unmoved[side];
      }
      if (i == placed) own_[k] = field, until_[k] = until;
      set_factors(there, gone, here);
      fields_.offers[!kShore][here] = offer;
      fields_.own[i] = own_[k];
    });
    find_offers<kShore>();
    return change;
  }

  // From the row of the other shore's loose one. Its transpose is on the other side, unless that side is empty.
  __device__ __forceinline__ void set_factors(int place, Column of_loose, int partner) const {
    if (kItems > 16 * kChunks && place >= 16 * kChunks) return;
    for (int side = 0; side < kSides; ++side) {
      const int8_t factor = of_loose(is_symmetric_ ? side : kSides - 1 - side, partner);
      reinterpret_cast<int8_t*>(factors_ + side * kChunks)[place] = factor;
    }
  }

  template <int kShore>
  __device__ __forceinline__ void find_offers() {
    const int16_t* const linear = numbers_.linear[kShore][kShore == kFacilities ? hole_ : loose_];
    int offers[kOwn];
    for_own([&](int k, int j) { offers[k] = linear[j]; });
    Block::sync();
#pragma unroll kUnrolled
    for (int chunk = 0; chunk < kSides * kChunks; ++chunk) {
      const Chunk factors = factors_[chunk];
      const Chunk* const rows = numbers_.rows[kShore][chunk] + threadIdx.x;
      for_own([&](int k, int) {
        const Chunk entries = rows[k * RTGO_BLOCK];
        for (int word = 0; word < 4; ++word) offers[k] = __dp4a(entries.words[word], factors.words[word], offers[k]);
      });
    }
    for_own([&](int k, int j) { fields_.offers[kShore][j] = offers[k]; });
    Block::sync();
  }

  const Rounded& numbers_;
  const int n_;
  const bool is_symmetric_;
  Chunk* const factors_;  // [side, chunk]
  Fields& fields_;
  int locations_[kOwn], own_[kOwn], until_[kOwn];  // of this thread's facilities; `until` is the first free step
  int loose_, hole_;
};

}  // namespace

RTGO_RESIDENT_KERNEL qap_ejection(const int64_t* numbers, const Traits* traits, const Settings* settings,
                                  const Rounded* tables, const uint32_t* keys, const int32_t* children,
                                  int32_t* ideas, int64_t* scores, uint4* scratch) {
  if (!enter(numbers, traits, settings, tables, keys, children, ideas, scores, scratch)) return;
  const Settings own_settings = *settings;
  Walk walk(Workspace(scratch), *tables, *traits);
  Block::serve(numbers, traits->size, own_settings.request.active, ideas, scores, [&](int agent, int32_t* idea) {
    if (traits->size > 1) walk.improve(fork(keys[agent], 1), own_settings, idea);
  });
}
