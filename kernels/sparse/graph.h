// One matrix of a QAP as a graph: the lists of its entries that are not zero, and a bit for each entry.
#pragma once

#include <cstdlib>
#include <vector>

#include "common/call.h"

namespace rtgo::sparse {

// A square of bits.
class Bits {
 public:
  explicit Bits(int n = 0) : n_(n), pitch_((n + 63) / 64), words_(size_t(n) * pitch_) {}
  const uint64_t* row(int i) const { return &words_[size_t(i) * pitch_]; }
  static bool test(const uint64_t* row, int j) { return row[j >> 6] >> (j & 63) & 1; }
  bool test(int i, int j) const { return test(row(i), j); }
  void set(int i, int j) { words_[size_t(i) * pitch_ + (j >> 6)] |= uint64_t(1) << (j & 63); }

  // Sets the bits of a row's numbers that are not zero.
  void mark(int i, const int64_t* numbers) {
    for (int first = 0; first < n_; first += 64) {
      uint64_t word = 0;
      for (int j = 0, count = std::min(64, n_ - first); j < count; ++j) word |= uint64_t(numbers[first + j] != 0) << j;
      words_[size_t(i) * pitch_ + first / 64] = word;
    }
  }
  template <class Visit>
  void each_in(int i, Visit&& visit) const {
    for (int at = 0; at < pitch_; ++at)
      for (uint64_t word = row(i)[at]; word; word &= word - 1) visit(64 * at + __builtin_ctzll(word));
  }

 private:
  int n_, pitch_;
  std::vector<uint64_t> words_;
};

// The set bits of each row, in rising order.
struct Lists {
  Lists() = default;
  Lists(const Bits& bits, int n) : starts(1) {
    for (int i = 0; i < n; ++i) {
      bits.each_in(i, [&](int j) { nodes.push_back(int16_t(j)); });
      starts.push_back(int(nodes.size()));
    }
  }
  int degree(int i) const { return starts[i + 1] - starts[i]; }

  std::vector<int> starts;
  std::vector<int16_t> nodes;
};

// Side 0 is the matrix. Side 1, which symmetric problems do without, is its transpose.
class Graph {
 public:
  Graph() = default;
  Graph(const Run& run, int plane, int n, int sides, Stop stop)
      : sizes(n), numbers_(run.numbers + size_t(plane) * run.rows * run.columns), pitch_(run.columns) {
    bits[0] = Bits(n);
    for (int i = 0; i < n; ++i) bits[0].mark(i, numbers_ + i * pitch_);
    Bits either = bits[0];
    if (sides == 2) bits[1] = Bits(n);
    for (int i = 0; i < n && !stop; ++i)
      bits[0].each_in(i, [&](int j) {
        const int64_t value = entry(0, i, j);
        if (sides == 2) bits[1].set(j, i), either.set(j, i);
        only_value = largest == 0 || value == only_value ? value : 0;
        largest = std::max(largest, std::abs(value));
        sizes[i] += std::abs(value);
        sizes[j] += std::abs(value);
      });
    neighbours = Lists(either, n);
  }

  int64_t entry(int side, int i, int j) const { return side ? numbers_[j * pitch_ + i] : numbers_[i * pitch_ + j]; }
  // The same, but it reads the large matrix only where it must.
  int64_t value(int side, int i, int j) const {
    return only_value ? only_value * bits[side].test(i, j) : bits[side].test(i, j) ? entry(side, i, j) : 0;
  }

  Bits bits[2];
  Lists neighbours;            // in either direction
  int64_t only_value = 0;      // of all entries that are not zero, or 0 if they differ
  int64_t largest = 0;         // in size
  std::vector<int64_t> sizes;  // the sum of the sizes in each node's row and column

 private:
  const int64_t* numbers_ = nullptr;
  size_t pitch_ = 0;
};

}  // namespace rtgo::sparse
