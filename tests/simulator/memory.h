// Checks every access, and counts the transactions that a warp's access takes.
#pragma once

#include <vector>

#include "ordering.h"

// A widened load may end in bytes that are past its array, and that it does not use.
constexpr u32 kWidestAccess = 16;

// The history of a few bytes that have only been accessed together.
struct Cell {
  Accesses write;
  Accesses reads;
  Accesses atomics;
};

// The cells of 256 bytes. They are made at the first access, and split when a narrower one comes.
class Page {
 public:
  static constexpr int kShift = 8;

  int shift() const { return shift_; }

  Cell* cells(u64 offset, int size_shift) {
    if (size_shift < shift_) split(size_shift);
    return &cells_[offset % (1 << kShift) >> shift_];
  }

  bool is_written(u64 offset) const {
    return !cells_.empty() && cells_[offset % (1 << kShift) >> shift_].write.clock;
  }

 private:
  __attribute__((noinline)) void split(int shift) {
    std::vector<Cell> finer(1 << (kShift - shift));
    for (u32 index = 0; index < finer.size() && !cells_.empty(); ++index) {
      finer[index] = cells_[index >> (shift_ - shift)];
    }
    cells_.swap(finer);
    shift_ = shift;
  }

  std::vector<Cell> cells_;
  int shift_ = kShift;
};

// The distinct units of memory that the lanes of one access touch, by bank.
class Units {
 public:
  void clear() {
    total_ = deepest_ = 0;
    __builtin_memset(depth_, 0, sizeof depth_);
  }

  void add(u64 unit, u32 banks, bool merge) {
    const u32 bank = unit & (banks - 1);
    for (u32 index = 0; merge && index < depth_[bank]; ++index) {
      if (units_[bank][index] == unit) return;
    }
    units_[bank][depth_[bank]++] = unit;
    ++total_;
    if (depth_[bank] > deepest_) deepest_ = depth_[bank];
  }

  u32 total() const { return total_; }
  u32 deepest() const { return deepest_; }

 private:
  u64 units_[32][128];
  u8 depth_[32];
  u32 total_;
  u32 deepest_;
};

class Memory {
 public:
  Memory(const Launch& launch, const Ordering& ordering, u32 threads)
      : launch_(launch), ordering_(ordering), arrays_(launch.region_count) {
    for (u32 index = 0; index < launch.region_count; ++index) {
      Array& array = arrays_[index];
      static_cast<Region&>(array) = launch.regions[index];
      if (array.space == kShared || array.space == kLocal) {
        array.own.resize((array.space == kLocal ? threads : 1) * array.size + kWidestAccess);
        array.data = array.own.data();
      }
      if (array.space == kLocal) {
        array.set.resize(array.own.size());
      } else if (array.writable) {
        array.pages.resize((array.size >> Page::kShift) + 1);
      }
    }
  }

  void begin_block() {
    for (Array& array : arrays_) array.set.assign(array.set.size(), 0);
  }

  // Whatever the kernel has not written gets bytes that no test would take for a result.
  void spoil_unset_results() {
    for (Array& array : arrays_) {
      if (array.space != kGlobal || array.initialised) continue;
      for (u64 offset = 0; offset < array.size; ++offset) {
        if (!array.pages[offset >> Page::kShift].is_written(offset)) array.data[offset] = u8(kGarbage);
      }
    }
  }

  void access(u32 index, u32 warp, u32 mask, const Lanes& addresses, Places& places) {
    const Instruction& instruction = launch_.instructions[index];
    Counts& counts = launch_.counts[index];
    // Shared memory serves 128 bytes at a time: all lanes, or a half or a quarter of them if they are wide.
    const u32 width = instruction.size > 4 ? instruction.size : 4;
    const int width_shift = __builtin_ctz(width);
    u32 phase = kNowhere;
    sectors_.clear();
    local_sectors_.clear();
    banks_.clear();
    places.count = 0;
    for (u32 rest = mask; rest;) {
      const u32 lane = launch_.backwards ? 31 - __builtin_clz(rest) : first_lane(rest);
      rest ^= 1u << lane;
      const Access access{instruction, index, {warp, lane}};
      u64 offset;
      Array& array = locate(access, addresses.lane[lane] + instruction.offset, offset);
      const u64 address = array.address + offset;
      u8* bytes = array.data + offset;
      if (array.space == kLocal) {
        bytes += access.number() * array.size;
        check_local(access, array, offset);
        // The lanes' words are interleaved.
        for (u32 word = 0; word < width / 4; ++word) {
          local_sectors_.add((address / 4 + word) * 4 + lane / 8, 32, true);
        }
      } else if (array.writable) {
        check_history(access, array, offset);
      } else if (instruction.kind == kStore || instruction.kind == kAtomic) {
        refuse(access, array, offset, "write to memory that is only to be read");
      }
      if (array.space == kGlobal) sectors_.add(address / 32, 32, true);
      if (array.space == kShared) {
        if (phase != lane * width / 128 && phase != kNowhere) {
          counts.wavefronts += banks_.deepest();
          banks_.clear();
        }
        phase = lane * width / 128;
        banks_.add(address >> width_shift, 128 >> width_shift, instruction.kind != kAtomic);
      }
      places.lane[places.count] = lane;
      places.bytes[places.count++] = bytes;
    }
    counts.sectors += sectors_.total();
    counts.local_sectors += local_sectors_.total();
    counts.wavefronts += banks_.deepest();
  }

 private:
  struct Array : Region {
    std::vector<u8> own;
    std::vector<u8> set;
    std::vector<Page> pages;
  };

  struct Access {
    const Instruction& instruction;
    u32 index;
    Thread thread;

    u32 number() const { return 32 * thread.warp + thread.lane; }
    const char* verb() const {
      return instruction.kind == kStore ? "writes" : instruction.kind == kAtomic ? "updates" : "reads";
    }
  };

  Array& locate(const Access& access, u64 address, u64& offset) {
    Space space = access.instruction.space;
    if (space == kGeneric) {
      const u64 window = address >> 32 << 32;
      space = kGlobal;
      if (window == kWindow_shared) space = kShared;
      if (window == kWindow_local) space = kLocal;
      if (window == kWindow_const) space = kConstant;
    }
    if (space != kGlobal) address = u32(address);
    const u64 index = (address >> (space == kGlobal ? 40 : 21)) - 1;
    if (index >= launch_.region_count || arrays_[index].space != space) {
      fail(kNowhere, "access out of bounds: thread %u %s at 0x%llx, far from every array", access.number(),
           access.verb(), (unsigned long long)address);
    }
    Array& array = arrays_[index];
    offset = address - array.address;
    if (offset >= array.size || offset + 32 - __builtin_clz(access.instruction.used) > array.size) {
      refuse(access, array, offset, "access out of bounds");
    }
    if (address & (access.instruction.size - 1)) refuse(access, array, offset, "misaligned access");
    return array;
  }

  void check_local(const Access& access, Array& array, u64 offset) {
    u8* const set = &array.set[access.number() * array.size + offset];
    for (u32 byte = 0; byte < access.instruction.size; ++byte) {
      if (access.instruction.kind == kStore) set[byte] = 1;
      if (!set[byte] && access.instruction.used >> byte & 1) refuse(access, array, offset, "read of unset memory");
    }
  }

  void check_history(const Access& access, Array& array, u64 offset) {
    const Kind kind = access.instruction.kind;
    Page& page = array.pages[offset >> Page::kShift];
    const u32 size = access.instruction.size;
    const u32 used = access.instruction.used;
    Cell* cell = page.cells(offset, used + 1 == 1u << size ? __builtin_ctz(size) : 0);
    for (u32 byte = 0; byte < size; byte += 1 << page.shift(), ++cell) {
      if (!(used >> byte & 1)) continue;
      check_order(access, array, offset, cell->write, "write");
      if (kind != kAtomic) check_order(access, array, offset, cell->atomics, "atomic update");
      if (kind == kStore || kind == kAtomic) check_order(access, array, offset, cell->reads, "read");
      if (kind == kStore) {
        cell->write = ordering_.only(access.thread, access.index);
        continue;
      }
      const bool written = array.space == kShared ? ordering_.in_this_block(cell->write) : cell->write.clock;
      if (!written && !array.initialised) refuse(access, array, offset, "read of unset memory");
      if (kind == kCachedLoad && (cell->write.clock || cell->atomics.clock)) {
        refuse(access, array, offset, "read through the read-only cache of what this launch has written");
      }
      ordering_.add(kind == kAtomic ? cell->atomics : cell->reads, access.thread, array.space, access.index);
    }
  }

  void check_order(const Access& access, const Array& array, u64 offset, const Accesses& earlier, const char* what) {
    if (!ordering_.precede(earlier, access.thread, array.space)) report_race(access, array, offset, earlier, what);
  }

  [[noreturn]] __attribute__((noinline, cold)) void report_race(const Access& access, const Array& array, u64 offset,
                                                                const Accesses& earlier, const char* what) {
    char cause[160];
    if (!ordering_.in_this_block(earlier) || earlier.warp == Accesses::kManyBlocks) {
      __builtin_snprintf(cause, sizeof cause, "race between blocks, with another block's %s", what);
    } else if (earlier.warp != access.thread.warp) {
      __builtin_snprintf(cause, sizeof cause, "race between warps, with no __syncthreads since another's %s", what);
    } else {
      const int lane = first_lane(ordering_.unordered_lanes(earlier, access.thread));
      __builtin_snprintf(cause, sizeof cause, "race between lanes, with no __syncwarp since lane %d's %s", lane, what);
    }
    refuse(access, array, offset, cause, earlier.instruction);
  }

  [[noreturn]] __attribute__((noinline, cold)) void refuse(const Access& access, const Array& array, u64 offset,
                                                           const char* cause, u32 other = kNowhere) {
    fail(other, "%s: thread %u %s %u bytes at byte %lld of %s, which has %llu", cause, access.number(),
         access.verb(), access.instruction.size, (long long)offset, array.name, (unsigned long long)array.size);
  }

  const Launch& launch_;
  const Ordering& ordering_;
  std::vector<Array> arrays_;
  Units sectors_;
  Units local_sectors_;
  Units banks_;
};
