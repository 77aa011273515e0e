"""Turn a kernel's PTX into the table of calls that the machine runs."""

import ctypes
import functools
import re

import numpy as np

from simulator import building, flow
from simulator.instructions import IMPLICIT, OUTPUTS, form_of
from simulator.parser import NAME, NUMBER, Line, UnknownPtx, number, parse

# These follow launch.h.
KINDS = (
    *("compute", "load", "cached_load", "store", "atomic"),
    *("collective", "warp_barrier", "barrier", "branch", "exit", "trap", "clock"),
)
SPACES = {"generic": 0, "global": 1, "shared": 2, "local": 3, "const": 4, "param": 4}
SET_BY_MACHINE = (
    *("0", "%votes", "%threads", "%time"),
    *("%tid.x", "%tid.y", "%tid.z", "%ctaid.x", "%ctaid.y", "%ctaid.z"),
)

SET_BY_LAUNCH = ("%ntid.x", "%ntid.y", "%ntid.z", "%nctaid.x", "%nctaid.y", "%nctaid.z", "%dynamic_smem_size")
GARBAGE = 0xA5A5A5A5A5A5A5A5
LANES = np.arange(32, dtype=np.uint64)
FIXED = {
    "WARP_SZ": 32,
    "%laneid": LANES,
    "%lanemask_eq": 1 << LANES,
    "%lanemask_lt": (1 << LANES) - 1,
    "%lanemask_le": (2 << LANES) - 1,
    "%lanemask_gt": 2**32 - (2 << LANES),
    "%lanemask_ge": 2**32 - (1 << LANES),
}


class Instruction(ctypes.Structure):
    _fields_ = (
        ("run", ctypes.c_void_p),
        ("offset", ctypes.c_int64),
        ("operands", ctypes.c_uint32 * 8),
        *((name, ctypes.c_uint32) for name in ("kind", "space", "size", "used", "key")),
        *((name, ctypes.c_uint32) for name in ("guard", "negated", "next", "target")),
    )


def address_of(index, space, alignment):
    """Where a region lies: in the middle of its own range, and no better aligned than it must be."""
    shift = 40 if space == "global" else 21
    return ((index + 1) << shift) + (1 << (shift - 1)) + alignment


class Program:
    """A kernel that is ready to run.

    Attributes
    ----------
    variables
        Its parameters and arrays. All names of dynamic shared memory share one.
    lines, instructions
        Its lines in the order of `flow.arrange`, and the machine's table for them.
    slots, registers
        The index of each register or constant, and what they hold as a warp begins.
    """

    def __init__(self, code, name):
        entry = parse(code, name)
        self.name = name
        self.most_threads = entry.most_threads
        self.slots = {name: slot for slot, name in enumerate((*SET_BY_MACHINE, *SET_BY_LAUNCH))}
        self._values = [0] * len(self.slots)
        self._place(entry.variables)
        lines = [*entry.lines, Line("ret", [])]
        successors = [_successors(line, index, entry.labels) for index, line in enumerate(lines)]
        order = flow.arrange(successors)
        lines += [Line("bra", [])] * (len(successors) - len(lines))
        place = {node: index for index, node in enumerate(order)}
        self.lines = [lines[node] for node in order]
        self.instructions = (Instruction * len(order))()
        functions = building.operations({_form(line) for line in self.lines})
        for instruction, line, node in zip(self.instructions, self.lines, order, strict=True):
            self._encode(instruction, line)
            instruction.run = functions[_form(line)]
            if successors[node]:
                instruction.target = place[successors[node][0]]
                instruction.next = place[successors[node][-1]]
        self.registers = np.empty((len(self._values), 32), np.uint64)
        for slot, value in enumerate(self._values):
            self.registers[slot] = value

    def _place(self, variables):
        dynamic = [variable for variable in variables if variable.size is None]
        self.variables = [variable for variable in variables if variable.size is not None] + dynamic[:1]
        self._addresses = {
            variable.name: address_of(index, variable.space, variable.alignment)
            for index, variable in enumerate(self.variables)
        }
        for variable in dynamic[1:]:
            self._addresses[variable.name] = self._addresses[dynamic[0].name]

    def _encode(self, instruction, line):
        form = _form(line)
        explicit = [name for name, _ in form.operands if name not in IMPLICIT]
        given = [] if form.kind == "branch" else line.operands
        if len(given) != len(explicit):
            raise UnknownPtx(f"unknown operands in {describe(line)}")
        operands = IMPLICIT | dict(zip(explicit, given, strict=True))
        for index, (name, _) in enumerate(form.operands):
            if name in OUTPUTS and not _is_register(operands[name]):
                raise UnknownPtx(f"unknown destination {operands[name]} in {describe(line)}")
            instruction.operands[index] = self._slot(operands[name], line)
            if name in ("address", "members", "vote"):
                instruction.key = instruction.operands[index]
        instruction.kind = KINDS.index(form.kind)
        instruction.space = SPACES[form.space]
        instruction.size = form.size
        instruction.used = line.used_bytes or 2**form.size - 1
        instruction.offset = line.offset
        instruction.guard = self._slot(line.guard, line) if line.guard else 0
        instruction.negated = line.negated

    def _slot(self, operand, line):
        if operand not in self.slots:
            self._values.append(self._value(operand, line))
            self.slots[operand] = len(self.slots)
        return self.slots[operand]

    def _value(self, operand, line):
        if _is_register(operand):
            return GARBAGE
        if operand in FIXED:
            return FIXED[operand]
        if re.fullmatch(NUMBER, operand):
            return number(operand) % 2**64
        if re.fullmatch("0f[0-9A-F]{8}|0d[0-9A-F]{16}", operand):
            return int(operand[2:], 16)
        symbol = re.fullmatch(rf"({NAME})(?:\+({NUMBER}))?", operand)
        if symbol and symbol[1] in self._addresses:
            return self._addresses[symbol[1]] + number(symbol[2] or "0")
        raise UnknownPtx(f"unknown operand {operand} in {describe(line)}")


def _is_register(operand):
    return operand.startswith("%%") or operand in ("_", "%carry")


def describe(line):
    source = f"{line.source}, " if line.source else ""
    return f"{source}PTX line {line.number}: {line.text}"


def _form(line):
    try:
        return form_of(line.opcode)
    except UnknownPtx as error:
        raise UnknownPtx(f"{error} at {describe(line)}") from None


def _successors(line, index, labels):
    """Where a line can lead. A branch's target is first, and the next line is last."""
    kind = _form(line).kind
    if kind not in ("branch", "exit", "trap"):
        return [index + 1]
    onward = [index + 1] if line.guard else []
    return [labels[line.operands[0]], *onward] if kind == "branch" else onward


@functools.lru_cache(maxsize=256)
def load(code, name):
    return Program(code, name)
