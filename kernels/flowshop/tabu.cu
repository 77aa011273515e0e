// Tabu search with a block for each agent. The twin of rtgo_jax/flowshop/tabu.py.
//
// Each job of the window has two teams of lanes, which shift it forwards and backwards past its neighbours. Times,
// heads and tails are the whole schedule's. They are stored by the step of the wavefront, which is the place plus the
// lane, so that at each step a warp reads one unbroken stretch.
#include "common/hashing.h"
#include "common/warp.cuh"
#include "common/workspace.cuh"
#include "flowshop/teams.cuh"

namespace rtgo::flowshop {

constexpr int kWindow = 32;
constexpr int kWarps = RTGO_BLOCK / 32;
constexpr int kUnrolled = kEach <= 8 ? 4 : 1;  // steps of a wavefront, so that their loads and chains overlap
constexpr int kStepsPerPoll = kJobs * kMachines > 100000 ? 1 : 16;

// A step needs the heads up to the window's end and the tails from its start, and its move spoils all others. So they
// share a table, in which the tails are further down by as much as they overlap.
constexpr int kOverlap = kWindow + kLanes - 3;
// A warp goes on until its last team is done, so the others run off into margins.
constexpr int kMargin = kTeams + 1;
constexpr int kRows = (kJobs < kWindow ? kWindow : kJobs) + kLanes + kOverlap + 2 * kMargin;
using Steps = Table<kRows, kLanes>;
using Column = Steps::Column;

struct alignas(32) Walk {
  Steps times;
  Steps ends;
  int32_t order[kJobs];
  int32_t until[kJobs];  // the first step at which each job may move again
};

static_assert(sizeof(Walk) == WALK_BYTES, "Python has sized the memory for another layout");

// The best move of each job of the window: [0] forwards, and [1] backwards.
struct Offers {
  Value spans[2][kWindow];
  int shifts[2][kWindow];
};

struct Move {
  Value makespan;  // kNever if there is no move
  int source;
  int target;
};

// What a step of the walk allows.
struct Rules {
  int number;
  int first;     // the window's first place
  Value barred;  // a makespan that no move may have
};

// All threads of the block call each public method together, and hold the same members.
class TabuSearch {
 public:
  __device__ __forceinline__ TabuSearch(const Settings& settings, Walk& walk, Offers& offers, int size)
      : settings_(settings), walk_(walk), offers_(offers), times_(walk.times.column().from(kMargin)),
        heads_(walk.ends.column().from(kMargin)), tails_(heads_.from(kOverlap)), size_(size),
        steps_(size + kLanes - 1) {
#pragma unroll 1
    for (int row = team_in_block(); row < kRows; row += kTeamsInBlock) {
      walk.times.column().store(row, {});
      walk.ends.column().store(row, {});
    }
  }

  // Leaves the last of the walk's best schedules in `idea`, and gives its makespan.
  __device__ __forceinline__ Value improve(const int64_t* numbers, uint32_t key, const int32_t* child, int32_t* idea) {
    for (int place = threadIdx.x; place < kJobs; place += RTGO_BLOCK) idea[place] = child[place];
    Value makespan = begin(numbers, child);
    Value best = makespan;
    const int level_share = settings_.own.level_moves - int(fork(key, 2) >> 16);
    const uint32_t walk_key = fork(key, 1);
#pragma unroll 1
    for (int number = 0; number < settings_.own.steps; ++number) {
      if (number % kStepsPerPoll == 0 && block_out_of_time(settings_)) break;
      const uint32_t draw = fork(walk_key, number);
      const int first = max(0, min(below(fork(draw, 0), size_) - kWindow / 2, size_ - kWindow));
      const bool level = int(fork(draw, 1) >> 16) < level_share;
      try_window({number, first, level ? kNever : makespan});
      const Move move = best_move(first, below(fork(draw, 2), kWindow));
      if (move.makespan == kNever) continue;
      make(move, number + 2 + below(fork(draw, 3), settings_.own.tenure));
      makespan = move.makespan;
      if (makespan > best) continue;
      best = makespan;
#pragma unroll 1
      for (int place = threadIdx.x; place < size_; place += RTGO_BLOCK) idea[place] = walk_.order[place];
    }
    return best;
  }

 private:
  static constexpr int kTeamsInBlock = RTGO_BLOCK / kLanes;
  __device__ __forceinline__ static int team_in_block() { return threadIdx.x / kLanes; }
  __device__ __forceinline__ static int step_of(int place) { return place + lane_in_team(); }

  // Gives the child's makespan.
  __device__ __forceinline__ Value begin(const int64_t* numbers, const int32_t* child) {
    __syncthreads();
    for (int place = threadIdx.x; place < size_; place += RTGO_BLOCK) {
      walk_.order[place] = child[place];
      walk_.until[place] = 0;
    }
#pragma unroll 1
    for (int place = team_in_block(); place < size_; place += kTeamsInBlock) {
      times_.store(step_of(place), times_of(numbers, child[place]));
    }
    __syncthreads();
    heads_end_ = 0;
    tails_begin_ = steps_;
    extend_ends(0, 0);
    return __shfl_sync(~0u, tails_.load(0).plus(0, 0), 0);
  }

  // Makes the heads known before one step and the tails from another on. Two warps do so, with a team each.
  __device__ __forceinline__ void extend_ends(int heads_end, int tails_begin) {
    if (team_in_block() == 0) extend<kForwards>(heads_, heads_end_, heads_end - heads_end_);
    if (team_in_block() == kTeams) extend<kBackwards>(tails_, tails_begin_ - 1, tails_begin_ - tails_begin);
    heads_end_ = heads_end;
    tails_begin_ = tails_begin;
    __syncthreads();
  }

  template <int kWay>
  __device__ __forceinline__ void extend(Column table, int step, int count) const {
    if (count <= 0) return;
    Column unread = times_.from(step);
    Column unwritten = table.from(step);
    Value ends[kEach];
    unwritten.load(-kWay).unpack(ends);
    Cells times = unread.load(0);
#pragma unroll kUnrolled
    for (; count > 0; --count) {
      unread = unread.from(kWay);
      const Cells next = unread.load(0);  // early, since the whole block waits for this chain
      advance<kWay>(ends, times, ~0u >> (32 - kLanes));
      unwritten.store(0, Cells::of(ends));
      unwritten = unwritten.from(kWay);
      times = next;
    }
  }

  __device__ __forceinline__ void try_window(const Rules& rules) {
    extend_ends(min(rules.first + kWindow + kLanes - 2, steps_), rules.first + 1);
#pragma unroll 1
    for (int task = threadIdx.x / 32; task < 2 * kLanes; task += kWarps) {
      if (task < kLanes) try_shifts<kForwards>(heads_, tails_, rules, task * kTeams);
      else try_shifts<kBackwards>(tails_, heads_, rules, (task - kLanes) * kTeams);
    }
    __syncthreads();
  }

  // A job on its way past its neighbours.
  struct Shift {
    Cells own;
    Value passed[kEach];  // the ends of the jobs behind it
    Value moved = 0;      // when it leaves this lane's machines
    Value span = 0;       // the longest path so far, which in the last lane is the makespan
  };

  template <int kWay>
  __device__ __forceinline__ static void pass_job(Shift& shift, const Cells& times, const Cells& ahead) {
    advance<kWay>(shift.passed, times);
    hand_on_both<kWay>(shift.moved, shift.span);
#pragma unroll
    for (int i = 0; i < kEach; ++i) {
      const int k = machine<kWay>(i);
      shift.moved = shift.own.plus(k, max(shift.moved, shift.passed[k]));
      shift.span = max(shift.span, ahead.plus(k, shift.moved));
    }
  }

  // A warp offers the nearest of the best shifts of kTeams jobs, from the window's `first_seat` on.
  template <int kWay>
  __device__ __forceinline__ void try_shifts(Column behind, Column ahead, const Rules& rules, int first_seat) {
    constexpr int kNearest = kWay == kForwards ? 1 : 2;  // one place backwards is the neighbour's move forwards
    const int seat = first_seat + team_in_warp();
    const int source = rules.first + seat;
    const int first_source = rules.first + first_seat;
    const int most_room = first_source < size_ ? room_of<kWay>(first_source + (kWay == kForwards ? 0 : kTeams - 1)) : 0;
    const bool movable =
        source < size_ && room_of<kWay>(source) >= kNearest && walk_.until[walk_.order[source]] <= rules.number;

    Shift shift = {times_.load(step_of(source))};
    behind.load(step_of(source - kWay)).unpack(shift.passed);
    int step = source + kWay + (kWay == kForwards ? 0 : kLanes - 1);
    const int delay = kWay == kForwards ? lane_in_team() : kLanes - 1 - lane_in_team();
    // Until the wavefront reaches a lane, it passes jobs that take no time, which leaves its ends as they are.
#pragma unroll(kLanes <= 4 ? 4 : 1)
    for (int i = 0; i < kLanes + kNearest - 2; ++i, step += kWay) {
      const Cells times = times_.load(step);
      pass_job<kWay>(shift, i < delay ? Cells{} : times, ahead.load(step + kWay));
    }
    // Past the end of the schedule a job repeats its last makespan, which is no gain.
    Value least = kNever;
    int nearest = 0;
#pragma unroll kUnrolled
    for (int distance = kNearest; distance <= most_room; ++distance, step += kWay) {
      pass_job<kWay>(shift, times_.load(step), ahead.load(step + kWay));
      if ((shift.span < least) & (shift.span != rules.barred)) {
        least = shift.span;
        nearest = distance;
      }
    }
    if (leads<-kWay>()) {
      offers_.spans[kWay == kBackwards][seat] = movable ? least : kNever;
      offers_.shifts[kWay == kBackwards][seat] = kWay * nearest;
    }
  }

  template <int kWay>
  __device__ __forceinline__ int room_of(int source) const {
    return min(settings_.own.reach, kWay == kForwards ? size_ - 1 - source : min(source, size_ - 1));
  }

  // Ties go to the first job from `turn` on, and then forwards. Each warp works this out, which saves a barrier.
  __device__ __forceinline__ Move best_move(int first, int turn) const {
    const int seat = (turn + threadIdx.x) % kWindow;
    const Value forwards = offers_.spans[0][seat];
    const Value span = min(forwards, offers_.spans[1][seat]);
    const int shift = offers_.shifts[span != forwards][seat];
    const Value least = warp::lowest(span);
    const int winner = __ffs(__ballot_sync(~0u, span == least)) - 1;
    const int source = first + uint32_t(turn + winner) % kWindow;
    return {least, source, source + __shfl_sync(~0u, shift, winner)};
  }

  // The jobs between the source and the target close up, a team for each, beginning at the source.
  __device__ __forceinline__ void make(const Move& move, int until) {
    const int way = move.target > move.source ? kForwards : kBackwards;
    const int distance = abs(move.target - move.source);
    const int job = walk_.order[move.source];
    const Cells own = times_.load(step_of(move.source));
#pragma unroll 1
    for (int done = 0; done < distance; done += kTeamsInBlock) {
      const bool needed = done + team_in_block() < distance;
      const int place = move.source + way * (done + team_in_block());
      int neighbour = 0;
      Cells times = {};
      if (needed) {
        neighbour = walk_.order[place + way];
        times = times_.load(step_of(place + way));
      }
      __syncthreads();
      if (needed) times_.store(step_of(place), times);
      if (needed && leads<kForwards>()) walk_.order[place] = neighbour;
    }
    if (team_in_block() == 0) times_.store(step_of(move.target), own);
    if (threadIdx.x == 0) {
      walk_.order[move.target] = job;
      walk_.until[job] = until;
    }
    heads_end_ = min(heads_end_, min(move.source, move.target));
    tails_begin_ = max(tails_begin_, max(move.source, move.target) + kLanes);
    __syncthreads();
  }

  const Settings& settings_;
  Walk& walk_;
  Offers& offers_;
  const Column times_;
  const Column heads_;
  const Column tails_;
  const int size_;
  const int steps_;      // of a wavefront through the whole schedule
  int heads_end_ = 0;    // the heads are known before this step
  int tails_begin_ = 0;  // and the tails from this one on
};

RTGO_RESIDENT_KERNEL flowshop_tabu(const Settings* settings, const Traits* traits, const int64_t* numbers,
                                   const uint32_t* keys, const int32_t* children, int32_t* ideas, int64_t* scores,
                                   uint4* scratch) {
  if (!enter(settings, traits, numbers, keys, children, ideas, scores, scratch)) return;
  const int active = max(0, min(settings->request.active, AGENTS));
  pass_inactive(active, children, ideas, scores);
  if (blockIdx.x >= active) return;

  const Settings own_settings = *settings;
  const Workspace space(scratch);
  TabuSearch search(own_settings, *space.array<Walk, RTGO_WALK>(), *space.array<Offers, RTGO_OFFERS>(), traits->size);
#pragma unroll 1
  for (int64_t agent = blockIdx.x; agent < active; agent += gridDim.x) {
    const Value best = search.improve(numbers, fork(keys[agent], 1), children + agent * kJobs, ideas + agent * kJobs);
    if (threadIdx.x == 0) scores[agent] = best;
  }
}

}  // namespace rtgo::flowshop
