"""What XLA's call for PTX is told of a launch. It takes the text of an MLIR dictionary."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

from jax.extend.mlir import ir

TARGET = "__gpu$xla.gpu.ptx"


@dataclasses.dataclass(frozen=True)
class Configuration:
    """A launch, batch included.

    Attributes
    ----------
    name, code
        The kernel's name, and the PTX that holds it.
    grid, block
        The blocks and the threads along x, y and z.
    shared_bytes
        A block's dynamic shared memory.
    outputs
        The places of the results among the kernel's parameters.
    """

    name: str
    code: str = dataclasses.field(repr=False)
    grid: tuple[int, ...]
    block: tuple[int, ...]
    shared_bytes: int
    outputs: tuple[int, ...]

    def text(self) -> str:
        """The configuration as XLA takes it."""
        fields = {
            "name": _quoted(self.name),
            "kernel_type": _quoted("ptx"),
            **{f"grid_{axis}": size for axis, size in zip("xyz", self.grid, strict=True)},
            **{f"block_{axis}": size for axis, size in zip("xyz", self.block, strict=True)},
            "shared_mem_bytes": self.shared_bytes,
            "output_indices": list(self.outputs),
            "kernel_data": _quoted(self.code),
        }
        return "{" + ", ".join(f"{name} = {value}" for name, value in fields.items()) + "}"


@functools.lru_cache(maxsize=256)
def read_configuration(text: str) -> Configuration:
    """Read a configuration with MLIR's parser, as XLA does."""
    with ir.Context():
        fields: Any = ir.Attribute.parse(text)
        return Configuration(
            name=fields["name"].value,
            code=fields["kernel_data"].value,
            grid=tuple(fields[f"grid_{axis}"].value for axis in "xyz"),
            block=tuple(fields[f"block_{axis}"].value for axis in "xyz"),
            shared_bytes=fields["shared_mem_bytes"].value,
            outputs=tuple(index.value for index in fields["output_indices"]),
        )


def _quoted(text: str) -> str:
    for plain, escaped in (("\\", "\\\\"), ('"', '\\"'), ("\n", "\\n"), ("\t", "\\t")):
        text = text.replace(plain, escaped)
    return f'"{text}"'
