"""The linear assignment problem, with its dual prices."""

import numpy as np

from rtgo_jax.core.budget import late_import
from rtgo_jax.core.inputs import Array


def assignment_with_prices(costs: Array, prices: Array) -> tuple[Array, Array]:
    """For whole numbers: each row's best column, and the columns' highest optimal prices up to `prices`.

    Bellman-Ford finds the same prices whichever best assignment SciPy gives. A good guess speeds up both.
    """
    changed, best = late_import("scipy.optimize").linear_sum_assignment(costs - prices[None])
    paid = costs[changed, best]
    while len(changed):
        offers = (costs[changed] + (prices[best] - paid)[changed, None]).min(axis=0)
        changed = np.flatnonzero((offers < prices)[best])
        prices = np.minimum(prices, offers)
    return best, prices
