"""Check and time the CUDA back end on this machine's card, offline and within eight minutes.

    python benchmarks/card.py                  # all parts that need a card
    python benchmarks/card.py gaps limits      # some of them
    python benchmarks/card.py --simulate       # the same at a tiny size, on the simulator
    python benchmarks/card.py counts launches estimates    # the manual's tables, which need no card

A clone needs only JAX with CUDA, chex, SciPy and tqdm. The CPU kernels are built with CMake if they are not
installed. Each figure is printed and added to a file of JSON lines as soon as it is known. Each part has a
process and a share of the time of its own, so one that crashes or hangs does not take the others with it.
The exit status is 1 if any bits differ, or a part fails or does not finish.
"""

from __future__ import annotations

import argparse
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build" / "card"
SHARES = {"bits": 30, "back_ends": 20, "batches": 8, "gaps": 30, "limits": 12}
WITHOUT_A_CARD = "counts", "launches", "estimates"
CORES = len(os.sched_getaffinity(0))


def record(path: Path, part: str, **figures: object) -> None:
    """One write for each line, as several processes may add to the file."""
    with path.open("a", encoding="utf-8") as file:
        file.write(json.dumps({"part": part, **figures}, default=repr) + "\n")
    shown = (
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in figures.items()
    )
    print(f"{part}: {', '.join(shown)}", flush=True)


def build_kernels() -> None:
    """Into a package under `BUILD`, for this processor."""
    work, package = BUILD / "cmake", BUILD / "rtgo_jax_kernels"
    options = "-DCMAKE_BUILD_TYPE=Release", "-DRTGO_ALL_PROCESSORS=OFF"
    for command in (["-S", ROOT, "-B", work, *options], ["--build", work, "--parallel", str(CORES)]):
        subprocess.run(["cmake", *command], check=True, stdout=subprocess.DEVNULL)
    package.mkdir(exist_ok=True)
    for library in work.glob("lib*.so"):
        shutil.copy(library, package)


def start(script: str, *arguments: object) -> subprocess.Popen[bytes]:
    environment = {"RTGO_CACHE": str(BUILD / "cache"), "XLA_PYTHON_CLIENT_PREALLOCATE": "false", **os.environ}
    paths = ROOT, ROOT / "tests", os.environ.get("PYTHONPATH"), None if has_kernels() else BUILD
    environment |= {"RTGO_OFFLINE": "1", "PYTHONPATH": os.pathsep.join(str(path) for path in paths if path)}
    command = sys.executable, ROOT / "benchmarks" / script, *arguments
    return subprocess.Popen(list(map(str, command)), env=environment)


def has_kernels() -> bool:
    return importlib.util.find_spec("rtgo_jax_kernels") is not None


def run_part(part: str, path: Path, seconds: float, is_simulated: bool) -> None:
    """The bits are not timed, so several processes compile their cases side by side."""
    began, count = time.monotonic(), min(max(CORES // 2, 1), 6) if part == "bits" else 1
    children = [
        start("card_trials.py", part, path, index, count, int(is_simulated)) for index in range(count)
    ]
    try:
        statuses = [child.wait(max(0, began + seconds - time.monotonic())) for child in children]
        fault = {"fault": f"it ended with status {max(statuses, key=abs)}"} if any(statuses) else {}
    except subprocess.TimeoutExpired:
        fault = {"fault": f"it did not finish in its {seconds:.0f} s; run it alone, or with more --minutes"}
    finally:
        for child in children:
            child.kill()
            child.wait()
    record(path, part, took_seconds=time.monotonic() - began, **fault)


def faults_in(path: Path) -> list[dict[str, object]]:
    return [
        line for line in map(json.loads, path.read_text(encoding="utf-8").splitlines()) if "fault" in line
    ]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=", ".join([*SHARES, *WITHOUT_A_CARD]))
    parser.add_argument("--output", type=Path, default=ROOT / "build" / "results" / "card.jsonl")
    parser.add_argument("--minutes", type=float, help="for all of it (default: 7.75, or 60 on the simulator)")
    parser.add_argument("--simulate", action="store_true", help="needs g++ and pytest")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {*SHARES, *WITHOUT_A_CARD}:
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    began, path = time.monotonic(), arguments.output
    deadline = began + 60 * (arguments.minutes or (60 if arguments.simulate else 7.75))
    parts = [part for part in SHARES if part in arguments.parts or not arguments.parts]
    if parts:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("")
        run_part("machine", path, 120, arguments.simulate)
        if faults_in(path):
            return 1
    if not has_kernels():
        print("Building the CPU kernels", flush=True)
        build_kernels()
    tables = [part for part in arguments.parts if part in WITHOUT_A_CARD]
    status = start("card_estimates.py", *tables).wait() if tables else 0
    if not parts:
        return status
    record(path, "set_up", took_seconds=time.monotonic() - began)
    for index, part in enumerate(parts):
        share = SHARES[part] / sum(SHARES[later] for later in parts[index:])
        run_part(part, path, share * (deadline - time.monotonic()), arguments.simulate)
    faults = faults_in(path)
    print(
        f"\n{len(faults)} faults in {time.monotonic() - began:.0f} s. The figures are in {path}",
        *faults,
        sep="\n",
    )
    return int(bool(faults or status))


if __name__ == "__main__":
    sys.exit(main())
