// The children with the lowest guides, in the order in which they were offered. An earlier one wins a tie.
#pragma once

#include "common/lanes.h"
#include "flowshop/variants/rules.h"

namespace rtgo::variants {

class Shortlist {
  using V = Lanes<int32_t>;

 public:
  explicit Shortlist(int width) : width_(width), room_(2 * width + 32), guides_(room_ + kLanes<V>), ids_(guides_) {}

  // Lane l is the child `first + l`, if bit l of `real` is set.
  void offer(V guides, unsigned real, int first) {
    for (unsigned left = real & lanes_below(guides, splat<V>(cut_)); left; left &= left - 1) {
      const int l = __builtin_ctz(left);
      guides_[count_] = guides[l];
      ids_[count_++] = first + l;
    }
    if (count_ >= room_) close();
  }

  // Drops all but the best, and gives their number.
  int close() {
    if (count_ <= width_) return count_;
    int ties = find_cut(), kept = 0;
    for (int c = 0, count = count_, cut = cut_; c < count; ++c) {
      const int32_t guide = guides_[c];
      guides_[kept] = guide;
      ids_[kept] = ids_[c];
      kept += (guide < cut) | ((guide == cut) & (ties > 0));
      ties -= guide == cut;
    }
    return count_ = kept;
  }

  const int32_t* guides() const { return guides_.data(); }
  const int32_t* ids() const { return ids_.data(); }
  void clear() { count_ = 0, cut_ = kDead; }

 private:
  // Finds the guide of the last child that is kept, by halving. Gives the number of those kept that have it.
  int find_cut() {
    const int32_t* const guides = guides_.data();
    const int count = count_;
    const auto up_to = [&](int32_t bound) {
      int found = 0;
      for (int c = 0; c < count; ++c) found += guides[c] <= bound;
      return found;
    };
    int32_t low = kDead, high = ~kDead;
    for (int c = 0; c < count; ++c) low = std::min(low, guides[c]), high = std::max(high, guides[c]);
    int lower = 0;
    while (low < high) {
      const int32_t middle = (int64_t(low) + high) >> 1;
      const int found = up_to(middle);
      if (found >= width_) high = middle;
      else low = middle + 1, lower = found;
    }
    cut_ = low;
    return width_ - lower;
  }

  const int width_, room_;
  int count_ = 0;
  int32_t cut_ = kDead;
  Buffer<int32_t> guides_, ids_;
};

}  // namespace rtgo::variants
