"""The user's names as text in a picture."""

from __future__ import annotations

import collections
import functools
import os
import re
from collections.abc import Iterable

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.text import Text

MOST_NAMES = 40

_UNPRINTABLE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Spell out as Python does the characters that no font draws. An SVG cannot hold most of them."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def plain(name: object, most: int = 24) -> str:
    """A name as plain text, shortened in the middle: long names often differ at the end."""
    text = printable(" ".join(str(name).split()))
    if len(text) > most:
        text = text[: most - most // 3 - 1] + "…" + text[len(text) - most // 3 :]
    return text.replace("$", r"\$")


def distinct(names: Iterable[object], most: int = 24) -> list[str]:
    """Names as `plain` gives them, except that those it would confuse show where they differ."""
    whole = [" ".join(str(name).split()) for name in names]
    shown, alike = [plain(name, most) for name in whole], collections.defaultdict(list)
    for i, text in enumerate(shown):
        alike[text].append(i)
    for group in (group for group in alike.values() if len(group) > 1):
        shared = os.path.commonprefix([whole[i] for i in group])  # noqa: RUF071 (these are no paths)
        start = max(shared.rfind(" ") + 1, len(shared) - most // 3)
        parts = [plain("…" * (start > 0) + whole[i][start:], most) for i in group]
        for i, text in zip(group, parts, strict=True):
            shown[i] = text if len(set(parts)) == len(parts) else plain(whole[i], 4 * most)
    return shown


def title(name: str | None, text: str) -> str:
    """What a picture shows, after the problem's name."""
    return f"{plain(name, 40)}: {text}" if name else text[0].upper() + text[1:]


@functools.cache
def _letters(font: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, font_manager.get_font(font).get_charmap()))
    except (OSError, RuntimeError):  # matplotlib's list of fonts can be out of date
        return frozenset()


def with_fonts(ax: Axes) -> Axes:
    """Back each text with installed fonts for the letters, such as Chinese ones, that its own font lacks."""
    for text in ax.findobj(Text):
        if text.get_text().isascii():
            continue
        missing = set(text.get_text()) - {"\n"} - _letters(font_manager.findfont(text.get_fontproperties()))
        for font in font_manager.fontManager.ttflist:
            usable = (font.style, font.weight) == ("normal", 400) and "lastresort" not in font.fname.lower()
            if missing and usable and missing & _letters(font.fname):
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), font.name])))
                missing -= _letters(font.fname)
    return ax
