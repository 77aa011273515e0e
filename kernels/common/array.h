// An array whose size may be known when compiling.
#pragma once

#include "common/lanes.h"

namespace rtgo {

// Zeros at first. With a `Capacity` they lie within their owner, so no pointer leads to them. 0 is for any count.
template <class T, size_t Capacity>
class Array {
 public:
  explicit Array([[maybe_unused]] size_t count) {
    if constexpr (Capacity == 0) items_.resize(count);
  }
  T& operator[](size_t i) { return items_[i]; }
  const T& operator[](size_t i) const { return items_[i]; }

 private:
  alignas(64) std::conditional_t<Capacity == 0, Buffer<T>, T[std::max<size_t>(Capacity, 1)]> items_{};
};

}  // namespace rtgo
