"""Each instruction that the simulator knows has the manual's meaning. ptxas vouches for the tests' PTX."""

import itertools
import random

import numpy as np
import pytest

from rtgo_jax.backends.cuda import inspection
from simulator import UnknownPtx, meanings, needs_simulator
from simulator.harness import ptx_launch, run_ptx
from simulator.instructions import TABLE, form_of
from simulator.meanings import Case, as_type, width
from simulator.parser import parse

pytestmark = needs_simulator

THREADS = 1024
EDGES = sorted(
    {
        (sign * 2**bit + step) % 2**64
        for bit in (0, 7, 8, 15, 16, 31, 32, 63)
        for sign in (1, -1)
        for step in (-1, 0)
    }
)
TEAMS = [0x0000FFFF] * 16 + [0x00FF0000] * 8 + [0xFF000000] * 8


def operand_values():
    """Four rows: all pairs of edges, and then edges, shift counts and random words, mixed."""
    rng = random.Random(0)

    def draw():
        return rng.choice([rng.choice(EDGES), rng.randrange(-3, 70) % 2**64, rng.getrandbits(64)])

    pairs = list(itertools.product(EDGES, repeat=2))
    pairs += [(draw(), draw()) for _ in range(2 * THREADS - len(pairs))]
    return np.array([(*pair, draw(), draw()) for pair in pairs], np.uint64).T.copy()


def program_for(cases, count):
    """A kernel in which each thread runs all cases on its own column of the operands."""
    lines = [
        ".reg .b32 thread, block, word; .reg .b64 offset, own;",
        "mov.u32 thread, %tid.x; mov.u32 block, %ctaid.x; mad.lo.u32 thread, block, 32, thread;",
        "mul.wide.u32 offset, thread, 8; add.s64 in, in, offset; add.s64 out, out, offset;",
    ]
    rows = itertools.count()
    for case in cases:
        lines.append("{")
        for row, (name, kind) in enumerate(zip("abce", case.operands, strict=False)):
            address = f"[in+{8 * count * row}]"
            if kind == "pred":
                lines.append(f".reg .pred {name}; ld.global.u32 word, {address};")
                lines.append(f"and.b32 word, word, 1; setp.ne.u32 {name}, word, 0;")
            else:
                lines.append(f".reg .b{width(kind)} {name}; ld.global.{kind} {name}, {address};")
        for place, kind in enumerate(case.results):
            lines.append(f".reg .{'pred' if kind == 'pred' else f'b{width(kind)}'} d{place};")
        lines.append(f"{case.text};")
        for place, kind in enumerate(case.results):
            address = f"[out+{8 * count * next(rows)}]"
            if kind == "pred":
                lines.append(f"selp.u32 word, 1, 0, d{place}; st.global.u32 {address}, word;")
            else:
                lines.append(f"st.global.{kind} {address}, d{place};")
        lines.append("}")
    shared = ".shared .align 16 .b8 tile[512]; .local .align 16 .b8 stack[16];"
    return ptx_launch("\n".join([shared, *lines]), grid=(count // 32, 1, 1))


def results_of(cases, values):
    """For each case, the rows of its results, as values of their types."""
    launch = program_for(cases, values.shape[1])
    inspection.resources(launch, "T4")
    output = np.zeros((sum(len(case.results) for case in cases), values.shape[1]), np.uint64)
    run_ptx(launch, values, output)
    rows = iter(output.tolist())
    return [[[as_type(value, kind) for value in next(rows)] for kind in case.results] for case in cases]


def typed(case, values):
    rows = zip(values.tolist(), case.operands, strict=False)
    return [[as_type(value, kind) for value in row] for row, kind in rows]


def check_each_thread(cases):
    values = operand_values()
    for case, rows in zip(cases, results_of(cases, values), strict=True):
        for operands, found in zip(
            zip(*typed(case, values), strict=True), zip(*rows, strict=True), strict=True
        ):
            meant = case.meaning(*operands)
            if meant is not None:
                meant = meant if isinstance(meant, tuple) else (meant,)
                assert found == tuple(map(as_type, meant, case.results)), (case.text, operands)


@pytest.mark.parametrize("family", meanings.FAMILIES)
def test_computations(family):
    check_each_thread(list(family()))


OWN_TILE = "mov.u32 word, %tid.x; mul.wide.u32 offset, word, 16; mov.u64 own, tile; add.s64 own, own, offset"
OWN_STACK = "mov.u64 own, stack"


def access_cases():
    """Sixteen bytes are stored as two words and read in another shape, or the reverse."""

    def split(kind, count, register):
        def meaning(a, b):
            return tuple(as_type((a + (b << 64)) >> width(kind) * place, kind) for place in range(count))

        return (register,) * count, ("u64", "u64"), meaning

    def joined(kind, count):
        def meaning(*parts):
            whole = sum(part % 2 ** width(kind) << width(kind) * place for place, part in enumerate(parts))
            return whole, whole >> 64

        return ("u64", "u64"), (f"b{max(16, width(kind))}",) * count, meaning

    for kind, count in itertools.product(("s8", "u8", "s16", "u16", "s32", "b32", "u64"), (1, 2, 4)):
        if width(kind) * count > 128:
            continue
        shape = f"v{count}.{kind}" if count > 1 else kind
        results, operands = (", ".join(names[:count]) for names in (["d0", "d1", "d2", "d3"], "abce"))
        if count > 1:
            results, operands = f"{{{results}}}", f"{{{operands}}}"
        text = f"{OWN_TILE}; st.shared.v2.u64 [own], {{a, b}}; ld.shared.{shape} {results}, [own]"
        yield Case(text, *split(kind, count, "b64" if count == 1 else f"b{max(32, width(kind))}"))
        text = f"{OWN_STACK}; st.local.v2.u64 [own], {{0, 0}}; st.local.{shape} [own], {operands}"
        yield Case(f"{text}; ld.local.v2.u64 {{d0, d1}}, [own]", *joined(kind, count))
    same = ("u32",), ("u32",), int
    for space, own in (("shared", OWN_TILE), ("local", OWN_STACK)):
        to_generic = f"cvta.{space}.u64 own, own"
        yield Case(f"{own}; st.{space}.u32 [own+8], a; {to_generic}; ld.volatile.u32 d0, [own+8]", *same)
        back = f"cvta.to.{space}.u64 own, own; add.s64 own, own, 12"
        yield Case(f"{own}; {to_generic}; st.u32 [own+4], a; {back}; ld.{space}.u32 d0, [own+-8]", *same)
    yield Case("cvta.global.u64 own, in; ld.u32 d0, [own]", *same)
    yield Case("membar.gl; fence.acq_rel.cta; nanosleep.u32 5; ld.global.cg.nc.u32 d0, [in]", *same)


def atomic_cases():
    updates = {
        "add": (("u32", "s32", "u64"), lambda old, b: old + b),
        "min": (meanings.LONG, min),
        "max": (meanings.LONG, max),
        "inc": (("u32",), lambda old, b: 0 if old >= b else old + 1),
        "dec": (("u32",), lambda old, b: b if old == 0 or old > b else old - 1),
        "exch": (("b32", "b64"), lambda old, b: b),
        **{name: (("b32", "b64"), operation) for name, operation in meanings.LOGIC.items()},
    }

    def around(kind, text):
        return f"{OWN_TILE}; st.shared.{kind} [own], a; {text}; ld.shared.{kind} d0, [own]"

    for name, (kinds, update) in updates.items():
        for kind in kinds:
            text = around(kind, f"atom.shared.{name}.{kind} d1, [own], b")
            yield Case(text, (kind, kind), (kind, kind), lambda a, b, update=update: (update(a, b), a))
            if name != "exch":
                yield Case(around(kind, f"red.shared.{name}.{kind} [own], b"), (kind,), (kind, kind), update)
    for kind in meanings.BITS:
        text = around(kind, f"atom.shared.cas.{kind} d1, [own], b, c")
        yield Case(text, (kind, kind), (kind,) * 3, lambda a, b, c: (c if a == b else a, a))


@pytest.mark.parametrize("family", [access_cases, atomic_cases])
def test_accesses(family):
    check_each_thread(list(family()))


def warp_cases():
    """Here a meaning takes the lane, and then each operand for all lanes. Operand b holds the lane's team."""

    def team(lane, b):
        return [other for other in range(32) if b[lane] >> other & 1]

    def ballot(lane, a, b):
        return sum(a[other] << other for other in team(lane, b))

    def equal(lane, a, b):
        return sum(1 << other for other in team(lane, b) if a[other] == a[lane])

    def all_equal(lane, a, b):
        return (b[lane], 1) if equal(lane, a, b) == b[lane] else (0, 0)

    def shuffled(mode, size, step):
        """As CUDA's guide describes the intrinsics, by segments of `size` lanes."""

        def meaning(lane, a):
            first = lane // size * size
            source = {
                "idx": first + step % size,
                "up": lane - step,
                "down": lane + step,
                "bfly": lane ^ step,
            }[mode]
            found = source < first + size and (source >= first or mode == "bfly")
            return a[source if found else lane], found

        return meaning

    flag, word = ("pred",), ("b32",)
    vote = ("pred", "b32")
    yield Case("vote.sync.ballot.b32 d0, a, b", word, vote, ballot)
    yield Case("vote.sync.ballot.b32 d0, !a, b", word, vote, lambda i, a, b: b[i] ^ ballot(i, a, b))
    yield Case("vote.sync.any.pred d0, a, b", flag, vote, lambda i, a, b: ballot(i, a, b) != 0)
    yield Case("vote.sync.all.pred d0, a, b", flag, vote, lambda i, a, b: ballot(i, a, b) == b[i])
    yield Case("vote.sync.uni.pred d0, a, b", flag, vote, lambda i, a, b: ballot(i, a, b) in (0, b[i]))
    for kind in ("b32", "b64"):
        yield Case(f"match.any.sync.{kind} d0, a, b", word, (kind, "b32"), equal)
        yield Case(f"match.all.sync.{kind} d0|d1, a, b", word + flag, (kind, "b32"), all_equal)
        yield Case(f"match.all.sync.{kind} d0, a, b", word, (kind, "b32"), all_equal)
    for mode, size, step in itertools.product(("idx", "up", "down", "bfly"), (32, 8, 2), (0, 1, 5, 16, 31)):
        control = (32 - size) << 8 | (0 if mode == "up" else 31)
        operands = f"a, {step}, {control}, -1"
        yield Case(f"shfl.sync.{mode}.b32 d0|d1, {operands}", word + flag, word, shuffled(mode, size, step))
        yield Case(
            f"shfl.sync.{mode}.b32 a, {operands}; mov.b32 d0, a", word, word, shuffled(mode, size, step)
        )
    yield Case("shfl.sync.idx.b32 d0, b, a, 31, -1", word, word * 2, lambda i, a, b: b[a[i] % 32])
    yield Case("bar.warp.sync b; bar.sync 0; barrier.sync 0; activemask.b32 d0", word, vote, lambda *_: -1)
    yield Case("mov.b32 d0, 0; @a activemask.b32 d0", word, flag, lambda i, a: a[i] * meanings.from_bits(a))
    yield Case("bar.red.popc.u32 d0, 0, a", word, flag, lambda _, a: sum(a))
    yield Case("bar.red.and.pred d0, 0, a", flag, flag, lambda _, a: all(a))
    yield Case("bar.red.or.pred d0, 0, !a", flag, flag, lambda _, a: not all(a))
    yield Case("mov.u32 d0, %laneid", word, (), lambda lane: lane)
    for name in ("eq", "lt", "le", "gt", "ge"):
        order = meanings.ORDERS[name]
        yield Case(
            f"mov.u32 d0, %lanemask_{name}",
            word,
            (),
            lambda i, f=order: meanings.from_bits(f(j, i) for j in range(32)),
        )


def test_warps():
    rng = np.random.default_rng(0)
    # The warps have distinct values, a few values, one even value, one odd value, and one for each team.
    few = rng.choice([2, 3, 2 + 2**32], 32)
    warps = [rng.integers(0, 2**63, 32), few, [6] * 32, [7] * 32, [3] * 16 + [4] * 16]
    values = np.array([np.concatenate(warps), TEAMS * 4 + [2**32 - 1] * 32], np.uint64)
    cases = list(warp_cases())
    for case, rows in zip(cases, results_of(cases, values), strict=True):
        operands = typed(case, values)
        for thread, found in enumerate(zip(*rows, strict=True)):
            first = thread // 32 * 32
            meant = case.meaning(thread % 32, *(row[first : first + 32] for row in operands))
            meant = meant if isinstance(meant, tuple) else (meant,)
            assert found == tuple(map(as_type, meant, case.results)), (case.text, thread)


def test_every_row_of_the_table_is_tested():
    families = (*meanings.FAMILIES, access_cases, atomic_cases, warp_cases)
    cases = [case for family in families for case in family()]
    tested = {form_of(line.opcode).row for line in parse(program_for(cases, 32).code, "test").lines}
    # The tests of divergence, of faults and of deadlines cover the branch, the trap and the clock.
    rows = {row[0] for kind in TABLE.keys() - {"branch", "trap", "clock"} for row in TABLE[kind]}
    assert rows - tested == set()


def test_indices_and_sizes():
    names = [f"%{name}.{axis}" for name in ("ctaid", "tid", "nctaid", "ntid") for axis in "zyx"]
    lines = [".reg .b32 r<13>, index; .reg .b64 offset; mov.u32 index, 0;"]
    lines += [f"mov.u32 r{place}, {name};" for place, name in enumerate([*names, "%dynamic_smem_size"])]
    lines += [f"mad.lo.u32 index, index, r{place + 6}, r{place};" for place in range(6)]
    lines += ["mul.wide.u32 offset, index, 52; add.s64 out, out, offset;"]
    lines += [f"st.global.u32 [out+{4 * place}], r{place};" for place in range(13)]
    sizes = (4, 3, 2, 3, 2, 7)
    output = np.zeros((np.prod(sizes), 13), np.int32)
    launch = ptx_launch("\n".join(lines), grid=sizes[2::-1], block=sizes[:2:-1], shared_bytes=40)
    run_ptx(launch, np.zeros(1), output)
    assert output.tolist() == [[*index, *sizes, 40] for index in np.ndindex(sizes)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sin.approx.f32 r, r;", "unknown instruction sin.approx.f32 at PTX line 11"),
        ("prmt.b32.f4e r, r, r, r;", "unknown instruction prmt.b32.f4e"),
        ("ld.acquire.gpu.u32 r, [in];", "unknown instruction ld.acquire"),
        ("bar.sync 1, 64;", "unknown operands"),
        ("mov.u32 r, %clock;", "unknown operand %clock"),
        ("mov.f32 r, 1.5;", "unknown operand 1.5"),
        ("mov.u32 undeclared, 1;", "unknown destination"),
        (".shared .f32 x;", "unknown declaration"),
        ("{ .param .b32 argument; call.uni f, (argument); }", "__forceinline__"),
    ],
)
def test_unknown_ptx_is_refused(text, cause):
    with pytest.raises(UnknownPtx, match=cause):
        run_ptx(ptx_launch(f".reg .b32 r; {text}"), np.zeros(1), np.zeros(1))
