"""Divergence, and the counts of instructions and transactions. No expected number comes from a run."""

import numpy as np
import pytest

from simulator import needs_simulator, simulated_gpu
from simulator.harness import ptx_launch, run_cuda, run_ptx

pytestmark = needs_simulator

START = ".reg .b32 t, x, i; .reg .pred p; mov.u32 t, %tid.x;"


def counted(body, **options):
    return run_ptx(
        ptx_launch(f"{START}\n{body}", **options), np.zeros(4096, np.int32), np.zeros(4096, np.int32)
    )


def issues(body):
    """How often a warp issued each opcode, and with how many lanes in all."""
    return {opcode: counts[:2] for opcode, counts in counted(body).by("opcode").items()}


def test_each_warp_counts_each_instruction():
    # Two loads of parameters, the move and the return. A block of 40 threads has two warps.
    launch = counted("", grid=(3, 1, 1), block=(40, 1, 1))
    assert (launch.instructions, launch.lanes) == (4 * 2 * 3, 4 * 40 * 3)


@pytest.mark.parametrize(("split", "left", "right"), [(10, (1, 10), (1, 22)), (32, (1, 32), None)])
def test_a_divergent_warp_issues_both_sides_and_joins(split, left, right):
    # The left side lies after the join, as a compiler places cold code.
    found = issues(f"""
        setp.lt.u32 p, t, {split}; @p bra LEFT;
        neg.s32 x, t;
        JOIN: popc.b32 x, x; ret;
        LEFT: not.b32 x, t; bra.uni JOIN;""")
    assert (found["not.b32"], found.get("neg.s32"), found["popc.b32"]) == (left, right, (1, 32))


def test_a_loop_runs_as_long_as_its_slowest_lane():
    # Lane t makes t + 1 trips. A lane that continues early waits for the others before the next trip.
    found = issues("""
        mov.u32 i, 0;
        LOOP: setp.gt.u32 p, i, t; @p bra END;
        add.s32 i, i, 1;
        setp.lt.u32 p, t, 30; @p bra LOOP;
        neg.s32 x, t; bra.uni LOOP;
        END: popc.b32 x, t;""")
    assert (found["add.s32"], found["neg.s32"], found["popc.b32"]) == ((32, 528), (32, 31 + 32), (1, 32))


def test_a_loop_with_two_entries():
    found = issues("""
        mov.u32 i, 0; setp.lt.u32 p, t, 8; @p bra MIDDLE;
        TOP: neg.s32 x, t;
        MIDDLE: add.s32 i, i, 1; setp.lt.u32 p, i, 3; @p bra TOP;
        popc.b32 x, t;""")
    assert (found["neg.s32"], found["add.s32"], found["popc.b32"]) == ((3, 24 + 64), (3, 96), (1, 32))


def test_a_collective_waits_for_lanes_that_come_on_a_later_trip():
    found = issues("""
        and.b32 x, t, 1; mov.u32 i, 0;
        LOOP: setp.ne.u32 p, i, x; @p bra NEXT;
        bar.warp.sync -1;
        NEXT: add.s32 i, i, 1; setp.lt.u32 p, i, 2; @p bra LOOP;""")
    assert found["bar.warp.sync"] == (1, 32)


def test_tangled_control_flow_gives_each_thread_its_own_result():
    body = """
    __constant__ static const short weights[5] = {3, -7, 11, 0, 0};
    uint32_t x = in[t], sum = 0;
    char seen[16] = {};
    while (x > 1) {
      x = x % 2 ? 3 * x + 1 : x / 2;
      if (x % 7 == 0) continue;
      if (++seen[x % 16] > 5) break;
      for (uint32_t j = 0; j < x % 5; ++j) {
        if (j * x % 11 == 10) goto done;
        sum += weights[j] * x;
      }
    }
    sum ^= 1;
    done: out[t] = sum + __popc(__activemask());"""

    def expected(x):
        total, seen = 0, [0] * 16
        while x > 1:
            x = 3 * x + 1 if x % 2 else x // 2
            if x % 7 == 0:
                continue
            seen[x % 16] += 1
            if seen[x % 16] > 5:
                break
            for j in range(x % 5):
                if j * x % 11 == 10:
                    return total
                total += [3, -7, 11, 0][j] * x
        return total ^ 1

    with simulated_gpu():
        assert run_cuda(body, block=64).tolist() == [expected(t) + 32 for t in range(64)]


@pytest.mark.parametrize(
    ("kind", "stride", "offset", "sectors"),
    [
        ("u32", 4, 0, 4),
        ("u32", 4, 4, 5),
        ("u32", 0, 0, 1),
        ("u8", 1, 0, 1),
        ("u16", 32, 0, 32),
        ("u64", 8, 0, 8),
    ],
)
def test_sectors(kind, stride, offset, sectors):
    launch = counted(f".reg .b64 a; mad.wide.u32 a, t, {stride}, in; ld.global.{kind} a, [a+{offset}];")
    assert (launch.sectors, launch.wavefronts) == (sectors, 0)


@pytest.mark.parametrize(
    ("access", "stride", "wavefronts"),
    [
        ("ld.shared.u32 x, [i]", 4, 1),
        ("ld.shared.u32 x, [i]", 0, 1),  # one word for all
        ("ld.shared.u32 x, [i]", 8, 2),
        ("ld.shared.u32 x, [i]", 12, 1),  # an odd stride meets every bank
        ("ld.shared.u32 x, [i]", 128, 32),
        ("ld.shared.u8 x, [i]", 1, 1),
        ("ld.shared.v2.u32 {x, i}, [i]", 8, 2),
        ("ld.shared.v2.u32 {x, i}, [i]", 16, 4),
        ("st.shared.v4.u32 [i], {t, t, t, t}", 16, 4),
        ("atom.shared.add.u32 x, [i], 1", 0, 32),  # updates of one word take turns
    ],
)
def test_wavefronts(access, stride, wavefronts):
    # Each lane first sets its own 128 bytes, in 8 stores that all conflict.
    stores = "".join(f"st.shared.v4.u32 [i+{offset}], {{t, t, t, t}};" for offset in range(0, 128, 16))
    launch = counted(f"""
        .shared .align 16 .b8 tile[4096];
        mov.u32 x, tile; mad.lo.u32 i, t, 128, x; {stores} bar.sync 0;
        mad.lo.u32 i, t, {stride}, x; {access};""")
    assert (launch.wavefronts - 8 * 32, launch.sectors) == (wavefronts, 0)


@pytest.mark.parametrize(("stride", "sectors"), [(0, 4), (4, 32)])
def test_local_memory_is_interleaved(stride, sectors):
    launch = counted(f"""
        .local .align 4 .b8 stack[128];
        mov.u32 x, stack; mad.lo.u32 i, t, {stride}, x; st.local.u32 [i], t;""")
    assert launch.local_sectors == sectors


def test_the_profile_finds_the_hot_line():
    body = "int x = t;\nfor (int i = 0; i < in[100]; ++i) x = x * x + in[i];\nout[t] = x;"
    with simulated_gpu() as gpu:
        run_cuda(body)
        (launch,) = gpu.launches
    for grouping in ("source", "caller", "chain", "ptx", "opcode"):
        assert sum(counts[0] for counts in launch.by(grouping).values()) == launch.instructions
    assert launch.profile().splitlines()[1].endswith(".cu:6")
    assert any(label.startswith("device.cuh:") for label in launch.by("source"))
    assert not any(label.startswith("device.cuh:") for label in launch.by("caller"))
    numbers = [int(row.split()[5].rstrip(":")) for row in launch.profile("ptx", most=1000).splitlines()[1:]]
    assert numbers == sorted(numbers)
    assert "ld.param" in launch.code.splitlines()[numbers[0] - 1]
