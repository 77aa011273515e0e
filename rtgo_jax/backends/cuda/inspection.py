"""What a kernel or a whole program would take on a card. No device is needed."""

from __future__ import annotations

import dataclasses
import functools
import math
import re
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax

from rtgo_jax.backends.cuda import cards
from rtgo_jax.backends.cuda.cards import WARP, Card
from rtgo_jax.backends.cuda.configuration import TARGET, Configuration, read_configuration
from rtgo_jax.backends.cuda.sizes import round_up
from rtgo_jax.backends.cuda.thunks import Work, count_work
from rtgo_jax.backends.cuda.wheels import CudaError, ptxas_path

_SCHEDULERS = 4
_REGISTER_UNIT = 256


@dataclasses.dataclass(frozen=True)
class Resources:
    """What ``ptxas`` gives a kernel on a card. A driver assembles the PTX itself, and may differ a little.

    Attributes
    ----------
    name
        The kernel.
    registers, spilled_bytes, stack_bytes
        For one thread: its registers, the bytes of the stores that spill them, and all its local memory.
    shared_bytes
        For one block, static and dynamic together.
    resident_blocks
        The blocks that a multiprocessor holds at once. With 0, the launch would fail.
    occupancy
        Their share of the warps that it can hold.
    """

    name: str
    registers: int
    spilled_bytes: int
    stack_bytes: int
    shared_bytes: int
    resident_blocks: int
    occupancy: float


@dataclasses.dataclass(frozen=True)
class Inspection:
    """A program's launches and waits, and the resources of each distinct launch of a kernel of ours."""

    work: Work
    kernels: tuple[Resources, ...]


def inspect_program(card: str | Card, function: Callable[..., object], *arguments: object) -> Inspection:
    """Compile a JAX function for a card, and say what it would take. See `cards.lower_for`."""
    lowered = cards.lower_for(card, function, *arguments)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        # JAX cannot load a cached program for an absent card. It warns, and compiles as is needed here.
        warnings.filterwarnings("ignore", "Error reading persistent compilation cache")
        compiled = lowered.compile(compiler_options={"xla_dump_to": folder})
        listing = _read_dump(folder, "thunk_sequence")
        metadata = _read_dump(folder, "thunk_metadata")
    return Inspection(
        count_work(listing, metadata, compiled.as_text() or ""), kernel_resources(lowered, card)
    )


def kernel_resources(lowered: jax.stages.Lowered, card: str | Card) -> tuple[Resources, ...]:
    """The resources of each distinct launch in a program that was lowered for a card."""
    module = lowered.compiler_ir()
    assert module is not None
    launches = dict.fromkeys(_launches_in(module.operation))
    return tuple(resources(launch, card) for launch in launches)


def _launches_in(operation: Any) -> Iterator[Configuration]:
    if operation.name == "stablehlo.custom_call" and operation.attributes["call_target_name"].value == TARGET:
        yield read_configuration(operation.attributes["backend_config"].value)
    for region in operation.regions:
        for block in region:
            for inner in block:
                yield from _launches_in(inner.operation)


def _read_dump(folder: str, kind: str) -> str:
    paths = list(Path(folder).glob(f"*.{kind}.txt"))
    if len(paths) != 1:
        raise CudaError(f"the launches cannot be counted: XLA has written {len(paths)} dumps of {kind}")
    return paths[0].read_text(encoding="utf-8")


def resources(launch: Configuration, card: str | Card) -> Resources:
    """Assemble a launch's PTX for a card. That also checks it, as XLA does not until the launch."""
    card = cards.named(card)
    report = _assemble(launch.code, launch.name, card.capability)

    def reported(pattern: str) -> int:
        match = re.search(pattern, report)
        if not match:
            raise CudaError(f"the report of ptxas has an unknown form:\n{report}")
        return int(match[1])

    registers = reported(r"Used (\d+) registers")
    static = reported(r"(\d+) bytes smem") if "smem" in report else 0
    shared = static + launch.shared_bytes
    warps = math.ceil(math.prod(launch.block) / WARP)
    blocks = resident_blocks(card, warps, registers, shared)
    return Resources(
        name=launch.name,
        registers=registers,
        spilled_bytes=reported(r"(\d+) bytes spill stores"),
        stack_bytes=reported(r"(\d+) bytes stack frame"),
        shared_bytes=shared,
        resident_blocks=blocks,
        occupancy=blocks * warps * WARP / card.threads_per_multiprocessor,
    )


def resident_blocks(card: Card, warps: int, registers: int, shared_bytes: int) -> int:
    """How many blocks of `warps` warps fit on a multiprocessor, with `registers` for each thread."""
    if shared_bytes > card.shared_per_block:
        return 0
    # Each scheduler has its own part of the registers, and hands them to whole warps.
    per_warp = round_up(registers * WARP, _REGISTER_UNIT)
    warps_by_registers = cards.REGISTERS_PER_MULTIPROCESSOR // _SCHEDULERS // per_warp * _SCHEDULERS
    per_block = round_up(shared_bytes + card.shared_reserved, 256 if card.capability < (8, 0) else 128)
    return min(
        card.blocks_per_multiprocessor,
        card.threads_per_multiprocessor // WARP // warps,
        warps_by_registers // warps,
        card.shared_per_multiprocessor // max(per_block, 1),
    )


@functools.lru_cache(maxsize=256)
def _assemble(code: str, name: str, capability: tuple[int, int]) -> str:
    architecture = "sm_{}{}".format(*capability)
    command = [str(ptxas_path()), "--verbose", f"--gpu-name={architecture}", f"--entry={name}", "kernel.ptx"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(code, encoding="utf-8")
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    report = result.stdout + result.stderr
    if result.returncode:
        raise CudaError(f"ptxas cannot assemble {name} for {architecture}:\n{report}")
    return report
