// The order in which kernels/flowshop/rebuild.cu takes the agents: the longest stretches first.
#include "common/call.cuh"
#include "flowshop/guide.h"

using namespace rtgo;
using namespace rtgo::flowshop;

// Each block sorts its own agents. The blocks' lists are shuffled into each other, and so are nearly sorted as one.
RTGO_KERNEL queue_stretches(const Settings* settings, const Traits* traits, const uint32_t* keys, int32_t* queue) {
  if (!enter(settings, traits, keys, queue)) return;
  __shared__ int lengths[RTGO_BLOCK];
  const int own = threadIdx.x, agent = own * gridDim.x + blockIdx.x;
  const int count = (RTGO_AGENTS - blockIdx.x + gridDim.x - 1) / gridDim.x;
  if (own < count) {
    const Stretch stretch(fork(keys[agent], 1), traits->size, settings->own.chance);
    lengths[own] = agent < settings->request.active && stretch.wanted ? stretch.count : 0;
  }
  __syncthreads();
  if (own >= count) return;
  int rank = 0;
  for (int other = 0; other < count; ++other) rank += lengths[other] + (other < own) > lengths[own];
  queue[rank * gridDim.x + blockIdx.x] = agent;
}
