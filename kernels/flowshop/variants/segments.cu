// Swaps of neighbouring segments, with a pair of neighbours in each lane.
// The twin of rtgo_jax/flowshop/variants/segments.py.
#include "flowshop/variants/agents.cuh"

namespace rtgo::variants {

// City kJobs is the start and the end of the schedule, and stands at both ends of the tour.
class Tour {
 public:
  __device__ Tour(const Workspace& space, const int64_t* numbers, const Settings& settings)
      : shop_{numbers}, settings_(settings), tour_(space.array<uint16_t, RTGO_ORDER>()),
        spare_(space.array<uint16_t, RTGO_SPARE>()), place_(space.array<uint16_t, RTGO_PLACES>()) {}

  __device__ Value improve(uint32_t key, int32_t* idea) {
    in_lanes(kJobs + 2, [&](int k) {
      tour_[k] = k % (kJobs + 1) ? idea[k - 1] : kJobs;
      if (k <= kJobs) place_[tour_[k]] = k;
    });
    const OwnSettings own = settings_.own;
    Value cost = cost_of(shop_, idea), lowest = cost;
    for (int step = 0; step < own.steps && !team_out_of_time(settings_); ++step) {
      const Value allowed = allowance(fork(fork(key, 1), step), shop_(0, kHeat), own.temperature, step, own.steps);
      const int city = step % (kJobs + 1);
      Value change = kNever;
      int pair = kPairs;
      for (int each = warp::lane(); each < kPairs; each += warp::kLanes) {
        const Value found = swap(city, each, allowed).change;
        if (found < change) change = found, pair = each;
      }
      const Value best = warp::lowest(change);
      if (best > allowed) continue;
      carry_out(swap(city, warp::lowest(change == best ? pair : kPairs), allowed));
      cost += best;
      if (cost > lowest) continue;
      lowest = cost;
      in_lanes(kJobs, [&](int k) { idea[k] = tour_[k + 1]; });
    }
    return lowest;
  }

 private:
  static constexpr int kPairs = kNeighbours * kNeighbours;

  struct Swap {
    Value change;
    int first, second, third;  // the tour is cut after these places
  };

  __device__ Value length(int from, int to) const {
    if (to == kJobs) return 0;
    return shop_.time(to, 0) - Value(shop_(to, kPrice)) + (from == kJobs ? 0 : shop_.setup(0, from, to));
  }
  __device__ int neighbour(int from, int rank) const {
    return from < kJobs ? shop_(from, kTimes + kMachines + rank) : shop_(rank, kOpener);
  }
  __device__ int before(int city) const { return city == kJobs ? kJobs : place_[city] - 1; }
  // What it adds to leave the city in a place for another.
  __device__ Value detour(int place, int to) const {
    return length(tour_[place], to) - length(tour_[place], tour_[place + 1]);
  }

  __device__ Swap swap(int city, int pair, Value allowed) const {
    const int first = place_[city], b = neighbour(city, pair / kNeighbours), second = before(b);
    const int c = neighbour(tour_[second], pair % kNeighbours), third = before(c);
    const auto onward = [&](int place) { return place - first + (place < first ? kJobs + 1 : 0); };
    const Value one = detour(first, b), two = one + detour(second, c);
    const bool valid = second != first && onward(third) > onward(second) && one <= allowed && two <= allowed;
    return {valid ? two + detour(third, tour_[first + 1]) : kNever, first, second, third};
  }

  __device__ void carry_out(const Swap& swap) {
    const int low = min(min(swap.first, swap.second), swap.third), high = max(max(swap.first, swap.second), swap.third);
    const int shift = swap.first + swap.second + swap.third - 2 * low - high, count = high - low;
    in_lanes(count, [&](int k) { spare_[k] = tour_[low + 1 + (k + shift) % count]; });
    in_lanes(count, [&](int k) { tour_[low + 1 + k] = spare_[k], place_[spare_[k]] = low + 1 + k; });
  }

  const Exact shop_;
  const Settings& settings_;
  uint16_t *const tour_, *const spare_, *const place_;
};

RTGO_RESIDENT_KERNEL search(const Settings* settings, const int64_t* numbers, const uint32_t* keys,
                            const int32_t* given, int32_t* ideas, int64_t* scores, uint4* scratch) {
  if (!enter(settings, numbers, keys, given, ideas, scores, scratch)) return;
  Tour tour(Workspace(scratch), numbers, *settings);
  for_each_agent(*settings, keys, given, ideas, scores,
                 [&](uint32_t key, int32_t* idea) { return tour.improve(key, idea); });
}

}  // namespace rtgo::variants
