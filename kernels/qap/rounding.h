// A QAP in small numbers, for the CPU and the GPU. The twin of rtgo_jax/qap/rounding.py, which explains it.
#pragma once

#include <cstdint>

namespace rtgo::qap {

// A team of one. Any team has these members, and all its lanes call `Rounding`'s constructor together.
struct Alone {
  static constexpr int kLanes = 1;
  static int lane() { return 0; }
  template <class T, class Join>
  static T reduce(T value, Join) {
    return value;
  }
};

template <class Team>
class Rounding {
 public:
  // The problem has `size` facilities, two at least, in planes [3, length, length].
  Rounding(const int64_t* numbers, int length, int size, bool symmetric)
      : numbers_(numbers), length_(length), n_(size), symmetric_(symmetric), flow_(matrix(0)), distance_(matrix(1)),
        linear_(span(2, kLinearBits)) {
    linear_.centre = linear_.highest / 2;
    linear_.factor = flow_.factor * distance_.factor;
    const int down = 16 + flow_.shift + distance_.shift + symmetric - linear_.shift;
    const int excess = bit_length((linear_.highest - linear_.centre) * linear_.factor) - down - kRoundedLinearBits;
    const int coarser = greater(0, (excess + 1) >> 1);
    matrix_down_ = lesser(8 + coarser, kMostDown);
    linear_down_ = greater(1, lesser(down + 2 * coarser, kMostDown));
  }

  // Entry (i, j) of the flows (plane 0) or the distances (1), or on side 1 of their transposes. Padding is zero.
  int entry(int plane, int side, int i, int j) const {
    if (i == j || i >= n_ || j >= n_ || (side && symmetric_)) return 0;
    const Plane& own = plane ? distance_ : flow_;
    return scaled_down((side ? level(own, j, i) : level(own, i, j)) * own.factor, matrix_down_);
  }
  int linear(int facility, int location) const {
    if (facility >= n_ || location >= n_) return 0;
    return scaled_down(level(linear_, facility, location) * linear_.factor, linear_down_);
  }

  static constexpr int kLargestEntry = 63;

 private:
  static constexpr int kLongestRow = 170;
  static constexpr int kMatrixBits = 8, kLinearBits = 14, kRoundedLinearBits = 11;
  static constexpr int kMostDown = 30;

  struct Plane {
    const int64_t* numbers;
    int64_t low;
    int shift;
    int highest = 0;  // level, before it is centred
    int centre = 0;
    int factor = 0;  // in 256ths
  };

  template <class T>
  static T lesser(T a, T b) {
    return a < b ? a : b;
  }
  template <class T>
  static T greater(T a, T b) {
    return a > b ? a : b;
  }
  static int bit_length(uint64_t value) {
    int length = 0;
    for (; value; value >>= 1) ++length;
    return length;
  }
  static int scaled_down(int value, int bits) { return (value + (1 << (bits - 1))) >> bits; }
  static int shifted(uint64_t value, int shift) { return int(shift < 0 ? value << -shift : value >> shift); }
  static uint32_t total(uint32_t part) {
    return Team::reduce(part, [](uint32_t a, uint32_t b) { return a + b; });
  }

  int level(const Plane& plane, int i, int j) const {
    return shifted(uint64_t(plane.numbers[i * length_ + j]) - plane.low, plane.shift) - plane.centre;
  }

  // A plane whose levels run from zero to a number of so many bits.
  Plane span(int index, int bits) const {
    const int64_t* const numbers = numbers_ + int64_t(index) * length_ * length_;
    int64_t low = numbers[1], high = low;
    for (int i = 0; i < n_; ++i)
      for (int j = Team::lane(); j < n_; j += Team::kLanes) {
        if (i == j && index < 2) continue;
        low = lesser(low, numbers[i * length_ + j]);
        high = greater(high, numbers[i * length_ + j]);
      }
    low = Team::reduce(low, [](int64_t a, int64_t b) { return lesser(a, b); });
    high = Team::reduce(high, [](int64_t a, int64_t b) { return greater(a, b); });
    const uint64_t spread = uint64_t(high) - low;
    const int shift = bit_length(spread) - bits;
    return {numbers, low, shift, shifted(spread, shift)};
  }

  Plane matrix(int index) const {
    Plane plane = span(index, kMatrixBits);
    uint32_t sum = 0;
    for (int i = 0; i < n_; ++i)
      for (int j = Team::lane(); j < n_; j += Team::kLanes) sum += i == j ? 0 : level(plane, i, j);
    const uint32_t count = n_ * (n_ - 1);
    plane.centre = (total(sum) + count / 2) / count;

    uint32_t longest = 1;  // squared
    for (int i = 0; i < n_; ++i) {
      uint32_t squares = 0;
      for (int j = Team::lane(); j < n_; j += Team::kLanes) {
        if (i == j) continue;
        const int out = level(plane, i, j), in = symmetric_ ? 0 : level(plane, j, i);
        squares += out * out + in * in;
      }
      longest = greater(longest, total(squares));
    }
    const int largest = greater(1, greater(plane.centre, plane.highest - plane.centre));
    const int most_squared = (kLongestRow * kLongestRow << 16) / longest;
    plane.factor = lesser(256, (kLargestEntry << 8) / largest);
    while (plane.factor * plane.factor > most_squared) --plane.factor;
    return plane;
  }

  const int64_t* const numbers_;
  const int length_, n_;
  const bool symmetric_;
  const Plane flow_, distance_;
  Plane linear_;
  int matrix_down_, linear_down_;
};

}  // namespace rtgo::qap
