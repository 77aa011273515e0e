// Writes the rounded numbers that kernels/qap/ejection.cu reads. Each block is a warp, which works out the
// scales for itself and writes its share of the columns.
#include "common/call.cuh"
#include "common/warp.cuh"
#include "qap/rounded.cuh"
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

RTGO_KERNEL qap_rounding(const int64_t* numbers, const Traits* traits, Rounded* tables) {
  if (!enter(numbers, traits, tables) || traits->size < 2) return;
  const Rounding<Warp> rounded(numbers, kLength, traits->size, traits->symmetric);
  for (int j = blockIdx.x; j < 16 * kChunks; j += gridDim.x)
    for (int i = warp::lane(); i < kItems; i += warp::kLanes)
      for (int shore = 0; shore < 2; ++shore) {
        for (int side = 0; side < kSides; ++side) {
          const int8_t entry = rounded.entry(shore, side, i, j);
          reinterpret_cast<int8_t*>(&tables->rows[shore][side * kChunks + j / 16][i])[j % 16] = entry;
          if (j < kLength) tables->columns[shore][side][j][i] = entry;
        }
        if (j < kLength) tables->linear[shore][j][i] = shore == kFacilities ? rounded.linear(i, j) : rounded.linear(j, i);
      }
}
