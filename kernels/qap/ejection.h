// Tabu search by ejections. The twin of rtgo_jax/qap/ejection.py.
//
// Facilities and locations are two shores that play the same part, so one piece of code makes both kinds of move.
// Each shore keeps its numbers in its own order.
//
// Whoever comes loose needs its fields with the whole other shore, which are the product of a matrix and a vector of
// bytes. A walk keeps coming back, so each one's last product is kept, and only the vector's changes are multiplied.
#pragma once

#include <cassert>
#include <memory>
#include <numeric>

#include "common/array.h"
#include "common/bytes.h"
#include "common/call.h"
#include "common/hashing.h"
#include "qap/objective.h"
#include "qap/rounding.h"

namespace rtgo::qap {

struct EjectionSettings {
  RTGO_SETTINGS(steps, tenure);
};

// A field is the cost of a facility's terms at a location, with all the pairs that are placed.
class EjectionWalk {
 public:
  virtual ~EjectionWalk() = default;
  // Leaves the best assignment of the walk in `idea`.
  virtual void improve(uint32_t key, const Run& run, int32_t* idea) = 0;
};

// `Width` is the padded size, or 0 for any size. A step is so short that known addresses save two fifths of it.
template <int Width, int Sides>
class SizedWalk final : public EjectionWalk {
  using V = Lanes<int16_t>;
  using Unsigned = Lanes<uint16_t>;
  using Bytes = Lanes<int8_t>;
  using Keys = Lanes<int32_t>;  // a gain above its move's number
  using Rounded = Rounding<Alone>;
  static constexpr int kStep = kLanes<V>;
  static constexpr int kBlock = 8;  // vectors, which share each broadcast
  static constexpr int16_t kNoMove = std::numeric_limits<int16_t>::max();
  static constexpr int16_t kForever = -1;
  static constexpr int kOffset = Rounded::kLargestEntry + 1;  // makes an entry unsigned
  static constexpr int kRowBytes = round_up(Width, kWidest);
  static constexpr size_t kWordBytes = 128;            // of `changes_`, for each word of `changed_`
  static constexpr unsigned kFirstLocation = 1 << 14;  // the number of its move

 public:
  SizedWalk(int n, Stop stop) : stop_(stop), n_(n), shores_{Shore(*this, 0), Shore(*this, 1)} {}

  void improve(uint32_t key, const Run& run, int32_t* best) override {
    if (n_ < 2) return;
    use(run);
    const auto [steps, tenure] = run.own<EjectionSettings>();
    Shore& facilities = shores_[0];
    int chosen = begin(best, below(fork(key, 0), n_));
    int excess = -offers(facilities, shores_[1].loose)[facilities.loose];  // the placed pairs' cost less the best
    for (int step = 0; step < steps && !stop_; ++step) {
      const int mover = chosen % kFirstLocation;
      Shore &near = shores_[chosen / kFirstLocation], &far = shores_[1 - chosen / kFirstLocation];
      excess += offers(near, far.loose)[mover] - near.own[mover];
      chosen = move(near, far, mover, std::min(1 + below(fork(key, step + 1), tenure), n_ - 2));
      const int closing = offers(far, near.loose)[far.loose];
      assert(closing == offers(near, far.loose)[near.loose]);
      if (excess + closing < 0) {
        excess = -closing;
        for (int i = 0; i < n_; ++i) best[i] = facilities.partners[i];
      }
    }
  }

 private:
  // The facilities, or the locations. Here j is one of this shore, and z one of the other.
  struct Shore {
    Shore(const SizedWalk& walk, int plane)
        : numbers(walk.stride()), own(walk.stride()), waits(walk.stride()), partners(walk.n_),
          rows(walk.row(walk.n_, 0)), seen(walk.row(walk.n_, 0)), pairs(walk.row(1, 0) / 2 * walk.stride()),
          fields(size_t(walk.n_) * walk.stride()) {
      std::iota(&numbers[0], &numbers[0] + walk.stride(), plane * kFirstLocation);
    }

    int loose = 0;
    Array<int16_t, Width> numbers;  // [j] of the move in which j takes the other shore's loose one
    Array<int16_t, Width> own;      // [j] the field of j with its partner
    Array<int16_t, Width> waits;    // [j] the steps until j may leave its partner
    ByteOrder<Width> partners;      // the two loose ones count as partners
    Array<int8_t, Width * Sides * kRowBytes> rows;  // [j][side][k] of this shore's matrix
    Array<int8_t, Width * Sides * kRowBytes> seen;  // [z][side][j] z's entry with j's partner, when z was last loose
    Array<int16_t, Width * Sides * kRowBytes / 2> pairs;  // [side][k][j] entries (j, 2k), (j, 2k + 1) plus `kOffset`
    Array<int16_t, Width * Width> fields;                 // [z][j] the field of j with z, when z was last loose
  };

  size_t stride() const { return Width ? Width : round_up(n_, kStep); }
  size_t row_bytes() const { return Width ? kRowBytes : round_up(n_, kWidest); }
  size_t row(size_t i, int side) const { return (i * Sides + side) * row_bytes(); }
  int16_t* offers(Shore& shore, size_t z) const { return &shore.fields[z * stride()]; }

  void use(const Run& run) {
    if (run.numbers == problem_) return;
    problem_ = run.numbers;
    const Rounded rounded(run.numbers, run.rows, n_, run.traits<Traits>().symmetric);
    for (int plane = 0; plane < 2; ++plane) {
      Shore &shore = shores_[plane], &other = shores_[!plane];
      std::fill_n(&shore.seen[0], row(n_, 0), 0);
      for (int i = 0; i < n_; ++i) {
        int sum = 0;
        for (int side = 0; side < Sides; ++side) {
          int8_t* const entries = &shore.rows[row(i, side)];
          for (int j = 0; j < n_; ++j) sum += entries[j] = rounded.entry(plane, side, i, j);
          for (int k = 0; k < n_; k += 2) {
            const uint8_t both[2] = {uint8_t(entries[k] + kOffset), uint8_t(entries[k + 1] + kOffset)};
            std::memcpy(&shore.pairs[(row(0, side) + k) / 2 * stride() + i], both, sizeof both);
          }
        }
        // The first product will add `kOffset` times the row's sum. Later ones add none, as that sum stays.
        for (int j = 0; j < n_; ++j)
          offers(other, i)[j] = (plane ? rounded.linear(j, i) : rounded.linear(i, j)) - kOffset * sum;
      }
    }
  }

  // Gives the first move.
  int begin(const int32_t* idea, int loose) {
    Shore &facilities = shores_[0], &locations = shores_[1];
    for (int i = 0; i < n_; ++i) facilities.partners.set(i, idea[i]), locations.partners.set(idea[i], i);
    facilities.loose = loose;
    locations.loose = idea[loose];
    for (int i = 0; i < n_ && !stop_; ++i) {
      int field = fields_with(facilities, locations, idea[i])[i];
      for (int side = 0; side < Sides; ++side)
        field -= facilities.rows[row(i, side) + loose] * locations.rows[row(idea[i], side) + idea[loose]];
      facilities.own[i] = locations.own[idea[i]] = field;
    }
    for (Shore& shore : shores_)
      for (int i = 0; i < int(stride()); ++i) shore.waits[i] = i < n_ && i != shore.loose ? 0 : kForever;
    const Keys least = best_moves(facilities, fields_with(facilities, locations, locations.loose));
    return move_of(min(least, best_moves(locations, fields_with(locations, facilities, loose))));
  }
  __attribute__((noinline)) const int16_t* fields_with(Shore& near, const Shore& far, int z) {
    note_changes(near, far, z);
    add_changes(near, offers(near, z));
    return offers(near, z);
  }

  // The mover leaves its partner for the far shore's loose one, and stays for `wait` steps. Gives the next move.
  int move(Shore& near, Shore& far, int mover, int wait) {
    const int loose = near.loose, taken = far.loose, left = near.partners[mover];
    near.partners.exchange(mover, left, loose, taken);
    far.partners.exchange(taken, loose, left, mover);
    far.loose = left;
    near.own[mover] = far.own[taken] = offers(near, taken)[mover];  // the growth below is zero for these two
    far.waits[left] = kForever;
    near.waits[mover] = far.waits[taken] = wait;
    note_changes(near, far, left);

    int16_t* const far_offers = offers(far, loose);
    for (int side = 0; side < Sides; ++side) {
      const int8_t* const of_mover = &near.rows[row(mover, side)];
      const int8_t *const of_taken = &far.rows[row(taken, side)], *const of_left = &far.rows[row(left, side)];
      const int8_t *const to_taken = &near.seen[row(taken, side)], *const to_left = &near.seen[row(left, side)];
      far.partners.read(&from_mover_[0], of_mover);
      const int16_t with_loose = of_mover[loose];
#pragma GCC unroll 8
      for (size_t j = 0, end = stride(); j < end; j += kStep) {
        const V near_change = widened(to_taken + j) - widened(to_left + j);
        const V far_change = widened(of_taken + j) - widened(of_left + j);
        store(&near.own[j], load<V>(&near.own[j]) + widened(of_mover + j) * near_change);
        store(&far.own[j], load<V>(&far.own[j]) + widened(&from_mover_[j]) * far_change);
        store(far_offers + j, load<V>(far_offers + j) + with_loose * far_change);
      }
      far.seen[row(loose, side) + taken] = near.rows[row(loose, side) + mover];
      far.seen[row(loose, side) + left] = 0;
    }
    const Keys far_best = best_moves(far, far_offers);
    add_changes(near, offers(near, left));
    return move_of(min(far_best, best_moves(near, offers(near, left))));
  }

  // The waits count down as well.
  Keys best_moves(Shore& shore, const int16_t* offers) const {
    Keys least[2] = {splat<Keys>(kNoMove << 16), splat<Keys>(kNoMove << 16)};
#pragma GCC unroll 8
    for (size_t j = 0, end = stride(); j < end; j += kStep) {
      const V wait = load<V>(&shore.waits[j]);
      const V gain = wait == 0 ? (load<V>(offers + j) >> 2) - (load<V>(&shore.own[j]) >> 2) : kNoMove;
      store(&shore.waits[j], V(wait + (wait > 0)));
      for (int half = 0; half < 2; ++half)
        least[half] = min(least[half], pairs_of(half, Unsigned(load<V>(&shore.numbers[j])), Unsigned(gain)));
    }
    return min(least[0], least[1]);
  }
  static int move_of(Keys keys) { return lowest_lane(keys) & 0xffff; }

  // How z's entries with the near shore's partners have changed since z was last loose.
  void note_changes(Shore& near, const Shore& far, int z) {
    int8_t* const seen = &near.seen[row(z, 0)];
    for (int side = 0; side < Sides; ++side) near.partners.read(&changes_[row(0, side)], &far.rows[row(z, side)]);
    for (size_t first = 0; first < row(1, 0); first += kWordBytes) {
      uint64_t changed = 0;
#pragma GCC unroll 8
      for (size_t j = first, end = std::min(first + kWordBytes, row(1, 0)); j < end; j += kWidest) {
        const Bytes now = load<Bytes>(&changes_[j]), change = now - load<Bytes>(seen + j);
        store(seen + j, now);
        store(&changes_[j], change);
        changed |= uint64_t(lanes_up_to(splat<Unsigned>(1), Unsigned(change))) << (j - first) / 2;
      }
      changed_[first / kWordBytes] = changed;
    }
  }
  void add_changes(const Shore& near, int16_t* fields) const {
    if constexpr (Width > 0) return add_changes<Width / kStep>(&near.pairs[0], fields);
    for (size_t j = 0; j < stride(); j += kBlock * kStep)
      with_constant<kBlock>((stride() - j) / kStep,
                            [&](auto count) { add_changes<count>(&near.pairs[j], fields + j); });
  }
  template <int Count>
  void add_changes(const int16_t* pairs, int16_t* fields) const {
    V sums[Count];
#pragma GCC unroll 8
    for (int c = 0; c < Count; ++c) sums[c] = load<V>(fields + c * kStep);
    for (size_t first = 0; first < row(1, 0); first += kWordBytes)
      for (uint64_t changed = changed_[first / kWordBytes]; changed; changed &= changed - 1) {
        const size_t k = first / 2 + unsigned(__builtin_ctzll(changed));
        int16_t both;
        std::memcpy(&both, &changes_[2 * k], sizeof both);
#pragma GCC unroll 8
        for (int c = 0; c < Count; ++c)
          sums[c] += byte_products(load<V>(pairs + k * stride() + c * kStep), splat<V>(both));
      }
#pragma GCC unroll 8
    for (int c = 0; c < Count; ++c) store(fields + c * kStep, sums[c]);
  }

  const Stop stop_;
  const int n_;
  const int64_t* problem_ = nullptr;
  Array<int8_t, kRowBytes> from_mover_{row_bytes()};
  Array<int8_t, Sides * kRowBytes> changes_{row(1, 0)};
  Array<uint64_t, Width ? Sides : 0> changed_{row(1, 0) / kWordBytes + 1};  // a bit for each two changes, if not zero
  Shore shores_[2];
};

template <int Sides>
std::unique_ptr<EjectionWalk> sized_walk(int n, Stop stop) {
  constexpr int kStep = kLanes<Lanes<int16_t>>, kWidestKnown = 128;
  std::unique_ptr<EjectionWalk> walk;
  if constexpr (kWidest > 16) {
    if (n <= kWidestKnown)
      with_constant<kWidestKnown / kStep>(round_up(n, kStep) / kStep, [&](auto count) {
        walk = std::make_unique<SizedWalk<count * kStep, Sides>>(n, stop);
      });
  }
  if (!walk) walk = std::make_unique<SizedWalk<0, Sides>>(n, stop);
  return walk;
}

// The walk is the same for all types of number.
template <class Assignment>
class EjectionSearch {
 public:
  EjectionSearch(Assignment& assignment, Stop stop)
      : x_(assignment), walk_(x_.sides == 1 ? sized_walk<1>(x_.n, stop) : sized_walk<2>(x_.n, stop)), idea_(x_.n) {}

  void improve(uint32_t key, const Run& run) {
    x_.get(idea_.data());
    walk_->improve(key, run, idea_.data());
    x_.set(idea_.data());
  }

 private:
  Assignment& x_;
  const std::unique_ptr<EjectionWalk> walk_;
  Buffer<int32_t> idea_;
};

}  // namespace rtgo::qap
