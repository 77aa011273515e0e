// Packs a QAP's matrices for the exchange search.
#include "qap/packed.cuh"
#include "qap/team.cuh"

using namespace rtgo;
using namespace rtgo::qap;

namespace {

constexpr int kPlane = kLength * kLength;
constexpr int kWarps = RTGO_BLOCK / 32;

__device__ Delta block_min(Delta value) {
  __shared__ Delta of_warp[kWarps];
  value = warp::lowest(value);
  __syncthreads();
  if (threadIdx.x % 32 == 0) of_warp[threadIdx.x / 32] = value;
  __syncthreads();
  return warp::lowest(of_warp[threadIdx.x % kWarps]);
}

// Every block reads all entries, since the blocks of one launch cannot wait for each other.
__device__ Packing choose_packing(const int64_t* numbers) {
  Packing packing = {{}, true};
#pragma unroll
  for (int matrix = 0; matrix < 2; ++matrix) {
    Delta least = 0;
    Delta most = 0;
    for (int i = threadIdx.x; i < kPlane; i += RTGO_BLOCK) {
      const Delta entry = Delta(numbers[matrix * kPlane + i]);
      least = min(least, entry);
      most = max(most, entry);
    }
    least = block_min(least);
    most = -block_min(-most);
    packing.least[matrix] = least;
    if (Word(most) - Word(least) > Narrow(-1)) packing.narrow = false;
  }
  return packing;
}

template <class Entry>
__device__ void pack(const int64_t* numbers, const Packing& packing, uint4* chunks) {
  using Layout = Packed<Entry>;
  for (int i = blockIdx.x * RTGO_BLOCK + threadIdx.x; i < Layout::kChunks; i += gridDim.x * RTGO_BLOCK) {
    const int row = i % Layout::kPitch;
    const int depth = i / Layout::kPitch % Layout::kDepth;
    const int table = i / Layout::kPitch / Layout::kDepth;
    const int64_t* const matrix = numbers + table % 2 * kPlane;
    const Word least = Word(table % 2 ? packing.least[1] : packing.least[0]);
    const bool transposed = table / 2 == kSides - 1;  // a symmetric matrix too, whose reads then coalesce
    uint32_t words[4] = {};
#pragma unroll
    for (int k = 0; k < Layout::kInChunk; ++k) {
      const int column = depth * Layout::kInChunk + k;
      if (row >= kLength || column >= kLength) continue;
      const Word entry = Word(matrix[transposed ? column * kLength + row : row * kLength + column]) - least;
      const int byte = k * sizeof(Entry);
      words[byte / 4] |= uint32_t(entry) << byte % 4 * 8;
      if constexpr (sizeof(Entry) == 8) words[byte / 4 + 1] = uint64_t(entry) >> 32;
    }
    chunks[i] = make_uint4(words[0], words[1], words[2], words[3]);
  }
}

}  // namespace

// `arrivals` is the transpose of the linear term, and is left unset if there is none.
RTGO_KERNEL qap_pack(const int64_t* numbers, const Traits* traits, Packing* packing, uint4* chunks, Word* arrivals) {
  if (!enter(numbers, traits, packing, chunks, arrivals)) return;
  const Packing chosen = choose_packing(numbers);
  if (blockIdx.x == 0 && threadIdx.x == 0) *packing = chosen;
  if (chosen.narrow) pack<Narrow>(numbers, chosen, chunks);
  else pack<Broad>(numbers, chosen, chunks);
  if (!traits->has_linear) return;
  for (int i = blockIdx.x * RTGO_BLOCK + threadIdx.x; i < kPlane; i += gridDim.x * RTGO_BLOCK)
    arrivals[i] = Word(numbers[kLinear * kPlane + i % kLength * kLength + i / kLength]);
}
