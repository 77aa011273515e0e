"""Read one kernel of a PTX module into its variables and lines. Whatever is not known is refused."""

import dataclasses
import itertools
import math
import re


class UnknownPtx(Exception):
    """The PTX has something that the simulator cannot execute."""


@dataclasses.dataclass
class Variable:
    """An array in some state space. Dynamic shared memory has no size."""

    name: str
    space: str
    alignment: int
    size: int | None
    initial: bytes = b""


@dataclasses.dataclass
class Line:
    """An instruction. Its operands are flattened, and an address is an operand with an offset."""

    opcode: str
    operands: list[str]
    guard: str | None = None
    negated: bool = False
    offset: int = 0
    number: int = 0  # in the PTX; 0 if the simulator has added it
    text: str = ""
    source: str = ""
    used_bytes: int | None = None  # a mask, if the compiler has widened a load


@dataclasses.dataclass
class Entry:
    """A kernel. `labels` maps each label to the index of the line after it."""

    variables: list[Variable] = dataclasses.field(default_factory=list)
    lines: list[Line] = dataclasses.field(default_factory=list)
    labels: dict[str, int] = dataclasses.field(default_factory=dict)
    most_threads: int | None = None


NAME = r"[%$A-Za-z_][\w$]*"
NUMBER = r"-?(?:0[xX][0-9a-fA-F]+|\d+)U?"
_VARIABLE = re.compile(
    r"(?:\.(?:visible|weak|extern)\s+)?\.(?P<space>shared|local|const|global)\s+"
    rf"(?:\.align (?P<align>\d+)\s+)?\.[bsu](?P<bits>\d+)\s+(?P<name>{NAME})"
    rf"(?:\[(?P<count>\d*)\])?(?:\s*=\s*\{{?(?P<values>[-\d,\s]*)\}}?)?"
)
_INSTRUCTION = re.compile(rf"(?:@(!?)({NAME})\s+)?([a-z][\w.:]*)\s*(.*)", re.DOTALL)
_TOKEN = re.compile(rf"\s*(//[^\n]*|[{{}}]|{NAME}:(?!:)|[^;]+;)")
_HEADER = re.compile(r"^(?:\.\w+\s+)?\.(entry|func)\s+([^{;]*)([{;])", re.MULTILINE)


def number(text):
    digits = text.rstrip("U")
    return int(digits, 8) if re.fullmatch(r"-?0\d+", digits) else int(digits, 0)


def parse(code, name):
    """The kernel `name` of a module."""
    headers = [match for match in _HEADER.finditer(code) if match[2].startswith(f"{name}(")]
    if not headers:
        raise UnknownPtx(f"the module has no kernel named {name}")
    entry = Entry()
    _read_header(entry, headers[0][2])
    _Body(entry).read(code, headers[0].end())
    used = {operand for line in entry.lines for operand in line.operands}
    for text in re.findall(r"^(?:\.\w+ )?\.(?:shared|const|global)\s[^;]*", code, re.MULTILINE):
        if used.intersection(re.findall(NAME, text.partition("=")[0])):
            entry.variables.append(_variable(text))
    return entry


def _read_header(entry, text):
    parameters, _, directives = text.partition("(")[2].partition(")")
    for parameter in filter(str.strip, parameters.split(",")):
        words = parameter.split()
        if words[1] not in (".u64", ".b64"):
            raise UnknownPtx(f"a kernel's parameters must be pointers: {parameter.strip()}")
        entry.variables.append(Variable(words[-1], "param", 8, 8))
    for directive, values in re.findall(r"\.(\w+)([^.]*)", directives):
        if directive == "maxntid":
            entry.most_threads = math.prod(map(int, values.split(",")))
        elif directive not in ("minnctapersm", "maxnreg"):
            raise UnknownPtx(f"unknown directive .{directive}")


def _variable(text):
    match = _VARIABLE.fullmatch(text.strip())
    if not match:
        raise UnknownPtx(f"unknown declaration: {text.strip()}")
    width = int(match["bits"]) // 8
    size = None if match["count"] == "" else width * int(match["count"] or 1)
    values = [int(value) % 256**width for value in re.findall(r"-?\d+", match["values"] or "")]
    initial = b"".join(value.to_bytes(width, "little") for value in values)
    return Variable(match["name"], match["space"], int(match["align"] or width), size, initial)


class _Body:
    """Reads statements. A name declared inside inner braces gets a suffix, since it may hide another."""

    def __init__(self, entry):
        self.entry = entry
        self.scopes = [("", set())]
        self.suffixes = (f"#{count}" for count in itertools.count())
        self.source = ""
        self.used_bytes = None

    def read(self, code, position):
        line_number = code.count("\n", 0, position) + 1
        while self.scopes:
            token = _TOKEN.match(code, position)
            if not token:
                raise UnknownPtx("the kernel's body does not end")
            line_number += code.count("\n", position, token.end())
            position = token.end()
            self._statement(token[1], line_number)

    def _statement(self, text, line_number):
        if text.startswith("// at "):
            self.source = text.removeprefix("// at ")
        elif text.startswith("// used bytes "):
            self.used_bytes = number(text.split()[-1])
        elif text.startswith(("//", ".pragma")):
            pass
        elif text == "{":
            self.scopes.append((next(self.suffixes), set()))
        elif text == "}":
            self.scopes.pop()
        elif text.endswith(":"):
            if text[:-1] in self.entry.labels:
                raise UnknownPtx(f"the label {text[:-1]} appears twice")
            self.entry.labels[text[:-1]] = len(self.entry.lines)
        elif text.startswith(".reg"):
            self._declare(text)
        elif text.startswith(".param"):
            raise UnknownPtx(f"a call at {self.source}: mark the function __forceinline__")
        elif text.startswith("."):
            self.entry.variables.append(_variable(text[:-1]))
        else:
            self._instruction(" ".join(text[:-1].split()), line_number)

    def _declare(self, text):
        names = re.sub(r"\.\w+", "", text)
        for name, count in re.findall(rf"({NAME})(?:<(\d+)>)?", names):
            self.scopes[-1][1].update([f"{name}{index}" for index in range(int(count))] if count else [name])

    def _scoped(self, name):
        """A register as ``%%name``, and anything else as it is."""
        for suffix, names in reversed(self.scopes):
            if name in names:
                return f"%%{name}{suffix}"
        return name

    def _instruction(self, text, line_number):
        match = _INSTRUCTION.fullmatch(text)
        if not match:
            raise UnknownPtx(f"line {line_number} is no instruction: {text}")
        negated, guard, opcode, rest = match.groups()
        line = Line(opcode, [], self._scoped(guard), bool(negated), 0, line_number, text, self.source)
        line.used_bytes, self.used_bytes = self.used_bytes, None
        if opcode.startswith("mov.") and "{" in rest:
            line.opcode += f".{'unpack' if rest.startswith('{') else 'pack'}{rest.count(',')}"
        if rest.endswith("%globaltimer"):
            line.opcode += ".clock"
            rest = rest.replace("%globaltimer", "%time")
        if "|" in rest:
            line.opcode += "|"
        if address := re.search(rf"\[ ?({NAME}|{NUMBER}) ?(?:\+ ?({NUMBER}) ?)?\]", rest):
            line.offset = number(address[2] or "0")
            rest = rest.replace(address[0], address[1])
        for operand in filter(None, re.split(r"[ ,|{}]+", rest)):
            if operand.startswith("!"):
                opposite = f"%%opposite{len(line.operands)}"
                self.entry.lines.append(Line("not.pred", [opposite, self._scoped(operand[1:])]))
                operand = opposite
            line.operands.append(self._scoped(operand))
        self.entry.lines.append(line)
