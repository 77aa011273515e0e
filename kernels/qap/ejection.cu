// Tabu search by ejections. The twin of rtgo_jax/qap/ejection.py, with the two shores of kernels/qap/ejection.h.
// A block has one agent at a time, and a thread has one facility and one location, or several.
#include "common/hashing.h"
#include "common/workspace.cuh"
#include "qap/team.cuh"

using namespace rtgo;
using namespace rtgo::qap;

namespace {

using Block = Team<RTGO_BLOCK>;

constexpr int kDepth = divide_up(kLength, 4);
constexpr int kNoMove = 0x7fff;
constexpr int kStepsBetweenClocks = 16;
enum Shore { kFacilities, kLocations };

class Walk {
 public:
  __device__ Walk(const Workspace& space, const int32_t* packed, const int32_t* linear, int size)
      : packed_(packed), linear_(linear), n_(size), factors_(space.array<int32_t, RTGO_FACTORS>()),
        partners_(space.array<int16_t[kLength], RTGO_PARTNERS>()),
        offers_(space.array<int16_t[kLength], RTGO_FIELDS>()), own_(offers_[2]),
        waits_(space.array<int16_t, RTGO_WAITS>()) {}

  // Leaves the best assignment of the walk in `best`.
  __device__ void improve(uint32_t key, const Settings& settings, int32_t* best) {
    begin(best, below(fork(key, 0), n_));
    int excess = -offers_[kFacilities][loose_];  // the placed facilities' cost, less that of the best assignment
    for (int step = 0; step < settings.own.steps; ++step) {
      if (step % kStepsBetweenClocks == 0 && Block::out_of_time(settings)) break;
      const int chosen = choose();
      const int wait = min(1 + below(fork(key, step + 1), settings.own.tenure), n_ - 2);
      excess += move(chosen / kLength, chosen % kLength, wait);
      const int closing = offers_[kFacilities][loose_];
      if (excess + closing < 0) {
        excess = -closing;
        for_each([&](int i) { best[i] = partners_[kFacilities][i]; });
      }
    }
  }

 private:
  template <class Body>
  __device__ void for_each(Body body) const {
    for (int i = threadIdx.x; i < n_; i += RTGO_BLOCK) body(i);
  }
  __device__ const int32_t* words(int shore, int side) const {
    return packed_ + (shore * kSides + side) * kDepth * kLength;
  }
  __device__ int entry(int shore, int side, int i, int j) const {
    return reinterpret_cast<const int8_t*>(words(shore, side) + j / 4 * kLength + i)[j % 4];
  }
  // The terms between a facility at a location and another.
  __device__ int terms(int facility, int location, int other, int other_location) const {
    int sum = 0;
    for (int side = 0; side < kSides; ++side)
      sum += entry(kFacilities, side, facility, other) * entry(kLocations, side, location, other_location);
    return sum;
  }

  __device__ void begin(const int32_t* idea, int loose) {
    loose_ = loose;
    hole_ = idea[loose];
    for_each([&](int i) {
      partners_[kFacilities][i] = idea[i];
      partners_[kLocations][idea[i]] = i;
      waits_[i] = 0;
      int field = linear_[i * kLength + idea[i]];
      for (int k = 0; k < n_; ++k) field += k == loose ? 0 : terms(i, idea[i], k, idea[k]);
      own_[i] = field;
    });
    Block::sync();
    find_offers(kFacilities);
    find_offers(kLocations);
  }

  // The first of the best moves: a facility's number, or `kLength` more than a location's.
  __device__ int choose() const {
    int least = kNoMove << 16;
    for_each([&](int i) {
      if (waits_[i] || i == loose_) return;
      const int location = partners_[kFacilities][i];
      const int own = own_[i] >> 2;
      least = min(least, ((offers_[kFacilities][i] >> 2) - own) * 65536 + i);
      least = min(least, ((offers_[kLocations][location] >> 2) - own) * 65536 + kLength + location);
    });
    return Block::lowest(least) & 0xffff;
  }

  // Gives the change in the placed facilities' cost.
  __device__ int move(int shore, int mover, int wait) {
    const bool ejects = shore == kLocations;
    const int leaver = ejects ? partners_[kLocations][mover] : mover;
    const int left = partners_[kFacilities][leaver];
    const int placed = ejects ? loose_ : leaver, target = ejects ? left : hole_;
    const int field = offers_[shore][mover], change = field - own_[leaver];
    Block::sync();
    if (threadIdx.x == 0) {
      partners_[kFacilities][leaver] = hole_, partners_[kFacilities][loose_] = left;
      partners_[kLocations][hole_] = leaver, partners_[kLocations][left] = loose_;
    }
    loose_ = ejects ? leaver : loose_;
    hole_ = ejects ? hole_ : left;
    Block::sync();
    for_each([&](int i) {
      const auto growth = [&](int facility, int location) {
        return terms(facility, location, placed, target) - terms(facility, location, leaver, left);
      };
      own_[i] = i == placed ? field : own_[i] + growth(i, partners_[kFacilities][i]);
      waits_[i] = i == placed ? wait : max(waits_[i] - 1, 0);
      offers_[!shore][i] += ejects ? growth(i, hole_) : growth(loose_, i);
    });
    find_offers(shore);
    return change;
  }

  // The field of each on a shore with the other shore's loose one.
  __device__ void find_offers(int shore) {
    const int other = shore == kFacilities ? hole_ : loose_;
    int8_t* const bytes = reinterpret_cast<int8_t*>(factors_);
    for (int side = 0; side < kSides; ++side)
      for (int k = threadIdx.x; k < 4 * kDepth; k += RTGO_BLOCK)
        bytes[4 * side * kDepth + k] = k < n_ ? entry(!shore, side, other, partners_[shore][k]) : 0;
    Block::sync();
    for_each([&](int j) {
      int field = linear_[shore == kFacilities ? j * kLength + other : other * kLength + j];
#pragma unroll 8
      for (int k = 0; k < kSides * kDepth; ++k) field = __dp4a(words(shore, 0)[k * kLength + j], factors_[k], field);
      offers_[shore][j] = field;
    });
    Block::sync();
  }

  const int32_t *const packed_, *const linear_;
  const int n_;
  int32_t* const factors_;
  int16_t (*const partners_)[kLength];  // by shore; the loose facility and the hole count as partners
  int16_t (*const offers_)[kLength];    // by shore
  int16_t *const own_, *const waits_;   // by facility
  int loose_, hole_;
};

}  // namespace

RTGO_RESIDENT_KERNEL qap_ejection(const int64_t* numbers, const Traits* traits, const Settings* settings,
                                  const int32_t* packed, const int32_t* linear, const uint32_t* keys,
                                  const int32_t* children, int32_t* ideas, int64_t* scores, uint4* scratch) {
  if (!enter(numbers, traits, settings, packed, linear, keys, children, ideas, scores, scratch)) return;
  Walk walk(Workspace(scratch), packed, linear, traits->size);
  Block::serve(numbers, traits->size, settings->request.active, ideas, scores, [&](int agent, int32_t* idea) {
    if (traits->size > 1) walk.improve(fork(keys[agent], 1), *settings, idea);
  });
}
