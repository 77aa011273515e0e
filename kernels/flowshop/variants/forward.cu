// The forward beam search, with a block for each beam and a child in each thread.
// The twin of rtgo_jax/flowshop/variants/forward.py. Sums that may wrap are unsigned.
#include "common/warp.cuh"
#include "common/workspace.cuh"
#include "flowshop/variants/shop.cuh"

namespace rtgo::variants {

constexpr int kWidth = RTGO_WIDTH, kSlots = RTGO_SLOTS;

// The shop in small numbers.
struct Coarse {
  Exact exact;
  int shift, weight_shift;

  __device__ int time(int job, int i) const {
    return max(coarse(exact(job, kTimes + i), shift, kLongestCoarse), int(exact.time(job, i) > 0));
  }
  __device__ int setup(int machine, int from, int to) const {
    return coarse(exact.setup(machine, from, to), shift, kLongestCoarse);
  }
  __device__ int release(int job) const { return coarse(exact(job, kRelease), shift, kLatestCoarse); }
  __device__ int due(int job) const { return coarse(exact(job, kDue), shift, kLatestCoarse); }
  __device__ int work(int job) const { return exact(job, kWork) >> shift; }
  __device__ uint32_t weight(int job) const { return coarse(exact(job, kWeight), weight_shift, kHeaviestCoarse); }
};

struct State {
  Front<int> front;
  uint32_t cost, idle, jobs;  // `jobs` is the sum of their hashes
  int last;
};

struct Node {
  State state;
  uint32_t taken[(kJobs + 31) / 32];

  __device__ bool holds(int job) const { return taken[job / 32] >> job % 32 & 1; }
};
static_assert(sizeof(Node) == RTGO_NODE_BYTES, "Python has sized the memory for another layout");

// Calls body(i) for each i up to `count`, and then waits for the block.
template <class Body>
__device__ __forceinline__ void in_threads(int count, Body body) {
#pragma unroll 1
  for (int i = threadIdx.x; i < count; i += RTGO_BLOCK) body(i);
  __syncthreads();
}

// Numbers the threads that `want` a number, from `count` on, and adds them to `count`.
__device__ __forceinline__ int take_number(bool want, int& count) {
  __shared__ int counts[RTGO_BLOCK / warp::kLanes];
  int in_warp = 0, number = count + warp::take_number(want, in_warp);
  if (warp::lane() == 0) counts[threadIdx.x / warp::kLanes] = in_warp;
  __syncthreads();
  for (int other = 0; other < RTGO_BLOCK / warp::kLanes; ++other) {
    number += other < threadIdx.x / warp::kLanes ? counts[other] : 0;
    count += counts[other];
  }
  __syncthreads();
  return number;
}

class Beam {
 public:
  __device__ Beam(const Workspace& space, const int64_t* numbers, uint32_t key)
      : shop_{{numbers}, int(numbers[kTimeShift]), int(numbers[kWeightShift])}, guide_(key),
        nodes_(space.array<Node, RTGO_NODES>()), children_(nodes_ + kWidth),
        guides_(space.array<uint32_t, RTGO_GUIDES>()), credits_(space.array<uint32_t, RTGO_CREDITS>()),
        chosen_(space.array<int, RTGO_CHOSEN>()), history_(space.array<int, RTGO_HISTORY>()),
        twins_(space.array<uint64_t, RTGO_TWINS>()) {}

  // If time runs out, the best node is completed with the jobs that are left.
  __device__ void build(const Settings& settings, int32_t* order) {
    in_threads(1, [&](int) {
      nodes_->state = {{}, 0, 0, 0, kJobs};
      nodes_->state.front.clear();
      for (uint32_t& word : nodes_->taken) word = 0;
    });
    int level = 0;
    for (; level < kJobs && !block_out_of_time(settings); ++level) {
      weigh(kJobs - 1 - level);
      advance(choose(), history_ + size_t(level) * kWidth);
    }
    in_threads(1, [&](int) {
      for (int job = 0, k = level; job < kJobs; ++job)
        if (!nodes_[best_].holds(job)) order[k++] = job;
      for (int u = best_, k = level - 1; k >= 0; --k) {
        const int id = history_[size_t(k) * kWidth + u];
        order[k] = id % kJobs;
        u = id / kJobs;
      }
    });
  }

 private:
  // Guides are stored with the sign flipped, so that they sort as unsigned numbers.
  static constexpr uint32_t kSign = 0x80000000, kNoChild = kDead ^ kSign;

  __device__ State after(State state, int job) const {
    uint32_t sum = 0, lean = 0;
    const auto count = [&](uint32_t sign, bool with_job) {
#pragma unroll kUnrolled
      for (int i = 0; i < kMachines; ++i) {
        sum += sign * state.front.left[i];
        lean += sign * (kMachines - 1 - 2 * i) * (state.front.left[i] + (with_job ? shop_.time(job, i) : 0));
      }
    };
    count(-1, true);
    const int end = state.front.add(shop_, job);
    count(1, false);
    const State& best = nodes_[best_].state;
    state.idle += sum - shop_.work(job) + (int(lean * slope_) >> 12) - best.idle;
    if (kSums) state.cost += shop_.weight(job) * max(end - shop_.due(job), 0) - best.cost;
    else state.cost = max(int(state.cost), end);
    state.jobs += job_hash(job);
    state.last = job;
    return state;
  }

  __device__ void weigh(int remaining) {
    const Node& best = nodes_[best_];
    slope_ = guide_.slope(remaining, kJobs, kMachines);
    int horizon = 0, weight = 0;
    for (int i = 0; i < kMachines; ++i) horizon = max(horizon, best.state.front.left[i]);
    horizon += guide_.reach(remaining, shop_.exact(0, kPace));
    const auto price = [&](int job) { return shop_.weight(job) * max(horizon - shop_.due(job), 0); };
    if (kSums) {
      for (int job = warp::lane(); job < kJobs; job += warp::kLanes) weight += best.holds(job) ? 0 : shop_.weight(job);
      weight = warp::sum(weight);
      in_threads(count_, [&](int u) {
        uint32_t paid = 0;
        for (int job = 0; job < kJobs; ++job) paid += nodes_[u].holds(job) ? price(job) : 0;
        credits_[u] = paid;
      });
    }
    const uint32_t idle_price = guide_.idle_price(weight, kMachines);
    in_threads(count_ * kJobs, [&](int id) {
      const int u = id / kJobs, job = id % kJobs;
      guides_[id] = kNoChild;
      if (nodes_[u].holds(job)) return;
      const State child = after(nodes_[u].state, job);
      uint32_t guide = kSums || !remaining ? child.cost : child.idle;
      if (kSums && remaining) guide += (int(child.idle * idle_price) >> 4) - credits_[u] + credits_[best_] - price(job);
      guides_[id] = min(int(guide), kDead - 1) ^ kSign;
    });
  }

  // Lists the children with the lowest guides, and gives their number. The last one's guide is found byte by byte.
  __device__ int choose() {
    __shared__ int counts[256];
    const int all = count_ * kJobs;
    uint32_t cut = 0;
    int ties = kWidth;
    for (int shift = 24; shift >= 0; shift -= 8) {
      in_threads(256, [&](int byte) { counts[byte] = 0; });
      in_threads(all, [&](int id) {
        if ((guides_[id] ^ cut) >> shift < 256) atomicAdd(&counts[guides_[id] >> shift & 255], 1);
      });
      int byte = 0;
      for (; byte < 255 && counts[byte] < ties; ++byte) ties -= counts[byte];
      cut |= uint32_t(byte) << shift;
      __syncthreads();
    }
    int kept = 0;
    for (int first = 0, tied = 0; first < all; first += RTGO_BLOCK) {
      const int id = first + threadIdx.x;
      const uint32_t guide = id < all ? guides_[id] : kNoChild;
      const bool in_time = take_number(guide == cut, tied) < ties;
      const bool keep = guide != kNoChild && (guide < cut || (guide == cut && in_time));
      const int place = take_number(keep, kept);
      if (keep) chosen_[place] = id;
    }
    __syncthreads();
    return kept;
  }

  __device__ uint32_t hash_of(int id) const {
    const State& parent = nodes_[id / kJobs].state;
    return node_hash(parent.jobs, parent.last, id % kJobs);
  }

  // Of the chosen children that have the same jobs and end in the same two, only the best becomes a node.
  __device__ void advance(int chosen, int* history) {
    __shared__ uint64_t leader;
    in_threads(kSlots, [&](int slot) { twins_[slot] = ~0ull; });
    in_threads(1, [&](int) { leader = ~0ull; });
    in_threads(chosen, [&](int c) {
      const int id = chosen_[c];
      atomicMin(&twins_[hash_of(id) % kSlots], uint64_t(guides_[id]) << 32 | id);
    });
    int count = 0;
    for (int first = 0; first < chosen; first += RTGO_BLOCK) {
      const bool real = first + threadIdx.x < chosen;
      const int id = chosen_[real ? first + threadIdx.x : 0], holder = uint32_t(twins_[hash_of(id) % kSlots]);
      const bool lives = real && (holder == id || hash_of(holder) != hash_of(id));
      const int place = take_number(lives, count), job = id % kJobs;
      if (!lives) continue;
      const Node& parent = nodes_[id / kJobs];
      children_[place].state = after(parent.state, job);
      for (int word = 0; word < (kJobs + 31) / 32; ++word)
        children_[place].taken[word] = parent.taken[word] | uint32_t(word == job / 32) << job % 32;
      history[place] = id;
      atomicMin(&leader, uint64_t(guides_[id]) << 32 | place);
    }
    __syncthreads();
    best_ = uint32_t(leader);
    count_ = count;
    Node* const old = nodes_;
    nodes_ = children_;
    children_ = old;
  }

  const Coarse shop_;
  const Guide guide_;
  Node *nodes_, *children_;
  uint32_t *const guides_, *const credits_;
  int *const chosen_, *const history_;
  uint64_t* const twins_;
  int count_ = 1, best_ = 0, slope_ = 0;
};

// One schedule and its cost for each guide's key.
RTGO_RESIDENT_KERNEL forward(const Settings* settings, const int64_t* numbers, const uint32_t* keys, int32_t* orders,
                             int64_t* scores, uint4* scratch) {
  if (!enter(settings, numbers, keys, orders, scores, scratch)) return;
  const Workspace space(scratch);
  for (int beam = blockIdx.x; beam < RTGO_AGENTS; beam += gridDim.x) {
    int32_t* const order = orders + size_t(beam) * kJobs;
    Beam(space, numbers, keys[beam]).build(*settings, order);
    if (threadIdx.x == 0) scores[beam] = cost_of(Exact{numbers}, order);
  }
}

}  // namespace rtgo::variants
