"""``python -m rtgo_jax`` is the `rtgo` command."""

from rtgo_jax.cli.main import run

run()
