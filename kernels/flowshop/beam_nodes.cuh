// The nodes of one level of a beam.
//
// Machines are always in the shop's own order, and side 1 walks through them backwards. The side that grows next is
// the near one. Neighbouring threads take neighbouring nodes, so those lie side by side.
#pragma once

#include "flowshop/beam_shop.cuh"

namespace rtgo::flowshop {

constexpr int kWidth = RTGO_WIDTH;

template <class T>
struct Pair {
  T first, second;
};

// Two times for each machine of each node. Where the card's cache would overflow, and both fit, they share a word.
class Plane {
 public:
  __device__ __forceinline__ Pair<Quad<int>> load(int quad, int node) const {
    const Quad<uint32_t> low = words_[0][quad][node], high = words_[kWords - 1][quad][node];
    Pair<Quad<int>> times;
#pragma unroll
    for (int i = 0; i < 4; ++i) {
      times.first.at[i] = first_of(low.at[i]);
      times.second.at[i] = second_of(high.at[i]);
    }
    return times;
  }

  __device__ __forceinline__ void store(int quad, int node, const Quad<int>& first, const Quad<int>& second) {
    Quad<uint32_t> low, high;
#pragma unroll
    for (int i = 0; i < 4; ++i) {
      low.at[i] = kPacked ? __byte_perm(first.at[i], second.at[i], 0x5410) : first.at[i];
      high.at[i] = second.at[i];
    }
    words_[0][quad][node] = low;
    if (!kPacked) words_[kWords - 1][quad][node] = high;
  }

  // One machine of the best node.
  __device__ __forceinline__ Pair<int> of_leader(uint32_t machine) const {
    const auto word = [&](int which) { return words_[which][machine / 4][0].at[machine % 4]; };
    return {first_of(word(0)), second_of(word(kWords - 1))};
  }

 private:
  static constexpr bool kPacked = RTGO_PACKED;
  static constexpr int kWords = kPacked ? 1 : 2;

  static __device__ int first_of(uint32_t word) { return kPacked ? word & 0xFFFF : word; }
  static __device__ int second_of(uint32_t word) { return kPacked ? word >> 16 : word; }

  Quad<uint32_t> words_[kWords][kQuads][kWidth];
};

// One machine of a node, as one of its sides sees it.
struct Profile {
  int bound, end, work;
};

struct Nodes {
  Plane fronts;  // when the near side ends, and the least time from there to the makespan
  Plane works;   // of the near side and of the far side

  __device__ __forceinline__ Profile leader(const CoarseShop& shop, int machine, bool far) const {
    const auto [end, rest] = fronts.of_leader(machine);
    const auto [work, far_work] = works.of_leader(machine);
    const int unplaced = of_machine(shop.loads, machine) - work - far_work;
    return {end + rest, far ? rest - unplaced : end, far ? far_work : work};
  }

  __device__ __forceinline__ void plant_root(const CoarseShop& shop, int quad) {
    fronts.store(quad, 0, {}, shop.loads[quad]);
    works.store(quad, 0, {}, {});
  }

  // Adds a job to the near side of a node in `from`. The sides then change places.
  template <int kSide>
  __device__ __forceinline__ void grow(const CoarseShop& shop, int node, const Nodes& from, int parent, int job) {
    int arrival = 0;
#pragma unroll kUnrolledQuads
    for (int passed = 0; passed < kQuads; ++passed) {
      const int quad = kSide ? kQuads - 1 - passed : passed;
      auto [end, rest] = from.fronts.load(quad, parent);
      auto [work, far_work] = from.works.load(quad, parent);
      const Quad<int> load = shop.loads[quad];
      const Times times = shop.times[quad][job];
#pragma unroll
      for (int step = 0; step < 4; ++step) {
        const int i = kSide ? 3 - step : step;
        const int unplaced = load.at[i] - work.at[i] - far_work.at[i];
        const int start = max(arrival, end.at[i]);
        arrival = times.added_to(start, i);
        end.at[i] = rest.at[i] - unplaced;
        rest.at[i] = start + unplaced;
        work.at[i] = times.added_to(work.at[i], i);
      }
      fronts.store(quad, node, end, rest);
      works.store(quad, node, far_work, work);
    }
  }
};

}  // namespace rtgo::flowshop
