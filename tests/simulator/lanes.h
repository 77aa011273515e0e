// What the machine and the instructions' functions agree on.
#pragma once

#include <stdint.h>

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using s8 = int8_t;
using s16 = int16_t;
using s32 = int32_t;
using s64 = int64_t;

// A register of a warp. A value is extended to 64 bits as its type asks, and cut to size when it is read.
struct alignas(64) Lanes {
  u64 lane[32];
};

// Where the active lanes of an access go, once it is checked.
struct Places {
  int count;
  int lane[32];
  u8* bytes[32];
};

#define OPERATION(name) void name(Lanes* registers, const u32* operands, u32 mask, const Places& places)
using Operation = OPERATION((*));

// Stands for any value that PTX leaves undefined.
constexpr u64 kGarbage = 0xA5A5A5A5A5A5A5A5;

// What turns an address in a state space into a generic one.
constexpr u64 kWindow_global = 0;
constexpr u64 kWindow_shared = u64(1) << 32;
constexpr u64 kWindow_local = u64(2) << 32;
constexpr u64 kWindow_const = u64(3) << 32;
