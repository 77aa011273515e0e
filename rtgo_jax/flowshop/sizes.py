"""Sizes that the operators' JAX definitions share with their CUDA launches."""

MOST_BEAMS = 256

SCOUT_RATIO = 8
"""A scout of `Beam` is this many times narrower than a wide beam."""

WINDOW = 32
"""The jobs that a step of `Tabu` tries to move."""
