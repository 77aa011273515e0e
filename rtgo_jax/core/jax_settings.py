"""Set aside the JAX settings of the user's process that our own code is not written for."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
from jax._src import config, core

from rtgo_jax.core import process

# The settings that our own code is written for. None of them changes a result.
_SETTINGS: list[tuple[Any, Any]] = [
    (jax.numpy_dtype_promotion, "standard"),
    (jax.transfer_guard_host_to_device, "allow"),
    (jax.transfer_guard_device_to_host, "allow"),
    (jax.transfer_guard_device_to_device, "allow"),
    (jax.check_tracer_leaks, False),
    (jax.debug_nans, False),
    (jax.debug_infs, False),
    (config.disable_jit, False),
]


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """For this thread, set aside the user's checks and mesh."""
    with contextlib.ExitStack() as stack:
        for setting, value in _SETTINGS:
            if setting.value not in (value, None):
                stack.enter_context(setting(value))
        if not jax.sharding.get_abstract_mesh().empty and core.trace_state_clean():
            stack.enter_context(jax.set_mesh(None))
        yield


@contextlib.contextmanager
def public_call() -> Iterator[None]:
    """The context of every public function that uses JAX."""
    with process.using_jax(), own_settings():
        yield
