"""The largest flowshop that is accepted. Readers check a claimed size here before they allocate."""

from rtgo_jax.errors import InputError

MAX_JOBS = 10_000
MAX_MACHINES = 1_000
MAX_TIMES = 4_000_000
MAX_SETUPS = 40_000_000


def check_flowshop_size(jobs: int, machines: int) -> None:
    """Refuse an empty or oversized flowshop."""
    if jobs < 1 or machines < 1:
        raise InputError(f"a flowshop needs at least one job and one machine, not {jobs} × {machines}")
    if jobs > MAX_JOBS or machines > MAX_MACHINES or jobs * machines > MAX_TIMES:
        raise InputError(
            f"a flowshop of {jobs:,} jobs × {machines:,} machines is too large: the limits are "
            f"{MAX_JOBS:,} jobs, {MAX_MACHINES:,} machines and {MAX_TIMES:,} times"
        )


def check_setups_size(count: int) -> None:
    """Refuse more set-up times than a search could hold."""
    if count > MAX_SETUPS:
        raise InputError(f"{count:,} set-up times are too many: the limit is {MAX_SETUPS:,}")


def check_width(name: str, width: int, most: int) -> None:
    """Refuse a beam whose nodes could not be numbered."""
    if width > most:
        raise InputError(f"width of {name} can be at most {most:,} for a shop of this size, not {width:,}")
