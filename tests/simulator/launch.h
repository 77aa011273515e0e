// A launch as execution.py describes it. The structures and the enums have twins there.
#pragma once

#include "lanes.h"

enum Kind : u32 {
  kCompute, kLoad, kCachedLoad, kStore, kAtomic, kCollective, kWarpBarrier, kBarrier, kBranch, kExit, kTrap, kClock
};

enum Space : u32 { kGeneric, kGlobal, kShared, kLocal, kConstant };

// The first registers of every warp. Register 0 is always zero.
enum Special : u32 { kZero, kVotes, kThreads, kTime, kThreadIndex, kBlockIndex = kThreadIndex + 3 };

struct Instruction {
  Operation run;
  s64 offset;  // of the address
  u32 operands[8];
  Kind kind;
  Space space;
  u32 size;  // of the access, in bytes
  u32 used;  // a mask of the bytes that matter
  u32 key;   // the register with the address, the members of a collective, or the vote at a barrier
  u32 guard;
  u32 negated;
  u32 next;
  u32 target;
};

// An array. Its index is in the high bits of its address, so that an overrun never reaches another.
struct Region {
  const char* name;
  u8* data;  // for global and constant memory; the machine has its own shared and local memory
  u64 address;
  u64 size;
  Space space;
  u32 writable;
  u32 initialised;
};

struct Counts {
  u64 issued;
  u64 lanes;
  u64 sectors;
  u64 local_sectors;
  u64 wavefronts;
};

constexpr u32 kNowhere = ~0u;

struct Launch {
  const Instruction* instructions;
  const Region* regions;
  const u64* registers;    // as a warp begins, with the constants in place
  Counts* counts;          // for each instruction
  u64 budget;              // of warp instructions
  u64 time;                // in nanoseconds, as the launch begins
  u64 depth;               // afterwards: the instructions that follow each other in the longest block
  double instruction_time;  // what each warp instruction adds to the time
  u32 region_count;
  u32 register_count;
  u32 grid[3];
  u32 block[3];
  u32 backwards;
  // After a fault:
  u32 instruction;
  u32 other_instruction;
  u32 block_index[3];
  char message[512];
};

struct Fault {
  char message[512];
  u32 other_instruction;
};

template <class... Values>
[[noreturn]] __attribute__((noinline, cold)) void fail(u32 other, const char* format, Values... values) {
  Fault fault;
  __builtin_snprintf(fault.message, sizeof fault.message, format, values...);
  fault.other_instruction = other;
  throw fault;
}

inline int first_lane(u32 lanes) { return __builtin_ctz(lanes); }
