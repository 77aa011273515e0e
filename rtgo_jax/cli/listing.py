"""``rtgo list``. It imports neither JAX nor NumPy."""

from __future__ import annotations

import argparse

from rtgo_jax.cli.layout import print_table
from rtgo_jax.files import catalog


def main(arguments: argparse.Namespace) -> int:
    if arguments.patterns == ["examples"]:
        print(*catalog.examples().values(), sep="\n")
        return 0
    optimal = {True: "yes", False: "no", None: None}
    rows = [
        (
            entry.name,
            entry.set,
            entry.n if entry.m is None else f"{entry.n}x{entry.m}",
            entry.best_known,
            optimal[entry.proven_optimal],
            "generated" if entry.generated else "file",
        )
        for entry in catalog.select(",".join(arguments.patterns) or "all")
    ]
    print_table(["Name", "Set", "Size", "Best known", "Proved", "Source"], rows)
    return 0
