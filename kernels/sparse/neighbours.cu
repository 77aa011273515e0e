// Lists each node's neighbours in both graphs of a QAP, in rising order. A warp takes one node.
#include "common/device.cuh"
#include "common/warp.cuh"

using namespace rtgo;

// `lists` is [2, LENGTH, LENGTH], and `degrees` [2, LENGTH].
RTGO_KERNEL sparse_neighbours(const int64_t* numbers, int16_t* lists, int32_t* degrees) {
  if (!enter(numbers, lists, degrees)) return;
  const int row = (blockIdx.x * RTGO_BLOCK + threadIdx.x) / warp::kLanes;
  if (row >= 2 * LENGTH) return;
  const int64_t* const matrix = numbers + row / LENGTH * LENGTH * LENGTH;
  const int i = row % LENGTH;
  int count = 0;
  for (int first = 0; first < LENGTH; first += warp::kLanes) {
    const int j = first + warp::lane();
    const bool linked = j < LENGTH && (matrix[i * LENGTH + j] || (SIDES == 2 && matrix[j * LENGTH + i]));
    const int place = warp::take_number(linked, count);
    if (linked) lists[row * LENGTH + place] = int16_t(j);
  }
  if (warp::lane() == 0) degrees[row] = count;
}
