// The entry points: one XLA FFI handler for all kernels, one for a clock, and plain functions for ctypes.
#include <chrono>
#include <cstring>
#include <stdexcept>

#include "common/call.h"
#include "common/pool.h"
#include "common/processor.h"
#include "common/xla.h"

namespace xla = rtgo::xla;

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
  Operand(const xla::Buffer* buffer, const xla::Buffer& batch) : own_(*buffer), batch_(batch) {}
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
  const xla::Buffer &own_, &batch_;
};

void handle(const xla::Buffer** arguments, const xla::Buffer** results) {
  const xla::Buffer& cut = *results[2];  // one word for each run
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
void tell_time_left(const xla::Buffer& slot, const xla::Buffer& left) {
  int64_t count = 1;
  for (int64_t i = 0; i < left.rank; ++i) count *= left.dims[i];
  if (count == 0) return;
  const int64_t deadline = deadlines[*static_cast<const uint32_t*>(slot.data) % kStopSlots];
  std::fill_n(static_cast<int32_t*>(left.data), count, int32_t(std::max<int64_t>(0, deadline - milliseconds())));
}

}  // namespace

int enlist(const std::string& signature, Serve serve) {
  kernels().push_back({signature, serve});
  return kernels().size();
}

}  // namespace rtgo

RTGO_EXPORT xla::Error* rtgo_handler(xla::CallFrame* frame) try {
  if (!xla::describe(*frame)) rtgo::handle(frame->args.items, frame->rets.items);
  return nullptr;
} catch (const std::exception& error) {
  return xla::fail(*frame, error.what());
}

RTGO_EXPORT xla::Error* rtgo_time_left(xla::CallFrame* frame) {
  if (!xla::describe(*frame)) rtgo::tell_time_left(*frame->args.items[0], *frame->rets.items[0]);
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

RTGO_EXPORT int rtgo_ffi_major_version() { return xla::kMajorVersion; }

RTGO_EXPORT int rtgo_processor_level() { return rtgo::processor_level(); }
