// Rows of a table, one for each lane, turned into a vector for each column.
#pragma once

#include <cstddef>

#include "common/lanes.h"

namespace rtgo {

// The entries in a block of 16 bytes. Rows are read in whole blocks.
template <class T>
constexpr int kInBlock = 16 / sizeof(T);

// to[c * stride] gets row(l)[c] in lane l, for the columns c of one block.
template <class V, class Row>
inline void square_to_lanes(Row row, V* to, size_t stride) {
  constexpr int kSide = kInBlock<Element<V>>;
  V square[kSide], mixed[kSide];
#pragma GCC unroll 8
  for (int r = 0; r < kSide; ++r) square[r] = load_blocks<V>([&](int b) { return row(b * kSide + r); });
#pragma GCC unroll 3
  for (int done = 1; done < kSide; done *= 2) {  // so many perfect shuffles transpose a square
#pragma GCC unroll 8
    for (int r = 0; r < kSide; ++r) mixed[r] = interleave(r % 2, square[r / 2], square[(r + kSide) / 2]);
#pragma GCC unroll 8
    for (int r = 0; r < kSide; ++r) square[r] = mixed[r];
  }
#pragma GCC unroll 8
  for (int r = 0; r < kSide; ++r, to += stride) *to = square[r];
}

// The same for all columns up to `count`, rounded up to whole blocks.
template <class V, class Row>
inline void rows_to_lanes(Row row, int count, V* to, size_t stride) {
  for (ptrdiff_t column = 0; column < count; column += kInBlock<Element<V>>)
    square_to_lanes([&](int l) { return row(l) + column; }, to + column * stride, stride);
}

}  // namespace rtgo
