"""Whether each line of a flowshop's table really is a job or a machine. A line is a row or a column.

A line whose name says that it is something else is refused. One that merely stands out from the others, by
its name or by its numbers, is read with a warning.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.files.cells import units, vocabulary, words

MISNAMED = "its name does not sound like one"
UNLIKE = "its name is unlike the others"

_FEW = 3  # fewer numbers show no pattern
_PER_PIECE_OR_CLOCK = re.compile(r"(?i)(/|\b(per|pro|je|par|por) )[^\W\d]+|\b[hm]+(:[ms]+)+")
_RATE_OR_SIGN = re.compile(r"(?i)([(\[]\w+/|\bper |\bpro )(h|hr|hour|min|minute|sec|std|day|shift)\b|[%$€£°]")


def doubted_machines(names: Sequence[str], times: Array) -> dict[int, str]:
    """The reason against each doubtful line of the times ``[machines, jobs]``. Names may be empty."""
    if all(map(str.isdecimal, names)):  # numbers only count the lines
        names = [""] * len(names)
    series = _series(names)
    are_activities = 2 * sum(map(_names_activity, names)) > len(names)
    known = [
        _ends_in_process(name)
        or (not names_other(name) and (size > 0 or (are_activities and _names_activity(name))))
        for name, size in zip(names, series, strict=True)
    ]
    timed = list(map(_is_timed, names))
    gaps, usual, jobs = _gaps(times), np.median(times), times.shape[1]
    doubts = {}
    for index, (name, line) in enumerate(zip(names, times, strict=True)):
        is_flag = jobs > _FEW and set(line.tolist()) == {0, 1} and gaps[index] <= 1 / 2
        is_outer = not name and index in (0, len(names) - 1)  # as due dates beside a plain matrix are
        is_longest = is_outer and gaps[index] >= 2.5 and jobs > _FEW and (line == times.max(axis=0)).all()
        is_small = (gaps[index] <= 1 / 5 or (line.max() <= 3 <= jobs)) and 0 < 2 * line.max() <= usual
        is_rank = jobs >= 5 and (np.sort(line) == np.arange(1, jobs + 1)).all()
        is_unlike = 2 * sum(known) >= len(names) or 2 * timed.count(timed[index]) < len(names)
        is_model = bool(re.search(r"\d", name)) and not any(series)
        if 2 * series[index] > len(names):
            continue
        if names_other(name, series[index] > 0):
            doubts[index] = MISNAMED
        elif gaps[index] >= (100 if known[index] else 5) or is_longest:
            doubts[index] = "its numbers are far larger than the others"
        elif is_flag or (not known[index] and (is_small or is_rank)):
            doubts[index] = "its numbers look like codes or ranks"
        elif is_unlike and not known[index] and not is_model:
            doubts[index] = UNLIKE
    return doubts


def doubted_jobs(names: Sequence[str], times: Array, apart: int) -> dict[int, str]:
    """The same for ``[jobs, machines]``. The lines from `apart` on stand below an empty row.

    Summaries and settings stand before or after the jobs, so numbers count against outer lines only.
    """
    series, gaps = _series(names), _gaps(times)
    are_named = any(names)

    def doubt(index: int) -> str | None:
        name, line = names[index], times[index]
        if _names_figure(name, vocabulary.MAYBE_FIGURE, vocabulary.QUANTITY, vocabulary.TIME):
            return MISNAMED
        if series[index] or words.subject([name]) == "job":
            return None
        if gaps[index] >= 8 or (gaps[index] >= 2.5 and len(line) > 1 and line.max() <= 1.2 * line.min()):
            return "its numbers are far larger than the others"
        if gaps[index] <= 1 / 8 and line.max() <= 1:
            return "its numbers look like shares"
        if are_named and (not name or words.mentions(name, vocabulary.FIGURE)):
            return UNLIKE
        if index == len(names) - 1 and _is_summary(times):
            return "it holds the mean, the largest or the least of the others"
        return "an empty row sets it apart" if index >= apart else None

    loose = [index for index, size in enumerate(series) if 2 * size <= len(names)]
    doubts = {index: MISNAMED for index in loose if _names_figure(names[index])}
    for order in (range(len(names)), reversed(range(len(names)))):
        for index in order:
            if 2 * series[index] > len(names) or not (reason := doubts.get(index) or doubt(index)):
                break
            doubts[index] = reason
    return dict(sorted(doubts.items()))


def names_other(heading: str, serial: bool = False) -> bool:
    """Whether a heading is that of a quantity, a date or another thing that is no machine."""
    plain = _plain(heading)
    if words.mentions(plain, vocabulary.QUANTITY, vocabulary.ATTRIBUTE) or _RATE_OR_SIGN.search(heading):
        return True
    if words.heads_notes(heading):
        return True
    if serial or _mentions_process(heading):
        return False
    untimed = " ".join(word for word in words.tokens(plain) if not words.among(word, vocabulary.TIME))
    return words.mentions(untimed, vocabulary.MAYBE_ATTRIBUTE) or words.heads_names(heading)


def names_machine(heading: str) -> bool:
    """Whether a heading names a process, as "Batch oven" does. "Weld code" and "Welds" may be counts."""
    if names_other(heading) or words.heads_names(heading) or not _mentions_process(heading):
        return False
    last = _last_word(heading)
    counts = words.among(last, vocabulary.MAYBE_ATTRIBUTE) or re.search("[^su]s$|^run$", last)
    return _is_timed(heading) or not counts


def may_name_work(heading: str) -> bool:
    """Whether a heading names a process or an activity, or speaks of time."""
    is_timed = _is_timed(heading) and not names_other(heading)
    return is_timed or names_machine(heading) or _names_activity(heading)


def _plain(heading: str) -> str:
    heading = _PER_PIECE_OR_CLOCK.sub("", heading)
    return re.sub(r"(?i)\b(set|change|down|up)\W(?=up|over|time)", r"\1", heading)


def _last_word(heading: str) -> str:
    said = [word for word in words.tokens(re.sub(r"\(.*?\)", "", _plain(heading))) if not word.isdigit()]
    return said[-1] if said else ""


def _mentions_process(heading: str) -> bool:
    return words.mentions(_plain(heading), vocabulary.PROCESS) or words.subject([heading]) == "machine"


def _ends_in_process(heading: str) -> bool:
    """As "Band saw" and "Paint booth" do, and "Paint queue" and "Wait before paint" do not."""
    head = words.tokens(re.sub(r"[(\[].*", "", _plain(heading)))
    said = [word for word in head if len(word) > 1 and word.isalpha() and not units.unit_named(word)]
    said = [word for word in said if not words.among(word, vocabulary.TIME)]
    nouns = vocabulary.RESOURCE, vocabulary.WORKPLACE
    is_head = len(said) < 2 or _mentions_process(said[-1]) or words.among(said[-1], *nouns)
    return names_machine(heading) and len(said) <= 2 and is_head


def _names_activity(heading: str) -> bool:
    is_verbal = re.fullmatch(r".{3,}(ing|ung|ado|tura|anie|enie|ние)", _last_word(heading))
    return bool(is_verbal) and not names_other(heading)


def _is_timed(heading: str) -> bool:
    return units.stated_unit(heading) in units.SECONDS or words.mentions(_plain(heading), vocabulary.TIME)


def _names_figure(name: str, *also: str) -> bool:
    """Whether a name says no more than a figure about machines. "Setup jig" may be a part."""
    said = [word for word in words.tokens(_plain(name)) if not re.fullmatch(r"\d+|[a-z]", word)]
    if not all(words.among(word, vocabulary.ABOUT_A_MACHINE) or words.mentions_total(word) for word in said):
        return False
    return any(words.among(word, vocabulary.FIGURE, *also) for word in said)


def in_series(names: Sequence[str]) -> list[int]:
    """For each name, how many of the names are of its series, such as M1 to M9. Zero if it is of none."""
    shapes = [_shape(name) for name in names]
    counts = Counter(shape for shape in shapes if "9" in shape)
    return [counts[shape] if counts[shape] > 1 else 0 for shape in shapes]


def _series(names: Sequence[str]) -> list[int]:
    """`in_series`, where a letter needs a neighbour: Q beside A, B and C is of no series."""
    letters = {ord(name) for name in names if re.fullmatch("[A-Za-z]", name)}
    strays = {chr(letter) for letter in letters if letters.isdisjoint((letter - 1, letter + 1))}
    return [0 if name in strays else size for name, size in zip(names, in_series(names), strict=True)]


def _shape(name: str) -> str:
    """What the names of a series share: M1 and M12, 4101 and 4102, A and B, "Line A" and "Line B"."""
    shape = re.sub(r"\d+", "9", name)
    if "9" in shape:
        return shape.casefold()
    return re.sub(r"(?<![^\W\d_])[^\W\d_\u3000-\uffff]$", "9", name).casefold()


@np.errstate(over="ignore", invalid="ignore")
def _gaps(times: Array) -> Array:
    """For each line, the widest ratio between neighbours in size on the way from it to the middle line.

    It is below 1 for small lines. A gap, unlike a ratio to the mean, is not hidden by a second stray line.
    """
    levels = np.array([np.median(line[line > 0]) if (line > 0).any() else 0 for line in times], float)
    order = np.argsort(levels)[np.count_nonzero(levels == 0) :]
    ratios = (levels[order[1:]] / levels[order[:-1]]) ** (1 if times.shape[1] >= _FEW else 0.5)
    middle = max(len(order) - 1, 0) // 2
    gaps = np.ones(len(times))
    gaps[order[middle + 1 :]] = np.maximum.accumulate(ratios[middle:])
    gaps[order[:middle][::-1]] = 1 / np.maximum.accumulate(ratios[:middle][::-1])
    return gaps


@np.errstate(over="ignore", invalid="ignore")
def _is_summary(times: Array) -> bool:
    """Whether the last line is the mean, the largest or the least of others that differ enough to tell."""
    rest, last = times[:-1].astype(float), times[-1]
    if min(rest.shape) < _FEW or (rest == last).all(axis=1).any() or np.median(np.ptp(rest, axis=0)) <= 4:
        return False
    is_mean = np.allclose(rest.mean(axis=0), last, rtol=0, atol=0.5 if len(last) > _FEW else 0.051)
    return bool(is_mean or (last == rest.max(axis=0)).all() or (last == rest.min(axis=0)).all())


@np.errstate(over="ignore", invalid="ignore")
def is_sum(numbers: Array) -> bool:
    """Whether the last of the lines ``[lines, cells]`` adds up the others."""
    if len(numbers) < _FEW or not numbers[-1].any():
        return False
    sums = numbers[:-1].sum(axis=0, dtype=np.float64)
    return np.allclose(sums, numbers[-1], rtol=0.0 if numbers.dtype.kind == "i" else 2e-3, atol=0)
