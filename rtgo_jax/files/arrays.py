"""NumPy's .npz and .npy files. Sizes are checked in the headers, and nothing is unpickled."""

from __future__ import annotations

import io
import math
import zipfile
from typing import IO

import numpy as np
from numpy.lib import format as npy

from rtgo_jax.core.inputs import Array
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells.text import DAMAGED, about, by_library, check_bytes
from rtgo_jax.files.found import Found, Names
from rtgo_jax.files.guesses import guess
from rtgo_jax.files.options import Settings, say, say_also
from rtgo_jax.flowshop.limits import MAX_JOBS, MAX_SETUPS
from rtgo_jax.qap.limits import MAX_LOCATIONS

_PAIRS = (("flow", "distance"), ("flows", "distances"), ("flow", "dist"), ("f", "d"), ("a", "b"))
_FACTS: dict[str, tuple[int, ...]] = {"due": (1,), "weights": (1,), "release": (1,), "setups": (2, 3)}
_NOT_IN_MAKESPAN = ("due", "weights")
_LABELS = ("jobs", "machines", "facilities", "locations")


def read_npy(raw: bytes, axes: tuple[int, ...] = (2,)) -> Array:
    """The one array of an .npy file, with any of these numbers of axes."""
    with by_library(DAMAGED):
        return _read_array(io.BytesIO(raw), len(raw), axes)


def array_flowshop(times: Array, source: str, settings: Settings) -> Found:
    """A flowshop from an array, whose axes are those of `FlowShop` unless `jobs_in` says otherwise."""
    jobs_in = settings.jobs_in or "rows"
    return Found((times if jobs_in == "rows" else times.T,), [f"times from {source}", f"jobs in {jobs_in}"])


def read_npz(raw: bytes, settings: Settings) -> Found:
    """The problem in an .npz file: ``times``, or ``flow`` and ``distance``, and perhaps names."""
    with by_library(DAMAGED), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        unread = {member.filename.removesuffix(".npy").lower(): member for member in archive.infolist()}

        def take(key: str, axes: tuple[int, ...] = (2,), is_text: bool = False) -> Array:
            member = unread.pop(key)
            with about(f"array {key!r}"), archive.open(member) as stream:
                return _read_array(stream, member.file_size, axes, is_text)

        def names(key: str) -> Names:
            return tuple(take(key, (1,), True).astype(str).tolist()) if key in unread else None

        keys = [key for key in unread if key not in _LABELS]
        pair = next((list(pair) for pair in _PAIRS if set(pair) <= set(keys)), None)
        if pair is None and len(keys) == 2 and settings.kind == "qap":
            pair = keys
        only = keys[0] if len(keys) == 1 and keys[0] not in _PAIRS[0] else None
        single = "times" if "times" in keys else only
        if pair and single and settings.kind is None:
            raise InputError(f"there is a flowshop and a QAP. Set {say('kind', 'flowshop', 'qap')}")
        if pair and settings.kind != "flowshop":
            pair += ["linear"] * ("linear" in keys)
            roles = zip(("flow", "distance", "linear"), pair, strict=False)
            found = Found(tuple(map(take, pair)), [f"{role} from array {key!r}" for role, key in roles])
            found.names = names("facilities"), names("locations")
        elif single:
            found = array_flowshop(take(single), f"array {single!r}", settings)
            found.names = names("jobs"), names("machines")
            for key in (key for key in _FACTS if key in unread and settings.shop_options):
                found.facts[key] = take(key, _FACTS[key])
                found.remarks.append(f"{key} from array {key!r}")
        else:
            raise InputError(
                f"the arrays are {keys}, but 'times', or 'flow' and 'distance', are needed. "
                f"Two arrays with other names are read in order with {say('kind', 'qap')}"
            )
        found.remarks += [f"ignored array {key!r}" for key in unread]
        for key in sorted(unread.keys() - {*_NOT_IN_MAKESPAN, *map(str.lower, settings.ignore)}):
            with archive.open(unread[key]) as stream:
                if unread[key].filename.endswith(".npy") and _header(stream)[0]:  # a lone number is a label
                    _report_unused(key, found.kind, settings)
                    found.stated.append(("ignore", key))
    return found


def _report_unused(key: str, kind: str, settings: Settings) -> None:
    advice = f"If that is right, set {say_also(settings, 'ignore', key)}"
    if key in _FACTS and kind == "flowshop":
        advice = f"To use it, set {say('objective', 'makespan')}. {advice}"
    guess(f"the array {key!r} is not used. {advice}")


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[np.generic]]:
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    return shape, dtype


def _read_array(stream: IO[bytes], size: int, axes: tuple[int, ...], is_text: bool = False) -> Array:
    shape, dtype = _header(stream)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded. Save numbers or strings")
    if len(shape) not in axes or dtype.kind not in ("iuUS" if is_text else "biuf"):
        needed = "a list of names" if is_text else f"a {'matrix' if 2 in axes else 'list'} of real numbers"
        raise InputError(f"{needed} is needed, not {dtype} of shape {shape}")
    if max(shape) > MAX_JOBS or math.prod(shape) > (MAX_SETUPS if len(shape) == 3 else MAX_LOCATIONS**2):
        raise InputError(
            f"the shape {shape} is too large: the limits are {MAX_JOBS:,} jobs and a QAP of {MAX_LOCATIONS:,}"
        )
    check_bytes(math.prod(shape) * dtype.itemsize)
    if math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"the file is cut short: {size:,} bytes cannot hold the shape {shape}")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
