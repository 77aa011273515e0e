// A beam's guide and the weights that follow from it. For the CPU kernels and the CUDA kernels alike.
// rtgo_jax/flowshop/guide.py explains them. Fractions are out of 4096, and logarithms in 256ths of an octave.
#pragma once

#include "common/hashing.h"

namespace rtgo::flowshop {

constexpr int kMostBeams = 256;
constexpr int kNever = 1 << 29;      // above every makespan
constexpr int kNoCeiling = 1 << 19;  // above every bound
constexpr int kFull = 65535;         // where sums of 16 bits saturate

inline int at_most(int value, int limit) { return value < limit ? value : limit; }
inline int at_least(int value, int limit) { return value > limit ? value : limit; }
inline int within(int value, int low, int high) { return at_most(at_least(value, low), high); }
inline int saturated(int value) { return within(value, 0, kFull); }
inline int in_16_bits(int value) { return within(value, -32767, 32767); }
inline int apart(int a, int b) { return a < b ? b - a : a - b; }

// A logarithm and its inverse, which are exact at the powers of two and straight between them.
inline int logarithm(int value) {
  int octave = 0;
  while (value >> (octave + 1)) ++octave;
  return 256 * (octave - 1) + (value << 8 >> octave);
}
inline int power(int exponent) { return (256 + (exponent & 255)) << (exponent >> 8) >> 8; }

// The low bits to drop from all times. `span` is the longest job's work and the busiest machine's.
inline int coarse_shift(long long longest, unsigned long long span) {
  int shift = 0;
  while (longest >> shift > 511 || span >> shift > 56000) ++shift;
  return shift;
}

struct Scale {
  int unit;    // the fine units in a coarse time
  int spread;  // a time's mean distance from its machine's mean, in fine units
};

// From the sums of all times, and of their distances from their machines' means.
inline Scale scale_of(int cells, int total, int deviation) {
  const int sixteenths = deviation / cells * 16 + deviation % cells * 16 / cells + 1;
  const int unit = at_most(at_most(32768 / sixteenths, 12288 / (total / cells + 1)), 2048);
  return {unit, sixteenths * unit / 16 + 1};
}

struct Law {
  int usual, left, machines, jobs, left_squared, left_and_machines, large, noise;
};

// What sets one beam apart from the next.
class Guide {
 public:
  Guide(unsigned key, int n, int m)
      : key_(key), n_(n), jobs_(within(logarithm(n) - 1680, -640, 384)),
        large_(within(logarithm(n) - 2048, 0, 448)),
        machines_(within(logarithm(m) - 1248, -512, 384)), first_side_(below(fork(key, 0), 2)),
        run_(1 + below(fork(key, 1), at_most(n, 2 * m) / 5 + 1) + (m > 20 ? at_most(n, 2 * m) / 16 : 0)) {}

  int side(int level) const { return (level / run_ + first_side_) & 1; }
  int margin(int spread, int left) const { return below(fork(key_, 2), 6 * spread) * left / n_; }

  int parameter(int number, Law law, int left) const {
    const int k = at_most(logarithm(left + 1) - 1280, at_least(768 - large_, 512));
    const unsigned bits = fork(key_, 3 + number);
    const int draw = int(bits & 255) + int(bits >> 8 & 255) - 255;
    const int by_size = law.left * k + law.machines * machines_ + law.jobs * jobs_ + law.large * large_;
    const int bend = law.left_squared * (k * k >> 10) + law.left_and_machines * (k * machines_ >> 9);
    return power(within(12 * 256 + law.usual + ((by_size + bend + law.noise * draw) >> 8), 0, 20 * 256));
  }

 private:
  unsigned key_;
  int n_, jobs_, large_, machines_, first_side_, run_;
};

// One machine in the model of the jobs that are left, made straight about the level's leader.
struct Machine {
  int load, mean, delay, relief, onward;
};

// The weights of a child's score, out of 2^16.
struct Weights {
  int estimate, bound;
};

// The numbers of one level. `left` jobs remain after it.
class Level {
 public:
  Level(const Guide& guide, Scale scale, int left) : left_(left), unit_(scale.unit) {
    const auto in_spreads = [&](int parameter, int most) {
      return within((parameter >> 2) * (scale.spread >> 2) >> 8, 16, most);
    };
    queue_ = in_spreads(guide.parameter(0, {356, 61, 23, 17, -81, 96, 122, 205}, left), 65535);
    rows_ = guide.parameter(1, {32, -76, -40, 88, -72, -59, 146, 205}, left);
    near_ = in_spreads(guide.parameter(2, {379, 45, 23, 34, -17, 4, 89, 154}, left), 32767);
    far_ = in_spreads(guide.parameter(3, {1107, 144, 233, -127, -64, 260, -106, 205}, left), 32767);
    turn_ = scale.spread - in_spreads(guide.parameter(4, {-269, -23, -98, -1, -30, 35, -275, 102}, left), 32767);
    drift_ = at_most(guide.parameter(5, {504, 79, -220, 97, 11, -90, 267, 154}, left), 32767);
    bound_ = at_most(guide.parameter(6, {-710, -245, -628, 293, 192, -257, 234, 640}, left), 65535);
    depth_ = in_spreads(guide.parameter(7, {531, 25, 58, 13, -87, 34, 8, 128}, left), 32767);
    margin_ = guide.margin(scale.spread, left);
    near_inverse_ = (1 << 22) / near_;
    far_inverse_ = (1 << 28) / far_;
  }

  // How much less work than the busiest a machine will have after this level.
  int shortfall(int load, int highest) const {
    const int now = (highest - load) * unit_;
    return now - now / (left_ + 1);
  }

  // The time that the jobs left will take beyond the busiest machine's work.
  // `shares(numerator, gap)` is the sum of share(numerator / (gap + shortfall)) over the machines.
  template <class Shares>
  int find_gap(Shares shares) const {
    const auto gap = [&](int exponent) { return (queue_ >> 2) * power(exponent + 8 * 256) >> 7; };
    int exponent = 0;
    for (int step = 1024; step >= 8; step /= 2)
      if (shares(queue_ * 4096, gap(exponent + step)) > rows_) exponent += step;
    return gap(exponent);
  }
  static int share(int pressure) { return pressure * pressure >> 12; }

  // `slack` is the gap and the machine's shortfall, and `usual` its mean time over all jobs.
  Machine machine(int load, int slack, int usual) const {
    const int pressure = queue_ * 4096 / slack;
    const int mean = at_most(load * unit_ / (left_ + 1), 32767);
    const int delay = usual + turn_ + (in_16_bits(mean - usual) * drift_ >> 12) + (pressure * queue_ >> 12);
    return {load, mean, delay, at_most(share(pressure) + drift_ / (left_ + 1), 16383), 0};
  }

  // The longest path from a machine on. It leaves for the far side here, or goes `onward` from the next machine.
  int path(const Machine& own, int load, int far, int onward) const {
    const int overlap = at_least(far_ - apart(far * unit_, onward), 0);
    const int longer = at_least(far * unit_, onward) + ((overlap * far_inverse_ >> 16) * overlap >> 14);
    return own.delay + (in_16_bits((load - own.load) * unit_) * own.relief >> 12) + longer;
  }
  int part_onward(int far, int onward) const {
    return 2048 + (within(onward - far * unit_, -far_, far_) * far_inverse_ >> 17);
  }

  // 2^15 for the leader's longest path, and half as much for each `near` by which a path is shorter.
  int weight(int excess) const {
    return power((within(excess, -15 * near_, near_ - 1) * near_inverse_ >> 14) + 15 * 256);
  }

  // From the sum of the leader's weights. On the last level the bound is the makespan, and nothing else counts.
  Weights weights(int sum) const {
    const int gain = at_most(((sum >> 10) * depth_ >> 9) + 1, 32767);
    const int worth = at_most(gain, (1 << 24) / (4096 + bound_));
    if (left_ == 0) return {0, 32768};
    return {at_most(worth * 65536 / gain, kFull), at_most(bound_ * worth >> 8, kFull)};
  }

  // What placing a job takes off the paths from a machine on, given the same for the next machine.
  static int relief(const Machine& own, int time, int next) {
    return within(((time - own.mean) * own.relief + next * own.onward) >> 12, -131071, 131071);
  }
  // With the idle time that the job leaves, this is the number whose square stands for the growth of a weight.
  int offset(const Machine& own, int time, int relief) const { return saturated(depth_ + time - own.mean - relief); }

  // How far a node's bound may rise before it passes the ceiling. It may be negative.
  int room(int bound, int ceiling) const { return (ceiling - bound) * unit_ - margin_; }
  // The part of a child's score that depends on its parent alone.
  int base(Weights weights, int above_leader, int room) const {
    return saturated(16384 + (in_16_bits(above_leader * unit_) * weights.bound >> 16) + (saturated(-room) >> 1));
  }

 private:
  int left_, unit_, queue_, rows_, near_, far_, turn_, drift_, bound_, depth_, margin_, near_inverse_, far_inverse_;
};

// What one agent rebuilds in one session. The twin of `_draw` in rtgo_jax/flowshop/rebuild.py.
struct Stretch {
  Stretch(unsigned search_key, int n, int chance) {
    const unsigned key = fork(search_key, 3);
    wanted = int(fork(key, 0) >> 16) < chance;
    count = n - below(fork(key, 1), n - n / 10);
    first = (below(fork(key, 2), n - count + 1) + below(fork(key, 3), n - count + 2)) / 2;
    social_front = below(fork(key, 4), 4) == 0;
    social_rest = below(fork(key, 5), 4) == 0;
    guide = fork(key, 6);
  }
  bool wanted, social_front, social_rest;
  int first, count;
  unsigned guide;
};

}  // namespace rtgo::flowshop
