"""Text formats that state their size first: QAPLIB, Taillard, OR-Library, VRF and plain ``n m``.

Two more have due dates (Vallada, Ruiz and Minella) or set-ups (Ruiz, Maroto and Alcaraz). After n and m come
the due dates and a row of times for each job, or those rows and an n × n matrix for each machine. The
authors' own files have a plain flowshop, and then a section under a keyword.
"""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterator

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.display import counted
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells.numerals import BadCell, marks, parse_row
from rtgo_jax.files.cells.text import about, lines_of
from rtgo_jax.files.found import Found, Part
from rtgo_jax.files.options import Settings, say
from rtgo_jax.flowshop.limits import MAX_SETUPS, check_flowshop_size, check_setups_size
from rtgo_jax.qap.limits import check_qap_size

Line = tuple[int, str]

_TAILLARD = re.compile(r"^[ \t]*number of jobs[ ,]+number of machines.*", re.MULTILINE | re.IGNORECASE)
_ORLIB = re.compile(r"^[ \t]*instance[ \t]+(\S+)[ \t]*\n\s*\+{5,}[ \t]*\n.*", re.MULTILINE)
_SECTION = re.compile(r"^[ \t]*(Reldue|SSD)[ \t]*$", re.MULTILINE | re.IGNORECASE)
_MACHINE = re.compile(r"M\d+")  # above each matrix of set-ups
_FILLER = re.compile(r"\+{5,}|processing times|```|EOF$", re.IGNORECASE)
_SIZE = re.compile("[0-9]{1,19}")
_TOKENS_AT_ONCE = re.compile(r"\S.{0,65536}\S*")
_REL_DUE = ("release", "due", "earliness weights", "weights")
_NOT_GIVEN = -1


def benchmark_parts(text: str, settings: Settings) -> list[Part]:
    """The instances in a text, or none if it does not begin with a size and so may be a table."""
    for heading, taillard in ((_TAILLARD, True), (_ORLIB, False)):
        parts = []
        for index, (start, first, body) in enumerate(_sections(heading, text), 1):
            read = functools.partial(_read, body, first, settings, taillard)
            parts.append(Part(str(index) if taillard else start[1], read))
        if parts:
            return parts
    if settings.header or settings.delimiter or not _states_size(text, settings):
        return []
    return [Part("1", functools.partial(_read_any, text, settings))]


def _sections(heading: re.Pattern[str], text: str) -> Iterator[tuple[re.Match[str], int, str]]:
    """Each heading, the number of the line in which it ends, and the text from there to the next."""
    starts, line, counted_to = list(heading.finditer(text)), 1, 0
    for start, after in itertools.zip_longest(starts, starts[1:]):
        line, counted_to = line + text.count("\n", counted_to, start.end()), start.end()
        yield start, line, text[start.end() : after.start() if after else None]


def _read_any(text: str, settings: Settings) -> Found:
    """The times, and then any sections that follow them under a keyword."""
    times = _SECTION.split(text, maxsplit=1)[0]
    try:
        found = _read(times, 1, settings, False)
    except InputError:  # the formats with due dates or set-ups are tried last, as they begin like the others
        if not (variant := _variant(times, settings)):
            raise
        found = variant
    for start, first, section in _sections(_SECTION, text):
        lines = (line for line in _lines(section, first) if not _MACHINE.fullmatch(line[1]))
        body = _Body(lines, MAX_SETUPS, settings)
        with about(f"the section {start[1]} in line {first}"):
            _add_section(found, start[1].lower(), body, settings)
    return found


def _variant(text: str, settings: Settings) -> Found | None:
    """The shop with due dates or set-ups, if the text begins like one."""
    lines = _after_titles(text, 1)
    size = next(lines, (0, ""))[1].split()
    is_apart = len(size) == 1  # n and m on lines of their own
    size += next(lines, (0, ""))[1].split() if is_apart else []
    if settings.kind == "qap" or not re.fullmatch(r"[1-9]\d{0,3} [1-9]\d{0,2}", " ".join(size)):
        return None
    n, m = map(int, size)
    head = list(itertools.islice(lines, n + 2))
    widths = [len(line.split()) for _, line in head]
    is_variant = widths[:2] == [n, m] or (widths[:n] == [m] * n and len(widths) > n)
    if not is_variant or n == 1 or (n == m and not is_apart):
        return None
    check_setups_size(n * n * m * (len(widths) > n + 1))
    body = _Body(itertools.chain(head, lines), n * m * (n + 1), settings)
    if body.widths == [n] + [m] * n:
        facts = {"objective": "tardiness", "due": body.values[:n]}
        return Found((body.values[n:].reshape(n, m),), ["due dates, then a row for each job"], facts=facts)
    if body.widths == [m] * n + [n] * (n * m):
        times, setups = body.values[: n * m].reshape(n, m), body.values[n * m :].reshape(m, n, n)
        return Found((times,), ["a row for each job, then each machine's set-ups"], facts={"setups": setups})
    if not is_apart:  # more likely a plain file with a line too many
        return None
    has_due = widths[0] == n and (n != m or len(body.values) < 2 * n * m)
    needed, what = (n + n * m, "due dates") if has_due else (n * m * (1 + n), "set-ups")
    raise InputError(
        f"{body.cut_short(needed)}a flowshop of {n} jobs × {m} machines with {what} takes {needed:,} "
        f"numbers, with a line for each row, but has {body.amount}"
    )


def _add_section(found: Found, keyword: str, body: _Body, settings: Settings) -> None:
    """Add each machine's set-ups (SSD), or each job's release, due date and two weights (Reldue)."""
    if found.kind != "flowshop":
        raise InputError("it belongs to a flowshop, but this is a QAP")
    (n, m), values = found.matrices[0].shape, body.values
    lines, width = (n * m, n) if keyword == "ssd" else (n, len(_REL_DUE))
    if body.widths != [width] * lines:
        raise InputError(f"it takes {lines:,} lines of {width} numbers, but has {body.amount}")
    if keyword == "ssd":
        found.facts["setups"] = values.reshape(m, n, n)
        found.remarks.append("each machine's set-ups")
        return
    for name, column in zip(_REL_DUE, values.reshape(n, width).T, strict=True):
        if (column == _NOT_GIVEN).all():
            continue
        if (column == _NOT_GIVEN).any():
            raise InputError(f"some jobs have {_NOT_GIVEN} for their {name}, and others do not")
        is_for_tardiness = name == "weights" and settings.objective and "tardiness" not in settings.objective
        if name == "earliness weights" or is_for_tardiness:
            found.remarks.append(f"ignored the {name} in Reldue, which are for another objective")
        else:
            found.facts[name] = column
            found.remarks.append(f"{name} from Reldue")
    if "due" in found.facts:
        found.facts["objective"] = "tardiness"


def _lines(text: str, first: int) -> Iterator[Line]:
    for number, line in enumerate(lines_of(text), first):
        line = line.partition("#")[0].strip()
        if line and not _FILLER.match(line):
            yield number, line


def _after_titles(text: str, first: int) -> Iterator[Line]:
    """The lines from the first that begins with a number."""
    return itertools.dropwhile(lambda line: not marks(line[1].split(None, 1)[0]), _lines(text, first))


def _states_size(text: str, settings: Settings) -> bool:
    if not (start := list(itertools.islice(_after_titles(text, 1), 3))):
        return False
    above = list(itertools.takewhile(lambda line: line != start[0], itertools.islice(_lines(text, 1), 50)))
    if any(len(line.split()) > 1 and marks(line.split()[-1]) for _, line in above[-1:]) and len(start) == 1:
        return False
    head, *rest = (line.split() for _, line in start)
    if not all(map(_SIZE.fullmatch, head[:2])):
        return False
    if head[0] == "0" or (rest and not marks(rest[0][0])):
        return False  # a header of numbers
    if len(head) > 2:
        if not rest:
            return len(head) == 2 * int(head[0]) ** 2 + 1 and settings.kind != "flowshop"
        return len(head) <= 5 and len(rest[0]) == len(rest[-1]) == int(head[0]) != len(head)
    if any(len(row) != len(head) for row in rest) or not rest:
        return True
    if above and len(above[-1][1].split()) == len(head):  # a header over one or two columns, or a title
        below = str(sum(1 for _ in _after_titles(text, 1)) - 1)
        if sorted(head) == sorted([below, "2"]):
            raise InputError(
                f"line {start[0][0]} may be the size or may be a job. If it is the size, put # in front of "
                f"the title; if not, set {say('header', 'yes')}"
            )
        return False
    if len(head) == 1:
        return settings.kind != "flowshop"
    return "2" in head or head[1] == "1"  # else these are two columns of times


def _read(text: str, first: int, settings: Settings, taillard: bool) -> Found:
    lines = _after_titles(text, first)
    number, line = next(lines, (first, ""))
    tokens = line.split()
    if not tokens or not all(map(_SIZE.fullmatch, tokens[:2])):
        raise InputError(f"line {number} should state the size in whole numbers")
    n = int(tokens[0])
    if len(tokens) > 2 and not taillard and len(tokens) == 2 * n * n + 1:
        lines, tokens = iter([(number, line.split(None, 1)[1])]), tokens[:1]
    m = int(tokens[1]) if len(tokens) > 1 else None
    kinds = ["qap"] if m is None else ["flowshop"] if taillard else ["flowshop", "qap"]
    kinds = [settings.kind] if settings.kind in kinds else kinds
    refusals = {}
    for kind in kinds:
        try:
            if kind == "qap":
                check_qap_size(n)
            else:
                check_flowshop_size(n, m or 0)
        except InputError as error:
            refusals[kind] = InputError(f"line {number}: {error}")
    if len(refusals) == len(kinds):
        raise refusals[kinds[0]]
    kinds = [kind for kind in kinds if kind not in refusals]
    body = _Body(lines, max(2 * n * n + 1 if kind == "qap" else 2 * n * (m or 0) for kind in kinds), settings)
    found = None
    if m and "flowshop" in kinds:
        is_pairs = len(body.values) == 2 * n * m and not taillard
        found = _pairs(body, n, m) if is_pairs else _times(body, n, m, "qap" in kinds, settings, taillard)
    if found and (negative := body.values < 0).any():
        raise InputError(f"{body.place(int(negative.argmax()))} is a negative time")
    found = found or (_qap(body, n) if "qap" in kinds else None)
    if found:
        titles = itertools.takewhile(lambda title: title[0] < number, _lines(text, first))
        found.remarks += [f"ignored the title in line {title}" for title, _ in titles]
        if unused := tokens[1 if found.kind == "qap" else 2 :]:
            found.remarks.append(f"ignored {' '.join(unused)} after the size")
        return found
    if "flowshop" in refusals and m and body.widths[:1] != [n]:
        raise refusals["flowshop"]
    raise _wrong_count(body, number, n, m, kinds)


class _Body:
    """The numbers below the size, with the count on each line."""

    def __init__(self, lines: Iterator[Line], most: int, settings: Settings) -> None:
        self.numbers: list[int] = []
        self.widths: list[int] = []
        pieces, count = [np.zeros(0, np.int64)], 0
        for number, line in lines:
            width = 0
            for chunk in _TOKENS_AT_ONCE.finditer(line):
                try:
                    pieces.append(parse_row(chunk[0].split(), settings.decimal or "point"))
                except BadCell as error:
                    fault = f", entry {width + error.index + 1} {error}"
                    if count and line.isalpha() and len(line) > 3:
                        fault = f" begins a section {line[:40]!r}, which is not read"
                    raise InputError(f"line {number}{fault}") from None
                width += len(pieces[-1])
                if count + width > most:
                    raise InputError(f"line {number} goes past the numbers that the stated size calls for")
            count += width
            self.numbers.append(number)
            self.widths.append(width)
        self.values: Array = np.concatenate(pieces)
        self.amount = f"{count:,} in {counted(len(self.widths), 'line')}"

    def cut_short(self, needed: int) -> str:
        return "the file is cut short: " if len(self.values) < needed else ""

    def place(self, index: int) -> str:
        ends = np.cumsum(self.widths)
        row = int(np.searchsorted(ends, index, side="right"))
        return f"line {self.numbers[row]}, entry {index - ends[row] + self.widths[row] + 1}"


def _qap(body: _Body, n: int) -> Found | None:
    """Two matrices. Some collections put the best cost on a line of its own, above or below them."""
    values, remarks = body.values, ["QAPLIB format"]
    if len(values) == 2 * n * n + 1:
        row_ends = {n * n, 2 * n * n}
        line_ends = set(np.cumsum(body.widths).tolist())
        is_below, is_above = row_ends <= line_ends, {1} | {end + 1 for end in row_ends} <= line_ends
        if is_below == is_above:
            return None
        cost, values = (values[-1], values[:-1]) if is_below else (values[0], values[1:])
        remarks.append(f"ignored {cost} in line {body.numbers[-is_below]}")
        is_whole = not (values % 1).any() and np.abs(values).max() < 2**53  # though the cost may not be
        values = values.astype(np.int64) if is_whole else values
    return Found(tuple(values.reshape(2, n, n)), remarks) if len(values) == 2 * n * n else None


def _pairs(body: _Body, n: int, m: int) -> Found | None:
    """A row of (machine, time) pairs for each job."""
    machines = body.values[::2].reshape(n, m)
    route = np.arange(m) + (machines.min() == 1)
    if (is_faulty := (np.sort(machines, axis=1) != route).any(axis=1)).any():
        if set(body.widths) == {2 * m} and (machines[0] == route).all():
            raise InputError(f"line {body.numbers[is_faulty.argmax()]} does not list each machine once")
        return None
    if (differs := (machines != machines[0]).any(axis=1)).any():
        raise InputError(
            f"{body.place(2 * m * int(differs.argmax()))}: this job visits the machines in another order "
            "than the first, so the file is a job shop and not a flowshop"
        )
    return Found((body.values[1::2].reshape(n, m),), ["a row of (machine, time) pairs for each job"])


def _times(body: _Body, n: int, m: int, may_be_qap: bool, settings: Settings, taillard: bool) -> Found | None:
    """The times alone, job by job or machine by machine."""
    values, widths = body.values, set(body.widths)
    if len(values) != n * m:
        return None
    if may_be_qap and m == 2 * n and widths != {m}:
        if not values.reshape(2, n, n).diagonal(axis1=1, axis2=2).any():
            return None
        if not settings.jobs_in:
            raise InputError(f"this fits a flowshop and a QAP alike. Set {say('kind', 'flowshop', 'qap')}")
    if len(widths) > 1 and len(body.widths) in (n, m) and not settings.jobs_in:
        width = m if len(body.widths) == n else n
        row = next(row for row, count in enumerate(body.widths) if count != width)
        raise InputError(f"line {body.numbers[row]} has {body.widths[row]} numbers, but {width} are needed")
    fits = ["rows"] * (widths == {m}) + ["columns"] * (widths == {n})
    jobs_in = settings.jobs_in or ("columns" if taillard else "rows" if 1 in (n, m) else None)
    if jobs_in is None and len(fits) != 1:
        raise InputError(
            f"the times of {n} jobs × {m} machines may be listed job by job or machine by machine. "
            f"Set {say('jobs_in', 'rows', 'columns')}"
        )
    jobs_in = jobs_in or fits[0]
    if fits and jobs_in not in fits and 1 not in (n, m):
        raise InputError(f"the stated size is {n} jobs × {m} machines, so jobs cannot be in {jobs_in}")
    # Half of a file of pairs has as many numbers as a whole file of times.
    if m > 1 and widths == {2 * m} and (values[::2].reshape(-1, m) == np.arange(m)).all():
        return None
    times, line = (values.reshape(n, m), "job") if jobs_in == "rows" else (values.reshape(m, n).T, "machine")
    return Found((times,), ["Taillard's format, " * taillard + f"a row for each {line}"])


def _wrong_count(body: _Body, size_line: int, n: int, m: int | None, kinds: list[str]) -> InputError:
    count, width = len(body.values), body.widths[0] if body.widths else 0
    if m is None or "flowshop" not in kinds or (count > 2 * n * m and "qap" in kinds):
        needed, what = 2 * n * n, f"a QAP of size {n}"
    else:
        pairs = width == 2 * m and (width != n or (np.diff(body.values[:width:2]) == 1).all())
        needed, what = n * m * (2 if pairs else 1), f"a flowshop of {n} jobs × {m} machines"
    end = f"the numbers end at line {body.numbers[-1] if body.numbers else size_line}"
    odd = [row for row, other in enumerate(body.widths) if other != width]
    if len(odd) == 1:
        end += f", and line {body.numbers[odd[0]]} has {body.widths[odd[0]]} where the others have {width}"
    hint = f". If that line is data and not a size, set {say('header', 'no')}" if 0 < width <= 2 else ""
    return InputError(
        f"{body.cut_short(needed)}line {size_line} announces {what}, which takes {needed:,} numbers, "
        f"but {count:,} follow; {end}{hint}"
    )
