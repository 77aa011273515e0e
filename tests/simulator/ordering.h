// Which accesses come before which. A clock ticks at every barrier, and each access is stamped with it.
#pragma once

#include <vector>

#include "launch.h"

// Some accesses to one place that no barrier separates from each other: the time of the latest, the
// instruction of the earliest, and the lanes that made them.
struct Accesses {
  static constexpr u32 kManyWarps = 254;
  static constexpr u32 kManyBlocks = 255;

  u32 clock;  // 0 if there was none
  u32 lanes;
  u32 instruction : 24;
  u32 warp : 8;
};

struct Thread {
  u32 warp;
  u32 lane;
};

class Ordering {
 public:
  explicit Ordering(int warps) : warps_(warps) {}

  void begin_block() { block_began_ = barrier_ = tick(); }
  void pass_barrier() { barrier_ = tick(); }

  void sync_warp(u32 index) { warps_[index].synced = tick(); }

  // The lanes learn all that any of them knows.
  void sync_lanes(u32 index, u32 lanes) {
    Warp& warp = warps_[index];
    warp.partly_synced = tick();
    Known merged{};
    for (u32 rest = lanes; rest; rest &= rest - 1) {
      const Known& known = warp.known[first_lane(rest)];
      for (int lane = 0; lane < 32; ++lane) {
        merged.until[lane] = known.until[lane] > merged.until[lane] ? known.until[lane] : merged.until[lane];
      }
      merged.until[first_lane(rest)] = clock_;
    }
    for (u32 rest = lanes; rest; rest &= rest - 1) warp.known[first_lane(rest)] = merged;
  }

  bool in_this_block(const Accesses& earlier) const { return earlier.clock >= block_began_; }

  // Whether all the accesses are sure to come before what a thread does now.
  bool precede(const Accesses& earlier, Thread thread, Space space) const {
    if (!in_this_block(earlier)) return space == kShared || !earlier.clock;
    if (earlier.clock < barrier_) return earlier.warp != Accesses::kManyBlocks;
    return earlier.warp == thread.warp && !unordered_lanes(earlier, thread);
  }

  // Of accesses by the thread's own warp, the lanes that it has not waited for.
  u32 unordered_lanes(const Accesses& earlier, Thread thread) const {
    const Warp& warp = warps_[thread.warp];
    if (earlier.clock < warp.synced) return 0;
    u32 lanes = earlier.lanes & ~(1u << thread.lane);
    if (earlier.clock >= warp.partly_synced) return lanes;
    for (u32 rest = lanes; rest; rest &= rest - 1) {
      if (warp.known[thread.lane].until[first_lane(rest)] > earlier.clock) lanes ^= rest & -rest;
    }
    return lanes;
  }

  Accesses only(Thread thread, u32 instruction) const {
    return {clock_, 1u << thread.lane, instruction, thread.warp};
  }

  // Those that precede the new access are dropped: whatever follows it follows them too.
  void add(Accesses& accesses, Thread thread, Space space, u32 instruction) const {
    if (precede(accesses, thread, space)) {
      accesses = only(thread, instruction);
      return;
    }
    if (!in_this_block(accesses) || accesses.warp == Accesses::kManyBlocks) {
      accesses.warp = Accesses::kManyBlocks;
    } else if (accesses.warp != thread.warp) {
      accesses.warp = Accesses::kManyWarps;
    } else {
      accesses.lanes = unordered_lanes(accesses, thread) | 1u << thread.lane;
    }
    accesses.clock = clock_;
  }

 private:
  // A lane has waited for all that another did before the time in `until`.
  struct Known {
    u32 until[32];
  };

  struct Warp {
    u32 synced;
    u32 partly_synced;
    Known known[32];
  };

  u32 tick() {
    if (!++clock_) fail(kNowhere, "%s", "more barriers than the simulator can count");
    return clock_;
  }

  std::vector<Warp> warps_;
  u32 clock_ = 0;
  u32 block_began_ = 0;
  u32 barrier_ = 0;
};
