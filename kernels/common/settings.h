// What Python tells a kernel. It needs no standard header, so that a device compiler can read it too.
#pragma once

// Declares a struct's fields, all 32-bit integers, and keeps their names. Python calls a kernel only if
// these names are its own, in its own order: see rtgo_jax/backends/native.py.
#define RTGO_SETTINGS(...) \
  int __VA_ARGS__;         \
  static constexpr const char* kNames = #__VA_ARGS__

namespace rtgo {

struct NoSettings {
  static constexpr const char* kNames = "";
};

// Only the first `active` agents need an idea. A `perturbation` of 0 or more takes the place of SBX:
// it is the share of positions to shuffle, out of 2^16.
struct Request {
  RTGO_SETTINGS(active, perturbation);
};

struct SbxSettings {
  RTGO_SETTINGS(trials, base, social, repair);
};

// An SBX policy travels as the letters of its tag, so no list has to be kept in the same order.
constexpr int tag(const char* letters) { return *letters ? *letters + 256 * tag(letters + 1) : 0; }

}  // namespace rtgo
