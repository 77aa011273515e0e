"""Compiled code on disk, for the next process. A cache that cannot be read or written is only slower."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import platform
import stat
import tempfile
from pathlib import Path

_MOST_FILES = 512  # of one kind


def folder(kind: str) -> Path:
    """Where one kind of code is kept: under ``RTGO_CACHE``, or else in the user's cache."""
    if not (root := os.environ.get("RTGO_CACHE")):
        import platformdirs  # only now, so that a clone runs where it is missing

        root = platformdirs.user_cache_dir("rtgo_jax")
    return Path(root).expanduser() / kind


def key_of(*parts: object) -> str:
    """The name for code that these parts decide."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def load(kind: str, key: str) -> bytes | None:
    """What was stored, if it is whole and nobody else could have written it. The caller will run it."""
    with contextlib.suppress(OSError), open(folder(kind) / key, "rb") as file:
        checksum, content = file.read(32), file.read()
        if _is_private(os.fstat(file.fileno())) and checksum == _checksum(key, content):
            return content
    return None


def store(kind: str, key: str, content: bytes) -> None:
    """Other processes see all of the file or none. The oldest files make room."""
    with contextlib.suppress(OSError):
        folder(kind).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder(kind)) as drafts:
            draft = Path(drafts, key)
            draft.touch(0o600)
            draft.write_bytes(_checksum(key, content) + content)
            draft.replace(folder(kind) / key)
        files = sorted(folder(kind).glob("?" * len(key)), key=os.path.getmtime)
        for old in files[:-_MOST_FILES]:
            old.unlink()


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _is_private(facts: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):
        return True
    return facts.st_uid == os.getuid() and not facts.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@functools.cache
def source_digest() -> str:
    """A digest of this package's Python code."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


@functools.cache
def processor() -> str:
    """The model and the features of this CPU, since machines may share a disk."""
    with contextlib.suppress(OSError):
        first = Path("/proc/cpuinfo").read_text(encoding="utf-8").partition("\n\n")[0]
        wanted = "model", "flags", "Features", "CPU part"
        return "\n".join(line for line in first.splitlines() if line.startswith(wanted))
    return f"{platform.node()} {platform.machine()}"
