// The entry points: one XLA FFI handler for all kernels, one for a clock, and plain functions for ctypes.
//
// The handler uses only the oldest fields of XLA's C interface, which is stable within a major version.
// So the headers of any jaxlib will do, older or newer than the one that runs it.
#include <chrono>
#include <cstring>
#include <stdexcept>

#include "common/call.h"
#include "common/pool.h"
#include "xla/ffi/api/c_api.h"

#define RTGO_EXPORT extern "C" __attribute__((visibility("default")))

namespace rtgo {
namespace {

constexpr int kStopSlots = 1 << 16;
std::atomic<bool> stop_flags[kStopSlots];
std::atomic<int64_t> deadlines[kStopSlots];  // for JAX code: see rtgo_jax/backends/timer.py

struct Kernel {
  std::string signature;
  Serve serve;
};
std::vector<Kernel>& kernels() {
  static std::vector<Kernel>& all = *new std::vector<Kernel>;  // never destroyed: a call may outlive main
  return all;
}

// An argument or a result. Each has the same number of leading batch axes; one of length 1 serves all runs.
class Operand {
 public:
  Operand(const void* buffer, const XLA_FFI_Buffer& batch)
      : own_(*static_cast<const XLA_FFI_Buffer*>(buffer)), batch_(batch) {}
  int64_t axis(int index) const { return own_.dims[batch_.rank + index]; }

  template <class T>
  T* of_run(int64_t run) const {
    int64_t words = 1, offset = 0;
    for (int64_t i = own_.rank - 1; i >= 0; words *= own_.dims[i--]) {
      if (i >= batch_.rank) continue;
      offset += run % batch_.dims[i] % own_.dims[i] * words;
      run /= batch_.dims[i];
    }
    return reinterpret_cast<T*>(static_cast<int32_t*>(own_.data) + offset);
  }

 private:
  const XLA_FFI_Buffer &own_, &batch_;
};

void handle(void** arguments, void** results) {
  const auto& cut = *static_cast<const XLA_FFI_Buffer*>(results[2]);  // one word for each run
  const Operand numbers(arguments[0], cut), traits(arguments[1], cut), settings(arguments[2], cut);
  const Operand keys(arguments[3], cut), base(arguments[4], cut), social(arguments[5], cut);
  const Operand ideas(results[0], cut), scores(results[1], cut);
  const int64_t agents = keys.axis(0);
  const int rows = numbers.axis(1), columns = numbers.axis(2);
  int64_t count = 1;
  for (int64_t i = 0; i < cut.rank; ++i) count *= cut.dims[i];
  if (count == 0) return;

  std::vector<Run> runs;
  for (int64_t r = 0; r < count; ++r) {
    const Run run{settings.of_run<Settings>(r), traits.of_run<int32_t>(r), numbers.of_run<int64_t>(r), rows, columns,
                  keys.of_run<uint32_t>(r),     base.of_run<int32_t>(r),   social.of_run<int32_t>(r),
                  ideas.of_run<int32_t>(r),     scores.of_run<int64_t>(r)};
    const int size = run.trait_words[0];
    if (size < 1 || size > rows || base.axis(1) != rows || run.active() < 0 || run.active() > agents)
      throw std::invalid_argument("the state does not belong to this problem");
    std::copy_n(run.base, agents * rows, run.ideas);
    std::fill_n(run.scores, agents, kWorst);
    runs.push_back(run);
  }

  const Control& control = runs[0].settings->control;
  const Stop stop(stop_flags[uint32_t(control.stop_slot) % kStopSlots]);
  const auto before = [&](const Run& a, const Run& b) {
    return std::memcmp(a.trait_words, b.trait_words, traits.axis(0) * sizeof(int32_t)) < 0;
  };
  std::stable_sort(runs.begin(), runs.end(), before);
  for (const Run *first = runs.data(), *end = first + count, *last; first != end; first = last) {
    last = std::upper_bound(first, end, *first, before);
    Queue queue(first, last, stop);
    if (queue.size() > 0) kernels().at(control.kernel).serve(queue);
  }
  std::fill_n(static_cast<int32_t*>(cut.data), count, bool(stop));
}

int64_t milliseconds() {
  const auto now = std::chrono::steady_clock::now().time_since_epoch();
  return std::chrono::duration_cast<std::chrono::milliseconds>(now).count();
}

// The milliseconds until a slot's deadline, for each run. All runs have the same slot.
void tell_time_left(const XLA_FFI_Buffer& slot, const XLA_FFI_Buffer& left) {
  int64_t count = 1;
  for (int64_t i = 0; i < left.rank; ++i) count *= left.dims[i];
  if (count == 0) return;
  const int64_t deadline = deadlines[*static_cast<const uint32_t*>(slot.data) % kStopSlots];
  std::fill_n(static_cast<int32_t*>(left.data), count, int32_t(std::max<int64_t>(0, deadline - milliseconds())));
}

// XLA refuses a handler that is newer than itself, so this one claims no later version than its caller's.
void describe(const XLA_FFI_Api& api, XLA_FFI_Metadata& metadata) {
  const int minor = std::min(XLA_FFI_API_MINOR, api.api_version.minor_version);
  metadata.api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, XLA_FFI_API_MAJOR, minor};
  metadata.traits = 0;
  metadata.state_type_id = {0};
}

}  // namespace

int enlist(const std::string& signature, Serve serve) {
  kernels().push_back({signature, serve});
  return kernels().size();
}

}  // namespace rtgo

RTGO_EXPORT XLA_FFI_Error* rtgo_handler(XLA_FFI_CallFrame* frame) try {
  if (frame->extension_start && frame->extension_start->type == XLA_FFI_Extension_Metadata)
    rtgo::describe(*frame->api, *reinterpret_cast<XLA_FFI_Metadata_Extension*>(frame->extension_start)->metadata);
  else
    rtgo::handle(frame->args.args, frame->rets.rets);
  return nullptr;
} catch (const std::exception& error) {
  XLA_FFI_Error_Create_Args report{XLA_FFI_Error_Create_Args_STRUCT_SIZE, nullptr, error.what(),
                                   XLA_FFI_Error_Code_INTERNAL};
  return frame->api->XLA_FFI_Error_Create(&report);
}

RTGO_EXPORT XLA_FFI_Error* rtgo_time_left(XLA_FFI_CallFrame* frame) {
  if (frame->extension_start && frame->extension_start->type == XLA_FFI_Extension_Metadata)
    return rtgo_handler(frame);
  rtgo::tell_time_left(*static_cast<const XLA_FFI_Buffer*>(frame->args.args[0]),
                       *static_cast<const XLA_FFI_Buffer*>(frame->rets.rets[0]));
  return nullptr;
}

RTGO_EXPORT void rtgo_set_deadline(int slot, int milliseconds) {
  rtgo::deadlines[uint32_t(slot) % rtgo::kStopSlots] = rtgo::milliseconds() + milliseconds;
}

// Null past the last kernel.
RTGO_EXPORT const char* rtgo_signature(int kernel) {
  return size_t(kernel) < rtgo::kernels().size() ? rtgo::kernels()[kernel].signature.c_str() : nullptr;
}

RTGO_EXPORT void rtgo_set_stop(int slot, int value) { rtgo::stop_flags[uint32_t(slot) % rtgo::kStopSlots] = value; }

// Generated kernels share the flags and the threads: see kernels/generated/cpu.h.
RTGO_EXPORT const void* rtgo_stop_flag(int slot) { return &rtgo::stop_flags[uint32_t(slot) % rtgo::kStopSlots]; }

RTGO_EXPORT void rtgo_in_parallel(int threads, void (*work)(void*), void* job) {
  rtgo::in_parallel(threads, [=] { work(job); });
}

RTGO_EXPORT int rtgo_ffi_major_version() { return XLA_FFI_API_MAJOR; }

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
