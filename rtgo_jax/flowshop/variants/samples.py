"""The numbers of a small shop that runs the same kernels as a given variant, for checking them on a GPU."""

from __future__ import annotations

from typing import Any

import numpy as np

from rtgo_jax.core.inputs import Array
from rtgo_jax.flowshop.setups import Setups
from rtgo_jax.flowshop.variants.shop import Rules
from rtgo_jax.flowshop.variants.tensors import Form

_JOBS, _MACHINES = 11, 4


def sample_arguments(rules: Rules, form: Form) -> dict[str, Any]:
    """The arguments of `FlowShop`."""
    rng = np.random.default_rng(0)
    shape = (_MACHINES,) * (form.planes > 1) + (_JOBS, _JOBS)
    setups: Array | Setups | None = rng.integers(0, 50, shape) if form.planes else None
    if form.families:
        setups = _by_family(rng, form)
    return {
        "times": rng.integers(-20, 100, (_JOBS, _MACHINES)).clip(0),
        "due": rng.integers(0, 500, _JOBS),
        "weights": rng.integers(1, 5, _JOBS),
        "release": 1 + rng.integers(0, 200, _JOBS) * form.released,
        "setups": setups,
        **rules._asdict(),
    }


def _by_family(rng: np.random.Generator, form: Form) -> Setups:
    families = np.arange(_JOBS, dtype=np.int32) % 3
    if form.planes == 1:
        return Setups(rng.integers(0, 50, (3, 3)), families)
    return Setups(rng.integers(0, 50, (2, 3, 3)), families, np.array([-1, 0, -1, 1], np.int32))
