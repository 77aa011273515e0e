"""The work of one launch, in all and line by line."""

import collections

import numpy as np

# Follows Counts in launch.h.
COUNTS = np.dtype(
    [(name, np.uint64) for name in ("issued", "lanes", "sectors", "local_sectors", "wavefronts")]
)

_LABELS = {
    "source": lambda line: line.source.split(" < ")[0],
    "caller": lambda line: line.source.split(" < ")[-1],
    "chain": lambda line: line.source,
    "ptx": lambda line: f"{line.number}: {line.text}  // {line.source}",
    "opcode": lambda line: line.opcode,
}


class Counted:
    """A launch that has run.

    Attributes
    ----------
    name, code, grid, block, shared_bytes
        The kernel, its PTX, and what it was launched with.
    configuration
        All of those, as ``inspection.resources`` takes them.
    instructions
        PTX instructions issued by warps. A divergent warp issues both sides.
    depth
        Those that follow each other in the longest block: the busiest warp's, from each barrier to the next.
    ended
        The simulated clock after it, in nanoseconds.
    lanes
        The active lanes, summed over those.
    sectors, local_sectors
        The 32-byte sectors of global and of local memory that each access of a warp touched, summed. No cache
        is modelled.
    wavefronts
        Passes over the banks of shared memory. An access of 8 or 16 bytes takes one for each half or quarter
        of the warp, and a bank conflict takes more.
    """

    def __init__(self, configuration, lines, counts, ended, depth):
        self.ended = ended
        self.depth = depth
        self.configuration = configuration
        self.name = configuration.name
        self.code = configuration.code
        self.grid = configuration.grid
        self.block = configuration.block
        self.shared_bytes = configuration.shared_bytes
        counts[[not line.number for line in lines]] = 0
        self._lines = lines
        self._counts = counts
        self.instructions = int(counts["issued"].sum())
        self.lanes = int(counts["lanes"].sum())
        self.sectors = int(counts["sectors"].sum())
        self.local_sectors = int(counts["local_sectors"].sum())
        self.wavefronts = int(counts["wavefronts"].sum())

    def __repr__(self):
        return (
            f"<{self.name} {self.grid} × {self.block}: {self.instructions:,} warp instructions, "
            f"{self.sectors:,} sectors, {self.wavefronts:,} wavefronts>"
        )

    def by(self, grouping):
        """The counts in the order of `COUNTS`, for each group of lines that has run.

        `grouping` is "source" (the innermost source line), "caller" (the line in the kernel's own function),
        "chain" (all the lines between those), "ptx" or "opcode".
        """
        groups = collections.defaultdict(lambda: np.zeros(len(COUNTS), np.int64))
        for line, counts in zip(self._lines, self._counts.tolist(), strict=True):
            if counts[0]:
                groups[_LABELS[grouping](line)] += counts
        return {label: tuple(counts.tolist()) for label, counts in groups.items()}

    def profile(self, grouping="source", most=30):
        """A table of the groups with the most instructions. PTX lines are listed in their own order."""
        groups = self.by(grouping)
        labels = sorted(groups, key=lambda label: -groups[label][0])[:most]
        if grouping == "ptx":
            labels.sort(key=lambda label: int(label.partition(":")[0]))
        rows = [f"{'instructions':>14} {'share':>6} {'lanes':>5} {'sectors':>12} {'wavefronts':>12}"]
        for label in labels:
            issued, lanes, sectors, local_sectors, wavefronts = groups[label]
            rows.append(
                f"{issued:14,} {issued / self.instructions:6.1%} {lanes / issued:5.1f} "
                f"{sectors + local_sectors:12,} {wavefronts:12,}  {label}"
            )
        return "\n".join(rows)
