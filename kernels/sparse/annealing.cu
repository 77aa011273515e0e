// Simulated annealing on swaps that match an edge. The twin of rtgo_jax/qap/annealing.py.
// A block is one warp and has one agent. Its lanes share out the edges of the two nodes of a swap.
#include "common/call.cuh"
#include "common/warp.cuh"
#include "sparse/draws.h"

using namespace rtgo;
using namespace rtgo::sparse;

namespace {

constexpr int kLength = LENGTH;
constexpr int kStepsBetweenClocks = 16;

// Sums wrap on the way, so they are unsigned.
struct Matrices {
  __device__ uint64_t flow(int i, int k) const { return numbers[i * kLength + k]; }
  __device__ uint64_t distance(int l, int m) const { return numbers[(kLength + l) * kLength + m]; }
  __device__ uint64_t linear(int i, int l) const { return numbers[(2 * kLength + i) * kLength + l]; }
  // The flows' nodes come first, and those of the distances follow from kLength on.
  __device__ int neighbour(int node, int number) const { return lists[node * kLength + number]; }

  // This lane's part of the change in the terms of facility i, if it moved and all others stayed.
  __device__ uint64_t change(int i, int from, int to, const int16_t* x) const {
    uint64_t sum = 0;
    for (int number = warp::lane(); number < degrees[i]; number += warp::kLanes) {
      const int k = neighbour(i, number);
      const int m = x[k];
      const uint64_t out = flow(i, k) * (distance(to, m) - distance(from, m));
      sum += out + (SIDES == 1 ? out : flow(k, i) * (distance(m, to) - distance(m, from)));
    }
    return sum;
  }

  __device__ int64_t delta(int r, int s, const int16_t* x) const {
    const int here = x[r];
    const int there = x[s];
    const uint64_t edges = warp::sum(change(r, here, there, x) + change(s, there, here, x));
    const uint64_t pair = (flow(r, s) + flow(s, r)) * (distance(here, there) + distance(there, here));
    return edges + pair + linear(r, there) + linear(s, here) - linear(r, here) - linear(s, there);
  }

  __device__ int64_t score(int size, const int16_t* x) const {
    uint64_t sum = 0;
    for (int i = warp::lane(); i < size; i += warp::kLanes) {
      sum += linear(i, x[i]);
      for (int number = 0; number < degrees[i]; ++number) {
        const int k = neighbour(i, number);
        sum += flow(i, k) * distance(x[i], x[k]);
      }
    }
    return warp::sum(sum);
  }

  const int64_t* numbers;
  const int16_t* lists;
  const int32_t* degrees;
};

__device__ int64_t size_of(int64_t value) { return value < 0 ? -value : value; }

}  // namespace

RTGO_KERNEL sparse_annealing(const int64_t* numbers, const Traits* traits, const Settings* settings,
                             const int16_t* lists, const int32_t* degrees, const uint32_t* keys,
                             const int32_t* children, int32_t* ideas, int64_t* scores) {
  if (!enter(numbers, traits, settings, lists, degrees, keys, children, ideas, scores)) return;
  const int agent = blockIdx.x;
  if (agent >= settings->request.active) {
    if (warp::lane() == 0) scores[agent] = kWorst;
    return;
  }
  __shared__ int16_t x[kLength];   // each facility's location
  __shared__ int16_t at[kLength];  // each location's facility
  const Matrices matrices = {numbers, lists, degrees};
  const int n = traits->size;
  int32_t* const idea = ideas + int64_t(agent) * kLength;
  for (int i = warp::lane(); i < n; i += warp::kLanes) x[i] = idea[i], at[idea[i]] = i;
  __syncwarp();

  const uint32_t key = fork(keys[agent], 1);
  const int steps = settings->own.steps;
  const int length = stage_length(steps);
  for (int step = 0; step < steps; ++step) {
    if (step % kStepsBetweenClocks == 0 && team_out_of_time(*settings)) break;
    const Draws draws(key, step);
    const int r = step % n;
    int there = draws.second(n);
    int64_t worth = 0;
    if (degrees[r] && !draws.anywhere()) {
      const int k = matrices.neighbour(r, draws.first(degrees[r]));
      const int m = x[k];
      if (const int degree = degrees[kLength + m]) {
        there = matrices.neighbour(kLength + m, draws.second(degree));
        worth = size_of(matrices.flow(r, k) * matrices.distance(there, m)) +
                size_of(matrices.flow(k, r) * matrices.distance(m, there));
      }
    }
    const int s = at[there];
    const int here = x[r];
    if (s == r) continue;
    if (matrices.delta(r, s, x) > draws.allowance(worth, heat_in(step / length, settings->own.temperature))) continue;
    __syncwarp();
    if (warp::lane() == 0) x[r] = there, x[s] = here, at[there] = r, at[here] = s;
    __syncwarp();
  }

  for (int i = warp::lane(); i < n; i += warp::kLanes) idea[i] = x[i];
  const int64_t score = matrices.score(n, x);
  if (warp::lane() == 0) scores[agent] = score;
}
