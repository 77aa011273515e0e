// The best few of the many candidates that a block offers, in order.
//
// Only those that beat the worst of the best so far are listed at all. When the list is full, a histogram of its
// scores shows which buckets hold the best, and the rest go. At the end these are put in order, each bucket by itself.
#pragma once

#include "common/device.cuh"
#include "common/hashing.h"
#include "common/warp.cuh"

namespace rtgo {

// A score under 2^31, above a number that breaks ties. No two candidates are equal.
using Candidate = uint64_t;

// kWanted are kept, and the list is cut when it passes kLimit. Each warp scans 128 of the kBuckets at a time.
template <int kWanted, int kLimit, int kBuckets, int kSpare>
class Shortlist {
 public:
  // `list` holds kLimit and one round of offers, and `spare` holds kSpare, which is more than kWanted.
  __device__ Shortlist(Candidate* list, Candidate* spare, int* buckets)
      : list_(list), spare_(spare), buckets_(buckets) {}

  __device__ Candidate operator[](int rank) const { return list_[rank]; }

  // A barrier must follow.
  __device__ void clear() {
    if (threadIdx.x == 0) tally() = {0, ~0u, 0, 0, 0, 0};
    threshold_ = kOpen;
  }

  // By all lanes of a warp. If it is true for any thread, a `cut` is due before the next round of offers.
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

  // Drops most that cannot be among the best. The `last` cut leaves only the best, in order, and gives their number.
  // By the whole block, after a barrier. It ends with one.
  __device__ __forceinline__ int cut(bool last) {
    const int listed = tally().listed, wanted = min(listed, kWanted);
    const Scale scale = prepare_buckets(listed);
    for_each(listed, [&](int at) { atomicAdd(&buckets_[scale.bucket(list_[at])], 1); });
    __syncthreads();
    const bool crowded = find_starts(wanted);
    const int chosen = tally().chosen;
    const bool fits = chosen <= kSpare, orders = last || chosen > (kWanted + kLimit) / 2;
    if (fits) fill_buckets(listed, scale);
    if (fits && orders && !crowded) {
      rank_in_buckets(chosen, wanted, scale);
    } else {
      if (fits) take_back(chosen, scale);
      if (orders) sort(fits ? chosen : listed);
    }
    if (threadIdx.x == 0) tally().listed = orders ? wanted : chosen;
    __syncthreads();
    threshold_ = orders ? list_[wanted - 1] : tally().worst;
    return wanted;
  }

 private:
  static constexpr int kThreads = RTGO_BLOCK;
  static constexpr int kScanners = kBuckets / 4 < kThreads ? kBuckets / 4 : kThreads;
  static_assert(kScanners % warp::kLanes == 0 && kBuckets % (4 * kScanners) == 0);

  static constexpr int kCrowd = 128;  // a fuller bucket, which comes from equal scores, calls for a sorting network
  static constexpr Candidate kOpen = ~Candidate(0);
  static_assert(kSpare >= (kWanted + kLimit) / 2);

  struct Tally {
    int listed;
    uint32_t lowest, highest;  // of the listed scores
    int last_bucket;           // that holds one of the best
    int chosen;                // the candidates as far as that bucket
    Candidate worst;           // of those
  };
  static __device__ Tally& tally() {
    __shared__ Tally shared;
    return shared;
  }

  // Spreads the listed scores over the buckets.
  struct Scale {
    uint32_t lowest, factor;
    __device__ Scale(uint32_t lowest, uint32_t highest) : lowest(lowest), factor(~0u / (highest - lowest + 1)) {}
    __device__ int bucket(Candidate candidate) const {
      return below((max(score(candidate), lowest) - lowest) * factor, kBuckets);
    }
  };
  static __device__ uint32_t score(Candidate candidate) { return candidate >> 32; }

  template <class Body>
  static __device__ __forceinline__ void for_each(int count, Body body) {
#pragma unroll 1
    for (int at = threadIdx.x; at < count; at += kThreads) body(at);
  }

  // Only the first cut measures the range. The few better scores that come later share the first bucket.
  __device__ Scale prepare_buckets(int listed) {
    for_each(kBuckets / 4, [&](int at) { reinterpret_cast<int4*>(buckets_)[at] = {0, 0, 0, 0}; });
    if (threshold_ == kOpen) measure(listed);
    __syncthreads();
    if (threadIdx.x == 0) tally().worst = 0;
    const uint32_t highest = threshold_ == kOpen ? tally().highest : score(threshold_);
    return {min(tally().lowest, highest), highest};
  }

  __device__ void measure(int listed) {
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
  }

  // Turns the counts into starts, as far as the last bucket that matters. Says if any of those is crowded.
  __device__ bool find_starts(int wanted) {
    constexpr int kWarps = kScanners / warp::kLanes;
    __shared__ int totals[kWarps];
    const bool scans = threadIdx.x < kScanners;
    const int own_warp = threadIdx.x / warp::kLanes;
    bool crowded = false;
#pragma unroll 1
    for (int at = threadIdx.x, before = 0;; at += kScanners) {
      int4* const own = reinterpret_cast<int4*>(buckets_) + at;
      int4 counts = {};
      int start = before;
      if (scans) {
        counts = *own;
        const int sum = counts.x + counts.y + counts.z + counts.w, through = warp::running_sum(sum);
        if (warp::lane() == warp::kLanes - 1) totals[own_warp] = through;
        start += through - sum;
      }
      __syncthreads();
      if (scans) {
        const int total = warp::lane() < kWarps ? totals[warp::lane()] : 0;
        const int through = warp::running_sum<kWarps>(total);
        start += __shfl_sync(warp::kAll, through - total, own_warp);
        before += __shfl_sync(warp::kAll, through, kWarps - 1);
      }
      if (scans && start < wanted) {
        const auto next = [&](int i, int count) {
          const int first = start;
          start += count;
          crowded |= first < wanted && count > kCrowd;
          if (first < wanted && start >= wanted) tally().last_bucket = 4 * at + i, tally().chosen = start;
          return first;
        };
        *own = {next(0, counts.x), next(1, counts.y), next(2, counts.z), next(3, counts.w)};
      }
      crowded = __syncthreads_or(crowded);
      if (kBuckets == 4 * kScanners || before >= wanted) return crowded;  // it takes more rounds only if all scan
    }
  }

  // Moves the chosen to `spare_`, bucket after bucket. Each start moves on to its bucket's end.
  __device__ void fill_buckets(int listed, Scale scale) {
    const int last_bucket = tally().last_bucket;
    for_each(listed, [&](int at) {
      const Candidate candidate = list_[at];
      const int bucket = scale.bucket(candidate);
      if (bucket <= last_bucket) spare_[atomicAdd(&buckets_[bucket], 1)] = candidate;
    });
    __syncthreads();
  }

  __device__ void take_back(int chosen, Scale scale) {
    const int last_bucket = tally().last_bucket;
    for_each(chosen, [&](int at) {
      const Candidate candidate = list_[at] = spare_[at];
      if (scale.bucket(candidate) == last_bucket) atomicMax(&tally().worst, candidate);
    });
  }

  __device__ void rank_in_buckets(int chosen, int wanted, Scale scale) {
    for_each(chosen, [&](int at) {
      const Candidate candidate = spare_[at];
      const int bucket = scale.bucket(candidate), end = buckets_[bucket];
      int rank = bucket ? buckets_[bucket - 1] : 0;
#pragma unroll 1
      for (int other = rank; other < end; ++other) rank += spare_[other] < candidate;
      if (rank < wanted) list_[rank] = candidate;
    });
  }

  // A bitonic network in which every exchange moves the lower one forwards, so that any length will do.
  __device__ void sort(int listed) {
    __syncthreads();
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
