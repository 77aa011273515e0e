"""Turn any container into a checked matrix with labels, or into checked permutations."""

from __future__ import annotations

import decimal
import numbers
import os
from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from rtgo_jax.errors import InputError

Array = NDArray[Any]
AnyArray = TypeVar("AnyArray", Array, jax.Array)
Labels = tuple[Hashable, ...]


class Matrix(NamedTuple):
    """The user's numbers with their labels. Unless borrowed, they are a private copy in int64 or float64."""

    values: Array
    rows: Labels | None
    columns: Labels | None


def as_matrix(
    name: str,
    source: Any,
    check_size: Callable[[int, int], None],
    borrow: bool = False,
    rows: Labels | None = None,
) -> Matrix:
    """Read a list, array, DataFrame or sparse matrix. `check_size` runs before anything is copied.

    With `borrow`, the values may be the user's own array, of booleans or of any NumPy type up to 64 bits.
    `rows` names those of a source without labels.
    """
    _refuse_tracer(name, source)
    if len(getattr(source, "shape", ())) == 2:
        check_size(*source.shape)
    columns = None
    if hasattr(source, "columns") and hasattr(source, "index"):
        rows, columns = tuple(source.index.tolist()), tuple(source.columns.tolist())
        if all(dtype.kind in "iu" for dtype in source.dtypes) and source.dtypes.nunique() > 1:
            source = source.astype(object)  # int64 beside uint64 would meet in float64
    if hasattr(source, "toarray"):
        source = source.toarray()
    if np.ma.is_masked(source):
        raise InputError(f"{name} has masked entries; fill them first")
    values = _as_array(name, source)
    if values.ndim == 0 and values.dtype.kind in "OUS":
        hint = ": rtgo.load reads files and names" if isinstance(source, str | os.PathLike) else ""
        raise InputError(f"{name} must be a matrix of numbers, not {type(source).__name__}{hint}")
    if values.ndim != 2:
        raise InputError(f"{name} must be a matrix with two axes, but its shape is {values.shape}")
    check_size(*values.shape)
    matrix = Matrix(values, rows, columns)
    matrix = matrix._replace(values=_as_numbers(name, matrix, borrow))
    if matrix.values.dtype.kind == "f":
        refuse_cells(name, matrix, ~np.isfinite(matrix.values), "must be finite numbers")
    return matrix


def refuse_cells(name: str, matrix: Matrix, bad: Array, rule: str) -> None:
    """Raise for the first cell that `bad` marks."""
    if bad.any():
        i, j = (int(index) for index in np.unravel_index(np.argmax(bad), bad.shape))
        row, column = matrix.rows[i] if matrix.rows else i, matrix.columns[j] if matrix.columns else j
        value = matrix.values[i, j]
        shown = "NaN" if str(value) == "nan" else repr(value.item() if hasattr(value, "item") else value)
        raise InputError(f"the entries of {name} {rule}, but row {row!r}, column {column!r} is {shown}")


def as_labels(name: str, given: Iterable[Hashable] | None, found: Labels | None, count: int) -> Labels | None:
    """Check the `given` labels, or else take those `found` in a container unless they only count."""
    if given is None:
        return None if found is None or is_positional(found) else _distinct(name, found)
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{name} must be a sequence of names, not {given!r}")
    labels = tuple(label.item() if isinstance(label, np.generic) else label for label in given)
    if len(labels) != count:
        raise InputError(f"{name} has {len(labels)} names, but there are {count} {name}")
    return _distinct(name, labels)


def is_positional(labels: Labels) -> bool:
    """Whether the labels are 0, 1, 2, ..., as a DataFrame has by default."""
    return labels == tuple(range(len(labels)))


def alignment(what: str, have: Labels | None, want: Labels | None) -> Array | slice:
    """The index that puts an axis labelled `have` in the order of `want`."""
    if have is None or want is None or have == want:
        return slice(None)
    for spell in (lambda label: label, str):  # a CSV's header is text where its index is numbers
        place = {spell(label): i for i, label in enumerate(have)}
        if len(place) == len(have) and set(place) == set(map(spell, want)):
            return np.array([place[spell(label)] for label in want])
    if is_positional(have) or is_positional(want):
        return slice(None)
    stray = [label for label in have if label not in want] + [label for label in want if label not in have]
    detail = f"{stray[0]!r} is on one side only" if stray else "a label is repeated"
    raise InputError(f"{what} have different labels: {detail}. Rename them, or pass plain arrays")


def holds_text(values: Array) -> bool:
    """Whether any entry is a string."""
    return values.dtype.kind in "OU" and any(isinstance(value, str) for value in values.flat)


def as_permutations(
    name: str, source: object, n: int, least: int | None = None, labels: Labels | None = None
) -> Array:
    """Check `[..., n]` permutations of 0 .. n-1. Rows of length `least` are completed in rising order.

    A result stands for its permutation. Where there is text, all entries are among `labels`.
    """
    _refuse_tracer(name, source)
    values = _as_array(name, getattr(source, "permutation", source))
    if values.ndim == 0 and values.dtype.kind in "OUS":
        raise InputError(f"{name} must be a list or an array, not {type(source).__name__}")
    shown: Labels | range = range(n)
    if labels and holds_text(values):
        values, shown = _positions(name, values, labels), labels
    if values.ndim == 0 or values.shape[-1] not in (n, least):
        raise InputError(f"{name} must have length {n} on its last axis, but its shape is {values.shape}")
    if values.dtype.kind not in "iuf" or (values.dtype.kind == "f" and (values != np.round(values)).any()):
        raise InputError(f"{name} must hold whole numbers from 0 to {n - 1}")
    outside = (values < 0) | (values >= n)
    if outside.any():
        hint = " Permutations are 0-based: subtract 1." if (values.min(), values.max()) == (1, n) else ""
        raise InputError(f"{name} is not a permutation of 0 to {n - 1}: it holds {values[outside][0]}.{hint}")
    values = values.astype(np.int32)
    ordered = np.sort(values, axis=-1)
    repeats = np.argwhere(ordered[..., 1:] == ordered[..., :-1])
    if len(repeats):
        where = "".join(f"[{i}]" for i in repeats[0][:-1])
        twice = shown[ordered[tuple(repeats[0])]]
        raise InputError(f"{name}{where} is not a permutation: {twice!r} appears twice")
    if values.shape[-1] == n:
        return values
    used = np.zeros((*values.shape[:-1], n), bool)
    np.put_along_axis(used, values, True, axis=-1)
    rest = np.argsort(used, axis=-1, kind="stable")[..., : n - values.shape[-1]]
    return np.concatenate([values, rest.astype(np.int32)], axis=-1)


def _positions(name: str, values: Array, labels: Labels) -> Array:
    place = {label: i for i, label in enumerate(labels)}
    entries = values.ravel().tolist()
    for entry in entries:
        if not isinstance(entry, Hashable) or entry not in place:
            raise InputError(f"{name} has {entry!r}, which is not one of the names")
    return np.reshape([place[entry] for entry in entries], values.shape)


def _refuse_tracer(name: str, source: object) -> None:
    if isinstance(source, jax.core.Tracer):
        raise InputError(f"{name} is checked on the host, so it cannot be traced: call this outside jit")


def _as_array(name: str, source: object) -> Array:
    try:
        values = np.asarray(source)
    except ValueError as error:
        raise InputError(f"the rows of {name} must all have the same length") from error
    if isinstance(source, list | tuple) and values.size:
        rounded = values.dtype.kind == "f" and np.abs(values).max() >= 2.0**63
        if rounded or values.dtype.kind in "US":  # NumPy found one type for all: keep each as it was
            return np.asarray(source, dtype=object)
    return values


def _as_numbers(name: str, matrix: Matrix, borrow: bool) -> Array:
    values = matrix.values
    if values.dtype.kind == "O":
        real = (numbers.Real, decimal.Decimal, np.bool_)
        is_number = np.vectorize(lambda value: isinstance(value, real), otypes=[bool])(values)
        refuse_cells(name, matrix, ~is_number, "must be numbers")
        whole = all(isinstance(value, numbers.Integral) for value in values.flat)
    elif values.dtype.kind in "biuf" or values.dtype.name == "bfloat16":
        whole = values.dtype.kind in "biu"
    else:
        raise InputError(f"{name} must hold real numbers, not {values.dtype}")
    if whole and values.size and max(int(values.max()), -int(values.min())) >= 2**63:
        refuse_cells(name, matrix, (values >= 2**63) | (values <= -(2**63)), "must fit in 64 bits")
    if borrow and values.dtype.kind in "biuf" and values.dtype.itemsize <= 8:
        return values
    return np.array(values, dtype=np.int64 if whole else np.float64, order="C")


def _distinct(name: str, labels: Labels) -> Labels:
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise InputError(f"the names of the {name} must differ, but {label!r} appears {count} times")
    return labels
