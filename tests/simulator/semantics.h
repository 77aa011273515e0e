// Helpers for the rows of instructions.py. Compiled with -fwrapv, so signed sums wrap as in PTX.
#pragma once

#include "lanes.h"

#define HELPER static inline __attribute__((always_inline))

using b8 = u8;
using b16 = u16;
using b32 = u32;
using b64 = u64;
using f32 = float;
using f64 = double;
using pred = bool;

template <class T> constexpr int kBits = 8 * sizeof(T);
template <class T> constexpr bool kSigned = T(-1) < T(0);

template <class T> struct Twice;
template <> struct Twice<u16> { using Type = u32; };
template <> struct Twice<s16> { using Type = s32; };
template <> struct Twice<u32> { using Type = u64; };
template <> struct Twice<s32> { using Type = s64; };
template <> struct Twice<u64> { using Type = unsigned __int128; };
template <> struct Twice<s64> { using Type = __int128; };
template <class T> using Wide = typename Twice<T>::Type;

// A register holds a float's bits.
template <class T> HELPER T get(u64 bits) { return bits; }
template <> inline f32 get(u64 bits) { return __builtin_bit_cast(f32, u32(bits)); }
template <> inline f64 get(u64 bits) { return __builtin_bit_cast(f64, bits); }
template <class T> HELPER u64 bits_of(T value) { return value; }
HELPER u64 bits_of(f32 value) { return __builtin_bit_cast(u32, value); }
HELPER u64 bits_of(f64 value) { return __builtin_bit_cast(u64, value); }

template <class T>
HELPER void put(u64* lanes, u64 lane, u32 mask, T value) {
  const u64 active = -(u64(mask) >> lane & 1);
  lanes[lane] = (bits_of(value) & active) | (lanes[lane] & ~active);
}

template <class T> HELPER T op_add(T a, T b) { return a + b; }
template <class T> HELPER T op_sub(T a, T b) { return a - b; }
template <class T> HELPER T op_mul(T a, T b) { return a * b; }
template <class T> HELPER T op_div(T a, T b) { return a / b; }
template <class T> HELPER T op_min(T a, T b) { return a < b ? a : b; }
template <class T> HELPER T op_max(T a, T b) { return a < b ? b : a; }
template <class T> HELPER T op_and(T a, T b) { return a & b; }
template <class T> HELPER T op_or(T a, T b) { return a | b; }
template <class T> HELPER T op_xor(T a, T b) { return a ^ b; }
template <class T> HELPER T op_exch(T, T b) { return b; }
template <class T> HELPER T op_inc(T a, T b) { return a >= b ? 0 : a + 1; }
template <class T> HELPER T op_dec(T a, T b) { return a == 0 || a > b ? b : a - 1; }

template <class T> HELPER bool op_eq(T a, T b) { return a == b; }
template <class T> HELPER bool op_ne(T a, T b) { return a != b; }
template <class T> HELPER bool op_lt(T a, T b) { return a < b; }
template <class T> HELPER bool op_le(T a, T b) { return a <= b; }
template <class T> HELPER bool op_gt(T a, T b) { return a > b; }
template <class T> HELPER bool op_ge(T a, T b) { return a >= b; }
template <class T> HELPER bool op_lo(T a, T b) { return u64(a) < u64(b); }
template <class T> HELPER bool op_ls(T a, T b) { return u64(a) <= u64(b); }
template <class T> HELPER bool op_hi(T a, T b) { return u64(a) > u64(b); }
template <class T> HELPER bool op_hs(T a, T b) { return u64(a) >= u64(b); }

template <class T>
HELPER T high(T a, T b) {
  return Wide<T>(a) * b >> kBits<T>;
}

template <class T>
HELPER T quotient(T a, T b) {
  if (b == 0) return T(kGarbage);
  return kSigned<T> && b == T(-1) ? -a : a / b;  // The host would trap on the least value over -1.
}

template <class T>
HELPER T saturate(__int128 value) {
  const __int128 most = (__int128(1) << (kBits<T> - kSigned<T>)) - 1;
  return op_max<__int128>(op_min(value, most), kSigned<T> ? -most - 1 : 0);
}

HELPER f64 round_rn(f64 a) { return __builtin_rint(a); }
HELPER f64 round_rz(f64 a) { return __builtin_trunc(a); }
HELPER f64 round_rm(f64 a) { return __builtin_floor(a); }
HELPER f64 round_rp(f64 a) { return __builtin_ceil(a); }

template <class T>
HELPER T whole(f64 a) {
  return a != a ? T(kGarbage) : saturate<T>(op_max(op_min(a, 1e30), -1e30));
}

template <class T>
HELPER T carried_add(T a, T b, bool carry_in, bool& carry_out) {
  const Wide<T> sum = Wide<T>(a) + b + carry_in;
  carry_out = sum >> kBits<T>;
  return sum;
}

template <class T>
HELPER T carried_sub(T a, T b, bool borrow_in, bool& borrow_out) {
  const Wide<T> difference = Wide<T>(a) - b - borrow_in;
  borrow_out = difference >> kBits<T>;
  return difference;
}

template <class T>
HELPER T shift_left(T a, u32 count) {
  return count < kBits<T> ? u64(a) << count : 0;
}

template <class T>
HELPER T shift_right(T a, u32 count) {
  return count < kBits<T> ? a >> count : -(a < 0);
}

HELPER u32 wrap(u32 count) { return count & 31; }
HELPER u32 clamp(u32 count) { return op_min(count, 32u); }
HELPER u64 join(u32 low, u32 high) { return low | u64(high) << 32; }

template <class T>
HELPER T field(T a, u32 start, u32 length) {
  if (length == 0) return 0;
  const u32 spare = kBits<T> - op_min<u32>(length, kBits<T>);
  return T(u64(shift_right(a, start)) << spare) >> spare;
}

template <class T>
HELPER T insert(T bits, T base, u32 start, u32 length) {
  const T place = shift_left(T(~shift_left(~T(0), length)), start);
  return (base & ~place) | (shift_left(bits, start) & place);
}

// The highest bit that differs from the sign, or -1.
template <class T>
HELPER int top_bit(T a) {
  const u64 bits = a < 0 ? ~a : a;
  return bits ? 63 - __builtin_clzll(bits) : -1;
}

template <class T>
HELPER T reversed(T a) {
  T result = 0;
  for (int bit = 0; bit < kBits<T>; ++bit) result = result << 1 | (a >> bit & 1);
  return result;
}

HELPER int nth_set_bit(u32 bits, u32 start, s32 count) {
  if (count == 0) return shift_right(bits, start) & 1 ? start : -1;
  const int step = count > 0 ? 1 : -1;
  for (u32 bit = start; bit < 32; bit += step) {
    if (bits >> bit & 1) count -= step;
    if (count == 0) return bit;
  }
  return -1;
}

HELPER u32 byte_distances(u32 a, u32 b) {
  u32 result = 0;
  for (u32 byte = 255; byte; byte <<= 8) result |= op_max(a & byte, b & byte) - op_min(a & byte, b & byte);
  return result;
}

// The parts of a, each `width` bits, times the bytes of b from `first` on.
template <class A, class B>
HELPER u32 dot(A a, int width, B b, int first) {
  u32 sum = 0;
#pragma GCC unroll 4
  for (int part = 0; part < 32 / width; ++part) {
    sum += field(a, part * width, width) * field(b, 8 * (first + part), 8);
  }
  return sum;
}

HELPER u32 look_up(u32 a, u32 b, u32 c, u32 table) {
  u32 result = 0;
#pragma GCC unroll 8
  for (int row = 0; row < 8; ++row) {
    result |= (row & 4 ? a : ~a) & (row & 2 ? b : ~b) & (row & 1 ? c : ~c) & -(table >> row & 1);
  }
  return result;
}

HELPER u32 permute(u64 bytes, u32 selectors) {
  u32 result = 0;
#pragma GCC unroll 4
  for (int place = 0; place < 4; ++place) {
    const u64 selector = selectors >> 4 * place;
    const u32 byte = bytes >> 8 * (selector & 7) & 255;
    result |= (selector & 8 ? (byte >> 7) * 255 : byte) << 8 * place;
  }
  return result;
}

// The lanes in which a register holds a value.
template <class T>
HELPER u32 holding(const Lanes& all, T value) {
  u64 lanes = 0;
  for (u64 lane = 0; lane < 32; ++lane) lanes |= u64(T(all.lane[lane]) == value) << lane;
  return lanes;
}

enum class Shuffle { up, down, bfly, idx };

HELPER u32 shuffle(Shuffle mode, const Lanes& all, int lane, u32 b, u32 c, u32 members, bool& in_range) {
  const int step = b & 31;
  const int segment = c >> 8 & 31;
  const int first = lane & segment;
  const int limit = first | (c & 31 & ~segment);
  int source = first | (step & ~segment);
  if (mode == Shuffle::up) source = lane - step;
  if (mode == Shuffle::down) source = lane + step;
  if (mode == Shuffle::bfly) source = lane ^ step;
  in_range = mode == Shuffle::up ? source >= limit : source <= limit;
  if (!in_range) source = lane;
  return members >> source & 1 ? all.lane[source] : kGarbage;
}
