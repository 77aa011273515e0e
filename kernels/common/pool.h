// Helper threads, shared by all solves in the process.
#pragma once

#include <functional>

namespace rtgo {

// Runs `work` on this thread and on up to threads - 1 helpers, and returns when all who began it are done.
// A helper that is busy elsewhere is not waited for, so `work` must take its tasks from a shared queue.
void in_parallel(int threads, const std::function<void()>& work);

}  // namespace rtgo
