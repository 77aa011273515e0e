"""The paper's notation for SBX operators, such as ``"MP(CA1P/O/-)"``."""

from __future__ import annotations

import re
from typing import NamedTuple

from rtgo_jax.errors import InputError, one_of

BASES = ("1P", "2P", "U", "CA1P")
SOCIALS = ("-", "P", "O")
REPAIRS = ("-", "R", "PM", "O")

MOST_TRIALS = 10**6


class Notation(NamedTuple):
    """Three policies, inside `depth` parallel macro policies."""

    base: str
    social: str
    repair: str
    depth: int

    def __str__(self) -> str:
        return "MP(" * self.depth + f"{self.base}/{self.social}/{self.repair}" + ")" * self.depth

    def trials(self, n: int) -> int:
        """How many children are compared. The best of several bests is the best of all their trials."""
        trials: int = max(1, round(n / 20)) ** self.depth
        if trials > MOST_TRIALS:
            raise InputError(
                f"sbx {str(self)!r} would make {trials:,} trials for each child; nest MP less deeply"
            )
        return trials


def parse_sbx(text: object) -> Notation:
    """Read an operator, and refuse one that cannot give a valid child."""
    match = isinstance(text, str) and re.fullmatch(
        r"((?:MP\()*)([^/()]+)/([^/()]+)/([^/()]+)(\)*)", "".join(text.upper().split())
    )
    if not match or len(match[1]) != 3 * len(match[5]):
        raise InputError(f"sbx must look like 'U/P/PM' (base/social/repair) or 'MP(CA1P/O/-)', not {text!r}")
    base, social, repair = match[2], match[3], match[4]
    if base == "UP" or repair == "MP":
        raise InputError(
            f"sbx {text!r} has a misprint from the paper: write U for UP, and PM for the repair MP"
        )
    one_of("the base policy of sbx", base, BASES)
    one_of("the social policy of sbx", social, SOCIALS)
    one_of("the repair policy of sbx", repair, REPAIRS)
    if social != "O" and repair == "-":
        raise InputError(
            f"sbx {text!r} cannot give a valid child: the social policy {social} can leave positions empty, "
            "so it needs the repair R, PM or O"
        )
    return Notation(base, social, repair, len(match[5]))
