// The best few of the many candidates that a block offers, in order.
//
// Only those that beat the worst of the best so far are listed at all. When the list is full, a histogram of its
// scores shows which buckets hold the best. Only these are put in order, each bucket by itself.
#pragma once

#include "common/device.cuh"
#include "common/hashing.h"
#include "common/warp.cuh"

namespace rtgo {

// A score under 2^31, above a number that breaks ties. No two candidates are equal.
using Candidate = uint64_t;

// kWanted are kept. The list is cut when it passes kLimit. kBuckets is a multiple of four times the threads.
// Buckets of more than kCrowd, which come from equal scores, are left to a sorting network.
template <int kWanted, int kLimit, int kBuckets, int kCrowd>
class Shortlist {
 public:
  // `list` holds kLimit and one round of offers, and `spare` holds kWanted + kCrowd.
  __device__ Shortlist(Candidate* list, Candidate* spare, int* buckets)
      : list_(list), spare_(spare), buckets_(buckets) {}

  __device__ Candidate operator[](int rank) const { return list_[rank]; }

  // A barrier must follow.
  __device__ void clear() {
    if (threadIdx.x == 0) tally() = {0, ~0u, 0, 0};
    threshold_ = ~Candidate(0);
  }

  // By all lanes of a warp. If it is true for any thread, `keep_best` is due before the next round of offers.
  template <int kCount>
  __device__ __forceinline__ bool offer(const Candidate (&candidates)[kCount], const bool (&real)[kCount]) {
    bool good[kCount], any = false;
#pragma unroll
    for (int k = 0; k < kCount; ++k) any |= good[k] = real[k] & (candidates[k] < threshold_);
    if (!__any_sync(warp::kAll, any)) return false;
    int places[kCount], count = 0, first = 0;
#pragma unroll
    for (int k = 0; k < kCount; ++k) places[k] = warp::take_number(good[k], count);
    if (warp::lane() == 0) first = atomicAdd(&tally().listed, count);
    first = __shfl_sync(warp::kAll, first, 0);
#pragma unroll
    for (int k = 0; k < kCount; ++k)
      if (good[k]) list_[first + places[k]] = candidates[k];
    return first + count > kLimit;
  }

  // Leaves the best in order, and gives their number. By the whole block, after a barrier. It ends with one.
  __device__ __forceinline__ int keep_best() {
    const int listed = tally().listed, wanted = min(listed, kWanted);
    const Scale scale = measure(listed);
    for_each(listed, [&](int at) { atomicAdd(&buckets_[scale.bucket(list_[at])], 1); });
    __syncthreads();
    const bool crowded = find_starts(wanted);
    if (crowded) sort(listed);
    else sort_by_buckets(listed, wanted, scale);
    if (threadIdx.x == 0) {
      tally().listed = wanted;
      tally().lowest = ~0u;
      tally().highest = 0;
    }
    __syncthreads();
    if (wanted == kWanted) threshold_ = list_[kWanted - 1];
    return wanted;
  }

 private:
  static constexpr int kThreads = RTGO_BLOCK, kWarps = kThreads / warp::kLanes;
  static_assert(kBuckets % (4 * kThreads) == 0);

  struct Tally {
    int listed;
    uint32_t lowest, highest;  // of the listed scores
    int last_bucket;           // that holds one of the best
  };
  static __device__ Tally& tally() {
    __shared__ Tally shared;
    return shared;
  }

  // Spreads the listed scores over the buckets.
  struct Scale {
    uint32_t lowest, factor;
    __device__ int bucket(Candidate candidate) const { return below((score(candidate) - lowest) * factor, kBuckets); }
  };
  static __device__ uint32_t score(Candidate candidate) { return candidate >> 32; }

  template <class Body>
  static __device__ __forceinline__ void for_each(int count, Body body) {
#pragma unroll 1
    for (int at = threadIdx.x; at < count; at += kThreads) body(at);
  }

  // Also empties the buckets.
  __device__ Scale measure(int listed) {
    uint32_t lowest = ~0u, highest = 0;
    for_each(listed, [&](int at) {
      lowest = min(lowest, score(list_[at]));
      highest = max(highest, score(list_[at]));
    });
    lowest = warp::lowest(lowest);
    highest = warp::highest(highest);
    if (warp::lane() == 0) {
      atomicMin(&tally().lowest, lowest);
      atomicMax(&tally().highest, highest);
    }
    for_each(kBuckets / 4, [&](int at) { reinterpret_cast<int4*>(buckets_)[at] = {0, 0, 0, 0}; });
    __syncthreads();
    return {tally().lowest, ~0u / (tally().highest - tally().lowest + 1)};
  }

  // Turns the counts into starts, as far as the last bucket that matters. Says if any of those is crowded.
  __device__ bool find_starts(int wanted) {
    __shared__ int totals[kWarps];
    bool crowded = false;
#pragma unroll 1
    for (int at = threadIdx.x, before = 0;; at += kThreads) {
      int4& own = reinterpret_cast<int4*>(buckets_)[at];
      const int4 counts = own;
      const int sum = counts.x + counts.y + counts.z + counts.w;
      const int through = warp::running_sum(sum), own_warp = threadIdx.x / warp::kLanes;
      if (warp::lane() == warp::kLanes - 1) totals[own_warp] = through;
      __syncthreads();
      int start = before + through - sum;
      const int total = warp::lane() < kWarps ? totals[warp::lane()] : 0;
      const int totals_through = warp::running_sum<kWarps>(total);
      start += __shfl_sync(warp::kAll, totals_through - total, own_warp);
      before += __shfl_sync(warp::kAll, totals_through, kWarps - 1);
      if (start < wanted) {
        const auto next = [&](int bucket, int count) {
          const int first = start;
          start += count;
          crowded |= first < wanted && count > kCrowd;
          if (first < wanted && start >= wanted) tally().last_bucket = bucket;
          return first;
        };
        own = {next(4 * at, counts.x), next(4 * at + 1, counts.y), next(4 * at + 2, counts.z),
               next(4 * at + 3, counts.w)};
      }
      crowded = __syncthreads_or(crowded);
      if (kBuckets == 4 * kThreads || before >= wanted) return crowded;
    }
  }

  __device__ void sort_by_buckets(int listed, int wanted, Scale scale) {
    const int last_bucket = tally().last_bucket;
    for_each(listed, [&](int at) {
      const Candidate candidate = list_[at];
      const int bucket = scale.bucket(candidate);
      if (bucket <= last_bucket) spare_[atomicAdd(&buckets_[bucket], 1)] = candidate;
    });
    __syncthreads();  // each start has moved on to its bucket's end
    for_each(buckets_[last_bucket], [&](int at) {
      const Candidate candidate = spare_[at];
      const int bucket = scale.bucket(candidate);
      int rank = bucket ? buckets_[bucket - 1] : 0;
#pragma unroll 1
      for (const Candidate *other = spare_ + rank, *end = spare_ + buckets_[bucket]; other != end; ++other)
        rank += *other < candidate;
      if (rank < wanted) list_[rank] = candidate;
    });
  }

  // A bitonic network in which every exchange moves the lower one forwards, so that any length will do.
  __device__ void sort(int listed) {
    for (int merged = 1; merged < listed; merged *= 2) {
      for (int half = merged; half; half /= 2) {
        const int flip = half == merged ? 2 * half - 1 : half;
#pragma unroll 1
        for (int pair = threadIdx.x;; pair += kThreads) {
          const int low = 2 * pair - (pair & (half - 1)), high = low ^ flip;
          if (low >= listed) break;
          if (high >= listed) continue;
          const Candidate first = list_[low], second = list_[high];
          if (second < first) list_[low] = second, list_[high] = first;
        }
        __syncthreads();
      }
    }
  }

  Candidate* const list_;
  Candidate* const spare_;
  int* const buckets_;
  Candidate threshold_;
};

}  // namespace rtgo
