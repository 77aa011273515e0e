"""A variant as the search sees it: a makespan or a weighted tardiness, with a row of numbers for each job."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Hashable
from typing import NamedTuple, Self

import jax

from rtgo_jax.core.tensors import IntegerTensors, static
from rtgo_jax.flowshop.shop import Rules

COARSE_CAPS = {"times": 2**16, "setups": 2**16, "release": 2**29, "due": 2**29, "weights": 2**12}
"""A beam cuts its coarse numbers down to these, which only outliers pass. The twins are in rules.h."""


class Column(enum.IntEnum):
    """The entries of a job's row. The twin of `Column` in kernels/flowshop/variants/rules.h.

    The times are followed by the job's neighbours, and then by its set-ups ``[next job, plane]``. Rows that
    are too short for those have an `Index` in their place.
    """

    RELEASE = 0
    DUE = 1
    WEIGHT = 2
    RANK = 3  # in the order in which NEH takes the jobs
    WORK = 4  # the part of the machines' time that a beam does not count as idle
    PRICE = 5  # of arriving at this job in a tour
    OPENER = 6  # row k has the k-th neighbour of a tour's start
    HEAT = 7  # the unit of temperatures; this and the next three are the same in all rows
    PACE = 8  # about the time from one job to the next, in a beam's coarse numbers
    TIME_SHIFT = 9  # the bits that a beam drops
    WEIGHT_SHIFT = 10
    TIMES = 11


class Index(enum.IntEnum):
    """The entries that lead to set-ups by family, or on some machines only. The twin of `Index` in rules.h.

    They are followed, in the row with a family's number, by its set-ups ``[next family, table]``.
    """

    FAMILIES = 0  # how many there are
    TABLES = 1
    FAMILY = 2  # of this row's job
    TABLE = 3  # of each machine, or -1; tables are numbered in the order of their machines


class Form(NamedTuple):
    """What decides the recurrence."""

    machines: int
    sums: bool  # of weighted tardiness, in place of the makespan
    waiting: int  # its index in `WAITING`
    skips: bool
    released: bool
    planes: int  # of set-ups: none, one for all machines, or one for each
    neighbours: int  # of each job, if the shop is a travelling salesman's tour
    families: int = 0  # these two are 0 unless the rows have an `Index`
    tables: int = 0


_UNKNOWN = Form(0, False, 0, False, False, 0, 0)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class VariantTensors(IntegerTensors):
    """`numbers` is ``[1, n, columns, 2]``, and never padded. With 16 `bits`, times have 16 and costs 32."""

    trait_names = "size", "machines", "bits", "sums", "waiting", "skips", "released", "planes", "neighbours"

    form: Form = static()
    rules: Rules = static()  # the user's, which `form` may state in another way

    @property
    def size(self) -> int:
        return self.length

    def working_bytes(self) -> int:
        return 12 * (8 if self.wide else 4) * self.length * (self.length + self.form.machines)

    def family(self, generic: bool) -> Hashable:
        shape = type(self), self.numbers.shape
        return shape if generic else (shape, self.form, self.rules, self.wide)

    def generic(self) -> Self:
        return dataclasses.replace(super().generic(), form=_UNKNOWN, rules=Rules())
