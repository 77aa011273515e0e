// What kernels/qap/rounding.cu hands to kernels/qap/ejection.cu. rtgo_jax/qap/cuda/ejection.py sizes it.
#pragma once

#include "qap/form.cuh"

namespace rtgo::qap {

constexpr int kItems = RTGO_ITEMS;              // the facilities, padded so that all threads of a walk have as many
constexpr int kChunks = divide_up(kLength, 16);  // of a row

enum Shore { kFacilities, kLocations };

struct alignas(16) Chunk {
  int32_t words[4];  // of four entries each
};

// The flows are the facilities' matrices, and the distances the locations'. Padding is zero.
// In each table, neighbouring threads of a walk read neighbouring places.
struct Rounded {
  Chunk rows[2][kSides * kChunks][kItems];     // [shore][side, chunk][row]
  int8_t columns[2][kSides][kLength][kItems];  // [shore][side][column][row]
  int16_t linear[2][kLength][kItems];          // [shore][one on the other shore][one on this]
};
static_assert(sizeof(Rounded) == RTGO_ROUNDED_BYTES);

}  // namespace rtgo::qap
