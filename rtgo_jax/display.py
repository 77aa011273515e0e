"""Short summaries and tables, for notebooks and terminals."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from typing import Any

from rtgo_jax.errors import MissingExtraError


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
    """A count with its noun: 1 job, 2 jobs."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def with_unit(value: object, unit: str | None) -> str:
    """A value with its unit, if it has one: 77 min."""
    return f"{value} {unit}" if unit else str(value)


def data_frame(rows: Any, **options: Any) -> Any:
    """A pandas table. pandas is optional, so it is imported here."""
    try:
        import pandas
    except ImportError as error:
        raise MissingExtraError("pandas", "table") from error
    return pandas.DataFrame(rows, **options)
