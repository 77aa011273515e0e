// Sets a deadline before some work, and tells afterwards whether that work may have been cut.
#include "common/clock.cuh"
#include "common/device.cuh"

// A thread for each word of the control vector. The lowest bit keeps a deadline from being 0.
RTGO_KERNEL set_deadline(const uint32_t* control, uint32_t* with_deadline) {
  if (!rtgo::enter(control, with_deadline)) return;
  const uint32_t word = control[threadIdx.x];
  with_deadline[threadIdx.x] = threadIdx.x == 0 && word ? (rtgo::now() + word) | 1 : word;
}

// `result` is not read. As an operand, it puts this launch after the one that made it.
RTGO_KERNEL read_status(const uint32_t* control, const int32_t* result, int32_t* status) {
  if (!rtgo::enter(control, result, status)) return;
  *status = rtgo::has_passed(control[0]) ? RTGO_CUT : RTGO_DONE;
}

RTGO_KERNEL read_ticks_left(const uint32_t* control, const int32_t* result, int32_t* left) {
  if (!rtgo::enter(control, result, left)) return;
  *left = control[0] - rtgo::now();
}
