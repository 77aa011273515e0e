"""Beam searches as a start for the flowshop. The twin of kernels/flowshop/beam.h.

No one guide suits all shops. Narrow beams scout many random guides, and the best get wide beams, which aim to
beat the best scout.
"""

from __future__ import annotations

import dataclasses
from typing import Self

import jax.numpy as jnp
from jax import Array, lax

from rtgo_jax.core.hashing import fork, places
from rtgo_jax.core.kernels import Kernels
from rtgo_jax.core.operator import count
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.flowshop import beam_search
from rtgo_jax.flowshop.cuda import beam as cuda
from rtgo_jax.flowshop.guide import NEVER, NO_CEILING, Shop, coarse_shop
from rtgo_jax.flowshop.limits import check_width
from rtgo_jax.flowshop.sizes import MOST_BEAMS, SCOUT_RATIO
from rtgo_jax.flowshop.tensors import FlowShopTensors
from rtgo_jax.table.roles import Start


@dataclasses.dataclass(frozen=True)
class Beam(Start):
    """Bidirectional beam search. Narrow beams scout random guides, and the best guides get wide beams.

    Parameters
    ----------
    width : int, optional
        The nodes on each level of a wide beam; a scout has an eighth as many. 0 leaves the start random.
    scouts, beams : int, optional
        The numbers of narrow and of wide beams.
    kept : int, optional
        The best schedules that are dealt round the group. By default, all are.
    """

    name = "beam"
    kind = "flowshop"
    kernels = Kernels("flowshop/beam", cuda.run)
    shapes = ("width",)

    width: int = count(0, 2**23)
    scouts: int = count(0, MOST_BEAMS)
    beams: int = count(0, MOST_BEAMS)
    kept: int = count(1, 2**31 - 1)

    @property
    def ignores_ideas(self) -> bool:
        return isinstance(self.width, int) and self.width > 0  # generic kernels get it traced, and can be cut

    @property
    def shown(self) -> str:
        return self.name if self.width else "random"

    def completed(self, tensors: Tensors) -> Self:
        beam = self.filled(width=64, scouts=8, beams=2, kept=2 * MOST_BEAMS)
        check_width("Beam", beam.width, most_width(tensors))
        return beam

    @property
    def has_wide_beams(self) -> bool:
        """Whether it may run any. Their search takes seconds to compile on JAX."""
        return bool(self.known("beams", 1))

    def without_settings(self, generic: bool) -> Self:
        opened = super().without_settings(generic)
        return opened if generic or self.has_wide_beams else opened.filled(beams=0)

    def apply(self, tensors: FlowShopTensors, keys: Array, ideas: Array) -> Array:
        return _deal(tensors, self, keys, ideas) if self.width else ideas


def most_width(tensors: Tensors) -> int:
    """That of a beam whose nodes can be numbered."""
    assert isinstance(tensors, FlowShopTensors)
    return 2**27 // max(tensors.length, tensors.width)


def _ranking(spans: Array) -> Array:
    return lax.sort((spans, places(len(spans))), num_keys=1, is_stable=True)[1]


def _beams(shop: Shop, width: int, guides: Array, wanted: Array, ceiling: Array) -> tuple[Array, Array]:
    """The schedules and coarse makespans of the first `wanted` guides. The others have NEVER."""
    jobs = places(shop.times.shape[2])

    def one(number: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        order, span = beam_search.search(shop, width, guides[number], ceiling, jobs, jnp.int32(0), shop.n)
        return found[0].at[number].set(order), found[1].at[number].set(span)

    none_yet = jnp.zeros((MOST_BEAMS, len(jobs)), jnp.int32), jnp.full(MOST_BEAMS, NEVER, jnp.int32)
    return lax.fori_loop(jnp.int32(0), wanted, one, none_yet)


def _deal(tensors: FlowShopTensors, beam: Beam, keys: Array, ideas: Array) -> Array:
    """Deal the best schedules round the group. Wide beams win ties."""
    shop, guides = coarse_shop(tensors), fork(keys[0], places(MOST_BEAMS))
    scouts = jnp.clip(jnp.int32(beam.scouts), 1, MOST_BEAMS)
    beams = jnp.minimum(beam.beams, scouts)
    narrow = _beams(shop, -(-beam.width // SCOUT_RATIO), guides, scouts, jnp.int32(NO_CEILING))
    orders, spans = narrow
    if beam.has_wide_beams:
        wide = _beams(shop, beam.width, guides[_ranking(spans)], beams, spans.min() - 1)
        orders, spans = (jnp.concatenate(parts) for parts in zip(wide, narrow, strict=True))
    return orders[_ranking(spans)[lax.rem(places(len(ideas)), jnp.clip(beam.kept, 1, scouts + beams))]]
