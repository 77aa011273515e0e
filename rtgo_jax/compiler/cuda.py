"""Launch a source as a CUDA kernel, with one thread for each agent."""

from __future__ import annotations

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.compiler.source import Shapes, Source

_WARP = 32
_MOST_BYTES = 2**30  # of workspace, beyond which a thread takes several agents in turn


def run(source: Source, agents: int, operands: Sequence[Array], shapes: Shapes) -> list[Array]:
    """Launch the kernel. The first operand holds the deadline, the CPU's threads and the active agents."""
    parameters = source.parameters
    defines = {
        "RTGO_SOURCE": source.text.replace("\n", "\\\n"),
        "RTGO_AGENTS": str(agents),
        "RTGO_PARAMETERS": ", ".join(f"{'const ' * (not p.writable)}{p.type}* {p.name}" for p in parameters),
        "RTGO_NAMES": ", ".join(parameter.name for parameter in parameters),
        "RTGO_ROWS": ", ".join(f"{p.name} + row * {source.stride(p)}" for p in parameters),
    }
    warps = min(-(-agents // _WARP), 1 + _MOST_BYTES // (_WARP * (source.space + 1)))
    kernel = Kernel("generated/agents.cu", "agents", defines, grid=warps, block=_WARP)
    workspace = jax.ShapeDtypeStruct((warps, source.space // 4 + 1, _WARP), jnp.int32)
    return launch(kernel, [*shapes, workspace], *operands)[:-1]
