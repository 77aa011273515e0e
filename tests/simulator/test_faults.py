"""Each check finds a planted bug, and passes the same kernel without it."""

import dataclasses

import jax
import numpy as np
import pytest

from rtgo_jax.backends.cuda import cards
from rtgo_jax.backends.cuda.launch import launch
from simulator import needs_simulator, simulated_gpu
from simulator.execution import Fault
from simulator.harness import kernel_of, ptx_launch, run_cuda, run_ptx, source_file

pytestmark = needs_simulator

TILE = "__shared__ int s[64];"
FILLED = f"{TILE} s[t] = t; __syncthreads();"

# Each body is sound if BUG is 0. A block has 64 threads, and in[i] is i.
BUGS = {
    "shared, read after write": (
        f"{TILE} s[t] = 0; __syncthreads(); s[t] = t; if (!BUG) __syncthreads(); out[t] = s[t ^ 32];",
        "race between warps.*shared array",
    ),
    "shared, write after read": (
        f"{FILLED} out[t] = s[5]; if (!BUG) __syncthreads(); "
        "if (t == 63) s[5] = 1; __syncthreads(); out[t] += s[t];",
        "race between warps.*another's read",
    ),
    "global, two writes": ("if (t == 0 || t == 40 * BUG) out[0] = 1;", "race between warps.*parameter 1"),
    "a syncwarp for a barrier": (
        "out[t] = t; __syncthreads(); out[t] = 1; BUG ? __syncwarp() : __syncthreads(); out[t ^ 32] = 2;",
        "race between warps",
    ),
    "lanes, shared": (
        f"{TILE} s[t] = t; if (!BUG) __syncwarp(); out[t] = s[t ^ 1];",
        "race between lanes, with no __syncwarp since lane 1's write",
    ),
    "lanes, global and volatile": (
        "volatile int* v = out; v[t] = t; if (!BUG) __syncwarp(); v[t ^ 1] = 0;",
        "race between lanes",
    ),
    "a shuffle for a syncwarp": (
        f"{TILE} s[t] = t; int x = __shfl_xor_sync(~0u, t, 1); if (!BUG) __syncwarp(); out[t] = s[x];",
        "race between lanes",
    ),
    "a syncwarp of another team": (
        f"{TILE} s[t] = t; __syncwarp(0xFFu << (t & 24)); out[t] = s[t ^ (BUG ? 8 : 4)];",
        "race between lanes",
    ),
    "one byte of a word": (
        f"{FILLED} ((char*)s)[4 * (t ^ BUG) + 3] = 1; out[t] = ((volatile int*)s)[t];",
        "race between lanes",
    ),
    "an atomic before the counter is cleared": (
        f"{TILE} if (t == 0) s[0] = 0; if (!BUG) __syncthreads(); out[t] = atomicAdd(s, 1);",
        "race between .*write: thread 1 updates",
    ),
    "a read among atomics": (
        f"{FILLED} atomicAdd(s, 1); if (!BUG) __syncthreads(); out[t] = s[0];",
        "race between .*atomic update",
    ),
    "past a result": (
        "out[t + BUG] = 1;",
        "out of bounds: thread 63 writes 4 bytes at byte 256 of parameter 1",
    ),
    "before an operand": ("out[t] = in[t - BUG];", "out of bounds: thread 0 reads 4 bytes at byte -4"),
    "into the next shared array": (
        f"{FILLED} __shared__ int next[64]; next[t] = 1; __syncthreads(); out[t] = s[t + BUG] + next[t ^ 1];",
        "out of bounds.*byte 256 of the shared array",
    ),
    "past dynamic shared memory": (
        "extern __shared__ int d[]; d[t + BUG] = t; __syncthreads(); out[t] = d[5];",
        "out of bounds.*which has 256",
    ),
    "past a local array": (
        "int own[8]; for (int i = 0; i < 8; ++i) own[i] = in[i]; out[t] = own[in[7] + BUG];",
        "out of bounds.*local array",
    ),
    "past a table": (
        "static const int table[3] = {4, 9, 2}; out[t] = table[t % 3 + BUG];",
        "out of bounds.*global array",
    ),
    "a wild pointer": (
        "out[t] = *(BUG ? (int*)(uint64_t)in[8] : in);",
        "out of bounds.*far from every array",
    ),
    "a misaligned vector": (
        "int2 pair = *(const int2*)(in + 2 + BUG); out[t] = pair.x * pair.y;",
        "misaligned access",
    ),
    "a write to an operand": ("(BUG ? (int*)in : out)[t] = 1;", "only to be read"),
    "unset shared memory": (
        f"{TILE} if (t >= BUG) s[t] = t; __syncthreads(); out[t] = s[63 - t];",
        "unset memory: thread 63 reads 4 bytes at byte 0",
    ),
    "half of a word": (
        f"{TILE} BUG ? ((short*)s)[2 * t] = t : s[t] = t; __syncthreads(); out[t] = s[63 - t];",
        "unset memory",
    ),
    "unset local memory": (
        "int own[8]; for (int i = 0; i < in[8 - BUG]; ++i) own[i] = i; out[t] = own[t % 8];",
        "unset memory: thread 7.*local array",
    ),
    "an unset result": ("if (!BUG) out[t] = 0; atomicAdd(out + t, 1);", "unset memory.*a result"),
    "a stale cache": (
        "out[t] = t; __syncthreads(); int x = BUG ? __ldg(out + 1) : out[1]; __syncthreads(); out[t] = x;",
        "read-only cache",
    ),
    "a barrier in a branch": ("if (t < in[64 - BUG]) __syncthreads();", "barrier.*thread 63 is missing"),
    "a barrier after a return": (
        "if (t >= in[64 - 32 * BUG]) return; __syncthreads();",
        "thread 32 is missing",
    ),
    "a barrier in an uneven loop": (
        "for (int i = t; i < in[64 + 32 * BUG]; i += 64) __syncthreads();",
        "barrier that not all threads reach",
    ),
    "two barriers": (
        "if (t < in[64 - 32 * BUG]) out[t] = __syncthreads_count(t); else __syncthreads();",
        "barrier that not all threads reach",
    ),
    "a shuffle in a branch": (
        "if (t % 32 < 16) out[t] = __shfl_sync(BUG ? ~0u : 0xFFFFu, t, 0);",
        "sync that not all its lanes reach.*lanes 0x0000ffff wait",
    ),
    "a syncwarp after a return": (
        "if (t == in[64 - BUG]) return; __syncwarp();",
        "sync that not all its lanes reach: in warp 1",
    ),
    "masks that disagree": ("out[t] = __ballot_sync(BUG && t == 0 ? 3 : ~0u, t);", "not all its lanes reach"),
    "a mask without the caller": ("__syncwarp(~0u << BUG);", "leaves out the calling thread 0"),
    "a trap": ("if (t == in[64 - BUG]) __trap();", "trap in thread 63"),
    "no end": ("for (int i = 0; i != in[8 + BUG]; i += 2) ((volatile int*)out)[t] = i;", "has not ended"),
}

# The same, for two blocks of one thread.
BLOCK_BUGS = {
    "two writes": ("out[BUG ? 0 : blockIdx.x] = 1;", "race between blocks"),
    "a read after a fence": (
        "out[blockIdx.x] = 1; __threadfence();"
        "out[2 + blockIdx.x] = ((volatile int*)out)[BUG ? 0 : blockIdx.x];",
        "race between blocks",
    ),
    "what the last block left": (
        f"{TILE} if (blockIdx.x == 0 || !BUG) s[in[0]] = 1; __syncthreads(); out[blockIdx.x] = s[in[1] - 1];",
        r"block \(1, 0, 0\): read of unset memory",
    ),
    "what the last block's thread left": (
        "int own[8]; if (blockIdx.x == 0 || !BUG) own[in[0]] = in[9]; out[blockIdx.x] = own[in[1] - 1];",
        r"block \(1, 0, 0\): read of unset memory",
    ),
}


def check_planted(body, cause, **options):
    with simulated_gpu(budget=10**5) as gpu:
        run_cuda(body, BUG=0, **options)
        with pytest.raises(jax.errors.JaxRuntimeError, match=cause):
            run_cuda(body, BUG=1, **options)
        assert len(gpu.launches) == 1


@pytest.mark.parametrize("name", BUGS)
def test_a_bug_in_a_block(name):
    check_planted(*BUGS[name], block=64, shared_bytes=256)


@pytest.mark.parametrize("name", BLOCK_BUGS)
def test_a_bug_between_blocks(name):
    check_planted(*BLOCK_BUGS[name], grid=2, block=1)


def test_a_race_names_both_lines():
    body = f"{TILE}\ns[t] = t;\n\nout[t] = s[t ^ 1];"
    lines = r"at test_\w+.cu:8, PTX line \d+: ld.shared.*\n.*and test_\w+.cu:6, PTX line \d+: st.shared"
    with simulated_gpu(), pytest.raises(jax.errors.JaxRuntimeError, match=lines):
        run_cuda(body)


def test_what_is_left_unset_is_spoiled():
    with simulated_gpu():
        output = run_cuda("if (t == 0) { out[0] = 7; ((short*)out)[2] = 0; }", outputs=3)
    assert output.view(np.uint32).tolist() == [7, 0xA5A50000, 0xA5A5A5A5]


def test_a_widened_load_may_cover_unset_bytes():
    body = """
    __shared__ int4 s[32];
    s[t].x = 1; s[t].z = t; if (!BUG) s[t].w = 2;
    __syncwarp();
    out[t] = s[t ^ 1].x + s[t ^ 1].z + s[t ^ 1].w;"""
    check_planted(body, "unset memory")
    with simulated_gpu() as gpu:
        assert run_cuda(body, outputs=32, BUG=0).tolist() == [3 + (t ^ 1) for t in range(32)]
        assert gpu.launches[0].code.count("ld.shared.v4") == gpu.launches[0].code.count("// used bytes")


def test_backwards_shows_a_dependence_on_the_order_of_atomics():
    body = f"{TILE} if (t == 0) s[0] = 0; __syncthreads(); out[t] = atomicAdd(s, 1);"
    with simulated_gpu():
        assert run_cuda(body, block=64).tolist() == list(range(64))
    with simulated_gpu(backwards=True):
        assert run_cuda(body, block=64).tolist() == list(range(63, -1, -1))


@pytest.mark.parametrize("card", cards.CARDS.values(), ids=cards.CARDS)
def test_shared_memory_beyond_the_card(card):
    body = f"{FILLED} out[t] = s[t ^ 1];"
    with simulated_gpu(card):
        run_cuda(body, shared_bytes=card.shared_per_block - 256)
        with pytest.raises(jax.errors.JaxRuntimeError, match=f"limits of the {card.name}.*shared memory"):
            run_cuda(body, shared_bytes=card.shared_per_block - 255)


@pytest.mark.parametrize(
    ("launch", "cause"),
    [
        (ptx_launch("", block=(33, 32, 1)), "1,056 threads in a block"),
        (ptx_launch("", grid=(1, 65536, 1)), "65,536 blocks along y"),
        (ptx_launch(".shared .b8 tile[49153];"), "static shared memory"),
        (ptx_launch(".local .b8 stack[524289];"), "local memory"),
    ],
)
def test_other_limits(launch, cause):
    with pytest.raises(Fault, match=cause):
        run_ptx(launch, np.zeros(1), np.zeros(1))


def test_too_many_registers_for_a_block():
    source = """extern "C" __global__ void test(const int* in, int* out) {
      int kept[90];
      _Pragma("unroll") for (int i = 0; i < 90; ++i) kept[i] = ((const volatile int*)in)[i];
      _Pragma("unroll") for (int i = 0; i < 90; ++i) ((volatile int*)out)[threadIdx.x] = kept[89 - i];
    }"""
    kernel = dataclasses.replace(kernel_of(""), source=source_file(source), block=512)
    shape = jax.ShapeDtypeStruct((1024,), np.int32)
    with simulated_gpu():
        assert launch(kernel, shape, np.arange(5, 95))[511] == 5
        with pytest.raises(jax.errors.JaxRuntimeError, match=r"1,024 threads with \d+ registers"):
            launch(dataclasses.replace(kernel, block=1024), shape, np.arange(90)).block_until_ready()


# Runs a script of (action, block, thread, argument) on 8 bytes, which begin as an operand's.
SCRIPTED = """
for (int step = 0; step < 12; ++step) {
  const int action = script[4 * step], thread = script[4 * step + 2], argument = script[4 * step + 3];
  if (script[4 * step + 1] != blockIdx.x) continue;
  if (action == 1) __syncthreads();
  if (action == 2 && t / 32 == thread / 32 && (argument >> t % 32 & 1)) __syncwarp(argument);
  if (t != thread) continue;
  if (action == 3) ((volatile char*)out)[argument];
  if (action == 4) ((volatile int*)out)[argument / 4];
  if (action == 5) ((volatile char*)out)[argument] = 1;
  if (action == 6) ((volatile int*)out)[argument / 4] = 1;
  if (action == 7) atomicAdd(out + argument / 4, 1);
}"""
BARRIER, SYNC, READ_BYTE, READ, WRITE_BYTE, WRITE, ATOMIC = range(1, 8)
TEAMS = [0b0011, 0b1100, 0b1111, -1]


def has_race(script):
    """By the definition: each thread keeps the set of the steps that happened before."""
    known = {(block, thread): set() for block in range(2) for thread in range(64)}
    accesses = {}
    for step, (action, block, thread, argument) in enumerate(script):
        if action in (BARRIER, SYNC):
            lanes = [thread // 32 * 32 + lane for lane in range(32) if argument >> lane & 1]
            party = [(block, member) for member in (range(64) if action == BARRIER else lanes)]
            known.update(dict.fromkeys(party, set().union(*(known[member] for member in party))))
            continue
        word = argument // 4 * 4
        touched = {argument} if action in (READ_BYTE, WRITE_BYTE) else set(range(word, word + 4))
        manner = "read" if action <= READ else "atomic" if action == ATOMIC else f"write {step}"
        for earlier, (its_bytes, its_manner) in accesses.items():
            if touched & its_bytes and manner != its_manner and earlier not in known[block, thread]:
                return True
        accesses[step] = touched, manner
        known[block, thread] = known[block, thread] | {step}
    return False


def random_script(rng):
    """Reads and syncs are common, so that many scripts have no race, or only one."""
    threads = rng.choice([[0, 1, 2, 3], [0, 1, 1, 0], [0, 1, 2, 32]])
    second_block = rng.choice([0, 0, 0.15, 0.9])
    script = []
    for action in rng.choice(range(1, 8), 12, p=[0.12, 0.43, 0.1, 0.15, 0.07, 0.06, 0.07]).tolist():
        argument = rng.choice(TEAMS if action == SYNC else [0, 1, 5])
        script.append((action, int(rng.random() < second_block), int(rng.choice(threads)), int(argument)))
    return script


def test_races_are_those_of_the_definition():
    kernel = kernel_of(SCRIPTED, grid=2, block=64, parameters="const int* script, const int* first, int* out")
    first = np.zeros(2, np.int32)
    run = jax.jit(lambda script: launch(kernel, jax.typeof(first), script, first, aliases={1: 0}))
    rng = np.random.default_rng(0)
    verdicts = []
    with simulated_gpu():
        for script in (random_script(rng) for _ in range(600)):
            verdicts.append(has_race(script))
            if verdicts[-1]:
                with pytest.raises(jax.errors.JaxRuntimeError, match="race between"):
                    run(np.array(script, np.int32)).block_until_ready()
            else:
                run(np.array(script, np.int32)).block_until_ready()
    assert 150 < sum(verdicts) < 450
