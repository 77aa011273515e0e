"""Which machine a table of set-ups is for, as its corner, its title or its sheet's name says."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Iterable, Sequence

from rtgo_jax.display import shorten
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import units, vocabulary, words
from rtgo_jax.files.cells.numerals import unmarked

_BEFORE_A_NUMBER = f"{vocabulary.SETUP} {vocabulary.TIME} {vocabulary.RESOURCE} m on at for no"
_DATE = re.compile(r"\d{1,4}([-./])\d\d?\1\d{2,4}|(?<!\d)20\d\d(?!\d)")
_COPY = re.compile(r" ?\(\d+\)$")  # as a download or a copied sheet is numbered


def spelling(name: str) -> str:
    """A name as it is compared."""
    return words.folded(unmarked(name))


def is_title(title: str) -> bool:
    """Whether a sheet is named after set-ups."""
    return words.mentions(_joined(title), vocabulary.SETUP)


def is_about_money(title: str) -> bool:
    """Whether a title announces costs, and no times beside them."""
    is_priced = words.mentions(title, vocabulary.MONEY, "eur euro usd gbp") or re.search("[$€£¥]", title)
    return bool(is_priced) and not words.mentions(title, vocabulary.TIME)


def _joined(text: str) -> str:
    return re.sub(r"(?i)(set|change)[\W_]?(up|over)", lambda parts: (parts[1] + parts[2]).lower(), text)


def _words_of(text: str) -> set[str]:
    """Without what stands in brackets, such as a unit."""
    return set(words.tokens(_joined(re.sub(r"[(\[].*?[)\]]", "", text))))


def _is_neutral(word: str) -> bool:
    return words.among(word, vocabulary.ABOUT_A_CHART) or bool(units.unit_named(word))


def _telling(text: str) -> list[str]:
    """The words that may name a machine. A last letter does, as in "Line A", although it is a word too."""
    said = words.tokens(_joined(_DATE.sub(" ", _COPY.sub("", text))))
    is_lettered = bool(re.search(r"[ _][A-Za-z]$", text)) and not units.stated_unit(text)
    return [word for word in said if not _is_neutral(word) or (is_lettered and word == said[-1])]


def _counts_something_else(text: str) -> bool:
    """Whether a number is all that might name a machine, and belongs to another word, as in "Sheet1"."""
    pairs = itertools.pairwise(words.tokens(_joined(text)))
    counted = [word for word, number in pairs if number.isdigit()]
    is_other = any(not words.among(word, _BEFORE_A_NUMBER) for word in counted)
    telling = _telling(text)
    return is_other and bool(telling) and all(map(str.isdigit, telling))


def _stem(word: str) -> str:
    """What "Cut", "Cutter" and "Cutting" share."""
    stem = re.sub(r"(?<=[^\W\d]{3})(ing|ung|ers?|e[dns]?|s)$", "", word)
    return re.sub(r"([^\W\d])\1$", r"\1", stem)


class Machines:
    """A shop's machines. The `context` is what else a title may mention, such as a column of the jobs."""

    def __init__(self, names: Sequence[str], context: Iterable[str]) -> None:
        self.names = names
        self._by_spelling = {spelling(name): name for name in names}
        self._words = {name: _words_of(name) for name in names}
        self._stems = {name: set(map(_stem, own)) for name, own in self._words.items()}
        self._context = {_stem(word) for text in context for word in words.tokens(text)}

    def named_in(self, text: str) -> str | None:
        """The machine that a text names, in whole or in part, if it says nothing else."""
        if spelling(text) in self._by_spelling:
            return self._by_spelling[spelling(text)]
        text = _COPY.sub("", text)
        return None if _counts_something_else(text) else self._in_whole(text) or self._in_part(text)

    def _in_whole(self, text: str) -> str | None:
        for said in (_words_of(text), set(words.tokens(text))):
            telling = {word for word in said if not _is_neutral(word)}
            if fits := [name for name, own in self._words.items() if own and telling <= own <= said]:
                return max(fits, key=len)
        return None

    def _in_part(self, text: str) -> str | None:
        """As "Painting" names "Paint booth", unless another machine paints too."""
        stems = {_stem(word) for word in _telling(text) if not words.among(word, vocabulary.WORKPLACE)}
        fits = [name for name, own in self._stems.items() if stems and stems <= own]
        return fits[0] if len(fits) == 1 else None

    def of_table(self, labels: Sequence[str], titles: Sequence[str]) -> str | None:
        """The first machine that is named, or None for all.

        `labels` stand where only a machine's name is expected. `titles` may also be about other things.
        """
        texts = [*labels, *titles]
        for text in texts:
            if is_about_money(text) and not self.named_in(text):
                raise InputError(f"{text!r} announces costs, but set-ups must be times")
        for text in texts:
            if machine := self.named_in(text):
                return machine
            telling = _telling(text)
            if telling and all(words.among(word, vocabulary.EVERY) for word in telling):
                return None
        for text in [*labels, *filter(self._may_name_one, titles)]:
            if left_over := self._left_over(text):
                raise InputError(
                    f"{' '.join(left_over)!r} in {text!r} does not name one of the machines "
                    f"({shorten(self.names)}). Put the machine's name, or 'All machines', in the table's "
                    "corner, above it, or in the name of its sheet or file"
                )
        return None

    def _may_name_one(self, title: str) -> bool:
        """As "Set-ups Oven" and "Piant" may, and "Sheet1" or the name of a firm may not."""
        if is_title(title) or words.mentions(title, vocabulary.RESOURCE, vocabulary.PROCESS):
            return True
        known = [stem for own in self._stems.values() for stem in own if not stem.isdigit()]
        is_near = any(difflib.get_close_matches(_stem(word), known, cutoff=0.75) for word in _telling(title))
        return is_near or words.subject([title]) == "machine"

    def _left_over(self, text: str) -> list[str]:
        said = [word for word in _telling(text) if not words.among(word, vocabulary.MONEY)]
        return [word for word in said if _stem(word) not in self._context]
