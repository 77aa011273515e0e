"""Count launches and waits in XLA's list of thunks, the steps that the host carries out for a GPU program.

The list tells more than the HLO: a large sort, for one, is a single operation and many launches.
"""

from __future__ import annotations

import dataclasses
import re
from collections import Counter
from collections.abc import Mapping, Sequence

from rtgo_jax.backends.cuda.wheels import CudaError

_KERNELS = {"Kernel", "CustomKernel"}
_TRANSFERS = {"Copy", "Memzero", "Memset32BitValue", "PartitionId", "ReplicaId"}
_LIBRARIES = {
    *("CustomCall", "Gemm", "CublasLtMatmul", "CubSort"),
    *("AllGather", "AllReduce", "AllToAll", "ReduceScatter", "CollectivePermute"),
}
_WRAPPERS = {"Sequential", "AsyncStart", "AsyncDone", "Group", "DynamicSlice", "DynamicSliceFusion"}

_THUNK = re.compile(r"( *)(\d+): k(\w+) *(?:\[[^]]*\])? *(?:kernel=)?([\w.]*)")
_HEADING = re.compile(r" *(condition|body|\w+_branch|branch_?\d+):\s*$")
_ANNOTATION = re.compile(r'profile_annotation: "([^"]*)"\s+thunk_id: (\d+)')
_TRIP_COUNT = re.compile(r'^\s*(?:ROOT )?%(\S+) = .* while\(.*"known_trip_count":\{"n":"(\d+)"', re.MULTILINE)


@dataclasses.dataclass(frozen=True)
class Work:
    """What the host does in one pass through a program, or through a loop's body.

    A loop with a known trip count is expanded. A conditional is a wait, and counts as its most costly branch.
    Each launch is counted, though XLA may replay several as one CUDA graph.

    Attributes
    ----------
    by_name
        The launches of each kernel. A copy or a fill on the device is a launch too. So is a call of a library
        such as NCCL, which is marked with a ``+``, since it may hide more.
    waits
        How often the host stops until the device has sent it a predicate.
    open_loops
        For each loop whose trip count XLA does not know, what one trip adds. Only the first test of its
        condition is counted here.
    """

    by_name: Counter[str] = dataclasses.field(default_factory=Counter)
    waits: int = 0
    open_loops: tuple[Work, ...] = ()

    @property
    def launches(self) -> int:
        """The launches outside the open loops."""
        return self.by_name.total()

    def closed(self) -> Work:
        """This work, if its counts are complete."""
        if self.open_loops:
            raise CudaError("the launches cannot be counted: a loop's trip count depends on the data")
        return self

    def __add__(self, other: Work) -> Work:
        return Work(
            self.by_name + other.by_name, self.waits + other.waits, self.open_loops + other.open_loops
        )

    def __mul__(self, trips: int) -> Work:
        by_name = Counter({name: count * trips for name, count in self.by_name.items()})
        return Work(by_name, self.waits * trips, self.open_loops)


@dataclasses.dataclass
class _Thunk:
    depth: int
    number: int
    kind: str
    name: str
    sequences: list[list[_Thunk]] = dataclasses.field(default_factory=list)


def count_work(listing: str, metadata: str, hlo: str) -> Work:
    """The work of a program, from XLA's dumps of its thunks and of their metadata, and its optimised HLO."""
    known = dict(_TRIP_COUNT.findall(hlo))
    trips = {int(number): int(known[name]) for name, number in _ANNOTATION.findall(metadata) if name in known}
    return _sequence_work(_parse(listing), trips)


def _parse(listing: str) -> list[_Thunk]:
    """Thunks nest by their indentation. A heading begins a loop's condition or body, or a branch."""
    root = _Thunk(-1, 0, "Sequential", "")
    parents = [root]
    for line in filter(str.strip, listing.replace("No thunks.", "\n").splitlines()):
        if _HEADING.match(line):
            parents = _up_to_owner(parents, line)
            parents[-1].sequences.append([])
        elif match := _THUNK.match(line):
            thunk = _Thunk(len(match[1]), int(match[2]), match[3], match[4])
            while parents[-1].depth >= thunk.depth:
                parents.pop()
            if not parents[-1].sequences:
                parents[-1].sequences.append([])
            parents[-1].sequences[-1].append(thunk)
            parents.append(thunk)
        else:
            raise CudaError(f"XLA's list of thunks has a line of an unknown form: {line}")
    return root.sequences[0] if root.sequences else []


def _up_to_owner(parents: list[_Thunk], heading: str) -> list[_Thunk]:
    """XLA does not indent a condition's heading, which always follows its loop at once."""
    if heading.strip() == "condition:":
        return parents
    depth = len(heading) - len(heading.lstrip())
    return [thunk for thunk in parents if thunk.depth < depth]


def _sequence_work(thunks: Sequence[_Thunk], trips: Mapping[int, int]) -> Work:
    return sum((_thunk_work(thunk, trips) for thunk in thunks), Work())


def _thunk_work(thunk: _Thunk, trips: Mapping[int, int]) -> Work:
    parts = [_sequence_work(sequence, trips) for sequence in thunk.sequences]
    if thunk.kind == "While":
        condition, body = parts
        if thunk.number in trips:
            return body * trips[thunk.number]
        test = condition + Work(waits=1)
        return test + Work(open_loops=(body + test,))
    if thunk.kind == "Conditional":
        return Work(
            by_name=max(parts, key=lambda branch: branch.launches).by_name,
            waits=1 + max(branch.waits for branch in parts),
            open_loops=sum(parts, Work()).open_loops,
        )
    if thunk.kind in _KERNELS:
        return Work(Counter([thunk.name]))
    if thunk.kind in _TRANSFERS:
        return Work(Counter([thunk.kind]))
    if thunk.kind in _LIBRARIES:
        return Work(Counter([f"{thunk.kind}+"]))
    if thunk.kind in _WRAPPERS:
        return sum(parts, Work())
    raise CudaError(f"the launches cannot be counted: XLA's program has a thunk of the kind {thunk.kind}")
