import re

import openpyxl
import pytest

from rtgo_jax import InputError, load


@pytest.fixture
def write(tmp_path):
    """Save text or bytes exactly as given, and return the path."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(autouse=True)
def no_data_of_the_user(monkeypatch, tmp_path):
    monkeypatch.delenv("RTGO_DATA", raising=False)
    monkeypatch.setenv("RTGO_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def book(tmp_path):
    def book(**sheets):
        workbook = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = workbook.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "hidden" else "visible"
            for row in rows:
                sheet.append(row)
        workbook.save(tmp_path / "book.XLSX")
        return tmp_path / "book.XLSX"

    return book


@pytest.fixture(params=["csv", "xlsx"])
def table(request, tmp_path):
    """Save a table as text or as a workbook. A slash between spaces ends a row, and commas divide cells."""
    names = iter("abcdefgh")

    def table(text):
        path = tmp_path / f"{next(names)}.{request.param}"
        rows = text.split(" / ")
        if request.param == "csv":
            path.write_text("\n".join(rows), encoding="utf-8")
            return path
        workbook = openpyxl.Workbook()
        for row in rows:
            cells = row.split(",")
            workbook.active.append(
                [float(c) if re.fullmatch(r"\d+(\.\d+)?", c) else c or None for c in cells]
            )
        workbook.save(path)
        return path

    return table


@pytest.fixture
def advice():
    """The options that a refusal or a warning advises, each with its first value. It must match `cause`."""

    def advice(cause, *paths, **options):
        with pytest.raises(InputError, match=cause) as refusal:
            load(*paths, strict=True, **options)
        return dict(re.findall(r'(\w+)="([^"]*)"', str(refusal.value)))

    return advice
