"""The numbers of a small shop that runs the same kernels as a given variant, for checking them on a GPU."""

from __future__ import annotations

from typing import Any

import numpy as np

from rtgo_jax.flowshop.variants.shop import Rules
from rtgo_jax.flowshop.variants.tensors import Form

_JOBS, _MACHINES = 11, 4


def sample_arguments(rules: Rules, form: Form) -> dict[str, Any]:
    """The arguments of `FlowShop`."""
    rng = np.random.default_rng(0)
    shape = (_MACHINES,) * (form.planes > 1) + (_JOBS, _JOBS)
    return {
        "times": rng.integers(-20, 100, (_JOBS, _MACHINES)).clip(0),
        "due": rng.integers(0, 500, _JOBS),
        "weights": rng.integers(1, 5, _JOBS),
        "release": 1 + rng.integers(0, 200, _JOBS) * form.released,
        "setups": rng.integers(0, 50, shape) if form.planes else None,
        **rules._asdict(),
    }
