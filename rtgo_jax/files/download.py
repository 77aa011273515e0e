"""Find the public file of a named instance: under RTGO_DATA, in the cache, or by download."""

from __future__ import annotations

import hashlib
import io
import os
import time
from pathlib import Path

from rtgo_jax.core import cache
from rtgo_jax.core.writing import write_atomically
from rtgo_jax.errors import InputError
from rtgo_jax.files.catalog import Entry
from rtgo_jax.files.cells.text import about, read_bytes

_TIMEOUT_SECONDS = 30
_PAUSES_SECONDS = (0.5, 1.5, 4.0)
_PASSING = (408, 429, 500, 502, 503, 504)


def is_intact(entry: Entry, path: Path) -> bool:
    """Whether a file has the catalogue's checksum, with either kind of line end."""
    with about(path):
        raw = read_bytes(path)
    unix = raw.replace(b"\r\n", b"\n")
    copies = (raw, unix, unix.replace(b"\n", b"\r\n"))
    return any(hashlib.sha256(copy).hexdigest() == entry.sha256 for copy in copies)


def locate(entry: Entry) -> Path:
    """The path of an entry's file. One under RTGO_DATA is returned unchecked."""
    place = Path(entry.file)
    if data := os.environ.get("RTGO_DATA"):
        for path in (Path(data).expanduser() / place, Path(data).expanduser() / place.name):
            if path.is_file():
                return path
    cached = cache.folder(entry.file)
    if cached.is_file() and os.access(cached, os.R_OK) and is_intact(entry, cached):
        return cached
    elsewhere = f"in {data} (RTGO_DATA)" if data else "in a folder named by RTGO_DATA"
    remedy = f"Fetch {entry.url} and save it as {cached}, or as {place.name} {elsewhere}"
    if os.environ.get("RTGO_OFFLINE", "").strip().lower() not in ("", "0", "false", "no"):
        state = "is damaged or unreadable in the cache" if cached.is_file() else "is not here"
        raise InputError(
            f"{entry.name} needs {place.name}, which {state}, and RTGO_OFFLINE forbids downloads. {remedy}"
        )
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        content = _fetch(entry)
        cached.unlink(missing_ok=True)  # a new file takes the user's umask, and so can be shared
    except OSError as error:  # the errors of requests are among these
        raise InputError(f"the download of {entry.name} failed: {error}. {remedy}") from error
    if hashlib.sha256(content).hexdigest() != entry.sha256:
        raise InputError(f"the download of {entry.name} has the wrong checksum. {remedy}")
    write_atomically(cached, content)
    return cached


def _fetch(entry: Entry) -> bytes:
    """The published file. A server that is busy, or that breaks off, is asked again."""
    import pooch

    pauses = list(_PAUSES_SECONDS)
    while True:
        content = io.BytesIO()
        try:
            pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS, chunk_size=2**16)(entry.url, content, None)
            return content.getvalue()
        except OSError as error:
            response = getattr(error, "response", None)
            broken = type(error).__name__ == "ChunkedEncodingError" or "Connection aborted" in str(error)
            passing = broken if response is None else response.status_code in _PASSING
            if not passing or not pauses:
                raise
            asked = "" if response is None else response.headers.get("Retry-After", "")
            time.sleep(max(pauses.pop(0), min(float(asked), _TIMEOUT_SECONDS) if asked.isdecimal() else 0))
