"""The one place where a file's bytes become text."""

from __future__ import annotations

import codecs
import contextlib
import io
import operator
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from rtgo_jax.errors import InputError
from rtgo_jax.files.cells.signatures import refuse_unread_format
from rtgo_jax.files.guesses import guess, held
from rtgo_jax.files.options import say

MAX_BYTES = 2**30
DAMAGED = "the file is damaged or cut short ({})"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_COMMON_HANGUL = frozenset(
    "가각간갈감갑강개객거건걸검게겨격견결경계고곡골공과관광교구국군굴굽권귀규그극근글금급기긴길김깎나난날남납내냉너넓네"
    "년노녹농높누뉴는능니다단달담당대더덕덮데도독돌동되두둥뒤뒷드득들등디딩따때뚜껑라락란람랍랑래랙랜램량러럭런레렉렌력"
    "련렬령로록론롤료루류르른를름리린릴림립링마막만말망매머먼메면명모목몰몸무문물미민밀및바박반받발방배백밸버번벌범법베"
    "벤벨벽변별병보복본볼봉부북분불붕브블비빈빌빔사삭산살삼상새색생샤서석선설섭성세센셋션소속손솔송쇄수순술쉬스슬습승시"
    "식신실심싱아악안알암압앞애액야약양어언얼업없에엔엘여역연열염영예오옥온올와완왕외왼요용우운울원월위유육윤율으은을음"
    "응의이익인일임입있자작잔잠장재저적전절점접정제조족존종좌주준줄중즈즉증지직진질집짝쪽차착찬참창채책처척천철첨청체초"
    "총최추축출충취측층치칠침칭카칸캐캡커컨컷케코콘콜쿠크큰클키킹타탁탄탈탑태택탱터턴테토톱통퇴투튜트특틀티팀팅파판팔패"
    "밥빵떡볶찜탕튀냄쇠못롱릿밴붓샌셀쉘앵옆웰젝줌캔컬킷텐튼틴펀펜펠핏헐홈훅"
    "팩팬퍼펌페편평포폭폴표푸품풍프플피핀필핑하학한할함합항해핸행향허험헤현혈협형호혼홀홍화확환활황회효후훈휠휴흑흡희히힌"
)


@contextlib.contextmanager
def about(source: object) -> Iterator[None]:
    """Put the name of a file or sheet in front of any error or guess in reading it."""
    try:
        with held() as guesses:
            yield
        guess(*(f"{source}: {message}" for message in guesses))
    except InputError as error:
        error.args = (f"{source}: {error}",)
        raise
    except OSError as error:
        raise InputError(f"{source}: {error.strerror or error}") from error


@contextlib.contextmanager
def by_library(fault: str) -> Iterator[None]:
    """Libraries warn of trifles, and pass on whatever their parsers raise. That fills ``{}``."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(fault.format(error)) from error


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


def file_format(raw: bytes) -> str:
    """The format that the content shows, whatever the file is called."""
    if raw.startswith(b"\x93NUMPY"):
        return "npy"
    refuse_unread_format(raw)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook, or one with a password. Save it as .xlsx or .csv")
    if not raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "text"
    with by_library(DAMAGED), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = archive.namelist()
    if "[Content_Types].xml" in members:
        return "xlsx"
    if all(member.endswith(".npy") for member in members):
        return "npz"
    raise InputError("this archive is neither .xlsx nor .npz. Unpack it, or save it as .xlsx or .csv")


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
    return map(operator.itemgetter(0), re.finditer(r".*\n|.+", text))


def _refuse_binary(start: str) -> None:
    if len(re.findall("[\x01-\x08\x0e-\x19]", start)) > 2:
        raise InputError("this is not a text file, an .xlsx workbook or a NumPy .npz or .npy file")


def _from_code_page(raw: bytes) -> tuple[str, str]:
    """Numbers read alike in every code page, so only names depend on this choice."""
    pages: tuple[str, ...] = ()
    if re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x83][\x40-\xfc]){2}", raw):
        pages = ("cp1251", "cp932", "cp949", "gbk")
    elif re.search(rb"(?<![a-zA-Z]{2})[\xb0-\xf7][\xa1-\xfe](?![a-zA-Z])", raw):  # words of one sign
        pages = ("cp949", "gbk")
    for page in pages:
        with contextlib.suppress(UnicodeError):
            text = raw.decode(page)
            if _is_ordinary(text, page):
                return text, page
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
    if not all(len(code) == 2 and min(code) >= 0xA1 for code in codes):
        return False
    if page == "gbk":
        return 3 * sum(code[0] <= 0xD7 for code in codes) >= 2 * len(codes)
    # The codes of Hangul are also those of common Hanzi, but Chinese read as Korean gives rare syllables.
    syllables = {letter for letter, code in zip(letters, codes, strict=True) if code[0] >= 0xB0}
    return 4 * len(syllables & _COMMON_HANGUL) >= 3 * len(syllables) > 0
