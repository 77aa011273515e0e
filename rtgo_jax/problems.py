"""An import path of earlier releases."""

from rtgo_jax import QAP, Custom, FlowShop, Problem, evaluate

__all__ = ["QAP", "Custom", "FlowShop", "Problem", "evaluate"]
