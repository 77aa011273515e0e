// One agent's QAP assignment, with the deltas of all swaps of a facility in lanes.
// The twin of rtgo_jax/qap/objective.py.
//
// The distances are kept permuted, P[i][j] = distance[x[i]][x[j]], so that a delta needs no gather.
// Word [k][j] of a packed matrix holds its entry (j, k), or where two fit, its entries (j, 2k) and (j, 2k + 1).
// Side 0 holds the matrices and side 1, which symmetric problems do without, their transposes.
#pragma once

#include "common/call.h"
#include "common/look_up.h"

namespace rtgo::qap {

struct Traits {
  RTGO_SETTINGS(size, bits, symmetric, has_linear, short_entries);
};

template <class Word, int Pack>
class Assignment {
 public:
  using Sum = Word;
  using V = Lanes<Word>;
  static constexpr int kStep = kLanes<V>;

  explicit Assignment(const Traits& s)
      : n(s.size), stride(round_up(n, kStep)), sides(s.symmetric ? 1 : 2), depth_((n + Pack - 1) / Pack),
        flows_(size_t(sides) * depth_ * stride), placed_(flows_.size()), distances_(flows_.size() * Pack), x_(stride),
        scratch_(stride), own_linear_(stride), factors_(sides * stride) {
    for (int i = 0; i < stride; ++i) x_[i] = i;
  }

  void use(const Run* run) {
    if (run->numbers == numbers_) return;
    numbers_ = run->numbers;
    for (int side = 0; side < sides; ++side)
      for (int k = 0; k < depth_ * Pack; ++k) {
        const int low = k / Pack * Pack;
        Word *const flows = &flows_[row(side, k / Pack)], *const distances = distance_column(side, k);
        const auto entry = [&](int plane, int j, int k) {
          return k >= n ? 0 : Word(side || sides == 1 ? run->number(plane, k, j) : run->number(plane, j, k));
        };
        for (int j = 0, count = n; j < count; ++j) distances[j] = entry(1, j, k);
        if (k == low)
          for (int j = 0, count = n; j < count; ++j) flows[j] = pack(entry(0, j, k), entry(0, j, k + Pack - 1));
      }
    has_linear_ = run->traits<Traits>().has_linear;
    linear_.resize(has_linear_ ? size_t(2) * n * stride : 0);
    for (int i = 0; i < n && has_linear_; ++i)
      for (int l = 0; l < n; ++l) linear(0, i)[l] = linear(1, l)[i] = Word(run->number(2, i, l));
  }

  void set(const int32_t* permutation) {
    std::copy_n(permutation, n, x_.begin());
    for (int side = 0; side < sides; ++side)
      for (int k = 0; k < depth_; ++k) {
        const Word* source = distance_column(side, x_[k * Pack]);
        if constexpr (Pack == 2) {
          const Word* high = distance_column(side, x_[2 * k + 1]);
          for (int j = 0; j < stride; j += kStep) store(&scratch_[j], pack(load<V>(source + j), load<V>(high + j)));
          source = scratch_.data();
        }
        permute(&placed_[row(side, k)], source, x_.data(), stride);
      }
    for (int i = 0; i < n; ++i) own_linear_[i] = has_linear_ ? linear(0, i)[x_[i]] : 0;
  }
  void get(int32_t* permutation) const { std::copy_n(x_.begin(), n, permutation); }
  const Word* locations() const { return x_.data(); }

  int64_t score() const {
    int64_t total = 0;
    for (int j = 0; j < stride; j += kStep) {
      V shares = load<V>(&own_linear_[j]);
      for (int k = 0; k < depth_; ++k)
        shares += product(load<V>(&flows_[row(0, k) + j]), V{}, load<V>(&placed_[row(0, k) + j]), V{});
      for (int l = 0; l < kStep; ++l) total += shares[l];
    }
    return total;
  }

  // out[r][j] is the change in score if facilities[r] and j swap: equation 4, or with one side equation 5.
  // It is zero for j >= n. Only the j below `end`, a whole number of vectors, are sure to be done.
  template <int Rows>
  void deltas(const int (&facilities)[Rows], Word* const (&out)[Rows], int end) {
    constexpr int kBlock = 4;  // vectors, which share each broadcast
    for (int j = 0; j < end; j += kBlock * kStep)
      with_constant<kBlock>((end - j) / kStep, [&](auto count) { delta_block<Rows, count>(facilities, out, j); });
    if (has_linear_)
      for (int r = 0; r < Rows; ++r) add_linear(facilities[r], out[r]);
  }

  template <int Rows>
  void deltas(const int (&facilities)[Rows], Word* const (&out)[Rows]) {
    deltas(facilities, out, stride);
  }

  // out[side * stride + k] is entry (k, r) less entry (k, t) of P, or on side 1 of its transpose.
  // out[sides * stride + k] is how much more facility k's terms would cost at the location of t than at that of r,
  // were all others to stay where they are.
  template <int Sides>
  void compare_locations(int r, int t, Word* out) {
    const int step = stride;
    for (int side = 0; side < Sides; ++side) {
      const Word *const of_r = distance_column(side, x_[r]), *const of_t = distance_column(side, x_[t]);
      Word* const by_location = scratch_.data();
      for (int j = 0; j < step; j += kStep) store(by_location + j, load<V>(of_r + j) - load<V>(of_t + j));
      permute(out + side * step, by_location, x_.data(), step);
    }
    // In this order, as the padding of one side spills into the next.
    for (int side = 0; side < Sides; ++side) {
      Entry* const factors = &factors_[side * depth_ * Pack];
      const Word* const across = out + (Sides - 1 - side) * step;
      for (int j = 0; j < step; j += kStep) store(factors + j, __builtin_convertvector(load<V>(across + j), Entries));
    }
    constexpr int kBlock = 8;  // vectors, which share each broadcast
    for (int j = 0; j < step; j += kBlock * kStep)
      with_constant<kBlock>((step - j) / kStep,
                            [&](auto count) { preference_block<Sides, count>(r, t, out + Sides * step, j); });
  }

  // A swap that leaves P behind. Until the next `set`, neither `score` nor `deltas` may be called.
  void swap_locations(int r, int s) { std::swap(x_[r], x_[s]); }

  void swap(int r, int s) {
    std::swap(x_[r], x_[s]);
    const int step = stride;
    for (int side = 0; side < sides; ++side) {
      Word *const first = &placed_[row(side, r / Pack)], *const second = &placed_[row(side, s / Pack)];
      for (int j = 0; j < step; j += kStep) {
        const V from_r = unpack(load<V>(first + j), r), from_s = unpack(load<V>(second + j), s);
        store(first + j, replace(load<V>(first + j), r, from_s));
        store(second + j, replace(load<V>(second + j), s, from_r));
      }
    }
    for (Word *p = placed_.data(), *end = p + placed_.size(); p != end; p += step) std::swap(p[r], p[s]);
    if (has_linear_) own_linear_[r] = linear(0, r)[x_[r]], own_linear_[s] = linear(0, s)[x_[s]];
  }

  // Entries (j .. j + kStep, i) of the flows and of P, or on side 1 of their transposes.
  V flows(int side, int i, int j) const { return unpack(load<V>(&flows_[row(side, i / Pack) + j]), i); }
  V placed(int side, int i, int j) const { return unpack(load<V>(&placed_[row(side, i / Pack) + j]), i); }
  // All ones in the lanes j .. j + kStep that are real facilities.
  V real(int j) const { return V(load<V>(&x_[j]) < n); }

  const int n, stride, sides;

 private:
  using Entry = std::conditional_t<Pack == 1, Word, std::conditional_t<sizeof(Word) == 4, int16_t, int32_t>>;
  using Entries = Lanes<Entry, kWidest / Pack>;
  static constexpr int kHalf = 4 * sizeof(Word);  // bits
  static constexpr Word kLow = (Word(1) << kHalf) - 1;

  size_t row(int side, int k) const { return (size_t(side) * depth_ + k) * stride; }
  Word* distance_column(int side, int l) { return &distances_[(size_t(side) * depth_ * Pack + l) * stride]; }
  const Word* linear(int transposed, int i) const { return &linear_[(size_t(transposed) * n + i) * stride]; }
  Word* linear(int transposed, int i) { return &linear_[(size_t(transposed) * n + i) * stride]; }

  template <class W>
  static W pack(W low, W high) {
    return Pack == 1 ? low : (low & kLow) | high * (kLow + 1);
  }
  static V unpack(V words, int i) { return Pack == 1 ? words : words << (~i & 1) * kHalf >> kHalf; }
  static V replace(V words, int i, V entries) {
    const int shift = (i & 1) * kHalf;
    const Word mask = i & 1 ? ~kLow : kLow;
    return Pack == 1 ? entries : (words & ~mask) | (entries << shift & mask);
  }
  static V product(V a, V b, V c, V d) {
    if constexpr (Pack == 2) return dot_of_differences(a, b, c, d);
    else return (a - b) * (c - d);
  }

  template <int Rows, int Count>
  void delta_block(const int (&facilities)[Rows], Word* const (&out)[Rows], int first) const {
    V sums[Rows][Count] = {};
    const int step = stride;
    for (const Word *a = flows_.data(), *p = placed_.data(), *end = a + flows_.size(); a != end; a += step, p += step)
#pragma GCC unroll 4
      for (int c = 0; c < Count; ++c) {
        const V flow = load<V>(a + first + c * kStep), distance = load<V>(p + first + c * kStep);
#pragma GCC unroll 4
        for (int r = 0; r < Rows; ++r)
          sums[r][c] += product(splat<V>(a[facilities[r]]), flow, distance, splat<V>(p[facilities[r]]));
      }
    // The sums ran over k = i and k = j too. The pair's own term puts that right.
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r)
#pragma GCC unroll 4
      for (int c = 0; c < Count; ++c) {
        const int i = facilities[r], j = first + c * kStep;
        const V pair = (flows(0, i, j) + flows(sides - 1, i, j)) * (placed(0, i, j) + placed(sides - 1, i, j));
        store(out[r] + j, ((sums[r][c] << (2 - sides)) + pair) & real(j));
      }
  }
  template <int Sides, int Count>
  void preference_block(int r, int t, Word* out, int first) const {
    V sums[Count] = {};
    const int step = stride;
    const Entry* factors = factors_.data();
    for (const Word *a = flows_.data(), *end = a + flows_.size(); a != end; a += step, factors += Pack) {
      Word packed;
      std::memcpy(&packed, factors, sizeof packed);
#pragma GCC unroll 8
      for (int c = 0; c < Count; ++c) sums[c] -= product(load<V>(a + first + c * kStep), V{}, splat<V>(packed), V{});
    }
#pragma GCC unroll 8
    for (int c = 0; c < Count; ++c) {
      const int j = first + c * kStep;
      const V own = has_linear_ ? load<V>(linear(1, x_[t]) + j) - load<V>(linear(1, x_[r]) + j) : V{};
      store(out + j, (sums[c] << (2 - Sides)) + own);
    }
  }
  void add_linear(int i, Word* out) {
    permute(scratch_.data(), linear(0, i), x_.data(), stride);
    const Word* arriving = linear(1, x_[i]);
    for (int j = 0; j < stride; j += kStep) {
      const V change = load<V>(&scratch_[j]) + load<V>(arriving + j) - load<V>(&own_linear_[j]) - own_linear_[i];
      store(out + j, load<V>(out + j) + (change & real(j)));
    }
  }

  const int depth_;
  const int64_t* numbers_ = nullptr;
  bool has_linear_ = false;
  Buffer<Word> flows_, placed_, distances_, linear_, x_, scratch_, own_linear_;
  Buffer<Entry> factors_;  // of the rows of `flows_`, in `preference_block`
};

}  // namespace rtgo::qap
