// What generated code calls, on the CPU and on CUDA: XLA's meaning of the operations that C++ leaves open.
// See rtgo_jax/compiler/. It includes nothing, so that a kernel compiles quickly.

using i8 = signed char;
using i16 = short;
using i32 = int;
using i64 = long long;
using u8 = unsigned char;
using u16 = unsigned short;
using u32 = unsigned;
using u64 = unsigned long long;
using f32 = float;
using f64 = double;

#ifdef __CUDACC__

#define RTGO_AGENT __device__ __forceinline__
#define RTGO_LOOP _Pragma("unroll 1")  // unrolled loops take all registers
#define RTGO_CHAIN RTGO_LOOP
#define RTGO_LANES RTGO_LOOP
#define RTGO_MATH(function) ::function

// The agents of a warp lie side by side, so that they read one line of memory at each step.
template <class T, int kSize>
struct Array {
  T values[kSize][32];
  T& operator[](i32 place) { return values[place][threadIdx.x]; }
};

struct Stop {
  u32 deadline;
  bool is_due() const { return rtgo::has_passed(deadline); }
};

// Never fused with a sum, so that the bits are the CPU's.
inline f32 times(f32 a, f32 b) { return __fmul_rn(a, b); }
inline f64 times(f64 a, f64 b) { return __dmul_rn(a, b); }
inline int count_ones_of(u64 x) { return __popcll(x); }
inline int leading_zeros_of(u64 x) { return __clzll(x); }

#else

#define RTGO_AGENT static __attribute__((noinline))
#define RTGO_LOOP
#define RTGO_CHAIN _Pragma("GCC unroll 4")  // a short loop whose steps wait for each other
#define RTGO_LANES _Pragma("GCC unroll 1")  // GCC would unroll it whole, and then leave it scalar
#define RTGO_MATH(function) __builtin_##function

template <class T, int kSize>
using Array = T[kSize];

struct Stop {
  const bool* flag;
  bool is_due() const { return __atomic_load_n(flag, __ATOMIC_RELAXED); }
};

inline f32 times(f32 a, f32 b) { return a * b; }
inline f64 times(f64 a, f64 b) { return a * b; }
inline int count_ones_of(u64 x) { return __builtin_popcountll(x); }
inline int leading_zeros_of(u64 x) { return x ? __builtin_clzll(x) : 64; }

#endif

template <class T>
constexpr int kBits = 8 * sizeof(T);
template <class T>
constexpr bool kIsSigned = T(-1) < T(0);
template <class T>
constexpr T kMost = T(~0ull >> (64 - kBits<T> + kIsSigned<T>));

template <class To, class From>
inline To bit_cast(From from) {
  union {
    From from;
    To to;
  } both{from};
  return both.to;
}

template <class T>
inline void clear(T* values, i32 count) {
  RTGO_LOOP for (i32 i = 0; i < count; ++i) values[i] = 0;
}

// A NaN in either gives NaN.
template <class T>
inline T larger(T a, T b) {
  return (a > b) | (a != a) ? a : b;
}
template <class T>
inline T smaller(T a, T b) {
  return (a < b) | (a != a) ? a : b;
}

template <class T>
inline T magnitude(T x) {
  if constexpr (sizeof(T) == 8) return x < 0 ? T(0 - u64(x)) : x;
  else return x < 0 ? T(0 - u32(x)) : x;
}
template <class T>
inline T quotient(T a, T b) {
  return b == 0 ? T(-1) : kIsSigned<T> && b == T(-1) ? T(0 - u64(a)) : T(a / b);
}
template <class T>
inline T remainder_of(T a, T b) {
  return b == 0 ? a : kIsSigned<T> && b == T(-1) ? T(0) : T(a % b);
}
template <class T>
inline T shift_left(T x, T count) {
  return u64(count) < kBits<T> ? T(u64(x) << count) : T(0);
}
template <class T>
inline T shift_right(T x, T count) {
  return u64(count) < kBits<T> ? T(x >> count) : kIsSigned<T> ? T(x >> (kBits<T> - 1)) : T(0);
}
template <class T>
inline T count_ones(T x) {
  return count_ones_of(u64(x) << (64 - kBits<T>));
}
template <class T>
inline T leading_zeros(T x) {
  return smaller(leading_zeros_of(u64(x) << (64 - kBits<T>)), kBits<T>);
}

template <class T, class Float>
inline T saturated(Float x) {
  constexpr T kLeast = T(~kMost<T>);
  return x != x ? T(0) : x <= Float(kLeast) ? kLeast : x >= Float(kMost<T>) ? kMost<T> : T(x);
}

template <class T, class Float>
inline T ordered_as(Float x) {
  const T bits = bit_cast<T>(x);
  return x != x ? kMost<T> : bits < 0 ? -(bits & kMost<T>) : bits;
}
inline i32 ordered(f32 x) { return ordered_as<i32>(x); }
inline i64 ordered(f64 x) { return ordered_as<i64>(x); }

// The polynomials of Cephes, as XLA has them. A library's would differ between the CPU and CUDA.
inline f32 exponential(f32 x) {
  const f32 near = x > -87.4f ? (x < 88.8f ? x : 88.8f) : -87.4f;
  const f32 power = (times(near, 1.44269504f) + 12582912.f) - 12582912.f;  // rounded to a whole number
  const f32 rest = (near - times(power, 0.693359375f)) + times(power, 2.12194440e-4f);
  f32 sum = times(1.9875691500e-4f, rest) + 1.3981999507e-3f;
  sum = times(sum, rest) + 8.3334519073e-3f;
  sum = times(sum, rest) + 4.1665795894e-2f;
  sum = times(sum, rest) + 1.6666665459e-1f;
  sum = times(sum, rest) + 0.5f;
  sum = times(sum, times(rest, rest)) + rest + 1;
  const i32 half = i32(power) / 2;
  sum = times(times(sum, bit_cast<f32>((127 + half) << 23)), bit_cast<f32>((127 + i32(power) - half) << 23));
  return x != x ? x : x < -87.33654f ? 0 : sum;
}

inline f32 logarithm(f32 x) {
  const u32 bits = bit_cast<u32>(x), above = bits - 0x3F3504F3;  // the bits of the root of one half
  const f32 power = f32(i32(above) >> 23), rest = bit_cast<f32>((above & 0x7FFFFF) + 0x3F3504F3) - 1;
  f32 sum = times(7.0376836292e-2f, rest) - 1.1514610310e-1f;
  sum = times(sum, rest) + 1.1676998740e-1f;
  sum = times(sum, rest) - 1.2420140846e-1f;
  sum = times(sum, rest) + 1.4249322787e-1f;
  sum = times(sum, rest) - 1.6668057665e-1f;
  sum = times(sum, rest) + 2.0000714765e-1f;
  sum = times(sum, rest) - 2.4999993993e-1f;
  sum = times(sum, rest) + 3.3333331174e-1f;
  const f32 square = times(rest, rest);
  sum = times(times(sum, rest), square) - times(power, 2.12194440e-4f) - times(0.5f, square);
  sum = rest + sum + times(power, 0.693359375f);
  const f32 odd = bits << 1 < 0x1000000 ? bit_cast<f32>(0xFF800000) : x > 0 ? x : bit_cast<f32>(0x7FC00000);
  return bits - 0x800000 < 0x7F000000 ? sum : odd;
}
inline f64 exponential(f64 x) { return RTGO_MATH(exp)(x); }
inline f64 logarithm(f64 x) { return RTGO_MATH(log)(x); }

// The polynomials of Giles (2010), as XLA has them.
inline f32 inverse_erf(f32 x, f32 complement) {
  const f32 central[] = {2.81022636e-08f, 3.43273939e-07f, -3.5233877e-06f, -4.39150654e-06f, 0.00021858087f,
                         -0.00125372503f, -0.00417768164f, 0.246640727f,    1.50140941f};
  const f32 tail[] = {-0.000200214257f, 0.000100950558f, 0.00134934322f, -0.00367342844f, 0.00573950773f,
                      -0.0076224613f,   0.00943887047f,  1.00167406f,    2.83297682f};
  const f32 depth = -logarithm(complement), at = depth < 5 ? depth - 2.5f : RTGO_MATH(sqrtf)(depth) - 3;
  f32 sum = 0;
  for (int i = 0; i < 9; ++i) sum = times(sum, at) + (depth < 5 ? central[i] : tail[i]);
  return times(complement == 0 ? bit_cast<f32>(0x7F800000) : sum, x);
}
inline f32 inverse_erf(f32 x) { return inverse_erf(x, times(1 - x, 1 + x)); }

// Newton's method on the logarithm of the tail, which is nearly a parabola.
inline f64 inverse_erf(f64 x) {
  const f64 size = RTGO_MATH(fabs)(x);
  if (!(size < 1)) return inverse_erf(f32(x > 1 ? 2 : x < -1 ? -2 : x));
  f64 y = size < 0.999999 ? inverse_erf(f32(size)) : 4;
  for (int i = 0; i < 6; ++i) {
    const f64 tail = RTGO_MATH(erfc)(y), slope = 1.1283791670955126 * RTGO_MATH(exp)(-y * y);
    y += (size < 0.5 ? size - RTGO_MATH(erf)(y) : RTGO_MATH(log)(tail / (1 - size)) * tail) / slope;
  }
  return x < 0 ? -y : y;
}

// The hash of jax.random. Its first word is on top.
inline u64 threefry(u32 key0, u32 key1, u32 x0, u32 x1) {
  u32 key2 = key0 ^ key1 ^ 0x1BD11BDA;
  const auto mix = [&](int turn) { x0 += x1, x1 = (x1 << turn | x1 >> (32 - turn)) ^ x0; };
  x0 += key0, x1 += key1;
  for (u32 round = 1; round <= 5; ++round) {
    if (round % 2) mix(13), mix(15), mix(26), mix(6);
    else mix(17), mix(29), mix(16), mix(24);
    const u32 used = key0;
    key0 = key1, key1 = key2, key2 = used;
    x0 += key0, x1 += key1 + round;
  }
  return u64(x0) << 32 | x1;
}

// Sorts different words. Insertion is quickest where they are few or nearly in order, and else they are merged.
template <i32 kCount, class Words>
inline void sort(Words& words, Words& spare) {
  i32 steps = 0;
  RTGO_LOOP for (i32 next = 1; next < kCount && steps <= 8 * next + 128; ++next) {
    const u64 word = words[next];
    i32 place = next;
    RTGO_LOOP for (; place > 0 && words[place - 1] > word; --place) words[place] = words[place - 1];
    words[place] = word;
    steps += next - place;
    if (next == kCount - 1) return;
  }
  RTGO_LOOP for (i32 width = 1; width < kCount; width *= 2) {
    RTGO_LOOP for (i32 i = 0; i < kCount; ++i) spare[i] = words[i];
    RTGO_LOOP for (i32 start = 0; start + width < kCount; start += 2 * width) {
      const i32 middle = start + width, end = smaller(middle + width, kCount);
      i32 left = start, right = middle, place = start;
      RTGO_LOOP while (left < middle && right < end) {
        const u64 a = spare[left], b = spare[right];
        words[place++] = smaller(a, b);
        left += a < b, right += a > b;
      }
      RTGO_LOOP while (left < middle) words[place++] = spare[left++];
    }
  }
}
