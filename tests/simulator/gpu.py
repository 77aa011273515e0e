"""Serve JAX's launches on the CPU, by a custom call that gets the same configuration as XLA's."""

import contextlib
import ctypes
import functools
import traceback

import jax
from jax.interpreters import mlir

from rtgo_jax.backends.cuda import cards, launch
from rtgo_jax.backends.cuda.configuration import read_configuration
from simulator import building, program
from simulator.execution import Fault, execute

TARGET = "simulated_launch"
MESSAGE_BYTES = 4096  # as in handler.cc

_active = []


class Gpu:
    """A simulated card. `time` is its clock in nanoseconds, which only instructions advance."""

    def __init__(self, card, **options):
        self.card = card
        self.time = 0
        self._options = options
        self._launches = []

    @property
    def launches(self):
        """The `Counted` of each launch so far, once JAX has finished its work."""
        _finish_work()
        return self._launches

    def run(self, text, buffers):
        counted = execute(read_configuration(text), buffers, self.card, time=self.time, **self._options)
        self.time = max(self.time, counted.ended)
        self._launches.append(counted)


@contextlib.contextmanager
def simulated_gpu(card="T4", *, budget=10**10, backwards=False, instruction_time=40):
    """Make `card` the current one in all threads, and run launches on the simulator.

    Parameters
    ----------
    card
        A name or a `Card`.
    budget
        The warp instructions after which a launch is taken not to end.
    backwards
        Run blocks, warps and lanes from the last to the first. That shows whether a result depends on the
        order of atomic operations.
    instruction_time
        The nanoseconds that each warp instruction adds to ``%globaltimer``.
    """
    _register_handler()
    gpu = Gpu(cards.named(card), budget=budget, backwards=backwards, instruction_time=instruction_time)
    before = cards.ASSUMED.get_global()
    _finish_work()
    _active.append(gpu)
    cards.ASSUMED.set_global(gpu.card)
    try:
        yield gpu
    finally:
        _finish_work()
        cards.ASSUMED.set_global(before)
        _active.pop()


def _finish_work():
    """JAX returns before a launch has run. A fault is left for whoever reads the result."""
    for array in jax.live_arrays():
        with contextlib.suppress(RuntimeError):
            array.block_until_ready()


@ctypes.CFUNCTYPE(
    ctypes.c_bool,
    ctypes.c_void_p,
    ctypes.c_size_t,
    ctypes.c_size_t,
    ctypes.POINTER(ctypes.c_void_p),
    ctypes.POINTER(ctypes.c_size_t),
    ctypes.c_void_p,
)
def _serve(text, length, count, data, sizes, message):
    try:
        if not _active:
            raise Fault("a CUDA kernel needs an NVIDIA GPU, and this one was launched outside simulated_gpu")
        buffers = list(zip(data[:count], sizes[:count], strict=True))
        _active[-1].run(ctypes.string_at(text, length).decode(), buffers)
    except BaseException as error:  # nothing can be raised through XLA
        reason = str(error) if isinstance(error, Fault) else traceback.format_exc()
        encoded = reason.encode()[: MESSAGE_BYTES - 1]
        ctypes.memmove(message, encoded, len(encoded))
        return False
    return True


@functools.cache
def _register_handler():
    library = building.handler()
    library.set_server(_serve)
    jax.ffi.register_ffi_target(TARGET, jax.ffi.pycapsule(library.simulated_launch), platform="cpu")
    mlir.register_lowering(launch.launch_p, _lower, platform="cpu")


def _lower(context, *operands, binding):
    if not _active:
        return launch.refuse(context, *operands, binding=binding)
    text = launch.configuration(binding, [*context.avals_in, *context.avals_out]).text()
    # Translating now raises a plain error for unknown PTX, and keeps g++ out of XLA's threads.
    configuration = read_configuration(text)
    program.load(configuration.code, configuration.name)
    building.machine()
    rule = jax.ffi.ffi_lowering(TARGET, operand_output_aliases=dict(binding.aliases))
    return rule(context, *operands, configuration=text)
