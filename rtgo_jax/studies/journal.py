"""A study's file: a line with the format, then a line of JSON for each finished run. See docs/studies.md."""

from __future__ import annotations

import contextlib
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from rtgo_jax.core.writing import check_writable, reported
from rtgo_jax.errors import InputError

FORMAT = "rtgo-bench"
VERSION = 1
DEFAULT = "default"
"""The label of a study's only setting, and of a run that has none."""

Record = dict[str, Any]
"""One run, ready for JSON."""

_RUN_FIELDS = "instance", "fingerprint", "seed", "cost", "seconds_to_best"
_BEGINNING = json.dumps({"format": FORMAT}).encode()[:-1]


class Journal:
    """Runs by instance, setting and seed. Its file, if it has one, gets its first line with its first run."""

    def __init__(self, path: object, file: BinaryIO | None, common: Record) -> None:
        self.path, self._file = path, file
        self._header = _line({"format": FORMAT, "format_version": VERSION, "settings": common})
        whole = _whole_lines(file.read()) if file else b""
        self._length, self._line_break = len(whole), b"\n" * (not whole.endswith(b"\n"))
        self.runs = {(run["instance"], run["setting"], run["seed"]): run for run in _runs_in(path, whole)}

    def add(self, run: Record) -> None:
        """Save a run, so that it outlasts a kill or a power cut."""
        self.runs[run["instance"], run["setting"], run["seed"]] = run
        if self._file:
            self._append(self._file, (self._line_break if self._length else self._header) + _line(run))

    def _append(self, file: BinaryIO, text: bytes) -> None:
        try:
            file.truncate(self._length)
            written = 0
            while written < len(text):
                written += file.write(text[written:])
            os.fsync(file.fileno())
        except OSError as error:
            with contextlib.suppress(OSError):
                file.truncate(self._length)
            raise InputError(
                f"cannot write {self.path}: {error.strerror}. "
                "It keeps the earlier runs, and the same command goes on from there"
            ) from error
        self._length, self._line_break = self._length + written, b""


def _line(record: Record) -> bytes:
    return json.dumps(record).encode() + b"\n"


def _parsed(line: bytes, fields: tuple[str, ...]) -> Record | None:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(record := json.loads(line), dict) and all(field in record for field in fields):
            return record
    return None


def _whole_lines(content: bytes) -> bytes:
    """A kill can leave half a line, which is a run not finished. An editor may drop only the last break."""
    end = 1 + max(content.rfind(b"\n"), content.rfind(b"\r"))
    is_ours = end or _BEGINNING.startswith(content[: len(_BEGINNING)])
    return content[:end] if is_ours and not _parsed(content[end:], _RUN_FIELDS) else content


def _runs_in(path: object, content: bytes) -> Iterator[Record]:
    if not (lines := content.removeprefix(b"\xef\xbb\xbf").splitlines()):
        return
    header = _parsed(lines[0], ("format", "format_version", "settings"))
    if header is None or header["format"] != FORMAT:
        raise InputError(f"{path} is not a file of a study or of rtgo bench, by its line 1; choose another")
    if header["format_version"] not in range(1, VERSION + 1):
        raise InputError(f"{path} is from a newer release; upgrade rtgo_jax")
    for number, line in enumerate(lines[1:], 2):
        if run := _parsed(line, _RUN_FIELDS):
            yield {"setting": DEFAULT, "options": header["settings"]} | run
        elif line.strip():
            raise InputError(f"line {number} of {path} is damaged, or no study wrote it")


def read_journal(path: str | os.PathLike[str]) -> list[Record]:
    """The finished runs in a file."""
    try:
        content = Path(path).expanduser().read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    return list(_runs_in(path, _whole_lines(content)))


@contextlib.contextmanager
def open_journal(path: str | os.PathLike[str] | None, common: Record) -> Iterator[Journal]:
    """Open or create the file, for this process alone. A new one notes the options that are `common`."""
    if path is None:
        yield Journal(None, None, common)
        return
    check_writable(path)
    target = Path(path).expanduser()
    with reported(path):
        file = target.open("a+b", buffering=0)  # a buffer would try a failed write again on closing
    with file:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError as error:
                raise InputError(f"another rtgo bench or study is writing {path}") from error
            except OSError:  # some network file systems have no locks
                pass
        try:
            file.seek(0)
            yield Journal(path, file, common)
        finally:
            if sys.platform != "win32" and not os.fstat(file.fileno()).st_size:
                target.unlink()
