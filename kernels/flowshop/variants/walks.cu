// The searches that move one block after another, with a place in each lane. RTGO_WALK names one of them.
// The twins of rtgo_jax/flowshop/variants/{moves,annealing}.py.
#include "common/random_order.cuh"
#include "flowshop/variants/agents.cuh"

namespace rtgo::variants {

// A block leaves the first `count` jobs, for a place from `first` to `last` but not `barred`.
struct Move {
  int count, source, block, first, last, barred;
  uint32_t bits;

  // Where the job in `place` was before the block went to `target`.
  __device__ int origin(int target, int place) const {
    if (place >= target && place < target + block) return place - target + source;
    const int rest = place < target ? place : place - block;
    return rest < source ? rest : rest + block;
  }
};

class Walk {
 public:
  __device__ Walk(const Workspace& space, const int64_t* numbers, const Settings& settings)
      : shop_{numbers}, settings_(settings), order_(space.array<uint16_t, RTGO_ORDER>()),
        spare_(space.array<uint16_t, RTGO_SPARE>()), queue_(space.array<uint16_t, RTGO_QUEUE>()),
        costs_(space.array<Value, RTGO_COSTS>()), buckets_(space.array<uint32_t, RTGO_BUCKETS>()) {}

  __device__ Value insertion(uint32_t key, int32_t* idea) {
    key = fork(key, 1);
    Value cost = take(idea), before = kNever;
    for (int pass = 0; cost < before; ++pass) {
      before = cost;
      random_order(fork(key, 2 * pass), kJobs, queue_, buckets_);
      for (int step = 0; step < kJobs && !team_out_of_time(settings_); ++step) {
        int source = 0;
        in_lanes(kJobs, [&](int place) { source += order_[place] == queue_[step] ? place : 0; });
        cost = try_move({kJobs, warp::sum(source), 1, 0, kJobs - 1, -1, fork(fork(key, 2 * pass + 1), step)}, kNever);
      }
    }
    keep(idea);
    return cost;
  }

  __device__ Value neh(uint32_t key, int32_t* idea) {
    in_lanes(kJobs, [&](int place) {
      const int64_t rank = shop_(idea[place], kRank);
      int earlier = 0;
      for (int other = 0; other < kJobs; ++other) earlier += shop_(idea[other], kRank) < rank + (other < place);
      order_[earlier] = idea[place];
    });
    for (int count = 1; count < kJobs && !team_out_of_time(settings_); ++count)
      try_move({count + 1, count, 1, 0, count, -1, fork(key, count)}, kNever);
    keep(idea);
    return 0;
  }

  template <class Own = OwnSettings>  // which has these fields only in this search's source
  __device__ Value annealing(uint32_t key, int32_t* idea) {
    const Own own = settings_.own;
    Value cost = take(idea), lowest = cost;
    for (int step = 0; kJobs > 1 && step < own.steps && !team_out_of_time(settings_); ++step) {
      const uint32_t bits = fork(fork(key, 1), step);
      const int block = min(1 + step % own.block, kJobs - 1), source = below(fork(bits, 0), kJobs - block + 1);
      const int first = max(source - own.reach, 0), last = min(source + own.reach, kJobs - block);
      const int64_t ceiling = cost + allowance(fork(bits, 2), shop_(0, kHeat), own.temperature, step, own.steps);
      const Value found = try_move({kJobs, source, block, first, last, source, fork(bits, 1)}, ceiling);
      if (found > ceiling) continue;
      cost = found;
      if (cost <= lowest) lowest = cost, keep(idea);
    }
    return lowest;
  }

 private:
  __device__ Value take(const int32_t* idea) {
    in_lanes(kJobs, [&](int place) { order_[place] = idea[place]; });
    return cost_of(shop_, order_);
  }
  __device__ void keep(int32_t* idea) const {
    in_lanes(kJobs, [&](int place) { idea[place] = order_[place]; });
  }

  // Gives the cost of the best place, and goes there unless that is above `ceiling`.
  __device__ Value try_move(const Move& move, int64_t ceiling) {
    const int places = move.last - move.first + 1;
    Value best = kNever;
    in_lanes(places, [&](int k) {
      const int target = move.first + k;
      const auto job_at = [&](int place) { return order_[move.origin(target, place)]; };
      costs_[k] = target == move.barred ? kNever : cost_of(shop_, move.count, job_at);
      best = min(best, costs_[k]);
    });
    best = warp::lowest(best);
    if (best > ceiling) return best;

    int ties = 0, seen = 0, target = 0;
    in_lanes(places, [&](int k) { ties += costs_[k] == best; });
    const int pick = below(move.bits, warp::sum(ties));
    for (int k = warp::lane(); k - warp::lane() < places; k += warp::kLanes) {
      const bool tied = k < places && costs_[k] == best;
      if (warp::take_number(tied, seen) == pick && tied) target = move.first + k;
    }
    target = warp::sum(target);
    in_lanes(move.count, [&](int place) { spare_[place] = order_[move.origin(target, place)]; });
    in_lanes(move.count, [&](int place) { order_[place] = spare_[place]; });
    return best;
  }

  const Exact shop_;
  const Settings& settings_;
  uint16_t *const order_, *const spare_, *const queue_;
  Value* const costs_;
  uint32_t* const buckets_;
};

RTGO_RESIDENT_KERNEL search(const Settings* settings, const int64_t* numbers, const uint32_t* keys,
                            const int32_t* given, int32_t* ideas, int64_t* scores, uint4* scratch) {
  if (!enter(settings, numbers, keys, given, ideas, scores, scratch)) return;
  Walk walk(Workspace(scratch), numbers, *settings);
  for_each_agent(*settings, keys, given, ideas, scores,
                 [&](uint32_t key, int32_t* idea) { return walk.RTGO_WALK(key, idea); });
}

}  // namespace rtgo::variants
