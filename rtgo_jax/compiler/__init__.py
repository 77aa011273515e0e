"""A compiler from the JAX trace of a function for one agent to a kernel for the CPU or for CUDA."""

from rtgo_jax.compiler.agents import Target, for_agents, should_stop

__all__ = ["Target", "for_agents", "should_stop"]
