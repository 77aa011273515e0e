"""The launches of kernels/sparse/neighbours.cu and kernels/sparse/annealing.cu."""

from __future__ import annotations

from jax import Array

from rtgo_jax.backends.cuda.call import Call
from rtgo_jax.backends.cuda.cards import WARP
from rtgo_jax.backends.cuda.launch import Kernel, launch
from rtgo_jax.backends.cuda.sizes import divide_up, results_like, words
from rtgo_jax.qap.cuda import launching

_LISTING_BLOCK = 256


def run(call: Call, keys: Array, children: Array) -> tuple[Array, Array]:
    """The children ``[N, n]`` after annealing, and their scores ``[N, 2]``."""
    tensors, (agents, n) = call.tensors, children.shape
    defines = launching.form_defines(call)
    grid = divide_up(2 * n * WARP, _LISTING_BLOCK)
    listing = Kernel("sparse/neighbours.cu", "sparse_neighbours", defines, grid, _LISTING_BLOCK)
    lists = launch(listing, (words(n, n), words(2, n)), tensors.numbers)  # two entries to a word

    kernel = Kernel("sparse/annealing.cu", "sparse_annealing", defines, agents, WARP)
    operands = tensors.numbers, tensors.traits, call.words, *lists, keys, children
    return launch(kernel, results_like(children), *operands, aliases={len(operands) - 1: 0})
