"""The words in headings and names that show what a row or column is."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence

from rtgo_jax.files.cells import units, vocabulary
from rtgo_jax.files.cells.numerals import FORMULA, marks


@functools.lru_cache(maxsize=4096)
def tokens(cell: str) -> tuple[str, ...]:
    """The words and numbers of a cell, in lower case and without accents."""
    cell = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell)
    return tuple(re.findall(r"[^\W\d_]+|\d+", _plain(cell)))


def _plain(text: str) -> str:
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).casefold())
    return unicodedata.normalize("NFC", unaccented)


@functools.cache
def _pattern(*groups: str) -> re.Pattern[str]:
    entries = [f"*{entry}*" if entry[0] >= "\u3000" else entry for entry in _plain(" ".join(groups)).split()]
    return re.compile("(?:" + "|".join(entries).replace("*", ".*").replace("?", ".") + ")s?")


def folded(name: str) -> str:
    """A name without the differences of case and width, which do not make it another."""
    return unicodedata.normalize("NFKC", name).casefold()


def one_spelling(names: Sequence[str], key: Callable[[str], str] = folded) -> list[str]:
    """Each name as the first with the same `key` is spelt."""
    first: dict[str, str] = {}
    return [first.setdefault(key(name), name) for name in names]


def among(word: str, *groups: str) -> bool:
    """Whether one of the `tokens` is in one of the groups of the vocabulary."""
    return bool(_pattern(*groups).fullmatch(word[:60]))


def mentions(cell: str, *groups: str) -> bool:
    """Whether any word of a cell is in one of the groups of the vocabulary."""
    return any(among(word, *groups) for word in tokens(cell))


def role(title: str) -> str | None:
    """The matrix of a QAP that a table, sheet or file is named after, if it is exactly one."""
    roles = [name for name, group in vocabulary.ROLES.items() if mentions(title, group)]
    return roles[0] if len(roles) == 1 else None


@functools.cache
def _listed(*groups: str) -> frozenset[str]:
    """The words of groups without stars, which match only in whole, and their plurals."""
    words = tokens(" ".join(groups))
    return frozenset([*words, *(word + "s" for word in words if len(word) > 2 and word.isascii())])


JOB, MACHINE, _OPERATION = map(_listed, (vocabulary.JOB, vocabulary.MACHINE, vocabulary.OPERATION))
_TOTAL, _SUMMARY, _UNIT = map(_listed, (vocabulary.TOTAL, vocabulary.SUMMARY, vocabulary.UNIT))
_NAMING = _listed(vocabulary.JOB, vocabulary.MACHINE, vocabulary.NAME)
_MISSING = re.compile(r"n/?a|nan|[-+]?inf(inity)?|null|none|tbd|[-–—?]+|#[A-Z/0]+[!?]?", re.IGNORECASE)
_QUANTITY = re.compile(r"[~<>≈$€£]\s*\d[\d.,]*|\d+(:\d\d)+([.,]\d+)?|\d[\d.,]*\s*[%$€£]")


def heads_names(cell: str) -> bool:
    """Whether a heading announces names: "Job", "Order no.", "From/To", but not "Job 1"."""
    words = tokens(cell)
    if cell in ("#", "№") or re.fullmatch(r"Unnamed: 0(\.\d+)?|level_0", cell):
        return True
    naming = [word in _NAMING or word.endswith(("nummer", "snr")) or word in ("work", "j") for word in words]
    return all(naming) and words not in ((), ("work",), ("j",))


def heads_notes(cell: str) -> bool:
    """Whether a heading announces free text."""
    return not _listed(vocabulary.NOTE).isdisjoint(tokens(cell))


def is_total(cell: str) -> bool:
    """Whether a name says no more than "total", as "Grand total (min)" does."""
    words = set(tokens(cell))
    rest = words - _TOTAL - _UNIT - JOB - MACHINE - {"grand", "row", "column", "of", "all"}
    return not rest and not _TOTAL.isdisjoint(words)


def is_summary(cell: str) -> bool:
    """Whether a name is that of a figure about the rows above it, such as "Max" or "Capacity"."""
    words = set(tokens(cell))
    return not words - _SUMMARY - _UNIT - MACHINE and not _SUMMARY.isdisjoint(words)


def mentions_total(cell: str) -> bool:
    """Whether "total" is among the words of a name."""
    return not _TOTAL.isdisjoint(tokens(cell))


def is_unit(cell: str) -> bool:
    """Whether a cell gives a unit, such as "min" or "[kg]"."""
    words = tokens(cell)
    known = all(word in _UNIT or units.unit_named(word) or word in ("hh", "ss") for word in words)
    return bool(re.fullmatch(r"\(\D*\)|\[\D*\]|[%$€£]", cell)) or (bool(words) and known)


def is_diagonal_mark(cell: str) -> bool:
    """Whether a cell is what people write for "the same place": nothing, zero, a dash or a cross."""
    return bool(re.fullmatch(r"[\W_xX]*|0([.,]0*)?( ?[a-z]+)?|(?i:n/?a|nan|null|inf)", cell))


def is_failed_number(cell: str) -> bool:
    """Whether text stands where a number was meant: "n/a", "#REF!", "12 min", "0:45"."""
    with_unit = re.fullmatch(r"\d[\d.,]*\s*([a-z]+)\.?", cell.lower())
    has_unit = with_unit and with_unit[1] in _UNIT
    return bool(has_unit or _MISSING.fullmatch(cell) or _QUANTITY.fullmatch(cell))


def is_numeric(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit, or a formula that should give one."""
    return bool(marks(cell) or cell.startswith(FORMULA) or units.measure(cell))


def is_near_number(cell: str) -> bool:
    """Whether text is mostly a number, as "~12", "12-15" and "25'" are. Dates and serial numbers are not."""
    if re.match(r"\d{1,4}([-./])\d\d?\1\d\d|\d\d?[- .]+[^\W\d]{3,9}[- .]+\d\d|\d+ ?[x×] ?\d", cell):
        return False
    hedge = r"(?:\W{0,2}|(?:ca?|approx|appr|about|est|env|etwa|aprox|max|min|ок|约|約|약)\.? ?)"
    leading = re.match(rf"(?!#){hedge}(?:\d{{1,3}}(?!\d)|[¼½¾])|PT?\d+[DHMS]", cell, re.IGNORECASE)
    return bool(leading or re.fullmatch(r"\d[\d.,]*\D+", cell))


def subject(names: Sequence[str]) -> str | None:
    """``"job"`` or ``"machine"`` if most of the names say so, as J1, "Order 7" and "Welding" do."""
    votes = []
    for name in names:
        words = tokens(name)
        letter = words[0] if len(words) > 1 and words[1].isdigit() else ""
        if letter == "m" or not MACHINE.isdisjoint(words):
            votes.append("machine")
        elif letter == "j" or not JOB.isdisjoint(words):
            votes.append("job")
        elif words and words[0] in _OPERATION and all(word in _UNIT for word in words[1:]):
            votes.append("machine")
    return next((vote for vote in ("job", "machine") if 2 * votes.count(vote) > len(names)), None)
