// A fixed piece of work that tells how fast the kernels will run here and now: see rtgo_jax/backends/speed.py.
#include <time.h>

#include <mutex>

#include "common/lanes.h"
#include "common/pool.h"

namespace rtgo {
namespace {

using Times = Lanes<int16_t>;
constexpr int kMachines = 16, kCells = 1 << 18, kKeys = 64;

// Like the kernels, a round is partly vector arithmetic and partly branches that cannot be foreseen.
uint32_t one_round(uint32_t state) {
  Times done[kMachines] = {}, times[kMachines];
  for (int i = 0; i < kMachines; ++i) times[i] = splat<Times>((state >> i) & 63);
  for (int job = 0; job < kCells / kMachines / kLanes<Times>; ++job) {
    asm volatile("" : : "r"(times), "r"(done) : "memory");  // or the compiler would work on one lane
    Times before{};
    for (int i = 0; i < kMachines; ++i) done[i] = before = max(before, done[i]) + times[i];
  }
  uint32_t keys[kKeys];
  for (uint32_t& key : keys) key = state = state * 1664525 + 1013904223;
  std::sort(keys, keys + kKeys);
  return state + keys[kKeys / 2] + done[kMachines - 1][0];
}

double seconds_of(clockid_t clock) {
  timespec now;
  clock_gettime(clock, &now);
  return now.tv_sec + 1e-9 * now.tv_nsec;
}

}  // namespace
}  // namespace rtgo

// Works for `seconds` on so many threads. Gives the rounds done, and the processor seconds that they took.
extern "C" __attribute__((visibility("default"))) void rtgo_probe(int threads, double seconds, double* found) {
  const double end = rtgo::seconds_of(CLOCK_MONOTONIC) + seconds;
  std::mutex mutex;
  found[0] = found[1] = 0;
  rtgo::in_parallel(threads, [&] {
    const double began = rtgo::seconds_of(CLOCK_THREAD_CPUTIME_ID);
    volatile uint32_t state = 1;
    int64_t rounds = 0;
    do {
      state = rtgo::one_round(state);
      ++rounds;
    } while (rtgo::seconds_of(CLOCK_MONOTONIC) < end);
    const double spent = rtgo::seconds_of(CLOCK_THREAD_CPUTIME_ID) - began;
    std::lock_guard lock(mutex);
    found[0] += rounds;
    found[1] += spent;
  });
}
