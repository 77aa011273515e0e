// What all kernels of the variants share.
#pragma once

#include "common/hashing.h"

namespace rtgo::variants {

// The columns of a job's row. The twin of `Column` in rtgo_jax/flowshop/variants/tensors.py.
enum Column { kRelease, kDue, kWeight, kRank, kWork, kPrice, kOpener, kHeat, kPace, kTimeShift, kWeightShift, kTimes };

// What stands in place of a job's set-ups in rows that are too short for them. The twin of `Index` there.
enum Index { kFamilies, kTables, kFamily, kTable };

// A beam cuts its coarse numbers down to these, which only outliers pass. The twins of `COARSE_CAPS` there.
constexpr int kLongestCoarse = 1 << 16, kLatestCoarse = 1 << 29, kHeaviestCoarse = 1 << 12;
inline int coarse(long long value, int shift, int cap) {
  value >>= shift;
  return value > cap ? cap : value < -cap ? -cap : int(value);
}

enum Waiting { kFree, kNoWait, kBlocking };

// By how much a move may raise the cost: an exponential variate, whose mean falls to nothing over the steps.
// Its twin is in rtgo_jax/flowshop/variants/annealing.py.
inline long long allowance(unsigned bits, long long heat, int temperature, int step, int steps) {
  const unsigned draw = (bits >> 16) + 1;
  int octave = 0;
  for (int shift = 8; shift; shift /= 2) octave += (draw >> (octave + shift)) ? shift : 0;
  const int variate = (16 - octave) * 256 - int((draw << 8 >> octave) - 256);
  const int mean = temperature * ((steps - step) * 256 / steps) >> 9;
  const int share = mean * variate >> 12;
  return (heat >> 11) * share + ((heat & 2047) * share >> 11);
}

// How one beam weighs its nodes. The twin of `Guide` in rtgo_jax/flowshop/variants/forward.py.
// Its sums may wrap, which can spoil a beam's choice but not its permutation.
struct Guide {
  int idle, tilt, foresight;  // in steps of 1 / 64

  explicit Guide(unsigned key)
      : idle(32 + below(fork(key, 0), 64)), tilt(below(fork(key, 1), 40)), foresight(below(fork(key, 2), 80)) {}

  // The weight of early machines against late ones, in steps of 1 / 4096 for each machine.
  int slope(int remaining, int n, int m) const { return tilt * 64 * remaining / n / (m > 1 ? m - 1 : 1); }
  // The price of idle time, in steps of 1 / 16, while jobs of so much weight are still to come.
  int idle_price(int weight, int m) const { return idle * weight / (4 * m); }
  // How far past the present an unscheduled job is charged for being late.
  int reach(int remaining, int pace) const { return foresight * remaining * pace / 64; }
};

constexpr int kDead = 0x7FFFFFFF;  // the guide of a child that does not exist

// The places in the table that finds nodes with the same jobs.
inline int twin_slots(int width) {
  int slots = 2;
  while (slots < 2 * width) slots *= 2;
  return slots;
}

// What tells a node's last two jobs and its set of jobs, which is a sum of `job_hash`, from those of others.
inline unsigned job_hash(int job) { return fork(0, job); }
inline unsigned node_hash(unsigned set, int before, int job) { return fork(fork(set, before), job); }

}  // namespace rtgo::variants
