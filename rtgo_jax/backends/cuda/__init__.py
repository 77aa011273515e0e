"""CUDA kernels: compiled at first use, and launched through XLA. Nothing here knows a problem."""
