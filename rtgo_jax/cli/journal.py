"""The file of ``rtgo bench``: a line of settings, then a line of JSON for each finished run."""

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
_RUN_FIELDS = ("instance", "fingerprint", "seed", "cost", "seconds_to_best")


class Journal:
    """The saved runs, by instance and seed. The file gets its first line with its first run."""

    def __init__(self, path: str, file: BinaryIO, settings: dict[str, Any]) -> None:
        self._path, self._file, self._settings = path, file, settings
        file.seek(0)
        content = file.read()
        self._length = content.rfind(b"\n") + 1  # a kill can leave half a line, which is a run not finished
        self._line_break = b""
        with contextlib.suppress(InputError):  # an editor may have dropped the last line break only
            self._parse(0, content[self._length :], _RUN_FIELDS)
            self._length, self._line_break = len(content), b"\n"
        lines = content[: self._length].splitlines()
        if not lines and not self._header().startswith(content):
            raise InputError(f"{path} is not a file of rtgo bench; choose another --output")
        if lines:
            self._check_header(self._parse(1, lines[0], ("format", "format_version", "settings")))
        runs = (
            self._parse(number, line, _RUN_FIELDS) for number, line in enumerate(lines[1:], 2) if line.strip()
        )
        self.runs = {(run["instance"], run["seed"]): run for run in runs}

    def _header(self) -> bytes:
        return (
            json.dumps({"format": FORMAT, "format_version": VERSION, "settings": self._settings}).encode()
            + b"\n"
        )

    def _parse(self, number: int, line: bytes, fields: tuple[str, ...]) -> dict[str, Any]:
        with contextlib.suppress(ValueError):
            if isinstance(record := json.loads(line), dict) and all(field in record for field in fields):
                return record
        raise InputError(f"line {number} of {self._path} is damaged, or rtgo bench did not write it")

    def _check_header(self, header: dict[str, Any]) -> None:
        if header["format"] != FORMAT or header["format_version"] not in range(1, VERSION + 1):
            raise InputError(
                f"{self._path} is from another program or a newer release; choose another --output"
            )
        for name in sorted({*header["settings"], *self._settings}):
            if (stored := header["settings"].get(name)) != self._settings.get(name):
                raise InputError(
                    f"{self._path} holds runs with other settings: {name} is {stored} there and "
                    f"{self._settings.get(name)} now. Use the same settings, or another --output"
                )

    def add(self, run: dict[str, Any]) -> None:
        """Save a run, so that it outlasts a kill or a power cut."""
        self.runs[run["instance"], run["seed"]] = run
        before = self._line_break if self._length else self._header()
        try:
            self._append(before + json.dumps(run).encode() + b"\n")
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._length)
            raise InputError(
                f"cannot write {self._path}: {error.strerror}. "
                "It keeps the earlier runs, and the same command goes on from there"
            ) from error

    def _append(self, text: bytes) -> None:
        self._file.truncate(self._length)
        written = 0
        while written < len(text):
            written += self._file.write(text[written:])
        os.fsync(self._file.fileno())
        self._length += written
        self._line_break = b""


@contextlib.contextmanager
def open_journal(path: str, settings: dict[str, Any]) -> Iterator[Journal]:
    """Open or create the file, for this process alone."""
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
                raise InputError(f"another rtgo bench is writing {path}") from error
            except OSError:  # some network file systems have no locks
                pass
        try:
            yield Journal(path, file, settings)
        finally:
            if sys.platform != "win32" and not os.fstat(file.fileno()).st_size:
                target.unlink()
