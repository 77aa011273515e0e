"""Ways for the tests of the simulator and of the launch code to run a few lines of CUDA or of PTX."""

import hashlib
import os

import jax
import numpy as np

from rtgo_jax.backends.cuda import cards
from rtgo_jax.backends.cuda.configuration import Configuration
from rtgo_jax.backends.cuda.launch import Kernel, launch
from simulator import building
from simulator.execution import execute


def source_file(text):
    """The path of a file that holds a source."""
    path = building.CACHE / f"test_{hashlib.sha256(text.encode()).hexdigest()[:16]}.cu"
    building.CACHE.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_text(text)
    draft.replace(path)
    return str(path)


def kernel_of(body, grid=1, block=32, shared_bytes=0, parameters="const int* in, int* out", **defines):
    """A kernel in which `t` is the thread's index. The body begins on line 5."""
    names = ", ".join(parameter.split()[-1] for parameter in parameters.split(","))
    lines = [
        '#include "common/device.cuh"',
        f"RTGO_KERNEL test({parameters}) {{",
        f"if (!rtgo::enter({names})) return;",
        "const int t = threadIdx.x;",
        body.strip(),
        "}",
    ]
    return Kernel(source_file("\n".join(lines)), "test", defines, grid, block, shared_bytes)


def run_cuda(body, values=range(128), outputs=64, **options):
    """Launch a body with the arrays `in` and `out`, and return `out`."""
    shape = jax.ShapeDtypeStruct((outputs,), np.int32)
    return np.asarray(launch(kernel_of(body, **options), shape, np.array(values, np.int32)))


def ptx_launch(body, grid=(1, 1, 1), block=(32, 1, 1), shared_bytes=0, declarations=""):
    """A launch in which the registers `in` and `out` hold the addresses of an operand and a result."""
    code = f"""
.version 7.8
.target sm_75
.address_size 64
{declarations}
.visible .entry test(.param .u64 first, .param .u64 second)
{{
.reg .b64 in, out;
ld.param.u64 in, [first];
ld.param.u64 out, [second];
{body}
ret;
}}
"""
    return Configuration("test", code, grid, block, shared_bytes, outputs=(1,))


def run_ptx(configuration, operand, result):
    """Run a launch with no JAX, and return its counts. It writes into the array `result`."""
    buffers = [(array.ctypes.data, array.nbytes) for array in (operand, result)]
    return execute(configuration, buffers, cards.T4)
