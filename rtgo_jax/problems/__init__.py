"""Problems: the user's numbers, their exact cost, and the integer form that the search sees."""

from rtgo_jax.problems.base import Problem, evaluate
from rtgo_jax.problems.custom import Custom
from rtgo_jax.problems.flowshop import FlowShop
from rtgo_jax.problems.qap import QAP

__all__ = ["QAP", "Custom", "FlowShop", "Problem", "evaluate"]
