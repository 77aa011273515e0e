// The lane type that every kernel is written over. All intrinsics are here, in look_up.h and in bytes.h.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <limits>
#include <new>
#include <type_traits>
#include <vector>

#if defined(__AVX2__)
#include <immintrin.h>
#elif defined(__SSE2__)
#include <emmintrin.h>
#endif

namespace rtgo {

#if defined(__AVX512BW__)
constexpr int kWidest = 64;  // bytes
#elif defined(__AVX2__)
constexpr int kWidest = 32;
#else
constexpr int kWidest = 16;  // SSE2, NEON, or whatever the compiler makes of it
#endif

template <class T, int Bytes>
struct LanesOf {
  typedef T type __attribute__((vector_size(Bytes)));
};
// Arithmetic, comparisons and `mask ? a : b` work lane by lane, and v[l] is lane l.
template <class T, int Bytes = kWidest>
using Lanes = typename LanesOf<T, Bytes>::type;

template <class V>
using Element = std::decay_t<decltype(std::declval<V>()[0])>;
template <class V>
constexpr int kLanes = sizeof(V) / sizeof(Element<V>);

template <class T>
struct CacheAligned {
  using value_type = T;
  CacheAligned() = default;
  template <class U>
  CacheAligned(const CacheAligned<U>&) {}
  T* allocate(size_t count) { return static_cast<T*>(::operator new(count * sizeof(T), std::align_val_t(64))); }
  void deallocate(T* memory, size_t) { ::operator delete(memory, std::align_val_t(64)); }
  bool operator==(const CacheAligned&) const { return true; }
  bool operator!=(const CacheAligned&) const { return false; }
};
template <class T>
using Buffer = std::vector<T, CacheAligned<T>>;

constexpr int round_up(int value, int step) { return (value + step - 1) / step * step; }

// Calls body(std::integral_constant<int, count>), for a count from 1 to Most.
template <int Most, class Body>
inline void with_constant(int count, Body&& body) {
  if constexpr (Most > 1) {
    if (count < Most) return with_constant<Most - 1>(count, body);
  }
  body(std::integral_constant<int, Most>{});
}

template <class V>
inline V splat(Element<V> value) {
  return V{} + value;
}
template <class V>
inline V load(const Element<V>* from) {
  V v;
  std::memcpy(&v, from, sizeof v);
  return v;
}
template <class V>
inline void store(Element<V>* to, V v) {
  std::memcpy(to, &v, sizeof v);
}
template <class V>
inline V min(V a, V b) {
  return a < b ? a : b;
}
template <class V>
inline V max(V a, V b) {
  return a > b ? a : b;
}

// Lane l gets v[from[l]]. Clang has no built-in for this, and compiles a loop over the lanes poorly.
template <class V>
inline V shuffle(V v, V from) {
  [[maybe_unused]] constexpr int bytes = sizeof(V), width = sizeof(Element<V>);
#if !defined(__clang__)
  return __builtin_shuffle(v, from);
#else
#if defined(__AVX512BW__)
  if constexpr (bytes == 32 && width == 2) return V(_mm256_permutexvar_epi16(__m256i(from), __m256i(v)));
  if constexpr (bytes == 64 && width == 2) return V(_mm512_permutexvar_epi16(__m512i(from), __m512i(v)));
  if constexpr (bytes == 64 && width == 4) return V(_mm512_permutexvar_epi32(__m512i(from), __m512i(v)));
  if constexpr (bytes == 64 && width == 8) return V(_mm512_permutexvar_epi64(__m512i(from), __m512i(v)));
#elif defined(__AVX2__)
  if constexpr (bytes == 32 && width == 2) {  // a byte shuffle stays within its half, so both halves are tried
    const __m256i pairs = __m256i(from * 0x0202 + 0x0100);
    const V low = V(_mm256_shuffle_epi8(_mm256_permute4x64_epi64(__m256i(v), 0x44), pairs));
    const V high = V(_mm256_shuffle_epi8(_mm256_permute4x64_epi64(__m256i(v), 0xee), pairs));
    return from < 8 ? low : high;
  }
  if constexpr (bytes == 32 && width == 4) return V(_mm256_permutevar8x32_epi32(__m256i(v), __m256i(from)));
  if constexpr (bytes == 32 && width == 8)
    return V(_mm256_permutevar8x32_epi32(__m256i(v), __m256i(2 * from + ((2 * from + 1) << 32))));
#endif
  V found;
  for (int l = 0; l < kLanes<V>; ++l) found[l] = v[from[l]];
  return found;
#endif
}

// Moves each block of 16 bytes by `Bytes` within itself, with zeros coming in: down if that is positive.
template <int Bytes, class V>
inline V shift_in_blocks(V v) {
  [[maybe_unused]] constexpr int kBy = Bytes < 0 ? -Bytes : Bytes;
#if defined(__AVX512BW__)
  if constexpr (sizeof(V) == 64)
    return V(Bytes > 0 ? _mm512_bsrli_epi128(__m512i(v), kBy) : _mm512_bslli_epi128(__m512i(v), kBy));
#endif
#if defined(__AVX2__)
  if constexpr (sizeof(V) == 32)
    return V(Bytes > 0 ? _mm256_bsrli_epi128(__m256i(v), kBy) : _mm256_bslli_epi128(__m256i(v), kBy));
#endif
#if defined(__SSE2__)
  if constexpr (sizeof(V) == 16)
    return V(Bytes > 0 ? _mm_srli_si128(__m128i(v), kBy) : _mm_slli_si128(__m128i(v), kBy));
#else
  const V padded[3] = {V{}, v, V{}};
  return load<V>(reinterpret_cast<const Element<V>*>(padded + 1) + Bytes / int(sizeof(Element<V>)));
#endif
}

// Block b of 16 bytes gets block b + Step, or zeros.
template <int Step, class V>
inline V next_block([[maybe_unused]] V v) {
#if defined(__AVX512BW__)
  if constexpr (sizeof(V) == 64) {
    constexpr __mmask8 kKept = Step > 0 ? 0xff >> 2 * Step : 0xff << -2 * Step & 0xff;
    return V(_mm512_maskz_alignr_epi64(kKept, __m512i(v), __m512i(v), 2 * Step & 7));
  }
#endif
#if defined(__AVX2__)
  if constexpr (sizeof(V) == 32) return V(_mm256_permute2x128_si256(__m256i(v), __m256i(v), Step > 0 ? 0x81 : 0x08));
#endif
  return V{};
}

// Lane l gets v[l + Way], or zero. Way is 1 or -1.
template <int Way, class V>
inline V next_lane(V v) {
  constexpr int kWidth = sizeof(Element<V>);
  return shift_in_blocks<Way * kWidth>(v) | shift_in_blocks<Way * (kWidth - 16)>(next_block<Way>(v));
}

// Every lane of a block gets the block's first lane (Way 1) or its last (Way -1).
template <int Way, class V>
inline V end_of_block(V v) {
  constexpr int kWidth = sizeof(Element<V>);
  [[maybe_unused]] constexpr uint64_t kFirst = kWidth == 2   ? 0x0100010001000100
                                               : kWidth == 4 ? 0x0302010003020100
                                                             : 0x0706050403020100;
  [[maybe_unused]] constexpr int64_t kBytes = kFirst + (Way > 0 ? 0 : 16 - kWidth) * 0x0101010101010101;
#if defined(__AVX512BW__)
  if constexpr (sizeof(V) == 64) return V(_mm512_shuffle_epi8(__m512i(v), _mm512_set1_epi64(kBytes)));
#endif
#if defined(__AVX2__)
  if constexpr (sizeof(V) == 32) return V(_mm256_shuffle_epi8(__m256i(v), _mm256_set1_epi64x(kBytes)));
#endif
  return splat<V>(v[Way > 0 ? 0 : kLanes<V> - 1]);
}

// Each lane gets all the earlier lanes (Way -1) or all the later ones (Way 1), joined by `join`, to which
// zero must be neutral. Most of the work is done within blocks of 16 bytes, where a shift is quickest.
template <int Way, class V, class Join>
inline V join_other_lanes(V v, Join join) {
  constexpr int kWidth = sizeof(Element<V>);
  v = join(v, shift_in_blocks<Way * kWidth>(v));
  if constexpr (kWidth <= 4) v = join(v, shift_in_blocks<2 * Way * kWidth>(v));
  if constexpr (kWidth <= 2) v = join(v, shift_in_blocks<4 * Way * kWidth>(v));
  V found = shift_in_blocks<Way * kWidth>(v);
  [[maybe_unused]] const V blocks = end_of_block<Way>(v);
  if constexpr (sizeof(V) > 16) found = join(found, next_block<Way>(blocks));
  if constexpr (sizeof(V) > 32)
    found = join(found, join(next_block<2 * Way>(blocks), next_block<3 * Way>(blocks)));
  return found;
}
template <int Way, class V>
inline V highest_of_lanes(V v) {
  return join_other_lanes<Way>(v, [](V a, V b) { return max(a, b); });
}
template <class V>
inline V sum_of_earlier_lanes(V v) {
  return join_other_lanes<-1>(v, [](V a, V b) { return V(a + b); });
}

// Bit l is set where a[l] < b[l]. For signed lanes of 32 or 64 bits.
template <class V>
inline unsigned lanes_below(V a, V b) {
  static_assert(sizeof(V) == kWidest && std::is_signed_v<Element<V>> && sizeof(Element<V>) >= 4);
  [[maybe_unused]] constexpr bool wide = sizeof(Element<V>) == 8;
#if defined(__AVX512BW__)
  return wide ? _mm512_cmplt_epi64_mask(__m512i(a), __m512i(b)) : _mm512_cmplt_epi32_mask(__m512i(a), __m512i(b));
#elif defined(__AVX2__)
  return wide ? _mm256_movemask_pd(__m256d(a < b)) : _mm256_movemask_ps(__m256(a < b));
#elif defined(__SSE2__)
  return wide ? _mm_movemask_pd(__m128d(a < b)) : _mm_movemask_ps(__m128(a < b));
#else
  unsigned bits = 0;
  for (int l = 0; l < kLanes<V>; ++l) bits |= unsigned(a[l] < b[l]) << l;
  return bits;
#endif
}

template <class V>
inline Element<V> lowest_lane(V v) {
  if constexpr (kLanes<V> == 2) {
    return std::min(v[0], v[1]);
  } else {
    Lanes<Element<V>, sizeof(V) / 2> halves[2];
    std::memcpy(halves, &v, sizeof v);
    return lowest_lane(min(halves[0], halves[1]));
  }
}

// a - b, or zero where that would be negative.
template <class V>
inline V excess(V a, V b) {
  if constexpr (std::is_same_v<V, Lanes<uint16_t>>) {
#if defined(__AVX512BW__)
    return V(_mm512_subs_epu16(__m512i(a), __m512i(b)));
#elif defined(__AVX2__)
    return V(_mm256_subs_epu16(__m256i(a), __m256i(b)));
#elif defined(__SSE2__)
    return V(_mm_subs_epu16(__m128i(a), __m128i(b)));
#endif
  }
  return max(a, b) - b;
}

// a + b, or 65535 where that would be more.
inline Lanes<uint16_t> saturating_sum(Lanes<uint16_t> a, Lanes<uint16_t> b) {
  using V = Lanes<uint16_t>;
#if defined(__AVX512BW__)
  return V(_mm512_adds_epu16(__m512i(a), __m512i(b)));
#elif defined(__AVX2__)
  return V(_mm256_adds_epu16(__m256i(a), __m256i(b)));
#elif defined(__SSE2__)
  return V(_mm_adds_epu16(__m128i(a), __m128i(b)));
#else
  return a + min(b, V(~a));
#endif
}

// a * b / 65536.
inline Lanes<uint16_t> high_product(Lanes<uint16_t> a, Lanes<uint16_t> b) {
  using V = Lanes<uint16_t>;
#if defined(__AVX512BW__)
  return V(_mm512_mulhi_epu16(__m512i(a), __m512i(b)));
#elif defined(__AVX2__)
  return V(_mm256_mulhi_epu16(__m256i(a), __m256i(b)));
#elif defined(__SSE2__)
  return V(_mm_mulhi_epu16(__m128i(a), __m128i(b)));
#else
  for (int l = 0; l < kLanes<V>; ++l) a[l] = uint32_t(a[l]) * b[l] >> 16;
  return a;
#endif
}

// Bit l is set where a[l] <= b[l].
inline unsigned lanes_up_to(Lanes<uint16_t> a, Lanes<uint16_t> b) {
#if defined(__AVX512BW__)
  return _mm512_cmple_epu16_mask(__m512i(a), __m512i(b));
#elif defined(__AVX2__)
  const __m256i set = __m256i(a <= b);
  return _mm_movemask_epi8(_mm_packs_epi16(_mm256_castsi256_si128(set), _mm256_extracti128_si256(set, 1)));
#elif defined(__SSE2__)
  return _mm_movemask_epi8(_mm_packs_epi16(__m128i(a <= b), __m128i{}));
#else
  unsigned bits = 0;
  for (int l = 0; l < kLanes<Lanes<uint16_t>>; ++l) bits |= unsigned(a[l] <= b[l]) << l;
  return bits;
#endif
}

// Lane l gets a[i] in its low half and b[i] in its high half, for i = paired_lane(half, l).
constexpr int paired_lane(int half, int l) { return l / 4 * 8 + half * 4 + l % 4; }
inline Lanes<int32_t> pairs_of(int half, Lanes<uint16_t> a, Lanes<uint16_t> b) {
  using V = Lanes<int32_t>;
#if defined(__AVX512BW__)
  return V(half ? _mm512_unpackhi_epi16(__m512i(a), __m512i(b)) : _mm512_unpacklo_epi16(__m512i(a), __m512i(b)));
#elif defined(__AVX2__)
  return V(half ? _mm256_unpackhi_epi16(__m256i(a), __m256i(b)) : _mm256_unpacklo_epi16(__m256i(a), __m256i(b)));
#elif defined(__SSE2__)
  return V(half ? _mm_unpackhi_epi16(__m128i(a), __m128i(b)) : _mm_unpacklo_epi16(__m128i(a), __m128i(b)));
#else
  V pairs;
  for (int l = 0; l < kLanes<V>; ++l) pairs[l] = a[paired_lane(half, l)] | uint32_t(b[paired_lane(half, l)]) << 16;
  return pairs;
#endif
}

// Block b of 16 bytes comes from the address from(b).
template <class V, class From>
inline V load_blocks(From from) {
#if defined(__AVX2__)
  const auto block = [&](int b) { return _mm_loadu_si128(reinterpret_cast<const __m128i*>(from(b))); };
#endif
#if defined(__AVX512BW__)
  const __m512i half = _mm512_inserti32x4(_mm512_castsi128_si512(block(0)), block(1), 1);
  return V(_mm512_inserti32x4(_mm512_inserti32x4(half, block(2), 2), block(3), 3));
#elif defined(__AVX2__)
  return V(_mm256_inserti128_si256(_mm256_castsi128_si256(block(0)), block(1), 1));
#else
  return load<V>(from(0));
#endif
}

// Each byte of `picks` gets that one of the 16 bytes at `from`, or zero if it is negative. SSE2 has no such shuffle.
template <class V>
inline V pick_bytes(const void* from, V picks) {
#if defined(__AVX2__)
  const __m128i bytes = _mm_loadu_si128(static_cast<const __m128i*>(from));
#endif
#if defined(__AVX512BW__)
  return V(_mm512_shuffle_epi8(_mm512_maskz_broadcast_i32x4(0xffff, bytes), __m512i(picks)));
#elif defined(__AVX2__)
  return V(_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(bytes), __m256i(picks)));
#else
  auto at = Lanes<int8_t>(picks);
  for (int l = 0; l < kWidest; ++l) at[l] = at[l] < 0 ? 0 : static_cast<const int8_t*>(from)[at[l]];
  return V(at);
#endif
}

// In each block of 16 bytes, a and b take turns with the lanes of their low (0) or high (1) halves.
template <class V>
inline V interleave(int half, V a, V b) {
  constexpr int kWidth = sizeof(Element<V>);
#if defined(__AVX512BW__)
  const __m512i x = __m512i(a), y = __m512i(b);
  if constexpr (kWidth == 4)
    return V(half ? _mm512_maskz_unpackhi_epi32(0xffff, x, y) : _mm512_maskz_unpacklo_epi32(0xffff, x, y));
  if constexpr (kWidth == 8)
    return V(half ? _mm512_maskz_unpackhi_epi64(0xff, x, y) : _mm512_maskz_unpacklo_epi64(0xff, x, y));
#elif defined(__AVX2__)
  const __m256i x = __m256i(a), y = __m256i(b);
  if constexpr (kWidth == 4) return V(half ? _mm256_unpackhi_epi32(x, y) : _mm256_unpacklo_epi32(x, y));
  if constexpr (kWidth == 8) return V(half ? _mm256_unpackhi_epi64(x, y) : _mm256_unpacklo_epi64(x, y));
#endif
  if constexpr (kWidth == 2) return V(pairs_of(half, a, b));
  V mixed{};  // of one block
  for (int l = 0, from = half * kLanes<V> / 2; l < kLanes<V>; l += 2, ++from) {
    mixed[l] = a[from];
    mixed[l + 1] = b[from];
  }
  return mixed;
}

// Each 32-bit lane holds two signed 16-bit numbers. Gives (a - b) . (c - d) over both of them.
inline Lanes<int32_t> dot_of_differences(Lanes<int32_t> a, Lanes<int32_t> b, Lanes<int32_t> c, Lanes<int32_t> d) {
  using V = Lanes<int32_t>;
  using Halves = Lanes<int16_t>;
  const V x = V(Halves(a) - Halves(b)), y = V(Halves(c) - Halves(d));
#if defined(__AVX512BW__)
  return V(_mm512_madd_epi16(__m512i(x), __m512i(y)));
#elif defined(__AVX2__)
  return V(_mm256_madd_epi16(__m256i(x), __m256i(y)));
#elif defined(__SSE2__)
  return V(_mm_madd_epi16(__m128i(x), __m128i(y)));
#else
  return (x << 16 >> 16) * (y << 16 >> 16) + (x >> 16) * (y >> 16);
#endif
}

// The same for two signed 32-bit numbers in each 64-bit lane.
inline Lanes<int64_t> dot_of_differences(Lanes<int64_t> a, Lanes<int64_t> b, Lanes<int64_t> c, Lanes<int64_t> d) {
  using V = Lanes<int64_t>;
  using Halves = Lanes<int32_t>;
  using Bits = Lanes<uint64_t>;
  const Bits x = Bits(Halves(a) - Halves(b)), y = Bits(Halves(c) - Halves(d));
  const auto low_product = [](Bits p, Bits q) {
#if defined(__AVX512BW__)
    return V(_mm512_maskz_mul_epi32(0xff, __m512i(p), __m512i(q)));
#elif defined(__AVX2__)
    return V(_mm256_mul_epi32(__m256i(p), __m256i(q)));
#else
    return (V(p << 32) >> 32) * (V(q << 32) >> 32);
#endif
  };
  return low_product(x, y) + low_product(x >> 32, y >> 32);
}

}  // namespace rtgo
