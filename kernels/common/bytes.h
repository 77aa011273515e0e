// Arithmetic and look-ups on signed bytes, with sums in 16-bit lanes.
#pragma once

#include "common/array.h"
#include "common/lanes.h"

namespace rtgo {

// One vector's worth of bytes, each in a 16-bit lane.
inline Lanes<int16_t> widened(const int8_t* from) {
  using V = Lanes<int16_t>;
#if defined(__AVX512BW__)
  return V(_mm512_cvtepi8_epi16(_mm256_loadu_si256(reinterpret_cast<const __m256i*>(from))));
#elif defined(__AVX2__)
  return V(_mm256_cvtepi8_epi16(_mm_loadu_si128(reinterpret_cast<const __m128i*>(from))));
#else
  return __builtin_convertvector(load<Lanes<int8_t, kWidest / 2>>(from), V);
#endif
}

// Each lane holds two bytes, which in `a` are from 0 to 127. Gives the sum of their products with those of `b`.
inline Lanes<int16_t> byte_products(Lanes<int16_t> a, Lanes<int16_t> b) {
#if defined(__AVX512BW__)
  return Lanes<int16_t>(_mm512_maddubs_epi16(__m512i(a), __m512i(b)));
#elif defined(__AVX2__)
  return Lanes<int16_t>(_mm256_maddubs_epi16(__m256i(a), __m256i(b)));
#else
  return (a & 255) * (b << 8 >> 8) + (a >> 8) * (b >> 8);
#endif
}

// An order in which to read tables of bytes: a permutation of up to `Capacity` places, or with 0 of any number.
// A shuffle reads from 16 bytes, so with a capacity each such part of a table has a mask.
template <int Capacity>
class ByteOrder {
 public:
  explicit ByteOrder(int count) : count_(count), places_(count) {
    std::fill(std::begin(masks_), std::end(masks_), kNothing);
  }

  int operator[](int i) const { return places_[i]; }
  void set(int i, int place) { move(i, places_[i], place); }
  // Exchanges the places of i and j, which the caller knows already.
  void exchange(int i, int place_of_i, int j, int place_of_j) {
    move(i, place_of_i, place_of_j);
    move(j, place_of_j, place_of_i);
  }

  // to[i] = table[(*this)[i]]. Both are padded to whole vectors, and the padding of `to` stays zero.
  void read(int8_t* __restrict to, const int8_t* table) const {
    if constexpr (Capacity > 0) {
#pragma GCC unroll 8
      for (int i = 0; i < kStride; i += kWidest) {
        Bytes found[2] = {};
#pragma GCC unroll 8
        for (int part = 0; part < kParts; ++part)
          found[part % 2] |= from_sixteen(table + 16 * part, load<Bytes>(&masks_[part * kStride + i]));
        store(to + i, found[0] | found[1]);
      }
    } else {
      const uint16_t* const places = &places_[0];
#pragma GCC unroll 4
      for (int i = 0, count = count_; i < count; ++i) to[i] = table[places[i]];
    }
  }

 private:
  using Bytes = Lanes<int8_t>;
  static constexpr int kStride = round_up(Capacity, kWidest), kParts = Capacity / 16;
  static constexpr int8_t kNothing = -128;

  void move(size_t i, size_t from, size_t to) {
    places_[i] = to;
    if constexpr (Capacity > 0) masks_[from / 16 * kStride + i] = kNothing, masks_[to / 16 * kStride + i] = to % 16;
  }
  // Lane l gets table[at[l]], or zero for `kNothing`.
  static Bytes from_sixteen(const int8_t* table, Bytes at) { return pick_bytes(table, at); }

  const int count_;
  Array<uint16_t, Capacity> places_;
  alignas(64) int8_t masks_[std::max(kParts * kStride, 1)];  // [part][i]
};

}  // namespace rtgo
