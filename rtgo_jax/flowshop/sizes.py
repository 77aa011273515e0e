"""Sizes that the operators' JAX definitions share with their CUDA launches."""

MOST_BEAMS = 256

SCOUT_RATIO = 8
"""A scout of `Beam` is this many times narrower than a wide beam."""

FORWARD_SCOUT_RATIO = 32
"""The same for `Forward`."""

WINDOW = 32
"""The jobs that a step of `Tabu` tries to move."""


def twin_slots(width: int) -> int:
    """The places in the table with which `Forward` finds nodes that have the same jobs."""
    return 1 << (2 * width - 1).bit_length()
