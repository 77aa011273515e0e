// The entry points: two XLA FFI handlers, and three plain functions for ctypes.
#include <cstring>
#include <exception>
#include <tuple>

#include "call.h"
#include "xla/ffi/api/ffi.h"

#define RTGO_EXPORT extern "C" __attribute__((visibility("default")))

namespace ffi = xla::ffi;

namespace rtgo {
namespace {

constexpr int kStopSlots = 1 << 16;
std::atomic<bool> stop_flags[kStopSlots];

using Words = ffi::Buffer<ffi::S32>;

auto signature(const Run& run) {
  const Settings& s = *run.settings;
  return std::tie(s.size, s.machines, s.bits, s.symmetric, s.short_entries);
}

// Every argument has the same leading batch axes, one entry for each run.
template <void (*Serve)(Queue&)>
ffi::Error handle(Words numbers, Words settings, ffi::Buffer<ffi::U32> keys, Words base, Words social,
                  ffi::Result<Words> ideas, ffi::Result<Words> scores, ffi::Result<ffi::Buffer<ffi::PRED>> cut) try {
  if (settings.dimensions().back() * sizeof(int32_t) != sizeof(Settings))
    return ffi::Error::InvalidArgument("the kernels were built from another version of rtgo_jax; reinstall it");
  const size_t count = cut->element_count(), agents = keys.dimensions().back();
  const auto shape = numbers.dimensions().last(4);
  const int rows = shape[1], columns = shape[2];
  if (count == 0) return ffi::Error::Success();

  auto* const score_data = reinterpret_cast<int64_t*>(scores->typed_data());
  std::memcpy(ideas->typed_data(), base.typed_data(), base.size_bytes());
  std::fill_n(score_data, count * agents, kWorst);
  std::vector<Run> runs;
  for (size_t r = 0; r < count; ++r) {
    const Settings* s = reinterpret_cast<const Settings*>(settings.typed_data()) + r;
    if (s->size < 1 || s->size > rows || s->machines > columns || size_t(s->active) > agents)
      return ffi::Error::InvalidArgument("the state does not belong to this problem");
    const size_t at = r * agents * rows;
    runs.push_back({s, reinterpret_cast<const int64_t*>(numbers.typed_data()) + r * shape[0] * rows * columns, rows,
                    columns, keys.typed_data() + r * agents, base.typed_data() + at, social.typed_data() + at,
                    ideas->typed_data() + at, score_data + r * agents});
  }

  const Stop stop(stop_flags[uint32_t(runs[0].settings->stop_slot) % kStopSlots]);
  const auto before = [](const Run& a, const Run& b) { return signature(a) < signature(b); };
  std::stable_sort(runs.begin(), runs.end(), before);
  for (const Run *first = runs.data(), *end = first + count, *last; first != end; first = last) {
    last = std::upper_bound(first, end, *first, before);
    Queue queue(first, last, stop);
    if (queue.size() > 0) Serve(queue);
  }
  std::fill_n(cut->typed_data(), count, bool(stop));
  return ffi::Error::Success();
} catch (const std::exception& error) {
  return ffi::Error::Internal(error.what());
}

auto binding() {
  return ffi::Ffi::Bind()
      .Arg<Words>()
      .Arg<Words>()
      .Arg<ffi::Buffer<ffi::U32>>()
      .Arg<Words>()
      .Arg<Words>()
      .Ret<Words>()
      .Ret<Words>()
      .Ret<ffi::Buffer<ffi::PRED>>();
}

}  // namespace
}  // namespace rtgo

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(rtgo_flowshop, rtgo::handle<rtgo::serve_flowshop>, rtgo::binding());
XLA_FFI_DEFINE_HANDLER_SYMBOL(rtgo_qap, rtgo::handle<rtgo::serve_qap>, rtgo::binding());
#pragma GCC visibility pop

RTGO_EXPORT void rtgo_set_stop(int slot, int value) { rtgo::stop_flags[uint32_t(slot) % rtgo::kStopSlots] = value; }

// The major and minor version of the FFI headers, and the number of settings.
RTGO_EXPORT void rtgo_versions(int* out) {
  out[0] = XLA_FFI_API_MAJOR;
  out[1] = XLA_FFI_API_MINOR;
  out[2] = sizeof(rtgo::Settings) / sizeof(int32_t);
}

// 0: the portable build only. 1: AVX2 too. 2: AVX-512 too.
RTGO_EXPORT int rtgo_processor_level() {
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2")) return 0;
  return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
              __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"));
#else
  return 0;
#endif
}
