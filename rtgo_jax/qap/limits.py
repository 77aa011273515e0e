"""The largest QAP that is accepted. Readers check a claimed size here before they allocate."""

from rtgo_jax.errors import InputError

MAX_LOCATIONS = 4_000


def check_qap_size(n: int) -> None:
    """Refuse an empty or oversized QAP."""
    if n < 1:
        raise InputError(f"a QAP needs at least one facility and one location, not {n}")
    if n > MAX_LOCATIONS:
        raise InputError(f"a QAP of size {n:,} is too large: the limit is {MAX_LOCATIONS:,}")


def check_matrix_size(rows: int, columns: int) -> None:
    """Refuse a matrix that no QAP could have."""
    check_qap_size(max(rows, columns) if rows and columns else 0)
