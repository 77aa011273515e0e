"""The cards: their limits and rates, which one a trace is for, and how to compile for one that is absent."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import jax
from jax.experimental import topologies

from rtgo_jax.backends import machine
from rtgo_jax.backends.cuda.wheels import CudaError
from rtgo_jax.errors import MissingExtraError, one_of

WARP = 32
THREADS_PER_BLOCK = 1024
STATIC_SHARED_BYTES = 48 * 1024
REGISTERS_PER_MULTIPROCESSOR = 65536
GRID_LIMITS = (2**31 - 1, 65535, 65535)


@dataclasses.dataclass(frozen=True)
class Card:
    """A card's limits, and its nominal rates.

    Attributes
    ----------
    name, capability
        Its name, and its compute capability.
    multiprocessors
        How many it has.
    threads_per_multiprocessor, blocks_per_multiprocessor, shared_per_multiprocessor
        What one of them can hold at once. Shared memory is in bytes.
    shared_per_block
        The most bytes of shared memory for one block, static and dynamic together.
    clock, bandwidth
        The boost clock in hertz, and the memory's bytes a second.
    cache_bytes, memory_bytes
        The sizes of the L2 cache and of the memory.
    """

    name: str
    capability: tuple[int, int]
    multiprocessors: int
    threads_per_multiprocessor: int
    blocks_per_multiprocessor: int
    shared_per_multiprocessor: int
    shared_per_block: int
    clock: float
    bandwidth: float
    cache_bytes: int
    memory_bytes: int

    @property
    def shared_reserved(self) -> int:
        """The bytes of shared memory that the driver takes for each block."""
        return self.shared_per_multiprocessor - self.shared_per_block

    @property
    def issue_rate(self) -> float:
        """The most warp instructions a second: a multiprocessor has four schedulers that each issue one."""
        return 4 * self.multiprocessors * self.clock


T4 = Card(
    name="T4",
    capability=(7, 5),
    multiprocessors=40,
    threads_per_multiprocessor=1024,
    blocks_per_multiprocessor=16,
    shared_per_multiprocessor=64 * 1024,
    shared_per_block=64 * 1024,
    clock=1.59e9,
    bandwidth=320e9,
    cache_bytes=4 * 2**20,
    memory_bytes=15 * 2**30,
)
A100 = Card(
    name="A100",
    capability=(8, 0),
    multiprocessors=108,
    threads_per_multiprocessor=2048,
    blocks_per_multiprocessor=32,
    shared_per_multiprocessor=164 * 1024,
    shared_per_block=163 * 1024,
    clock=1.41e9,
    bandwidth=1555e9,
    cache_bytes=40 * 2**20,
    memory_bytes=40 * 2**30,
)
H100 = Card(
    name="H100",
    capability=(9, 0),
    multiprocessors=132,
    threads_per_multiprocessor=2048,
    blocks_per_multiprocessor=32,
    shared_per_multiprocessor=228 * 1024,
    shared_per_block=227 * 1024,
    clock=1.98e9,
    bandwidth=3350e9,
    cache_bytes=50 * 2**20,
    memory_bytes=80 * 2**30,
)
CARDS = {card.name: card for card in (T4, A100, H100)}

# The threads and the blocks that a multiprocessor holds. A capability that is not listed gets the least.
_RESIDENCY = {
    (7, 5): (1024, 16),
    (8, 0): (2048, 32),
    (8, 6): (1536, 16),
    (8, 7): (1536, 16),
    (8, 9): (1536, 24),
    (9, 0): (2048, 32),
    (10, 0): (2048, 32),
    (12, 0): (1536, 24),
}

# The card that stands in for a real one, if any. It is part of jit's key, since launches are sized for it.
ASSUMED: Any = jax.make_user_context(None)


def named(card: str | Card) -> Card:
    """The card of a name in `CARDS`, in either case. A `Card` is returned as it is."""
    return card if isinstance(card, Card) else CARDS[one_of("the card", card.upper(), CARDS)]


def assume(card: str | Card) -> AbstractContextManager[None]:
    """A context in which this thread's `current_card` is `card`."""
    return ASSUMED(named(card))


def current_card() -> Card | None:
    """The card of JAX's default device."""
    return card_of(machine.default_device())


def is_card(device: jax.Device) -> bool:
    """Whether a device is an NVIDIA GPU, or is to be taken for one."""
    return ASSUMED.value is not None or is_nvidia(device)


def card_of(device: jax.Device) -> Card | None:
    """The card to size a device's launches for: the assumed one, or else its own, if it is one."""
    return (ASSUMED.value or from_device(device)) if is_card(device) else None


def is_nvidia(device: jax.Device) -> bool:
    """Whether a JAX device is a GPU of NVIDIA's. Those of AMD have the platform "gpu" too."""
    return device.platform == "gpu" and "NVIDIA" in getattr(device, "device_vendor", "")


def from_device(device: jax.Device) -> Card:
    """The card of a real device.

    JAX reports its capability, multiprocessors, shared memory and memory. The clock, the bandwidth and the
    cache are those of the latest card in `CARDS` that is not later than it, so they are only a guess.
    """
    major, minor = map(int, re.findall(r"\d+", device.compute_capability)[:2])
    capability = major, minor
    earlier = [card for card in CARDS.values() if card.capability <= capability]
    if not earlier:
        raise CudaError(f"the {device.device_kind} is too old: the kernels need a T4 or a later card")
    threads, blocks = _RESIDENCY.get(capability, _RESIDENCY[T4.capability])
    reserved = 1024 if capability >= (8, 0) else 0
    return dataclasses.replace(
        earlier[-1],
        name=device.device_kind,
        capability=capability,
        multiprocessors=device.core_count,
        threads_per_multiprocessor=threads,
        blocks_per_multiprocessor=blocks,
        shared_per_multiprocessor=device.shared_memory_per_block_optin + reserved,
        shared_per_block=device.shared_memory_per_block_optin,
        memory_bytes=(device.memory_stats() or {}).get("bytes_limit", earlier[-1].memory_bytes),
    )


def target_config(card: Card) -> str:
    """A card as XLA's compiler wants it described, in the text form of a protocol buffer."""
    fields = {
        "cuda_compute_capability": "{{ major: {} minor: {} }}".format(*card.capability),
        "core_count": card.multiprocessors,
        "fpus_per_core": 64 if card.capability <= (8, 0) else 128,
        "clock_rate_ghz": card.clock / 1e9,
        "memory_bandwidth": int(card.bandwidth),
        "l2_cache_size": card.cache_bytes,
        "device_memory_size": card.memory_bytes,
        "threads_per_warp": WARP,
        "threads_per_block_limit": THREADS_PER_BLOCK,
        "threads_per_core_limit": card.threads_per_multiprocessor,
        "registers_per_block_limit": REGISTERS_PER_MULTIPROCESSOR,
        "registers_per_core_limit": REGISTERS_PER_MULTIPROCESSOR,
        "shared_memory_per_block": STATIC_SHARED_BYTES,
        "shared_memory_per_block_optin": card.shared_per_block,
        "shared_memory_per_core": card.shared_per_multiprocessor,
        **{f"block_dim_limit_{axis}": limit for axis, limit in zip("xyz", GRID_LIMITS, strict=True)},
    }
    device = " ".join(f"{name}: {value}" for name, value in fields.items())
    return f'platform_name: "CUDA" device_description_str: "{card.name}" gpu_device_info {{ {device} }}'


@functools.cache
def absent_devices(card: str | Card, count: int = 1) -> list[jax.Device]:
    """Devices that JAX can compile for, though they are not there. This needs JAX's CUDA plugin."""
    description = target_config(named(card))
    try:
        topology = topologies.get_topology_desc(
            platform="cuda", target_config=description, topology=f"1x1x{count}"
        )
    except NotImplementedError as error:
        raise MissingExtraError('"jax[cuda12]"', "cards") from error
    return topology.devices


def lower_for(card: str | Card, function: Callable[..., object], *arguments: object) -> jax.stages.Lowered:
    """Lower a function for a card that need not be there. The result can be compiled, but not run.

    Only the shapes and types of the arguments matter. They go to one absent device, unless they are
    ``jax.ShapeDtypeStruct`` with a sharding of their own over `absent_devices`.
    """
    alone = jax.NamedSharding(jax.sharding.Mesh(absent_devices(card), ("card",)), jax.P())

    def describe(array: object) -> jax.ShapeDtypeStruct:
        if isinstance(array, jax.ShapeDtypeStruct):
            return array if array.sharding else array.update(sharding=alone)
        kind = jax.typeof(array)
        return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type, sharding=alone)

    with assume(card):
        return jax.jit(function, keep_unused=True).lower(*jax.tree.map(describe, arguments))
