"""Time and peak memory of `load` on a file of each format, and on one ten times larger.

Run from the checkout: python -m benchmarks.reading [--memory]
Tracing the memory takes many minutes.
"""

import sys
import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

import numpy as np

from rtgo_jax import load
from rtgo_jax.core.writing import write_table


def flowshop(path: Path, scale: int) -> None:
    """500 or 5,000 jobs. A workbook, which is slow to make, gets fewer machines."""
    n, m = 500 * scale, 20 if path.suffix == ".xlsx" else 200
    times = np.random.default_rng(0).integers(1, 10_000, (n, m))
    header = ["Job", *(f"M{machine}" for machine in range(m))]
    if path.suffix == ".npz":
        np.savez(path, times=times)
    elif path.suffix == ".txt":
        np.savetxt(path, times, "%d", header=f"{n} {m}", comments="")
    elif path.stem == "decimal_commas":
        write_table(path, header, ([f"J{job}", *row] for job, row in enumerate((times / 100).tolist())))
        path.write_text(path.read_text().replace(",", ";").replace(".", ","))
    else:
        write_table(path, header, ([f"J{job}", *row] for job, row in enumerate(times.tolist())))


def qap(path: Path, scale: int) -> None:
    """A QAPLIB file of size 632 or 2,000."""
    n = round(2000 * (scale / 10) ** 0.5)
    np.savetxt(path, np.random.default_rng(0).integers(0, 100, (2 * n, n)), "%d", header=str(n), comments="")


def seconds(path: Path) -> float:
    """The least processor time of three loads."""
    return min(timeit.repeat(lambda: load(path), timer=time.process_time, repeat=3, number=1))


def megabytes(path: Path) -> float:
    """The peak of allocated memory."""
    tracemalloc.start()
    load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    """Print a Markdown table."""
    heading, measure = ("Peak memory, MB", megabytes) if "--memory" in sys.argv else ("Seconds", seconds)
    print(f"| File | Size, MB | {heading} | Ratio |\n" + "| --- " * 4 + "|")
    for name in ("integers.csv", "decimal_commas.csv", "sheet.xlsx", "plain.txt", "arrays.npz", "qaplib.dat"):
        figures = []
        for scale in (1, 10):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, name)
                (qap if name == "qaplib.dat" else flowshop)(path, scale)
                figures.append((path.stat().st_size / 1e6, measure(path)))
        (size, small), (size10, large) = figures
        cells = (
            f"`{name}`",
            f"{size:.2f} → {size10:.1f}",
            f"{small:.3f} → {large:.3f}",
            f"{large / small:.1f}",
        )
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
