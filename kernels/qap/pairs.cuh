// Where a tabu search keeps what it knows of each pair of facilities: in registers, or in memory.
//
// The pairs i < j are cut into square tiles, which are numbered column by column, so that padding comes last.
// Thread t has the tiles t, t + RTGO_BLOCK and so on. A tile on the diagonal also has slots for i >= j, and one in
// the last column may have slots for padding. Those hold any value, and are never chosen.
#pragma once

#include "qap/form.cuh"

namespace rtgo::qap {

constexpr int kEdge = EDGE;                       // of a tile
constexpr int kSpan = divide_up(kLength, kEdge);  // tiles along the matrix
constexpr int kPadded = kSpan * kEdge;

constexpr int tiles_before(int column) { return uint32_t(column * (column + 1)) / 2; }

constexpr int kTiles = tiles_before(kSpan);
constexpr int kRounds = divide_up(kTiles, RTGO_BLOCK);

// One value for each row, or each column, of a tile.
template <class T>
struct alignas(kEdge * sizeof(T) < 16 ? kEdge * sizeof(T) : 16) Strip {
  T at[kEdge];
};

// The delta of a pair i < j is the sum of i's half and j's half.
struct alignas(2 * sizeof(Word)) Halves {
  Word lower;
  Word upper;
};

struct Tile {
  int number = 0;
  int row = 0;
  int column = 0;

  Tile after(int count) const {
    Tile next = {number + count, row + count, column};
    while (next.row > next.column) next.row -= ++next.column;
    return next;
  }
};

// The place of the pair of two different facilities.
struct Slot {
  uint32_t tile;
  uint32_t row;
  uint32_t column;

  Slot(uint32_t one, uint32_t other) {
    const uint32_t i = min(one, other);
    const uint32_t j = max(one, other);
    tile = tiles_before(j / kEdge) + i / kEdge;
    row = i % kEdge;
    column = j % kEdge;
  }
};

// Both stores are used in the same way. `for_tiles` calls work(tile, halves), where halves(a, b) is a slot. After
// a swap of r < s come `open`, a barrier, changes through `line`, a barrier, and `close`. In between, `line(0, r, k)`
// is the pair of r and k, `line(1, s, k)` that of s and k, and `swapped` the pair of r and s as it was.

// Registers have no addresses, so the pairs with r or s pass through shared memory.
class PairsInRegisters {
  static constexpr int kPitch = (kSpan + 3) / 8 * 8 + 4;  // 4 mod 8: successive facilities are in different banks
  static constexpr int kNowhere = -1;  // the row and the column of a tile that is all padding

 public:
  struct Memory {
    Halves lines[2][2][kEdge][kPitch];  // of r and of s; with the earlier facilities and with the later ones
  };

  PairsInRegisters(Memory& memory, int size) : memory_(memory) {
#pragma unroll
    for (int round = 0; round < kRounds; ++round) {
      const Tile tile = Tile{}.after(threadIdx.x + round * RTGO_BLOCK);
      tiles_[round] = tile.column * kEdge < size ? tile : Tile{tile.number, kNowhere, kNowhere};
    }
  }

  template <class Work>
  __device__ __forceinline__ void for_tiles(Work work) {
#pragma unroll
    for (int round = 0; round < kRounds; ++round)
      if (tiles_[round].row != kNowhere)
        work(tiles_[round], [&](int a, int b) -> Halves& { return own_[round][a][b]; });
  }

  __device__ __forceinline__ void open(int r, int s) {
    const auto copy_out = [](const Halves& own, Halves& line) { line = own; };
    for_line(0, r, copy_out);
    for_line(1, s, copy_out);
  }

  // The pair of r and s is in both lines, and takes its value from the second.
  __device__ __forceinline__ void close(int r, int s) {
    const auto copy_in = [](Halves& own, const Halves& line) { own = line; };
    for_line(0, r, copy_in);
    for_line(1, s, copy_in);
  }

  Halves& line(int which, uint32_t facility, uint32_t k) {
    return memory_.lines[which][k > facility][k % kEdge][k / kEdge];
  }
  Halves swapped(int r, int s) { return line(0, r, s); }

 private:
  // The facility's place in its strip becomes a constant, as an index known only at run time would move the tiles
  // into local memory.
  template <int kPlace = 0, class Copy>
  __device__ __forceinline__ void for_line(int which, uint32_t facility, Copy copy) {
    if constexpr (kPlace + 1 < kEdge)
      if (facility % kEdge != kPlace) return for_line<kPlace + 1>(which, facility, copy);
    const int strip = facility / kEdge;
#pragma unroll
    for (int round = 0; round < kRounds; ++round) {
      const Tile& tile = tiles_[round];
      if (tile.column == strip) {
#pragma unroll
        for (int a = 0; a < kEdge; ++a) copy(own_[round][a][kPlace], memory_.lines[which][0][a][tile.row]);
      }
      if (tile.row == strip) {
#pragma unroll
        for (int b = 0; b < kEdge; ++b) copy(own_[round][kPlace][b], memory_.lines[which][1][b][tile.column]);
      }
    }
  }

  Memory& memory_;
  Tile tiles_[kRounds];
  Halves own_[kRounds][kEdge][kEdge] = {};
};

class PairsInMemory {
 public:
  struct Memory {
    Halves slots[kEdge][kEdge][kTiles];
    Halves swapped;
  };

  PairsInMemory(Memory& memory, int size)
      : memory_(memory), count_(tiles_before(divide_up(size, kEdge))), first_(Tile{}.after(threadIdx.x)) {}

  template <class Work>
  __device__ __forceinline__ void for_tiles(Work work) {
#pragma unroll 1
    for (Tile tile = first_; tile.number < count_; tile = tile.after(RTGO_BLOCK))
      work(tile, [&](int a, int b) -> Halves& { return memory_.slots[a][b][tile.number]; });
  }

  void open(int r, int s) {
    if (threadIdx.x == 0) memory_.swapped = line(0, r, s);
  }
  void close(int, int) {}

  Halves& line(int, int facility, int k) {
    const Slot slot(facility, k);
    return memory_.slots[slot.row][slot.column][slot.tile];
  }
  Halves swapped(int, int) { return memory_.swapped; }

 private:
  Memory& memory_;
  const int count_;
  const Tile first_;
};

}  // namespace rtgo::qap
