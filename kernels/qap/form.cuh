// What is known of a QAP when its kernels are compiled. See `form_defines` in rtgo_jax/qap/cuda/launching.py.
#pragma once

#include <cstdint>

namespace rtgo::qap {

constexpr int kLength = LENGTH;  // of a padded permutation
constexpr int kBits = BITS;
constexpr int kSides = SIDES;  // side 0 has the matrices, and side 1, unless they are symmetric, their transposes
constexpr int kWeight = 2 / kSides;  // equation 5 counts its one side twice

// Sums wrap on the way, so they are unsigned. The host has proved that a swap's delta fits.
using Word = WORD;
using Delta = DELTA;

enum Matrix { kFlow, kDistance, kLinear };

constexpr int divide_up(int count, int unit) { return (count + unit - 1) / unit; }

}  // namespace rtgo::qap
