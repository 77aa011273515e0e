"""Run one launch on the machine, from the configuration that XLA would get."""

import ctypes
import math

import numpy as np

from rtgo_jax.backends.cuda import cards, inspection
from simulator import building, program
from simulator.counts import COUNTS, Counted

LOCAL_BYTES = 512 * 1024
WIDEST_ACCESS = 16
NOWHERE = 2**32 - 1


class Fault(Exception):
    """A kernel has done something that a card may punish."""


class Region(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("data", ctypes.c_void_p),
        ("address", ctypes.c_uint64),
        ("size", ctypes.c_uint64),
        *((name, ctypes.c_uint32) for name in ("space", "writable", "initialised")),
    )


class Launch(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("instructions", "regions", "registers", "counts")),
        *((name, ctypes.c_uint64) for name in ("budget", "time", "depth")),
        ("instruction_time", ctypes.c_double),
        ("region_count", ctypes.c_uint32),
        ("register_count", ctypes.c_uint32),
        ("grid", ctypes.c_uint32 * 3),
        ("block", ctypes.c_uint32 * 3),
        *((name, ctypes.c_uint32) for name in ("backwards", "instruction", "other_instruction")),
        ("block_index", ctypes.c_uint32 * 3),
        ("message", ctypes.c_char * 512),
    )


def execute(configuration, buffers, card, budget=10**10, backwards=False, time=0, instruction_time=0):
    """Run a launch and return its counts. `buffers` has the pointer and the size of each parameter."""
    kernel = program.load(configuration.code, configuration.name)
    _check_limits(configuration, kernel, card)
    arrays, addresses = _array_regions(configuration, buffers, first=len(kernel.variables))
    variables, _storage = _variable_regions(kernel, addresses, configuration.shared_bytes)
    regions = (Region * (len(variables) + len(arrays)))(*variables, *arrays)
    registers = kernel.registers.copy()
    values = (*configuration.block, *configuration.grid, configuration.shared_bytes)
    for name, value in zip(program.SET_BY_LAUNCH, values, strict=True):
        registers[kernel.slots[name]] = value
    counts = np.zeros(len(kernel.lines), COUNTS)
    launch = Launch(
        instructions=ctypes.addressof(kernel.instructions),
        regions=ctypes.addressof(regions),
        registers=registers.ctypes.data,
        counts=counts.ctypes.data,
        budget=budget,
        time=time,
        instruction_time=instruction_time,
        region_count=len(regions),
        register_count=len(registers),
        grid=configuration.grid,
        block=configuration.block,
        backwards=backwards,
    )
    if not building.machine().simulate(ctypes.byref(launch)):
        raise Fault(_explain(launch, kernel))
    ended = time + int(int(counts["issued"].sum()) * instruction_time)
    return Counted(configuration, kernel.lines, counts, ended, launch.depth)


def _check_limits(configuration, kernel, card):
    def declared(space):
        return sum(variable.size or 0 for variable in kernel.variables if variable.space == space)

    threads = math.prod(configuration.block)
    limits = [
        ("threads in a block", threads, min(cards.THREADS_PER_BLOCK, kernel.most_threads or threads)),
        ("bytes of static shared memory", declared("shared"), cards.STATIC_SHARED_BYTES),
        ("bytes of shared memory", declared("shared") + configuration.shared_bytes, card.shared_per_block),
        ("bytes of local memory", declared("local"), LOCAL_BYTES),
    ]
    for axis, blocks, most in zip("xyz", configuration.grid, cards.GRID_LIMITS, strict=True):
        limits.append((f"blocks along {axis}", blocks, most))
    for what, asked, most in limits:
        if asked > most:
            raise Fault(f"{kernel.name} exceeds the limits of the {card.name}: {asked:,} {what}, of {most:,}")
    # With a bound on its threads, or with few of them, a block's registers always fit.
    if threads > 256 and not kernel.most_threads:
        needs = inspection.resources(configuration, card)
        if not needs.resident_blocks:
            excess = f"{threads:,} threads with {needs.registers} registers each"
            raise Fault(f"{kernel.name} exceeds the limits of the {card.name}: {excess}")


def _array_regions(configuration, buffers, first):
    """A region for each buffer, and each parameter's address. An alias is one buffer passed twice."""
    regions = {}
    for index, buffer in enumerate(buffers):
        is_result = index in configuration.outputs
        name = f"parameter {index} ({'a result' if is_result else 'an operand'})".encode()
        address = program.address_of(first + len(regions), "global", 256)
        region = Region(name, buffer[0], address, buffer[1], program.SPACES["global"], False, not is_result)
        regions.setdefault(buffer, region).writable |= is_result
    return list(regions.values()), [regions[buffer].address for buffer in buffers]


def _variable_regions(kernel, addresses, shared_bytes):
    """A region for each variable, and the memory behind them, which must outlive the launch."""
    parameters = [variable.name for variable in kernel.variables if variable.space == "param"]
    pointers = dict(zip(parameters, addresses, strict=True))
    regions = []
    storage = []
    for index, variable in enumerate(kernel.variables):
        size = shared_bytes if variable.size is None else variable.size
        writable = variable.space in ("shared", "local")
        initial = (
            pointers[variable.name].to_bytes(8, "little") if variable.name in pointers else variable.initial
        )
        storage.append(ctypes.create_string_buffer(initial, 0 if writable else size + WIDEST_ACCESS))
        name = f"the {variable.space} array {variable.name}".encode()
        address = program.address_of(index, variable.space, variable.alignment)
        space = program.SPACES[variable.space]
        regions.append(
            Region(name, ctypes.addressof(storage[-1]), address, size, space, writable, not writable)
        )
    return regions, storage


def _explain(launch, kernel):
    lines = [
        f"{kernel.name}, block {tuple(launch.block_index)}: {launch.message.decode()}",
        f"  at {program.describe(kernel.lines[launch.instruction])}",
    ]
    if launch.other_instruction != NOWHERE:
        lines.append(f"  and {program.describe(kernel.lines[launch.other_instruction])}")
    return "\n".join(lines)
