"""Pictures of answers and searches. Each draws on `ax`, or on a new figure, and returns the axes."""

from rtgo_jax.errors import MissingExtraError

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise MissingExtraError("matplotlib", "plot") from error

from rtgo_jax.plot.assignments import assignment
from rtgo_jax.plot.curves import anytime, convergence, diversity, quality_against_time
from rtgo_jax.plot.matchings import matching
from rtgo_jax.plot.saving import check_picture_path, save
from rtgo_jax.plot.schedules import gantt

__all__ = [
    "anytime",
    "assignment",
    "check_picture_path",
    "convergence",
    "diversity",
    "gantt",
    "matching",
    "quality_against_time",
    "save",
]
