"""What each PTX instruction means. To add one, add a row to `TABLE` and a test of its meaning.

A row has a pattern for the opcode, the operands in PTX's order with their types, and C++ for one lane.

- In the pattern, ``<T:choices>`` captures a part of the opcode, which ``$T`` inserts in the rest of the row.
- Operands named d, d0 to d3, p and carry_out are written. Those in `IMPLICIT` are not in the PTX's text.
  All are C++ variables of their type, and the helpers are in ``semantics.h``.
- The parser appends ``|`` to an opcode with a second destination, ``.pack2``, ``.unpack4`` and so on to a
  ``mov`` with braces, and ``.clock`` to one that reads ``%globaltimer``.
- An access finds its bytes at ``memory``. A collective has operand a of all lanes in ``all``.
"""

import dataclasses
import functools
import re
import string

from simulator.parser import UnknownPtx

INTEGER = "[su](?:16|32|64)"
SIGNED = "s(?:16|32|64)"
BITS = "b(?:16|32|64)"
ANY = "[sub](?:16|32|64)"
STORED = "[sub](?:8|16|32|64)"
FLOAT = "f(?:32|64)"
WHOLE = "[su](?:8|16|32|64)"
ROUND = "<mode:rn|rz|rm|rp>i"
SPACE = r"(?:\.<space:global|shared|local|const|param>(?:::cta|::entry)?)?"
HINT = r"(?:\.(?:ca|cg|cs|lu|cv|wb|wt))?"
ORDER = r"(?:\.(?:relaxed|cta|gpu|sys))*"
LOAD = rf"ldu?(?:\.volatile)?{SPACE}{HINT}(?:\.<cached:nc>)?"
STORE = rf"st(?:\.volatile)?{SPACE}{HINT}"
ATOMIC = rf"{ORDER}{SPACE}{ORDER}"
UPDATE = r"<op:add|min|max|and|or|xor|exch|inc|dec>\.<T:[sub](?:32|64)>"
COMPARE = "<op:eq|ne|lt|le|gt|ge|lo|ls|hi|hs>"
BARRIER = r"bar(?:rier)?(?:\.cta)?"
ALIGNED = r"(?:\.aligned)?"
SHUFFLE = r"shfl\.sync\.<mode:up|down|bfly|idx>\.b32"

IMPLICIT = {"carry_in": "%carry", "carry_out": "%carry", "votes": "%votes", "threads": "%threads"}
OUTPUTS = {"d", "d0", "d1", "d2", "d3", "p", "carry_out"}

# fmt: off
TABLE = {
    "compute": [
        (rf"add\.<T:{INTEGER}>", "d:$T a:$T b:$T", "d = a + b"),
        (rf"sub\.<T:{INTEGER}>", "d:$T a:$T b:$T", "d = a - b"),
        (r"add\.sat\.s32", "d:s32 a:s32 b:s32", "d = saturate<s32>(s64(a) + b)"),
        (r"sub\.sat\.s32", "d:s32 a:s32 b:s32", "d = saturate<s32>(s64(a) - b)"),
        (rf"mul\.lo\.<T:{INTEGER}>", "d:$T a:$T b:$T", "d = a * b"),
        (rf"mul\.hi\.<T:{INTEGER}>", "d:$T a:$T b:$T", "d = high(a, b)"),
        (r"mul\.wide\.<T:[su](?:16|32)>", "d:Wide<$T> a:$T b:$T", "d = Wide<$T>(a) * b"),
        (rf"mad\.lo\.<T:{INTEGER}>", "d:$T a:$T b:$T c:$T", "d = a * b + c"),
        (rf"mad\.hi\.<T:{INTEGER}>", "d:$T a:$T b:$T c:$T", "d = high(a, b) + c"),
        (r"mad\.wide\.<T:[su](?:16|32)>", "d:Wide<$T> a:$T b:$T c:Wide<$T>", "d = Wide<$T>(a) * b + c"),
        (r"mul24\.lo\.<T:[su]32>", "d:$T a:$T b:$T", "d = field(a, 0, 24) * field(b, 0, 24)"),
        (rf"sad\.<T:{INTEGER}>", "d:$T a:$T b:$T c:$T", "d = c + (a < b ? b - a : a - b)"),
        (rf"div\.<T:{INTEGER}>", "d:$T a:$T b:$T", "d = quotient(a, b)"),
        (rf"rem\.<T:{INTEGER}>", "d:$T a:$T b:$T", "d = b ? a - quotient(a, b) * b : kGarbage"),
        (rf"abs\.<T:{SIGNED}>", "d:$T a:$T", "d = a < 0 ? -a : a"),
        (rf"neg\.<T:{SIGNED}>", "d:$T a:$T", "d = -a"),
        (rf"<op:min|max>\.<T:{INTEGER}>", "d:$T a:$T b:$T", "d = op_$op(a, b)"),
        (r"<op:add|sub>\.cc\.[su]<N:32|64>", "d:u$N a:u$N b:u$N carry_out:pred",
         "d = carried_$op(a, b, false, carry_out)"),
        (r"<op:add|sub>c\.[su]<N:32|64>", "d:u$N a:u$N b:u$N carry_in:pred",
         "bool dropped; d = carried_$op(a, b, carry_in, dropped)"),
        (r"<op:add|sub>c\.cc\.[su]<N:32|64>", "d:u$N a:u$N b:u$N carry_in:pred carry_out:pred",
         "d = carried_$op(a, b, carry_in, carry_out)"),
        (r"vabsdiff4\.u32\.u32\.u32", "d:u32 a:u32 b:u32 c:u32", "d = byte_distances(a, b)"),
        (r"vabsdiff4\.u32\.u32\.u32\.add", "d:u32 a:u32 b:u32 c:u32",
         "d = c + dot(byte_distances(a, b), 8, 0x01010101u, 0)"),
        (r"dp4a\.<A:[su]32>\.<B:[su]32>", "d:u32 a:$A b:$B c:u32", "d = c + dot(a, 8, b, 0)"),
        (r"dp2a\.lo\.<A:[su]32>\.<B:[su]32>", "d:u32 a:$A b:$B c:u32", "d = c + dot(a, 16, b, 0)"),
        (r"dp2a\.hi\.<A:[su]32>\.<B:[su]32>", "d:u32 a:$A b:$B c:u32", "d = c + dot(a, 16, b, 2)"),

        (rf"<op:and|or|xor>\.<T:pred|{BITS}>", "d:$T a:$T b:$T", "d = op_$op(a, b)"),
        (rf"not\.<T:{BITS}>", "d:$T a:$T", "d = ~a"),
        (r"not\.pred", "d:pred a:pred", "d = !a"),
        (rf"cnot\.<T:{BITS}>", "d:$T a:$T", "d = !a"),
        (r"lop3\.b32", "d:u32 a:u32 b:u32 c:u32 table:u32", "d = look_up(a, b, c, table)"),
        (rf"shl\.<T:{BITS}>", "d:$T a:$T b:u32", "d = shift_left(a, b)"),
        (rf"shr\.<T:{ANY}>", "d:$T a:$T b:u32", "d = shift_right(a, b)"),
        (r"shf\.l\.<mode:wrap|clamp>\.b32", "d:u32 a:u32 b:u32 c:u32", "d = join(a, b) << $mode(c) >> 32"),
        (r"shf\.r\.<mode:wrap|clamp>\.b32", "d:u32 a:u32 b:u32 c:u32", "d = join(a, b) >> $mode(c)"),
        (r"prmt\.b32", "d:u32 a:u32 b:u32 c:u32", "d = permute(join(a, b), c)"),
        (r"bfe\.<T:[su](?:32|64)>", "d:$T a:$T b:u8 c:u8", "d = field(a, b, c)"),
        (r"bfi\.<T:b32|b64>", "d:$T a:$T b:$T c:u8 e:u8", "d = insert(a, b, c, e)"),
        (r"bfind\.<T:[su](?:32|64)>", "d:u32 a:$T", "d = top_bit(a)"),
        (r"bfind\.shiftamt\.<T:[su](?:32|64)>", "d:u32 a:$T",
         "d = top_bit(a) < 0 ? -1 : kBits<$T> - 1 - top_bit(a)"),
        (r"bmsk\.<mode:wrap|clamp>\.b32", "d:u32 a:u32 b:u32", "d = insert(~0u, 0u, $mode(a), $mode(b))"),
        (r"szext\.<mode:wrap|clamp>\.<T:[su]32>", "d:$T a:$T b:u32", "d = field(a, 0, $mode(b))"),
        (r"popc\.<T:b32|b64>", "d:u32 a:$T", "d = __builtin_popcountll(a)"),
        (r"clz\.<T:b32|b64>", "d:u32 a:$T", "d = kBits<$T> - 1 - top_bit(a)"),
        (r"fns\.b32", "d:u32 a:u32 b:u32 c:s32", "d = nth_set_bit(a, b, c)"),
        (r"brev\.<T:b32|b64>", "d:$T a:$T", "d = reversed(a)"),

        (rf"setp\.{COMPARE}\.<T:{ANY}>", "d:pred a:$T b:$T", "d = op_$op(a, b)"),
        (rf"setp\.{COMPARE}\.<T:{ANY}>\|", "d:pred p:pred a:$T b:$T", "d = op_$op(a, b); p = !d"),
        (rf"setp\.{COMPARE}\.<join:and|or|xor>\.<T:{ANY}>", "d:pred a:$T b:$T c:pred",
         "d = op_$join(op_$op(a, b), c)"),
        (rf"set\.{COMPARE}\.[su]32\.<T:{ANY}>", "d:u32 a:$T b:$T", "d = op_$op(a, b) ? ~0u : 0"),
        (rf"selp\.<T:{ANY}>", "d:$T a:$T b:$T c:pred", "d = c ? a : b"),
        (rf"slct\.<T:{ANY}>\.s32", "d:$T a:$T b:$T c:s32", "d = c >= 0 ? a : b"),

        (rf"<op:add|sub|mul|div>(?:\.rn)?\.<T:{FLOAT}>", "d:$T a:$T b:$T", "d = op_$op(a, b)"),
        (rf"rcp\.rn\.<T:{FLOAT}>", "d:$T a:$T", "d = 1 / a"),
        (rf"sqrt\.rn\.<T:{FLOAT}>", "d:$T a:$T", "d = __builtin_sqrt(a)"),
        (rf"abs\.<T:{FLOAT}>", "d:$T a:$T", "d = __builtin_fabs(a)"),
        (rf"neg\.<T:{FLOAT}>", "d:$T a:$T", "d = -a"),
        (rf"<op:min|max>\.<T:{FLOAT}>", "d:$T a:$T b:$T", "d = a != a ? b : b != b ? a : op_$op(a, b)"),
        (rf"setp\.<op:eq|ne|lt|le|gt|ge><or_nan:u?>\.<T:{FLOAT}>", "d:pred a:$T b:$T",
         'd = a != a || b != b ? sizeof("$or_nan") > 1 : op_$op(a, b)'),
        (rf"setp\.nan\.<T:{FLOAT}>", "d:pred a:$T b:$T", "d = a != a || b != b"),
        (rf"setp\.num\.<T:{FLOAT}>", "d:pred a:$T b:$T", "d = a == a && b == b"),
        (rf"cvt(?:\.rn)?\.<D:{FLOAT}>\.<A:{FLOAT}|{WHOLE}>", "d:$D a:$A", "d = a"),
        (rf"cvt\.{ROUND}\.<D:{FLOAT}>\.<A:{FLOAT}>", "d:$D a:$A", "d = round_$mode(a)"),
        (rf"cvt\.{ROUND}\.<D:{WHOLE}>\.<A:{FLOAT}>", "d:$D a:$A", "d = whole<$D>(round_$mode(a))"),

        (rf"mov\.<T:pred|{ANY}>", "d:$T a:$T", "d = a"),
        (r"mov\.b32\.pack2", "d:u32 a:u16 b:u16", "d = a | u32(b) << 16"),
        (r"mov\.b64\.pack2", "d:u64 a:u32 b:u32", "d = join(a, b)"),
        (r"mov\.b64\.pack4", "d:u64 a:u16 b:u16 c:u16 e:u16", "d = join(a | b << 16, c | e << 16)"),
        (r"mov\.b32\.unpack2", "d0:u16 d1:u16 a:u32", "d0 = a; d1 = a >> 16"),
        (r"mov\.b64\.unpack2", "d0:u32 d1:u32 a:u64", "d0 = a; d1 = a >> 32"),
        (r"mov\.b64\.unpack4", "d0:u16 d1:u16 d2:u16 d3:u16 a:u64",
         "d0 = a; d1 = a >> 16; d2 = a >> 32; d3 = a >> 48"),
        (r"cvt\.<D:[su](?:8|16|32|64)>\.<A:[su](?:8|16|32|64)>", "d:$D a:$A", "d = a"),
        (r"cvt\.sat\.<D:[su](?:8|16|32|64)>\.<A:[su](?:8|16|32|64)>", "d:$D a:$A", "d = saturate<$D>(a)"),
        (r"cvta\.<to:global|shared|local|const>\.u64", "d:u64 a:u64", "d = a + kWindow_$to"),
        (r"cvta\.to\.<to:global|shared|local|const>\.u64", "d:u64 a:u64", "d = a - kWindow_$to"),
        (r"activemask\.b32", "d:u32", "d = mask"),
        (r"nanosleep\.u32", "a:u32", ""),
        # Accesses take effect at once, and the check for races gives a fence no credit.
        (r"membar\.(?:cta|gl|sys)|fence(?:\.sc|\.acq_rel)?\.(?:cta|gpu|sys)", "", ""),
    ],
    "load": [
        (rf"{LOAD}\.<T:{STORED}>", "d:$T address:u64", "d = memory[0]"),
        (rf"{LOAD}\.v<count:2>\.<T:{STORED}>", "d0:$T d1:$T address:u64", "d0 = memory[0]; d1 = memory[1]"),
        (rf"{LOAD}\.v<count:4>\.<T:[sub](?:8|16|32)>", "d0:$T d1:$T d2:$T d3:$T address:u64",
         "d0 = memory[0]; d1 = memory[1]; d2 = memory[2]; d3 = memory[3]"),
    ],
    "store": [
        (rf"{STORE}\.<T:{STORED}>", "address:u64 a:$T", "memory[0] = a"),
        (rf"{STORE}\.v<count:2>\.<T:{STORED}>", "address:u64 a:$T b:$T", "memory[0] = a; memory[1] = b"),
        (rf"{STORE}\.v<count:4>\.<T:[sub](?:8|16|32)>", "address:u64 a:$T b:$T c:$T e:$T",
         "memory[0] = a; memory[1] = b; memory[2] = c; memory[3] = e"),
    ],
    "atomic": [
        (rf"atom{ATOMIC}\.{UPDATE}", "d:$T address:u64 a:$T", "d = *memory; *memory = op_$op(d, a)"),
        (rf"atom{ATOMIC}\.cas\.<T:{BITS}>", "d:$T address:u64 a:$T b:$T",
         "d = *memory; *memory = d == a ? b : d"),
        (rf"red{ATOMIC}\.{UPDATE}", "address:u64 a:$T", "*memory = op_$op(*memory, a)"),
    ],
    "collective": [
        (SHUFFLE, "d:u32 a:u32 b:u32 c:u32 members:u32",
         "bool p; d = shuffle(Shuffle::$mode, all, lane, b, c, members & mask, p)"),
        (rf"{SHUFFLE}\|", "d:u32 p:pred a:u32 b:u32 c:u32 members:u32",
         "d = shuffle(Shuffle::$mode, all, lane, b, c, members & mask, p)"),
        (r"vote\.sync\.ballot\.b32", "d:u32 a:pred members:u32", "d = holding(all, true) & members & mask"),
        (r"vote\.sync\.any\.pred", "d:pred a:pred members:u32", "d = holding(all, true) & members & mask"),
        (r"vote\.sync\.all\.pred", "d:pred a:pred members:u32",
         "d = !(holding(all, false) & members & mask)"),
        (r"vote\.sync\.uni\.pred", "d:pred a:pred members:u32", "d = !(holding(all, !a) & members & mask)"),
        (r"match\.any\.sync\.<T:b32|b64>", "d:u32 a:$T members:u32", "d = holding(all, a) & members & mask"),
        (r"match\.all\.sync\.<T:b32|b64>", "d:u32 a:$T members:u32",
         "d = ~holding(all, a) & members & mask ? 0 : members & mask"),
        (r"match\.all\.sync\.<T:b32|b64>\|", "d:u32 p:pred a:$T members:u32",
         "p = !(~holding(all, a) & members & mask); d = p ? members & mask : 0"),
    ],
    "warp_barrier": [(r"bar\.warp\.sync", "members:u32", "")],
    "barrier": [
        (rf"{BARRIER}\.sync{ALIGNED}", "barrier:u32", ""),
        (rf"{BARRIER}\.red\.popc{ALIGNED}\.u32", "d:u32 barrier:u32 vote:pred votes:u32", "d = votes"),
        (rf"{BARRIER}\.red\.or{ALIGNED}\.pred", "d:pred barrier:u32 vote:pred votes:u32", "d = votes > 0"),
        (rf"{BARRIER}\.red\.and{ALIGNED}\.pred", "d:pred barrier:u32 vote:pred votes:u32 threads:u32",
         "d = votes == threads"),
    ],
    "branch": [(r"bra(?:\.uni)?", "", "")],
    "exit": [(r"ret(?:\.uni)?|exit", "", "")],
    "clock": [(r"mov\.u64\.clock", "d:u64 a:u64", "d = a")],
    "trap": [("trap", "", "")],
}
# fmt: on


@dataclasses.dataclass(frozen=True)
class Form:
    """An opcode's row of the table, filled in."""

    kind: str
    row: str
    operands: tuple[tuple[str, str], ...]
    statement: str
    space: str
    item: str
    size: int


@functools.cache
def form_of(opcode):
    opcode = re.sub(r"^((?:ldu?|st|mov|selp)\..*)f(32|64)$", r"\1b\2", opcode)  # these only move bits
    for kind, rows in TABLE.items():
        for pattern, operands, statement in rows:
            if match := re.fullmatch(re.sub(r"<(\w+):([^>]*)>", r"(?P<\1>\2)", pattern), opcode):
                parts = match.groupdict()
                typed = string.Template(operands).substitute(parts).split()
                accesses = "address:u64" in typed
                return Form(
                    kind="cached_load" if parts.get("cached") else kind,
                    row=pattern,
                    operands=tuple(tuple(operand.split(":")) for operand in typed),
                    statement=string.Template(statement).substitute(parts),
                    space=parts.get("space") or "generic",
                    item=parts["T"] if accesses else "",
                    size=int(parts["T"][1:]) // 8 * int(parts.get("count", 1)) if accesses else 0,
                )
    raise UnknownPtx(f"unknown instruction {opcode}")


def translate(form):
    """The body of the C++ function that executes a form for the lanes in `mask`."""
    lines = []
    if form.kind == "collective":
        source = [name for name, _ in form.operands].index("a")
        lines.append(f"const Lanes all = registers[operands[{source}]];")
    for index, (name, _) in enumerate(form.operands):
        lines.append(f"u64* const {name}_lanes = registers[operands[{index}]].lane;")
    if form.item:
        lines.append("for (int turn = 0; turn < places.count; ++turn) {")
        lines.append("const int lane = places.lane[turn];")
        lines.append(f"auto* const memory = ({form.item}*)places.bytes[turn];")
    else:
        lines.append("#pragma GCC ivdep")
        lines.append("for (u64 lane = 0; lane < 32; ++lane) {")
    for name, kind in form.operands:
        value = f"get<{kind}>({name}_lanes[lane])"
        lines.append(f"{kind} {name};" if name in OUTPUTS else f"const {kind} {name} = {value};")
    lines.append(f"{form.statement};")
    lines.extend(f"put({name}_lanes, lane, mask, {name});" for name, _ in form.operands if name in OUTPUTS)
    return "\n".join([*lines, "}"])
