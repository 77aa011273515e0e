"""Starts that run on the host, as NumPy and SciPy code."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtgo_jax.core.hashing import host_fork, host_order
from rtgo_jax.core.inputs import Array
from rtgo_jax.core.operator import as_words
from rtgo_jax.core.tensors import Tensors
from rtgo_jax.table.roles import Start


class StartRequest(NamedTuple):
    """What a start on the host is asked for."""

    key: int  # 32 bits that follow from the seed, for `host_fork` and `host_order`
    agents: int  # the most ideas that are kept
    stopped: Callable[[], bool]  # turns true at the deadline or on a signal


@dataclasses.dataclass(frozen=True)
class HostStart(Start):
    """The base of starts that are written in NumPy. One definition serves every back end.

    `solve` calls it directly, and compiles no search if an idea meets the lower bound. Traced code
    reaches it through a callback.
    """

    def propose(self, tensors: Any, request: StartRequest) -> Iterator[Array]:
        """Yield any number of ideas ``[n]``. The best are kept, and other agents start at random.

        The ideas must follow from the tensors, the settings, `request.key` and `request.agents` alone, with
        the same bits on every machine. Ask `request.stopped()` several times a second. Once it is true, yield
        what is at hand and return. The caller may end the iteration after any idea.
        """
        raise NotImplementedError(f"{type(self).__name__} must define propose")

    @property
    def ignores_ideas(self) -> bool:
        return True

    def ideas_for(self, tensors: Tensors, request: StartRequest, goal: int | None) -> tuple[Array, Array]:
        """An idea for each agent ``[N, n]``, best first, and the scores. It ends at one that meets `goal`."""
        found: list[tuple[int, Array]] = []
        for idea in self.propose(tensors, request):
            if not np.array_equal(np.sort(idea), np.arange(tensors.length)):  # it must not reach a kernel
                raise RuntimeError(f"the start {self} gave an array that is no permutation")
            found.append((tensors.host_score(idea), np.array(idea, np.int32)))
            if goal is not None and found[-1][0] <= goal:
                break
        found = sorted(found, key=lambda pair: pair[0])[: request.agents]
        for agent in range(len(found), request.agents):
            if found and request.stopped():  # even scoring takes long on a large problem
                found.append(found[-1])
            else:
                idea = host_order(host_fork(request.key, -1 - agent), tensors.length)
                found.append((tensors.host_score(idea), idea))
        scores, ideas = zip(*found, strict=True)
        return np.stack(ideas), np.array(scores, np.int64)

    def traced_ideas(
        self, tensors: Tensors, active: jax.Array | int, keys: jax.Array, ideas: jax.Array
    ) -> jax.Array:
        """`ideas` with the first `active` rows replaced by this start's."""
        opened = self.opened()

        def on_host(*arguments: object) -> Array:
            tensors, words, active, key, given = jax.tree.map(np.asarray, arguments)
            request = StartRequest(int(key), int(active), lambda: False)
            own, _ = opened.with_settings(words.tolist()).ideas_for(tensors, request, None)
            return np.concatenate([own, given[len(own) :]])

        arguments = tensors, as_words(self.settings().values()), jnp.int32(active), keys[0], ideas
        shape = jax.ShapeDtypeStruct(ideas.shape, ideas.dtype)
        built: jax.Array = jax.pure_callback(on_host, shape, *arguments, vmap_method="sequential")
        return built

    def apply(self, tensors: Tensors, keys: jax.Array, ideas: jax.Array) -> jax.Array:
        return self.traced_ideas(tensors, len(ideas), keys, ideas)
