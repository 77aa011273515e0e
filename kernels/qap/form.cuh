// What is known of a QAP when its kernels are compiled. See `form_defines` in rtgo_jax/qap/cuda/sizing.py.
#pragma once

#include <cstdint>

namespace rtgo::qap {

constexpr int kLength = LENGTH;  // of a padded permutation
constexpr int kBits = BITS;
constexpr int kSides = SIDES;  // side 0 has the matrices, and side 1, unless they are symmetric, their transposes
constexpr int kWeight = 2 / kSides;  // equation 5 counts its one side twice

template <int kWidth>
struct Integers;
template <>
struct Integers<8> {
  using Unsigned = uint8_t;
};
template <>
struct Integers<16> {
  using Unsigned = uint16_t;
};
template <>
struct Integers<32> {
  using Unsigned = uint32_t;
  using Signed = int32_t;
};
template <>
struct Integers<64> {
  using Unsigned = uint64_t;
  using Signed = int64_t;
};

// Sums wrap on the way. The host has proved that a swap's delta fits.
using Word = Integers<kBits == 64 ? 64 : 32>::Unsigned;
using Delta = Integers<kBits == 64 ? 64 : 32>::Signed;

enum Matrix { kFlow, kDistance, kLinear };

constexpr int divide_up(int count, int unit) { return (count + unit - 1) / unit; }

}  // namespace rtgo::qap
