// The recurrence of every variant, for one thread. The twin of rtgo_jax/flowshop/variants/recurrence.py.
// rtgo_jax/flowshop/variants/cuda.py defines the macros.
#pragma once

#include "common/call.cuh"
#include "flowshop/variants/rules.h"

namespace rtgo::variants {

using Value = RTGO_VALUE;  // holds every time and cost

constexpr int kJobs = RTGO_JOBS, kMachines = RTGO_MACHINES, kPlanes = RTGO_PLANES, kNeighbours = RTGO_NEIGHBOURS;
constexpr int kWaiting = RTGO_WAITING;
constexpr bool kSums = RTGO_SUMS, kSkips = RTGO_SKIPS;
constexpr bool kIndexed = RTGO_FAMILIES > 0;
constexpr int kIndex = kTimes + kMachines + kNeighbours, kSetups = kIndex + (kIndexed ? kTable + kMachines : 0);
constexpr int kTableCount = kIndexed ? RTGO_TABLES : kPlanes;
constexpr int kColumns = kSetups + (kIndexed ? RTGO_FAMILIES : kJobs) * kTableCount;
constexpr int kUnrolled = kMachines <= 32 ? kMachines : 1;  // so that a front can stay in registers
constexpr Value kNever = sizeof(Value) == 8 ? kWorst : 0x7FFFFFFF;

// The problem's `numbers`.
struct Exact {
  const int64_t* numbers;

  __device__ int64_t operator()(int job, int column) const { return numbers[size_t(job) * kColumns + column]; }
  __device__ Value time(int job, int machine) const { return (*this)(job, kTimes + machine); }
  __device__ Value release(int job) const { return (*this)(job, kRelease); }
  __device__ int family(int job) const { return kIndexed ? (*this)(job, kIndex + kFamily) : job; }
  __device__ Value setup(int machine, int from, int to) const {
    const int table = kIndexed ? (*this)(0, kIndex + kTable + machine) : kPlanes > 1 ? machine : 0;
    return table < 0 ? 0 : (*this)(family(from), kSetups + family(to) * kTableCount + table);
  }
};

// What the jobs so far leave to the next.
template <class T>
struct Front {
  static constexpr int kRemembered = kSkips && kPlanes ? kMachines : 1;
  T left[kMachines];
  int previous[kRemembered];  // each machine's last job, or -1

  __device__ void clear() {
#pragma unroll kUnrolled
    for (int i = 0; i < kMachines; ++i) left[i] = 0, previous[i % kRemembered] = -1;
  }

  // Gives the job's completion.
  template <class Shop>
  __device__ __forceinline__ T add(const Shop& shop, int job) {
    T now = shop.release(job);
#pragma unroll kUnrolled
    for (int i = 0; i < kMachines; ++i) {  // for now, `left` gets the starts
      const T time = shop.time(job, i);
      if (kSkips && !time) continue;
      const int before = previous[i % kRemembered];
      left[i] = max(now, left[i] + (kPlanes && before >= 0 ? shop.setup(i, before, job) : 0));
      now = left[i] + time;
      if (kRemembered > 1) previous[i] = job;
    }
    if (kRemembered == 1 && (!kSkips || shop.time(job, 0))) previous[0] = job;
    T onward = now;  // the start on the next machine that the job visits
#pragma unroll kUnrolled
    for (int i = kMachines - 1; i >= 0; --i) {
      const T time = shop.time(job, i), start = left[i];
      if (kSkips && !time) continue;
      left[i] = kWaiting == kFree ? start + time : onward;
      onward = kWaiting == kNoWait ? onward - time : start;
    }
    return now;
  }
};

// The cost of the jobs job_at(0) to job_at(count - 1).
template <class JobAt>
__device__ __forceinline__ Value cost_of(const Exact& shop, int count, JobAt job_at) {
  Front<Value> front;
  front.clear();
  Value cost = 0;
#pragma unroll 1
  for (int k = 0; k < count; ++k) {
    const int job = job_at(k);
    const Value end = front.add(shop, job);
    cost = kSums ? cost + Value(shop(job, kWeight)) * max(end - Value(shop(job, kDue)), Value(0)) : max(cost, end);
  }
  return cost;
}

template <class Job>
__device__ __forceinline__ Value cost_of(const Exact& shop, const Job* order) {
  return cost_of(shop, kJobs, [=](int k) { return order[k]; });
}

}  // namespace rtgo::variants
