"""Name a file's format from its content, so that one which is not read is not misread as a table."""

from __future__ import annotations

import re

from rtgo_jax.errors import InputError

GRAPH_FORMATS = {
    "Matrix Market": r"%%MatrixMarket",
    "GraphML": r"<(?s:.*?)\bgraphml[\s>]",
    "GEXF": r"<(?s:.*?)\bgexf[\s>]",
    "GML": r"(?:(?:Creator|Version)\b.*\s*)*+graph\s*\[",
}
"""The formats that a library reads for ``rtgo match``, and how their text begins."""

_SAVE = "Save the data as CSV"
_UNPACK = "Unpack it first"

_BINARY = (
    (rb"%PDF-\d", "a PDF document", _SAVE),
    (rb"PAR1\x15", "a Parquet file", _SAVE),
    (rb"ARROW1\0", "an Arrow or Feather file", _SAVE),
    (rb"SQLite format 3\0", "an SQLite database", _SAVE),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _SAVE),
    (rb"\x89HDF\r\n", "an HDF5 file", _SAVE),
    (rb"\x80[\x02-\x05]", "a Python pickle", _SAVE),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", _SAVE),
    (rb"PK.*opendocument\.spreadsheet", "an OpenDocument spreadsheet (.ods)", _SAVE),
    (rb"PK.*opendocument\.text", "an OpenDocument text (.odt)", _SAVE),
    (rb"PK\x03\x04.*word/(?:_rels/)?document\.xml", "a Word document", _SAVE),
    (rb"PK\x03\x04.*xl/workbook\.bin", "a binary workbook (.xlsb)", _SAVE),
    (rb"PK\x03\x04.*Index/Document\.iwa", "a Numbers document", _SAVE),
    (rb"\x1f\x8b", "compressed with gzip", _UNPACK),
    (rb"BZh\d1AY&SY", "compressed with bzip2", _UNPACK),
    (rb"\xfd7zXZ", "compressed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar(?:\0|  \0)", "an archive", _UNPACK),
)
_TEXT = {
    "a Pajek network": r"\*(?:vertices|network)\s",
    "a Graphviz DOT graph": r"""(?:strict\s+)?(?:di)?graph\b[^{\n]*+\s*\{(?!['}]|"\w+":)""",
    "a DIMACS graph": r"(?:c\b.*\s+)*+p [a-z]+ +\d+ +\d+",
    "a UCINET DL network": r"dl[\s,]+n[rc]?\s*=",
    "a GDF graph": r"nodedef>",
    "a LEDA graph": r"LEDA\.GRAPH",
    "a graph6 or sparse6 graph": r">>(?:graph6|sparse6|digraph6)<<",
    "a TSPLIB instance": r"NAME *:.*+\s+(?:[A-Z_]+ *:.*+\s+)*?DIMENSION *:",
    "an HTML page": r"<(?:!doctype html|html|table)[\s>]",
    "an XML document": r"<\?xml",
    "an RTF document": r"\{\\rtf",
}
_COMMENTS = re.compile(r"\A(?:\s+|(?:#|%(?!%Matrix)|//).*|/\*(?s:.*?)\*/)*")
_SEARCHED = 2**14  # bytes at each end. An archive lists its members at the end


def graph_format(raw: bytes) -> str | None:
    """Which of `GRAPH_FORMATS` the content has, if any."""
    return _text_format(raw, GRAPH_FORMATS)


def refuse_unread_format(raw: bytes) -> None:
    """Refuse a known format that holds no table which can be read."""
    ends = raw[:_SEARCHED] + raw[-_SEARCHED:]
    for signature, name, remedy in _BINARY:
        if re.match(signature, ends, re.DOTALL):
            raise InputError(f"this is {name}, a format that is not read. {remedy}")
    if graph := graph_format(raw):
        raise InputError(f"this is a {graph} file, which is read only as a graph, by rtgo match")
    if other := _text_format(raw, _TEXT):
        raise InputError(f"this is {other}, a format that is not read. {_SAVE}")


def _text_format(raw: bytes, signatures: dict[str, str]) -> str | None:
    start = raw[:_SEARCHED].replace(b"\0", b"").decode("ascii", "ignore")  # in any Unicode encoding
    start = _COMMENTS.sub("", start.replace("\r", "\n"))
    return next((name for name, begins in signatures.items() if re.match(begins, start, re.IGNORECASE)), None)
