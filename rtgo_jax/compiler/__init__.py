"""A compiler from the JAX trace of a function for one agent to a kernel for the CPU or for CUDA."""

from rtgo_jax.compiler.agents import for_agents
from rtgo_jax.core.one_agent import should_stop

__all__ = ["for_agents", "should_stop"]
