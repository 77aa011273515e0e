"""The one way to launch a CUDA kernel from JAX.

In ``kernels/example/scale.cu``::

    #include "common/device.cuh"

    RTGO_KERNEL scale(const int32_t* factor, const Item* values, Item* scaled) {
      if (!rtgo::enter(factor, values, scaled)) return;
      const int i = blockIdx.x * blockDim.x + threadIdx.x;
      if (i < COUNT) scaled[i] = *factor * values[i];
    }

In Python::

    defines = {"COUNT": len(values), "Item": "int16_t"}
    kernel = Kernel("example/scale.cu", "scale", defines, grid=-(-len(values) // 128), block=128)
    scaled = launch(kernel, jax.ShapeDtypeStruct(values.shape, jnp.int16), factor, values)

- The parameters are pointers to the operands and then to the results, all in row-major order. A traced number
  is an operand too. A size or a type is a define, and each new value of it is a new compilation.
- Results are not cleared. Scratch is one more result, which the caller drops.
- The kernel begins with ``rtgo::enter``, and gives it all its parameters in order. Under ``vmap`` that
  moves each pointer to the arrays of the block's own batch element. So an array is only sure to be aligned
  to 16 bytes if its size is a multiple of 16 bytes.
- The grid and the block have one axis, x. The grid's y and z belong to the batch.
- An operand is only read. To update it in place, name it in `aliases` and use the result's pointer.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import ShapedArray
from jax.extend.core import Jaxpr, JaxprEqn, Primitive, subjaxprs
from jax.interpreters import batching, mlir
from jax.typing import ArrayLike

from rtgo_jax.backends.cuda.cards import GRID_LIMITS, THREADS_PER_BLOCK
from rtgo_jax.backends.cuda.compiler import Defines, compile_source
from rtgo_jax.backends.cuda.configuration import TARGET, Configuration
from rtgo_jax.backends.cuda.wheels import CudaError


@dataclasses.dataclass(frozen=True)
class Kernel:
    """What to launch, and with how many threads.

    Attributes
    ----------
    source, entry
        The file under ``kernels/``, and the name of the function in it.
    defines
        The macros that the source needs.
    grid, block
        The blocks for one batch element, and the threads of a block.
    shared_bytes
        A block's dynamic shared memory, which the source declares as ``extern __shared__``.
    """

    source: str
    entry: str
    defines: Defines
    grid: int
    block: int
    shared_bytes: int = 0

    def __post_init__(self) -> None:
        if not 1 <= self.grid <= GRID_LIMITS[0] or not 1 <= self.block <= THREADS_PER_BLOCK:
            raise CudaError(f"{self.entry}: no card takes {self.grid:,} blocks of {self.block:,} threads")

    def __hash__(self) -> int:
        return hash((self.source, self.entry, frozenset(self.defines.items()), self.grid, self.block))


@dataclasses.dataclass(frozen=True)
class Binding:
    """A kernel with the arrays of one batch element, and the batch that ``vmap`` has put around it.

    `batched` says which operands have the batch's axes in front. All results have them.
    """

    kernel: Kernel
    results: tuple[tuple[tuple[int, ...], np.dtype[np.generic]], ...]
    aliases: tuple[tuple[int, int], ...]
    batched: tuple[bool, ...]
    batch: tuple[int, ...] = ()


def launch(
    kernel: Kernel, result_shapes: Any, *arrays: ArrayLike, aliases: Mapping[int, int] | None = None
) -> Any:
    """Run a kernel. Under ``vmap``, one launch serves the whole batch.

    Parameters
    ----------
    kernel
        What to run.
    result_shapes
        A ``jax.ShapeDtypeStruct``, or a pytree of them. Its leaves are the kernel's last parameters.
    *arrays
        The kernel's first parameters.
    aliases
        Maps the index of an array to that of a result which begins as that array, in the same memory. XLA
        copies the array first if anything else still needs it.

    Returns
    -------
    The results, in the structure of `result_shapes`.
    """
    leaves, structure = jax.tree.flatten(result_shapes)
    results = tuple((tuple(leaf.shape), np.dtype(leaf.dtype)) for leaf in leaves)
    operands = [jnp.asarray(array) for array in arrays]
    pairs = tuple(sorted((aliases or {}).items()))
    for operand, result in pairs:
        if (operands[operand].shape, operands[operand].dtype) != results[result]:
            raise CudaError(f"{kernel.entry}: result {result} differs from array {operand}, which it aliases")
    binding = Binding(kernel, results, pairs, batched=(False,) * len(operands))
    return jax.tree.unflatten(structure, launch_p.bind(*operands, binding=binding))


def configurations_of(function: Callable[..., object], *arguments: object) -> list[Configuration]:
    """Compile the distinct kernels that a function would launch. It is only traced."""
    steps = _launches(jax.make_jaxpr(function)(*arguments).jaxpr)
    arrays = [
        (step.params["binding"], [each.aval for each in (*step.invars, *step.outvars)]) for step in steps
    ]
    return list(dict.fromkeys(configuration(*each) for each in arrays))


def _launches(program: Jaxpr) -> Iterator[JaxprEqn]:
    yield from (step for step in program.eqns if step.primitive is launch_p)
    for inner in subjaxprs(program):
        yield from _launches(inner)


def configuration(binding: Binding, arrays: Sequence[Any]) -> Configuration:
    """Compile a kernel, and fold its batch into the grid. `arrays` has the shapes of all the parameters."""
    kernel = binding.kernel
    elements = math.prod(binding.batch)
    layers = -(-elements // GRID_LIMITS[1])
    rows = -(-elements // layers)
    batched = binding.batched + (True,) * len(binding.results)
    strides = [
        array.size * array.dtype.itemsize // elements if own and elements > 1 else 0
        for array, own in zip(arrays, batched, strict=True)
    ]
    # The batch's size is left out where it can be, so that all sizes share one compilation.
    defines = {
        **kernel.defines,
        "RTGO_BLOCK": kernel.block,
        "RTGO_STRIDES": ", ".join(map(str, strides)),
        "RTGO_LAYERED_BATCH": elements if layers > 1 else 0,
    }
    code = compile_source(kernel.source, defines)
    _check_entry(code, kernel, len(arrays))
    return Configuration(
        name=kernel.entry,
        code=code,
        grid=(kernel.grid, rows, layers),
        block=(kernel.block, 1, 1),
        shared_bytes=kernel.shared_bytes,
        outputs=tuple(range(len(binding.batched), len(arrays))),
    )


def _check_entry(code: str, kernel: Kernel, count: int) -> None:
    """XLA checks neither the name nor the parameters before the launch."""
    _, found, rest = code.partition(f".entry {kernel.entry}(")
    if not found:
        raise CudaError(f"{kernel.source} has no kernel named {kernel.entry}")
    expected = rest.partition(")")[0].count(".param")
    if expected != count:
        raise CudaError(f"{kernel.entry} takes {expected} arrays, but its operands and results are {count}")


def _result_types(*operands: ShapedArray, binding: Binding) -> list[ShapedArray]:
    """Inside ``shard_map``, the results vary over every mesh axis over which an operand does."""
    varying = frozenset().union(*(operand.manual_axis_type.varying for operand in operands))
    axes = jax.sharding.ManualAxisType(varying=varying)
    whole = jax.NamedSharding(jax.sharding.get_abstract_mesh(), jax.P())
    return [
        ShapedArray(binding.batch + shape, dtype, sharding=whole, manual_axis_type=axes)
        for shape, dtype in binding.results
    ]


def _batch(axis: Any, operands: Sequence[Array], dims: Sequence[int | None], *, binding: Binding) -> Any:
    """Put one more axis in front of the batch. An operand that no ``vmap`` maps stays as it is."""
    if all(dim is None for dim in dims):
        return launch_p.bind(*operands, binding=binding), [None] * len(binding.results)
    batch = (axis.size, *binding.batch)
    if not axis.size:
        empty = [jnp.zeros(batch + shape, dtype) for shape, dtype in binding.results]
        return empty, [0] * len(empty)
    aliased = dict(binding.aliases)
    arrays = []
    batched = []
    for index, (array, dim, inner) in enumerate(zip(operands, dims, binding.batched, strict=True)):
        batched.append(dim is not None or inner or index in aliased)
        arrays.append(_with_batch(array, dim, inner, batch) if batched[-1] else array)
    results = launch_p.bind(
        *arrays, binding=dataclasses.replace(binding, batched=tuple(batched), batch=batch)
    )
    return results, [0] * len(results)


def _with_batch(array: Array, dim: int | None, inner: bool, batch: tuple[int, ...]) -> Array:
    """Give an array all axes of the batch. It has the first at `dim`, and the others if `inner`."""
    present = list(range(1, len(batch))) if inner else []
    if dim is not None:
        array = jnp.moveaxis(array, dim, 0)
        present.insert(0, 0)
    shape = batch + array.shape[len(present) :]
    return lax.broadcast_in_dim(array, shape, [*present, *range(len(batch), len(shape))])


def _lower_for_cuda(context: mlir.LoweringRuleContext, *operands: Any, binding: Binding) -> Any:
    rule = jax.ffi.ffi_lowering(
        TARGET,
        api_version=2,
        backend_config=configuration(binding, [*context.avals_in, *context.avals_out]).text(),
        operand_output_aliases=dict(binding.aliases),
    )
    return rule(context, *operands)


def refuse(context: mlir.LoweringRuleContext, *operands: object, binding: Binding) -> NoReturn:
    """The lowering for every platform but CUDA."""
    platforms = " or ".join(context.module_context.platforms)
    raise CudaError(
        f"the CUDA kernel {binding.kernel.entry} needs an NVIDIA GPU, and cannot run on {platforms}"
    )


_compiled = jax.jit(
    lambda *operands, binding: launch_p.bind(*operands, binding=binding), static_argnames="binding"
)


def _run_alone(*operands: Array, binding: Binding) -> Sequence[Array]:
    with jax.disable_jit(False):
        return _compiled(*operands, binding=binding)


launch_p: Primitive = Primitive("cuda_launch")
launch_p.multiple_results = True
launch_p.def_impl(_run_alone)
launch_p.def_abstract_eval(_result_types)
batching.fancy_primitive_batchers[launch_p] = _batch
mlir.register_lowering(launch_p, refuse)
mlir.register_lowering(launch_p, _lower_for_cuda, platform="cuda")
