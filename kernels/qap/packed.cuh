// The matrices as the exchange search reads them, and their products with a vector.
//
// Each entry is stored less the least of its matrix, which changes no difference of two entries. If all then fit
// in half of the problem's bits, they are stored in that many: one instruction multiplies four pairs of bytes.
#pragma once

#include "qap/form.cuh"

namespace rtgo::qap {

using Narrow = NARROW;
using Broad = BROAD;

// What packed.cu has found out about the entries.
struct Packing {
  int64_t least[2];  // of the flows and of the distances
  int64_t narrow;
};

// A sum of products of entries, which come in chunks of 16 bytes.
template <class Entry>
class Dot {
 public:
  void add(const uint4& row, const uint4& vector) {
    if constexpr (sizeof(Entry) == 8) {
      sum_ += join(row.x, row.y) * join(vector.x, vector.y);
      sum_ += join(row.z, row.w) * join(vector.z, vector.w);
    } else {
      add_word(row.x, vector.x);
      add_word(row.y, vector.y);
      add_word(row.z, vector.z);
      add_word(row.w, vector.w);
    }
  }
  Word total() const { return sum_ + (high_ << 8); }

 private:
  static uint64_t join(uint32_t low, uint32_t high) {
    uint64_t both;
    asm("mov.b64 %0, {%1, %2};" : "=l"(both) : "r"(low), "r"(high));
    return both;
  }

  void add_word(uint32_t row, uint32_t vector) {
    if constexpr (sizeof(Entry) == 1) {
      sum_ = __dp4a(row, vector, sum_);
    } else if constexpr (sizeof(Entry) == 2) {
      // The card multiplies 16 bits by 8, so the vector's low bytes and its high bytes are summed apart.
      const uint32_t bytes = __byte_perm(vector, 0, 0x3120);
      sum_ = __dp2a_lo(row, bytes, sum_);
      high_ = __dp2a_hi(row, bytes, high_);
    } else {
      sum_ += Word(row) * vector;
    }
  }

  Word sum_ = 0;
  Word high_ = 0;
};

// The same chunk of successive rows lies side by side, so a warp with a row in each lane reads one stretch.
template <class Entry>
struct Packed {
  static constexpr int kInChunk = 16 / sizeof(Entry);
  static constexpr int kDepth = divide_up(kLength, kInChunk);
  static constexpr int kPitch = kLength | 1;  // odd, so that the chunks of one row fall in different banks
  static constexpr int kChunks = kSides * 2 * kDepth * kPitch;

  uint4 chunks[kSides][2][kDepth][kPitch];

  // Entry (row, column + further). `further` is a constant of whole chunks, so it takes no register and no sum.
  Word entry(int side, Matrix matrix, uint32_t row, uint32_t column, int further = 0) const {
    const Entry* const entries = reinterpret_cast<const Entry*>(&chunks[side][matrix][further / kInChunk][0]);
    return entries[row * kInChunk + column + column / kInChunk * ((kPitch - 1) * kInChunk)];
  }

  // The products of the rows first, first + kApart and so on with a vector, summed over the sides.
  // The rows share their reads of the vector. The product of a row past the last means nothing.
  template <int kApart, int kRows>
  void multiply(Matrix matrix, int first, const uint4 (&vector)[kSides][kDepth],
                Word (&products)[kRows]) const {
    // Enough loads are under way at once to hide their latency, and few enough to fit in registers.
    constexpr int kUnrolled = kDepth * kSides * kRows <= 28 ? kDepth : divide_up(8, kSides * kRows);
    if (first >= kLength) return;
    const uint4* const column = &chunks[0][matrix][0][first];
    Dot<Entry> dots[kRows];
#pragma unroll kUnrolled
    for (int depth = 0; depth < kDepth; ++depth) {
#pragma unroll
      for (int side = 0; side < kSides; ++side) {
        const uint4 factors = vector[side][depth];
#pragma unroll
        for (int i = 0; i < kRows; ++i) {
          if (i > 0 && i == kRows - 1 && first + i * kApart >= kLength) continue;
          const uint4 chunk = column[side * 2 * kDepth * kPitch + depth * kPitch + i * kApart];
          dots[i].add(chunk, factors);
        }
      }
    }
#pragma unroll
    for (int i = 0; i < kRows; ++i) products[i] = kWeight * dots[i].total();
  }
};

}  // namespace rtgo::qap
