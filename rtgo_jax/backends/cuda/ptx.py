"""Make NVRTC's output fit to ship: old drivers must take it, and it must name no path of this machine."""

from __future__ import annotations

import re
from pathlib import PurePath

# A driver refuses a PTX version later than its own, and NVRTC stamps its latest. 6.3 is the first with sm_75.
_OLDEST = (6, 3)
_LATER_FEATURES = {
    r"\.L[12]::": (7, 4),
    r"\b(bmsk|szext)\.": (7, 6),
    r"\.shared::cta": (7, 8),
    r"\.param::(entry|func)": (8, 3),
}

_FILE = re.compile(r'^\s*\.file\s+(\d+)\s+"([^"]*)"', re.MULTILINE)
_LOCATION = re.compile(r"\s*\.loc\s+(\d+ \d+ \d+)(?:.*inlined_at (\d+ \d+ \d+))?")
_USED_BYTES = re.compile(r'\s*\.pragma "used_bytes_mask (\w+)";')
_DEBUG_SECTION = re.compile(r"^\s*\.section\s+\.debug\w*\s*\{.*?\}", re.MULTILINE | re.DOTALL)


def for_shipping(code: str) -> str:
    """PTX of the lowest version that it needs, with its source lines as comments.

    A comment such as ``// at hashing.h:12 < tabu.cu:80`` gives the source of the instructions below it, and
    then the calls through which they were inlined. The hint that a wide load uses only some of its bytes
    would need PTX 8.3, so it becomes a comment too.
    """
    names = {number: PurePath(path).name for number, path in _FILE.findall(code)}
    chains: dict[str, str] = {}
    lines: list[str] = []
    for line in _DEBUG_SECTION.sub("", code).splitlines():
        if location := _LOCATION.match(line):
            place, caller = location.groups()
            file, number, _ = place.split()
            chains[place] = f"{names[file]}:{number}"
            if caller in chains:
                chains[place] += f" < {chains[caller]}"
            if lines[-1].startswith("// at "):
                lines.pop()
            lines.append(f"// at {chains[place]}")
        elif used := _USED_BYTES.match(line):
            lines.append(f"// used bytes {used[1]}")
        elif line.strip() and not line.startswith("//") and not _FILE.match(line):
            lines.append(line)
    return _with_lowest_version("\n".join(lines) + "\n")


def _with_lowest_version(code: str) -> str:
    needed = [version for feature, version in _LATER_FEATURES.items() if re.search(feature, code)]
    major, minor = max([_OLDEST, *needed])
    return re.sub(r"^\.version .*", f".version {major}.{minor}", code, count=1, flags=re.MULTILINE)
