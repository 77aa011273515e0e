// The XLA FFI handler around a generated `agent`. It follows the generated text: see rtgo_jax/compiler/cpu.py.
//
// The first argument is the stop slot, the threads and the active agents. The last result is empty, and has the
// axes of the batch, the agents and one more. Every array has the batch's axes; one of length 1 serves all runs.
#include <fenv.h>

namespace xla = rtgo::xla;

namespace {

void (*in_parallel)(int threads, void (*work)(void*), void* job);
const bool* (*stop_flag)(int slot);

constexpr i64 kSizes[] = {RTGO_SIZES};  // the bytes of each array's words
constexpr int kArrays = sizeof(kSizes) / sizeof(i64);

struct Job {
  const xla::CallFrame& frame;
  const xla::Buffer& batch;
  i64 runs = 1, agents = 0;
  fenv_t rounding{};  // XLA flushes tiny floats to zero, and the helpers must do the same
  i64 taken = 0;

  const xla::Buffer& buffer(int place) const {
    return *(place < frame.args.size ? frame.args.items[place] : frame.rets.items[place - frame.args.size]);
  }

  char* of_run(int place, i64 bytes, i64 run) const {
    const xla::Buffer& own = buffer(place);
    i64 offset = 0;
    for (i64 axis = own.rank - 1; axis >= 0; bytes *= own.dims[axis--]) {
      if (axis >= batch.rank - 2) continue;
      const i64 outer = axis ? run / batch.dims[axis] : 0;  // a division takes as long as a small agent
      if (own.dims[axis] > 1) offset += (run - outer * batch.dims[axis]) * bytes;
      run = outer;
    }
    return static_cast<char*>(own.data) + offset;
  }

  const i32* words(i64 run) const { return reinterpret_cast<const i32*>(of_run(0, sizeof(i32), run)); }
};

// A thread without memory leaves the agents to the others.
void work(void* given) {
  Job& job = *static_cast<Job*>(given);
  Space* space = static_cast<Space*>(__builtin_malloc(sizeof(Space)));
  if (!space) return;
  fenv_t before;
  fegetenv(&before);
  fesetenv(&job.rounding);
  const i32* words = job.words(0);
  const Stop stop{stop_flag(words[0])};
  const i64 total = job.runs * job.agents, share = 1 + total / (128 * larger(words[1], 1));
  char* arrays[kArrays];
  for (i64 first, run = -1; (first = __atomic_fetch_add(&job.taken, share, __ATOMIC_RELAXED)) < total;) {
    for (i64 task = first; task < smaller(first + share, total); ++task) {
      if (run < 0 || task >= (run + 1) * job.agents) {
        run = task / job.agents;
        words = job.words(run);
        for (int i = 0; i < kArrays; ++i) arrays[i] = job.of_run(i + 1, kSizes[i], run);
      }
      const i64 row = task - run * job.agents;
      agent(RTGO_ROWS, *space, stop, row < words[2]);
    }
  }
  fesetenv(&before);
  __builtin_free(space);
}

}  // namespace

extern "C" void rtgo_connect(decltype(in_parallel) threads, decltype(stop_flag) flags) {
  in_parallel = threads;
  stop_flag = flags;
}

extern "C" xla::Error* rtgo_agents(xla::CallFrame* frame) {
  if (xla::describe(*frame)) return nullptr;
  Job job{*frame, *frame->rets.items[frame->rets.size - 1]};
  for (i64 axis = 0; axis < job.batch.rank - 2; ++axis) job.runs *= job.batch.dims[axis];
  job.agents = job.batch.dims[job.batch.rank - 2];
  if (job.runs == 0) return nullptr;
  fegetenv(&job.rounding);
  in_parallel(smaller<i64>(job.words(0)[1], job.runs * job.agents), work, &job);
  return job.taken ? nullptr : xla::fail(*frame, "no memory for one agent's arrays");
}
