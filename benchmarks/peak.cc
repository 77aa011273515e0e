// Prints the most vector additions and maxima that one core does in a second, and the vector's size in bytes.
#include <chrono>
#include <cstdio>

#include "../kernels/common/lanes.h"

int main() {
  using V = rtgo::Lanes<int16_t>;
  constexpr int kChains = 12, kRounds = 50'000'000;
  V chains[kChains] = {}, step = rtgo::splat<V>(1);
  const auto began = std::chrono::steady_clock::now();
  for (int round = 0; round < kRounds; ++round)
#pragma GCC unroll 12
    for (int k = 0; k < kChains; ++k) {
      chains[k] = k % 2 ? chains[k] + step : rtgo::max(chains[k], step);
      asm volatile("" : "+x"(chains[k]));  // keeps each operation, in a register
    }
  const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - began;
  std::printf("%g %d\n", double(kChains) * kRounds / seconds.count(), rtgo::kWidest);
}
