"""The one place where a file's bytes become text."""

from __future__ import annotations

import codecs
import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from rtgo_jax.errors import InputError
from rtgo_jax.files.options import say

MAX_BYTES = 2**30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


@contextlib.contextmanager
def about(source: object) -> Iterator[None]:
    """Put the name of a file or sheet in front of any error in reading it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"{source}: {error.strerror or error}") from error


def check_bytes(size: int) -> None:
    """Refuse content that is larger than any problem within the limits."""
    if size > MAX_BYTES:
        raise InputError(f"{size:,} bytes of content is too large: the limit is {MAX_BYTES:,}")


def read_bytes(path: Path) -> bytes:
    """The content of a file or pipe, unless it is too large."""
    check_bytes(path.stat().st_size)
    parts: list[bytes] = []
    with path.open("rb") as stream:
        while part := stream.read(2**20):
            parts.append(part)
            check_bytes((len(parts) - 1) * 2**20 + len(part))
    return b"".join(parts)


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, list[str]]:
    """Text with plain line ends, and a remark if its code page had to be inferred."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    start = raw[:400]
    if encoding is None and 4 * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    remarks = []
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(f"the text is not valid {encoding}: {error}") from error
        _refuse_binary(start.decode("latin-1"))
        text, page = _from_code_page(raw)
        remarks = [f"text read as {page}; if names look wrong, set {say('encoding', 'NAME')}"]
    _refuse_binary(text[:400])
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise InputError("the file is empty")
    return text, remarks


def lines_of(text: str) -> Iterator[str]:
    """Each line with its end, without a second copy of the text."""
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


def _refuse_binary(start: str) -> None:
    if len(re.findall("[\x01-\x08\x0e-\x19]", start)) > 2:
        raise InputError("this is not a text file, an .xlsx workbook or a NumPy .npz or .npy file")


def _from_code_page(raw: bytes) -> tuple[str, str]:
    """Numbers read alike in every code page, so only names depend on this choice."""
    if re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x83][\x40-\xfc]){2}", raw):
        for page in ("cp1251", "cp932", "cp949", "gbk"):
            with contextlib.suppress(UnicodeError):
                text = raw.decode(page)
                if _is_ordinary(text, page):
                    return text, "cp949, though gbk fits too" if page == "cp949" else page
    text = raw.decode("utf-8", "surrogateescape")
    if not re.search("[\udc80-\udcff]{3}", text):
        mixed = re.search("[\x80-\ud7ff]", text)
        return text.translate(_WESTERN), "UTF-8 mixed with cp1252" if mixed else "cp1252"
    line = raw.count(b"\n", 0, next(re.finditer(rb"[\x80-\xff]", raw)).start()) + 1
    raise InputError(
        f"line {line} is not UTF-8, and its code page is unclear. Save the file as UTF-8, or set "
        f"{say('encoding', 'NAME')}, such as cp1250, cp1251, cp1252, cp932, cp949 or gbk"
    )


def _is_ordinary(text: str, page: str) -> bool:
    """Whether the text consists of the everyday letters of the code page's language."""
    words = re.findall(r"[^\x00-\x7f]+", text)[:500]
    letters = "".join(words)
    if page == "cp1251":
        cased = all(word.islower() or word.istitle() or word.isupper() or len(word) == 1 for word in words)
        cyrillic = re.fullmatch("[\u0410-\u044f\u0401\u0451\u2116\xa0\xab\xbb\u2013\u2014]+", letters)
        beside_latin = re.search("[a-zA-Z][\u0410-\u044f]|[\u0410-\u044f][a-z]", text)
        return bool(cased and cyrillic and not beside_latin and not letters.isupper())
    if re.search("[a-z][^\\x00-\\x7f]", text):  # accented letters inside a Latin word
        return False
    if page == "cp932":
        return all(0x81 <= letter.encode(page)[0] <= 0x9F or letter >= "\u4e00" for letter in letters) and (
            bool(re.search("[\u3041-\u30ff]", letters)) or all(c.encode(page)[0] <= 0x98 for c in letters)
        )
    codes = [letter.encode(page) for letter in letters]
    last = 0xC8 if page == "cp949" else 0xD7  # the rows of common Hangul lie within those of common Hanzi
    common = all(len(code) == 2 and 0xA1 <= code[0] <= last and code[1] >= 0xA1 for code in codes)
    return common and len(codes) >= (4 if page == "cp949" else 2)
