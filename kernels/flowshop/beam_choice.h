// The scores of one level's children, and the choice of the best among them.
#pragma once

#include "common/lanes.h"
#include "flowshop/guide.h"

namespace rtgo::flowshop {

// A row holds the scores of one job after each node of a block, with kFull where that is no child.
class Children {
  using V = Lanes<uint16_t>;
  static constexpr int kStep = kLanes<V>;

 public:
  void reserve(size_t blocks, int jobs) {
    scores.resize(blocks * jobs);
    tried.resize(blocks * jobs);
    by_lane_.resize(size_t(kStep) * jobs);
    job_bits = 32 - __builtin_clz(jobs);
  }
  void clear() {
    rows = 0;
    block_ends_.clear();
  }
  void end_block() { block_ends_.push_back(rows); }

  // Writes the parent and the job of the best `width` children, in rising order. Ties go to the earlier in that order.
  // Gives their number, and the place of the first of the very best among them.
  std::pair<int, int> choose(int width, int32_t* steps) {
    const Cut cut = find_cut(width);
    int ties = width - cut.surely, count = 0, leader = -1;
    for (size_t block = 0, row = 0; block < block_ends_.size(); ++block) {
      int found[kStep] = {};
      unsigned parents = 0;
      for (; row < block_ends_[block]; ++row) {
        unsigned lanes = lanes_up_to(scores[row], splat<V>(cut.highest));
        for (parents |= lanes; lanes; lanes &= lanes - 1) {
          const int lane = __builtin_ctz(lanes);
          by_lane_[found[lane]++ * kStep + lane] = row;
        }
      }
      for (; parents; parents &= parents - 1) {
        const int lane = __builtin_ctz(parents);
        for (int i = 0; i < found[lane]; ++i) {
          const size_t own = by_lane_[i * kStep + lane];
          const int score = scores[own][lane];
          if (score > cut.below && ties-- <= 0) continue;
          if (score == cut.best && leader < 0) leader = count;
          steps[count++] = (block * kStep + lane) << job_bits | tried[own];
        }
      }
    }
    return {count, leader};
  }

  Buffer<V> scores;
  std::vector<int32_t> tried;  // each row's job
  size_t rows = 0;
  int job_bits = 0;  // the low bits of a step, which hold its job

 private:
  // The `surely` children up to `below` are fewer than the width, and those up to `highest` fill it if any do.
  struct Cut {
    int best, below, highest, surely;
  };

  // Gallops as far as the last level's cut lay above its best, and then halves.
  Cut find_cut(int width) {
    V lowest = splat<V>(kFull);
    for (size_t row = 0; row < rows; ++row) lowest = min(lowest, scores[row]);
    const int best = lowest_lane(lowest);
    Cut cut{best, best - 1, kFull - 1, 0};
    for (int stride = 2 * reach_ + 1; cut.highest - cut.below > 1; stride = std::min(2 * stride, kFull)) {
      const int middle = std::min(cut.below + stride, (cut.below + cut.highest) / 2);
      const int count = count_up_to(middle);
      if (count >= width) cut.highest = middle;
      else cut.below = middle, cut.surely = count;
      if (count == width) break;
    }
    reach_ = cut.highest - best;
    return cut;
  }

  int count_up_to(int score) const {
    constexpr size_t kRows = kFull / kStep;  // at a time, so that the sum of the lanes fits in one
    const V limit = splat<V>(score);
    int count = 0;
    for (size_t first = 0; first < rows; first += kRows) {
      const size_t last = std::min(rows, first + kRows);
      V counts{};
#pragma GCC unroll 4
      for (size_t row = first; row < last; ++row) counts -= V(scores[row] <= limit);
      uint16_t sum = 0;
      for (int l = 0; l < kStep; ++l) sum += counts[l];
      count += sum;
    }
    return count;
  }

  int reach_ = 256;
  std::vector<size_t> block_ends_, by_lane_;
};

}  // namespace rtgo::flowshop
