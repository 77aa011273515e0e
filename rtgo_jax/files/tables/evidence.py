"""The one place that weighs whether each line of a flowshop's table really is a job or a machine.

A line is a row or a column. Its name, its place, its size beside the others and the pattern of its
numbers each give points of doubt. A line with `DOUBTFUL` points is refused until an option settles it.
A machine that falls one point short is read, and the note says what spoke against it.
"""

from __future__ import annotations

import dataclasses
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from rtgo_jax.files import units
from rtgo_jax.files.numerals import Array
from rtgo_jax.files.tables import vocabulary, words

DOUBTFUL = 3

_CERTAIN = 9  # outweighs all that speaks for a line
_LIKELY = 4  # outweighs long and round times, but not serial numbers
_FEW = 3  # fewer numbers or names show no pattern

_MAYBE_FIGURE = vocabulary.MAYBE_FIGURE + vocabulary.QUANTITY + vocabulary.TIME

_SOUNDS_WRONG = "its name does not sound like a {}"

_PER_PIECE_OR_CLOCK = re.compile(r"(?i)(/|\b(per|pro|je|par|por) )[^\W\d]+|\b[hm]+(:[ms]+)+")
_RATE_OR_SIGN = re.compile(r"(?i)([(\[]\w+/|\bper |\bpro )(h|hr|hour|min|minute|sec|std|day|shift)\b|[%$€£°]")

Clue = tuple[int, str]  # points of doubt, and the reason if it is worth telling


@dataclasses.dataclass
class Lines:
    """The jobs, or the machines, of a table.

    Attributes
    ----------
    role : str
        "job" or "machine".
    numbers, bare : ndarray, ``[lines, cells]``
        The times, and which of them have no unit.
    apart : int
        The first line below the table's only empty row, or else the number of lines.
    """

    role: str
    names: Sequence[str]
    numbers: Array
    bare: Array
    apart: int


@np.errstate(over="ignore", invalid="ignore")
def doubts(lines: Lines, kept: Sequence[int] = ()) -> dict[int, Clue]:
    """The points and reasons against each line that is doubtful or nearly so. The `kept` ones are neither."""
    clues = [[clue] for clue in _name_clues(lines)]
    misnamed = [line[0][1] == _SOUNDS_WRONG.format(lines.role) for line in clues]
    for index, clue in (*_size_clues(lines), *_pattern_clues(lines), *_summary_clues(lines)):
        if clue[0] > 0 or not misnamed[index]:  # numbers do not excuse a name
            clues[index].append(clue)
    points = [-_CERTAIN if i in kept else sum(weight for weight, _ in line) for i, line in enumerate(clues)]
    # What is no job or machine stands before or after them, so doubt spreads inwards from both ends.
    outer = set()
    for order in (range(len(points)), reversed(range(len(points)))):
        for index in order:
            outer.add(index)
            if points[index] + 1 < DOUBTFUL and index not in kept:
                break
    found = {}
    for index, total in enumerate(points):
        total += 1 if index in outer else -2
        reasons = [reason for weight, reason in clues[index] if weight > 0 and reason]
        if total >= DOUBTFUL - 1:
            found[index] = total, ", and ".join(reasons[:2])
    return found


def heading_doubt(name: str, serial: bool = False) -> int:
    """The points against a name as that of a machine. They are negative if it speaks for one."""
    plain = _joined(_PER_PIECE_OR_CLOCK.sub("", name))
    other = words.mentions(plain, vocabulary.QUANTITY + vocabulary.ATTRIBUTE)
    if other or _RATE_OR_SIGN.search(name) or words.heads_notes(name):
        return _CERTAIN
    if serial:
        return -_CERTAIN
    last = [word for word in words.tokens(re.sub(r"\(.*?\)", "", plain)) if not word.isdigit()][-1:]
    timed = units.stated_unit(name) in units.SECONDS or words.mentions(plain, vocabulary.TIME)
    if words.mentions(plain, vocabulary.PROCESS) or words.subject([name]) == "machine":
        # "Weld code" and "Welds" may count something, where "Batch oven" ends in the process.
        counts = any(
            words.among(word, vocabulary.MAYBE_ATTRIBUTE) or re.search("[^su]s$|^run$", word) for word in last
        )
        if counts and not timed:
            return 1
        return 0 if words.heads_names(name) else -_LIKELY
    untimed = [word for word in words.tokens(plain) if not words.among(word, vocabulary.TIME)]
    if any(words.among(word, vocabulary.MAYBE_ATTRIBUTE) for word in untimed) or words.heads_names(name):
        return _CERTAIN
    activity = any(re.fullmatch(r".{3,}(ing|ung|ado|tura|anie|enie|ние)", word) for word in last)
    return -2 if timed or activity else 0


def _job_doubt(name: str, serial: bool) -> int:
    """The points against a name as that of a job. "Setup time" is a figure, and "Setup jig" may be a part."""
    said = [word for word in words.tokens(_joined(name)) if not re.fullmatch(r"\d+|[a-z]", word)]
    figures = [word for word in said if words.among(word, vocabulary.FIGURE)]
    maybe = [word for word in said if words.among(word, _MAYBE_FIGURE) or words.mentions_total(word)]
    others = [
        word for word in said if word not in figures + maybe and not words.among(word, vocabulary.FILLER)
    ]
    if not others and (figures or maybe):
        return _CERTAIN if figures else 2
    if serial:
        return -_CERTAIN
    if figures or words.mentions_total(name):
        return 1
    return -_CERTAIN if words.subject([name]) == "job" else 0


def _joined(name: str) -> str:
    return re.sub(r"(?i)\b(set|change|down|up)\W(?=up|over|time)", r"\1", name)


def in_series(names: Sequence[str]) -> list[int]:
    """For each name, how many of the names are of its series, such as M1 to M9. Zero if it is of none."""
    shapes = [_shape(name) for name in names]
    counts = Counter(shape for shape in shapes if "9" in shape)
    return [counts[shape] if counts[shape] > 1 else 0 for shape in shapes]


def _shape(name: str) -> str:
    """What the names of a series share: M1 and M12, 4101 and 4102, A and B, "Line A" and "Line B"."""
    shape = re.sub(r"\d+", "9", name)
    if "9" in shape:
        return shape.casefold()
    return re.sub(r"(?<![^\W\d_])[^\W\d_\u3000-\uffff]$", "9", name).casefold()


def _is_stray_letter(name: str, names: Sequence[str]) -> bool:
    return bool(re.fullmatch("[A-Za-z]", name)) and {chr(ord(name) - 1), chr(ord(name) + 1)}.isdisjoint(names)


def _name_clues(lines: Lines) -> Iterator[Clue]:
    sizes = in_series(lines.names)
    weigh = _job_doubt if lines.role == "job" else heading_doubt
    points = [
        -_CERTAIN if 2 * size > len(sizes) else weigh(name, size > 0)
        for name, size in zip(lines.names, sizes, strict=True)
    ]
    unsuspected = sum(weight <= 0 for weight in points)
    vouched = sum(weight < 0 for weight in points)
    series = max(sizes)
    for name, weight in zip(lines.names, points, strict=True):
        if weight < 0 and _is_stray_letter(name, lines.names):
            yield 0, ""  # as Q beside A, B and C
        elif weight:
            yield weight, _SOUNDS_WRONG.format(lines.role) * (weight > 0)
        elif not name:
            yield 1, "it has no name"
        elif re.search(r"\d", name):  # a model or a part number
            yield 0, ""
        elif series >= _FEW and series >= unsuspected - 2:
            yield 1 if lines.role == "job" else 2, "its name is unlike the others"
        else:
            yield int(vouched >= 2 and 2 * vouched > unsuspected), "its name is unlike the others"


def _size_clues(lines: Lines) -> Iterator[tuple[int, Clue]]:
    """Lines that a gap divides from the bulk. A gap, unlike a mean, is not hidden by a second stray line."""
    levels = np.array([np.median(line[line > 0]) if (line > 0).any() else 0 for line in lines.numbers], float)
    order = [index for index in np.argsort(levels).tolist() if levels[index]]
    ratios = levels[order[1:]] / levels[order[:-1]]
    if lines.numbers.shape[1] < _FEW:
        ratios = np.sqrt(ratios)
    far = 8 if lines.role == "job" else 4  # jobs differ more than machines do
    middle = (len(order) - 1) // 2
    for index, gap in zip(order[middle + 1 :], np.maximum.accumulate(ratios[middle:]), strict=True):
        line = lines.numbers[index]
        if gap >= 8 or (gap >= 2.5 and line[line > 0].min() > levels[order[middle]]):
            yield index, (1 + int(gap >= far) + int(gap >= 100), "its numbers are far larger than the others")
            if gap >= far or lines.role == "job":
                yield index, (-_like_long_work(line, gap, lines.role), "")
    for index, gap in zip(order[:middle][::-1], np.maximum.accumulate(ratios[:middle][::-1]), strict=True):
        if gap >= 8:
            yield index, (1, "its numbers are far smaller than the others")


def _like_long_work(line: Array, gap: float, role: str) -> int:
    """The points for large numbers as times. Capacities would be alike, and lots would be round."""
    if role == "job":
        uneven = len(set(line.tolist())) > 0.75 * len(line) and line.max() >= 1.5 * line.min()
        return 2 if uneven and gap < 25 else 0
    if (line % 15 == 0).all() and (line % 25).any():  # quarters of an hour
        return 3
    return 1 if (line % 5).any() else 0


def _pattern_clues(lines: Lines) -> Iterator[tuple[int, Clue]]:
    for weight, hits, reason in _patterns(lines):
        if 2 * hits.sum() < len(hits) + (len(hits) > _FEW):  # a pattern that most lines share is none
            yield from ((int(index), (weight, reason)) for index in np.flatnonzero(hits))


def _patterns(lines: Lines) -> Iterator[tuple[int, Array, str]]:
    """Each pattern's points, the lines that show it, and its wording."""
    numbers = lines.numbers.astype(float)
    count, cells = numbers.shape
    low, high = numbers.min(axis=1), numbers.max(axis=1)
    whole = (numbers % 1 == 0).all(axis=1)
    rounded = (numbers % 5 == 0).all(axis=1) & (high > 0)
    even = (low > 0) & (high <= 1.2 * low) & (cells >= _FEW)
    yield 2, np.count_nonzero(lines.bare, axis=1) > 0, "it has no unit where the others have one"
    yield 1, np.arange(count) >= lines.apart, "an empty row sets it apart"
    if cells >= _FEW - (lines.role == "job"):
        yield 1, rounded | even, "its numbers are round or nearly equal"
        yield 1, ~whole & (high <= 1) & (2 * whole.sum() > count), "its numbers look like shares"
    if cells < _FEW or lines.role == "job":
        return
    small = whole & (high > 0) & (2 * high <= np.median(numbers))
    ranking = (np.sort(numbers, axis=1) == np.arange(1, cells + 1)).all(axis=1)
    close = whole & ~rounded & (low >= 1000) & (high < 1.1 * low) & (high - low >= cells - 1)
    yield 3, small & (low == 0) & (high == 1), "its numbers look like yes and no"
    yield 3, close, "its numbers look like serial numbers"
    yield 1, small & (high <= 5), "its numbers look like codes"
    yield 1, small & (high <= 3), ""
    yield min(cells - _FEW, 2), ranking, "its numbers rank the jobs"
    yield 1, whole, "only its numbers are whole"
    yield 1, (numbers % 25 == 0).all(axis=1) & (low < high), ""  # as lots are, and hours are not


def _summary_clues(lines: Lines) -> Iterator[tuple[int, Clue]]:
    """A last line that is the mean, the largest or the least of others that differ enough to tell."""
    rest, last = lines.numbers[:-1].astype(float), lines.numbers[-1]
    if len(rest) < _FEW or len(last) < _FEW or (rest == last).all(axis=1).any():
        return
    if np.median(np.ptp(rest, axis=0)) <= 4:
        return
    rounding = 0.5 if len(last) > _FEW and not (last % 1).any() else 0.051
    for word, figure, tolerance in (
        ("mean", np.mean, rounding),
        ("largest", np.max, 0),
        ("least", np.min, 0),
    ):
        if np.allclose(figure(rest, axis=0), last, rtol=0, atol=tolerance):
            yield len(rest), (2, f"it holds the {word} of the others")


def is_sum(numbers: Array) -> bool:
    """Whether the last of the lines ``[lines, cells]`` adds up the others."""
    if len(numbers) < _FEW or not numbers[-1].any():
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        sums = numbers[:-1].sum(axis=0, dtype=np.float64)
        return np.allclose(sums, numbers[-1], rtol=0.0 if numbers.dtype.kind == "i" else 2e-3, atol=0)
