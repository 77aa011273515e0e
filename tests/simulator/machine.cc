// Runs a launch: one block at a time, and each of its warps up to the next barrier.
//
// The lanes of a warp that are at one instruction form a path. The path that is furthest behind runs first, and
// paths merge where they meet. flow.py has ordered the instructions so that this reconverges them.

#include "memory.h"

namespace {

struct Path {
  u32 at;
  u32 lanes;
};

// Paths by their instruction, the lowest last.
class Paths {
 public:
  bool empty() const { return !count_; }
  u32 lowest() const { return count_ ? paths_[count_ - 1].at : kNowhere; }
  Path pop() { return paths_[--count_]; }

  void add(u32 at, u32 lanes) {
    if (!lanes) return;
    lanes |= take(at);
    int index = count_++;
    for (; index > 0 && paths_[index - 1].at < at; --index) paths_[index] = paths_[index - 1];
    paths_[index] = {at, lanes};
  }

  u32 take(u32 at) {
    u32 lanes = 0;
    int kept = 0;
    for (int index = 0; index < count_; ++index) {
      if (paths_[index].at == at) {
        lanes = paths_[index].lanes;
      } else {
        paths_[kept++] = paths_[index];
      }
    }
    count_ = kept;
    return lanes;
  }

 private:
  Path paths_[32];
  int count_ = 0;
};

struct Warp {
  u32 index;
  u32 lanes;  // all but those beyond the block's end
  std::vector<Lanes> registers;
  Paths ready;
  Paths at_collective;
  Paths at_barrier;
};

u32 lanes_where(const Lanes& predicate) {
  u64 lanes = 0;
  for (u64 lane = 0; lane < 32; ++lane) lanes |= u64(predicate.lane[lane] != 0) << lane;
  return lanes;
}

u32 lanes_holding(const Lanes& values, u32 value) {
  u64 lanes = 0;
  for (u64 lane = 0; lane < 32; ++lane) lanes |= u64(u32(values.lane[lane]) == value) << lane;
  return lanes;
}

void fill(Lanes& values, u64 value) {
  for (u64& lane : values.lane) lane = value;
}

class Machine {
 public:
  explicit Machine(Launch& launch)
      : launch_(launch),
        threads_(launch.block[0] * launch.block[1] * launch.block[2]),
        warps_((threads_ + 31) / 32),
        ordering_(warps_.size()),
        memory_(launch, ordering_, threads_),
        budget_(launch.budget) {
    for (u32 index = 0; index < warps_.size(); ++index) prepare(warps_[index], index);
  }

  void run() {
    const u64 blocks = u64(launch_.grid[0]) * launch_.grid[1] * launch_.grid[2];
    for (u64 turn = 0; turn < blocks; ++turn) run_block(launch_.backwards ? blocks - 1 - turn : turn);
    memory_.spoil_unset_results();
  }

 private:
  void prepare(Warp& warp, u32 index) {
    warp.index = index;
    warp.lanes = threads_ - 32 * index >= 32 ? ~0u : (1u << threads_ % 32) - 1;
    warp.registers.resize(launch_.register_count);
    __builtin_memcpy(warp.registers.data(), launch_.registers, sizeof(Lanes) * launch_.register_count);
    fill(warp.registers[kThreads], threads_);
    for (u32 lane = 0; lane < 32; ++lane) {
      u32 rest = 32 * index + lane;
      for (int axis = 0; axis < 3; ++axis) {
        warp.registers[kThreadIndex + axis].lane[lane] = rest % launch_.block[axis];
        rest /= launch_.block[axis];
      }
    }
  }

  void run_block(u64 block) {
    for (int axis = 0; axis < 3; ++axis) {
      launch_.block_index[axis] = block % launch_.grid[axis];
      block /= launch_.grid[axis];
      for (Warp& warp : warps_) fill(warp.registers[kBlockIndex + axis], launch_.block_index[axis]);
    }
    ordering_.begin_block();
    memory_.begin_block();
    for (Warp& warp : warps_) warp.ready.add(0, warp.lanes);
    u64 depth = 0;
    do {
      u64 longest = 0;
      for (u32 turn = 0; turn < warps_.size(); ++turn) {
        const u64 before = budget_;
        run_warp(warps_[launch_.backwards ? warps_.size() - 1 - turn : turn]);
        if (before - budget_ > longest) longest = before - budget_;
      }
      depth += longest + 1;
    } while (pass_barrier());
    if (depth > launch_.depth) launch_.depth = depth;
  }

  void run_warp(Warp& warp) {
    while (!warp.ready.empty()) run_path(warp, warp.ready.pop());
    if (!warp.at_collective.empty()) {
      const Path stuck = warp.at_collective.pop();
      const Lanes& members = warp.registers[launch_.instructions[stuck.at].key];
      launch_.instruction = stuck.at;
      fail(warp.at_collective.lowest(),
           "a *_sync that not all its lanes reach: in warp %u, lanes 0x%08x wait with the mask 0x%08x", warp.index,
           stuck.lanes, u32(members.lane[first_lane(stuck.lanes)]));
    }
  }

  // Runs a path until it ends, splits, must wait, or is no longer the furthest behind.
  void run_path(Warp& warp, Path path) {
    Lanes* const registers = warp.registers.data();
    const u32 others = warp.ready.lowest();
    while (path.at < others) {
      const Instruction& instruction = launch_.instructions[path.at];
      launch_.instruction = path.at;
      u32 mask = path.lanes;
      if (instruction.guard) mask &= lanes_where(registers[instruction.guard]) ^ -instruction.negated;
      const u32 skipping = path.lanes & ~mask;
      if (!mask || instruction.kind < kCollective || instruction.kind > kBarrier) count(path.at, mask);
      if (!mask) {
        path.at = instruction.next;
        continue;
      }
      switch (instruction.kind) {
        case kLoad:
        case kCachedLoad:
        case kStore:
        case kAtomic:
          memory_.access(path.at, warp.index, mask, registers[instruction.key], places_);
          [[fallthrough]];
        case kCompute:
          instruction.run(registers, instruction.operands, mask, places_);
          path.at = instruction.next;
          break;
        case kCollective:
        case kWarpBarrier:
          path.lanes = skipping | meet(warp, path.at, mask);
          path.at = instruction.next;
          if (!path.lanes) return;
          break;
        case kBarrier:
          warp.at_barrier.add(path.at, mask);
          return warp.ready.add(instruction.next, skipping);
        case kBranch:
          if (skipping) {
            warp.ready.add(instruction.target, mask);
            return warp.ready.add(instruction.next, skipping);
          }
          path.at = instruction.target;
          break;
        case kExit:
          return warp.ready.add(instruction.next, skipping);
        case kClock:
          fill(registers[kTime], launch_.time + u64((launch_.budget - budget_) * launch_.instruction_time));
          instruction.run(registers, instruction.operands, mask, places_);
          path.at = instruction.next;
          break;
        case kTrap:
          fail(kNowhere, "trap in thread %u", 32 * warp.index + first_lane(mask));
      }
    }
    warp.ready.add(path.at, path.lanes);
  }

  void count(u32 at, u32 mask) {
    launch_.counts[at].issued += 1;
    launch_.counts[at].lanes += __builtin_popcount(mask);
    if (!budget_--) {
      fail(kNowhere, "the launch has not ended after %llu warp instructions", (unsigned long long)launch_.budget);
    }
  }

  // Executes a collective for the teams of lanes that are complete, and returns those lanes. The rest wait.
  u32 meet(Warp& warp, u32 at, u32 arriving) {
    const Instruction& instruction = launch_.instructions[at];
    const Lanes& members = warp.registers[instruction.key];
    const u32 present = arriving | warp.at_collective.take(at);
    u32 complete = 0;
    for (u32 rest = present; rest;) {
      const u32 named = members.lane[first_lane(rest)];
      const u32 team = named & warp.lanes;
      const u32 agreeing = lanes_holding(members, named) & present;
      if (agreeing & ~team) {
        fail(kNowhere, "a *_sync whose mask 0x%08x leaves out the calling thread %u", named,
             32 * warp.index + first_lane(agreeing & ~team));
      }
      rest &= ~agreeing;
      if (agreeing != team) continue;
      complete |= team;
      if (instruction.kind != kWarpBarrier) continue;
      if (team == warp.lanes) {
        ordering_.sync_warp(warp.index);
      } else {
        ordering_.sync_lanes(warp.index, team);
      }
    }
    warp.at_collective.add(at, present & ~complete);
    if (complete) {
      count(at, complete);
      instruction.run(warp.registers.data(), instruction.operands, complete, places_);
    }
    return complete;
  }

  // Lets the block through the barrier at which it waits. Returns false if it has ended instead.
  bool pass_barrier() {
    u32 at = kNowhere;
    for (const Warp& warp : warps_) at = warp.at_barrier.lowest() < at ? warp.at_barrier.lowest() : at;
    if (at == kNowhere) return false;
    const Instruction& instruction = launch_.instructions[at];
    launch_.instruction = at;
    u32 votes = 0;
    for (Warp& warp : warps_) {
      if (const u32 missing = warp.lanes & ~warp.at_barrier.take(at)) {
        fail(warp.at_barrier.lowest(), "a barrier that not all threads reach: thread %u is missing",
             32 * warp.index + first_lane(missing));
      }
      votes += __builtin_popcount(lanes_where(warp.registers[instruction.key]) & warp.lanes);
    }
    ordering_.pass_barrier();
    for (Warp& warp : warps_) {
      fill(warp.registers[kVotes], votes);
      count(at, warp.lanes);
      instruction.run(warp.registers.data(), instruction.operands, warp.lanes, places_);
      warp.ready.add(instruction.next, warp.lanes);
    }
    return true;
  }

  Launch& launch_;
  const u32 threads_;
  std::vector<Warp> warps_;
  Ordering ordering_;
  Memory memory_;
  Places places_;
  u64 budget_;
};

}  // namespace

// Returns false after a fault, which the launch then describes.
extern "C" bool simulate(Launch* launch) {
  try {
    Machine(*launch).run();
    return true;
  } catch (const Fault& fault) {
    __builtin_memcpy(launch->message, fault.message, sizeof fault.message);
    launch->other_instruction = fault.other_instruction;
    return false;
  }
}
