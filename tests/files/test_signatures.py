"""Formats that are not read are named, and tables in JSON are read."""

import gzip
import io
import json
import pickle
import zipfile

import pytest

from rtgo_jax import InputError, load


def archive(name, content=""):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as members:
        members.writestr(name, content)
        members.writestr("[Content_Types].xml", "")
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"%PDF-1.7\n1 0 obj\n", "PDF"),
        (b"PAR1\x15\x04\x15", "Parquet"),
        (archive("mimetype", "application/vnd.oasis.opendocument.spreadsheet"), "OpenDocument spreadsheet"),
        (archive("word/document.xml"), "Word"),
        (gzip.compress(b"1 2\n3 4\n", mtime=0), "gzip"),
        (pickle.dumps([[1, 2]]), "pickle"),
        ("% made by hand\r\n*Vertices 2\r\n*Edges\r\n1 2\r\n", "Pajek"),
        ("// a comment\ndigraph G\n{\n1 -> 2;\n}\n", "DOT"),
        ("c a comment\np edge 2 1\ne 1 2\n".encode("utf-16"), "DIMACS"),
        ("NAME : a\nTYPE : ATSP\nDIMENSION : 2\n0 1\n1 0\n", "TSPLIB"),
        ("<table><tr><td>1</td></tr></table>", "HTML"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 3\n", "Matrix Market .* rtgo match"),
        ('{"times": [[1, 2], [3, 4]]}', "JSON"),
        ('[{"a": 1}, {"a": 2', "JSON, but it is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_a_format_that_is_not_read_is_named(write, content, name):
    with pytest.raises(InputError, match=f"this is .*{name}"):
        load(write(content, "data.txt"))


@pytest.mark.parametrize("heading", ["PAR1", "graph", "GIF", "Name:"])
def test_a_heading_is_no_signature(write, heading):
    assert load(write(f"{heading},Cut,Weld\nA,5,4\nB,1,9\n")).times.tolist() == [[5, 4], [1, 9]]


@pytest.mark.parametrize("indent", [None, 4])
@pytest.mark.parametrize(
    "flows",
    [
        [{"source": 0, "dest": 1, "amount": 9}, {"source": 1, "dest": 2, "amount": 2.125}],
        [[0, 9, 0], [0, 0, 2.125], [0, 0, 0]],
    ],
)
def test_flows_in_json(write, flows, indent):
    paths = write(json.dumps(flows, indent=indent), "flow.json"), write("Location,X,Y\nA,0,0\nB,1,0\nC,2,0\n")
    assert load(*paths, metric="manhattan").flow.tolist() == [[0, 9, 0], [0, 0, 2.125], [0, 0, 0]]
