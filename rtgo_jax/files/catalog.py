"""The named benchmark instances and their published figures. Imports neither JAX nor NumPy."""

from __future__ import annotations

import csv
import difflib
import fnmatch
import functools
import re
from pathlib import Path
from typing import NamedTuple

from rtgo_jax.errors import InputError, one_of

_GROUPS = {"orlib": ("carlier", "heller", "reeves"), "vrf": ("vrf-small", "vrf-large")}


class Entry(NamedTuple):
    """One instance.

    Attributes
    ----------
    name, kind, set : str
        `kind` is ``"flowshop"`` or ``"qap"``.
    n, m : int
        Jobs and machines. A QAP has the size `n`, and `m` is None.
    best_known : int
        The cost of a published permutation.
    proven_optimal : bool or None
        None where the sources do not say.
    paper_value : int or None
        The reference from which Xie (2012) measures deviations.
    seed : int or None
        The seed of Taillard's generator.
    file, sha256, url : str
        The public file's place in a data folder, its checksum and its address.
    digest : str
        A checksum of the numbers alone, which recognises a copy in another layout. It may be empty.
    """

    name: str
    kind: str
    set: str
    n: int
    m: int | None
    best_known: int
    proven_optimal: bool | None
    paper_value: int | None
    seed: int | None
    file: str
    sha256: str
    url: str
    digest: str

    @property
    def generated(self) -> bool:
        """Whether a rule gives the instance, so that it needs no file."""
        return self.seed is not None or bool(re.fullmatch(r"tai\d+[ac]", self.name))


def folder() -> Path:
    """The folder of the catalogue and the examples: inside an installed package, beside a checkout's."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "instances"
    return installed if (installed / "catalog.csv").is_file() else package.parent / "instances"


def examples() -> dict[str, Path]:
    """The example files that come with the package, by file name."""
    return {path.name: path for path in sorted((folder() / "examples").iterdir())}


def example(name: str) -> Path:
    """The path of one example file, such as ``"line3.csv"``."""
    paths = examples()
    return paths[one_of("an example", name, paths)]


@functools.cache
def entries() -> tuple[Entry, ...]:
    """Every instance, set by set."""
    files = {row["file"]: row for row in _rows("sources.csv")}
    return tuple(
        Entry(
            name=row["name"],
            kind=row["kind"],
            set=row["set"],
            n=int(row["n"]),
            m=_optional(row["m"]),
            best_known=int(row["best_known"]),
            proven_optimal={"yes": True, "no": False}.get(row["proven_optimal"]),
            paper_value=_optional(row["paper_value"]),
            seed=_optional(row["seed"]),
            digest=row["digest"],
            **files[row["file"]],
        )
        for row in _rows("catalog.csv")
    )


def sets() -> tuple[str, ...]:
    """The names of the sets, followed by those of their unions."""
    return (*dict.fromkeys(entry.set for entry in entries()), *_GROUPS, "flowshop", "qap", "all")


def find(name: str) -> Entry | None:
    """The entry with this name, in any case and in the paper's spelling too, or None."""
    return _by_key().get(name_key(name))


def lookup(name: str) -> Entry:
    """The entry with this name. An unknown name is refused, with the nearest ones."""
    if entry := find(name):
        return entry
    raise InputError(f"there is no instance named {name!r}.{suggestion(name)}")


def suggestion(name: str) -> str:
    """A sentence, after a space, that helps with an unknown name."""
    if name.lower() in sets():
        return f" It is a set, whose first instance is {select(name)[0].name}."
    names = {entry.name.lower(): entry.name for entry in entries()} | {word: word for word in sets()}
    near = [names[key] for key in difflib.get_close_matches(name.lower(), names, n=3)]
    return f" Did you mean {' or '.join(near)}?" if near else " `rtgo list` shows the names."


def select(pattern: str) -> list[Entry]:
    """The entries that a pattern names, each once.

    Parameters
    ----------
    pattern : str
        Names, sets (``reeves``), ranges (``ta051-ta060``, ``ta051-060``) or globs (``tai*b``), with commas
        between. A part that matches nothing is refused.
    """
    return list(dict.fromkeys(entry for part in pattern.split(",") for entry in _select(part.strip())))


def name_key(name: str) -> str:
    """One spelling for all the ways to write a name: Tai01 and ta001, VRF10_5_1 and VFR10_5_1_Gap."""
    key = re.sub(r"^vrf(?=\d)", "vfr", name.strip().lower()).removesuffix("_gap")
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"^tai(?=\d+$)", "ta", key))


def _select(part: str) -> list[Entry]:
    word, everything = part.lower(), entries()
    if word in sets():
        wanted = _GROUPS.get(word, (word,))
        return [entry for entry in everything if word in ("all", entry.kind) or entry.set in wanted]
    if any(mark in word for mark in "*?["):
        glob = re.sub("^vrf", "vfr", word)
        if found := [entry for entry in everything if fnmatch.fnmatchcase(entry.name.lower(), glob)]:
            return found
        raise InputError(f"no instance matches {part!r}. `rtgo list` shows the names.")
    ends = re.split(r"\.\.|[-–~]", part)
    if len(ends) != 2 or not (first := find(ends[0])):
        return [lookup(part)]
    last = lookup(re.sub(r"\d+$", "", first.name) + ends[1] if ends[1].isdigit() else ends[1])
    start, stop = everything.index(first), everything.index(last)
    if start > stop or first.set != last.set:
        raise InputError(f"the range {part!r} must run forwards, within one set")
    return list(everything[start : stop + 1])


@functools.cache
def _by_key() -> dict[str, Entry]:
    return {name_key(entry.name): entry for entry in entries()}


def _rows(name: str) -> list[dict[str, str]]:
    return list(csv.DictReader((folder() / name).read_text("utf-8").splitlines()))


def _optional(cell: str) -> int | None:
    return int(cell) if cell else None
