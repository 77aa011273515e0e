// Reading a table at another place in each lane. Shuffles beat single loads while the table is short.
#pragma once

#include "common/lanes.h"

namespace rtgo {

// The most entries of a table that `look_up_short` reads.
template <class V>
constexpr int kShortTable = kWidest == 64 ? 16 * kLanes<V> : 0;

// Lane l gets table[at[l]]. The table has `count` entries, and is readable for two more vectors.
template <class V>
inline V look_up_short([[maybe_unused]] const Element<V>* table, [[maybe_unused]] int count, V at) {
#if defined(__AVX512BW__)
  const auto from_pair = [&](int first) {
    const __m512i low = __m512i(load<V>(table + first)), high = __m512i(load<V>(table + first + kLanes<V>));
    if constexpr (sizeof(Element<V>) == 2) return V(_mm512_permutex2var_epi16(low, __m512i(at), high));
    if constexpr (sizeof(Element<V>) == 4) return V(_mm512_permutex2var_epi32(low, __m512i(at), high));
    return V(_mm512_permutex2var_epi64(low, __m512i(at), high));
  };
  V found = from_pair(0), pair = splat<V>(2 * kLanes<V>), bound = pair;
  for (int first = 2 * kLanes<V>; first < count; first += 2 * kLanes<V>, bound += pair)
    found = at >= bound ? from_pair(first) : found;
  return found;
#else
  return at;  // no table is that short
#endif
}

// The same for a table of any length.
template <class V>
inline V look_up(const Element<V>* table, int count, V at) {
  if (count <= kShortTable<V>) return look_up_short(table, count, at);
  V found{};
  for (int l = 0; l < kLanes<V>; ++l) found[l] = table[at[l]];
  return found;
}

#if defined(__AVX2__) && !defined(__AVX512BW__)
// AVX2 shuffles bytes only, from 16 at a time. So each 16 entries are split into their low and their high bytes.
inline void permute_by_bytes(uint16_t* to, const uint16_t* table, const uint16_t* index, int count) {
  using V = Lanes<uint16_t>;
  using Bytes = Lanes<uint8_t>;
  const __m128i evens_first = _mm_setr_epi8(0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15);
  const __m256i apart = _mm256_broadcastsi128_si256(evens_first);
  __m256i lows[16], highs[16];
  for (int part = 0; part < count / 16; ++part) {
    const __m256i split = _mm256_shuffle_epi8(__m256i(load<V>(table + 16 * part)), apart);
    lows[part] = _mm256_permute4x64_epi64(split, 0x88);
    highs[part] = _mm256_permute4x64_epi64(split, 0xdd);
  }
  for (int first = 0; first < count; first += 32) {
    const int second = std::min(first + 16, count - 16);
    Bytes at = Bytes(_mm256_packus_epi16(__m256i(load<V>(index + first)), __m256i(load<V>(index + second))));
    __m256i low{}, high{};
#pragma GCC unroll 16
    for (int part = 0; part < count / 16; ++part, at -= splat<Bytes>(16)) {
      const __m256i within = _mm256_adds_epu8(__m256i(at), _mm256_set1_epi8(0x70));  // from 16 on, it picks zero
      low |= _mm256_shuffle_epi8(lows[part], within);
      high |= _mm256_shuffle_epi8(highs[part], within);
    }
    store(to + second, V(_mm256_unpackhi_epi8(low, high)));
    store(to + first, V(_mm256_unpacklo_epi8(low, high)));
  }
}
#endif

// to[i] = table[index[i]] for i < count. All three have `count` entries, a whole number of vectors.
template <class T>
inline void permute(T* __restrict to, const T* table, const T* index, int count) {
#if defined(__AVX512BW__)
  using V = Lanes<T>;
  constexpr int kPair = 2 * kLanes<V>;
  if (sizeof(T) > 2 && count <= 8 * kPair) {
    for (int i = 0; i < count; i += kLanes<V>) {
      const V at = load<V>(index + i);
      V found{};
      for (int from = 0; from < count; from += kPair) {
        const __m512i low = __m512i(load<V>(table + from));
        const __m512i high = __m512i(load<V>(table + std::min(from + kLanes<V>, count - kLanes<V>)));
        const V picked = V(sizeof(T) == 8 ? _mm512_permutex2var_epi64(low, __m512i(at), high)
                                          : _mm512_permutex2var_epi32(low, __m512i(at), high));
        found = at >= splat<V>(from) ? picked : found;
      }
      store(to + i, found);
    }
    return;
  }
#elif defined(__AVX2__)
  if constexpr (std::is_same_v<T, uint16_t>) {
    if (count <= 256) return permute_by_bytes(to, table, index, count);
  }
#endif
#pragma GCC unroll 4
  for (int i = 0; i < count; ++i) to[i] = table[index[i]];
}

}  // namespace rtgo
