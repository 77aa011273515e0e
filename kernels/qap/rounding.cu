// Writes the rounded numbers that kernels/qap/ejection.cu reads. One warp does it all.
#include "common/call.cuh"
#include "common/warp.cuh"
#include "qap/form.cuh"
#include "qap/rounding.h"

using namespace rtgo;
using namespace rtgo::qap;

namespace {

struct Warp {
  static constexpr int kLanes = warp::kLanes;
  static int lane() { return warp::lane(); }
  template <class T, class Join>
  static T reduce(T value, Join join) {
    return warp::reduce(value, join);
  }
};

}  // namespace

// Word [plane][side][k][j] of `packed` holds the entries (j, 4k) to (j, 4k + 3).
RTGO_KERNEL qap_rounding(const int64_t* numbers, const Traits* traits, uint32_t* packed, int32_t* linear) {
  if (!enter(numbers, traits, packed, linear) || traits->size < 2) return;
  const Rounding<Warp> rounded(numbers, kLength, traits->size, traits->symmetric);
  for (int plane = 0; plane < 2; ++plane)
    for (int side = 0; side < kSides; ++side)
      for (int first = 0; first < kLength; first += 4, packed += kLength)
        for (int j = warp::lane(); j < kLength; j += warp::kLanes) {
          uint32_t word = 0;
          for (int byte = 0; byte < 4; ++byte) word |= (rounded.entry(plane, side, j, first + byte) & 255u) << 8 * byte;
          packed[j] = word;
        }
  for (int i = 0; i < kLength; ++i)
    for (int l = warp::lane(); l < kLength; l += warp::kLanes) linear[i * kLength + l] = rounded.linear(i, l);
}
