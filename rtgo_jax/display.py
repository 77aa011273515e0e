"""Short summaries for notebooks."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence


def html_table(title: str, rows: Mapping[str, object]) -> str:
    """A two-column table of the rows that are not None. Names stay text: no markup and no MathJax."""
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    body = "".join(
        f"<tr>{cell('th', html.escape(key))}{cell('td', html.escape(str(value)))}</tr>"
        for key, value in rows.items()
        if value is not None
    )
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{html.escape(title)}</caption>{body}</table>'
    )


def shorten(items: Sequence[object], most: int = 20) -> str:
    """List the first `most` items and count the rest."""
    rest = f", … ({len(items) - most:,} more)" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """ "1 job", "2 jobs"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
