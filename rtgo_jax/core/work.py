"""What an operator takes on a core and on a card."""

from __future__ import annotations

from typing import NamedTuple


class Work(NamedTuple):
    """One task of a launch, such as an agent's walk or a beam. Counts are fitted to the simulator's."""

    seconds: float  # of a reference core
    instructions: float  # that its warps issue
    depth: float  # those of them that follow each other
    threads: float
    resident_threads: int = 512  # of such tasks, on one multiprocessor
    longest: float = 1.0  # of the launch's tasks, over their mean
    tasks: int | None = None  # of the launch; None is one for each agent

    def tasks_for(self, agents: int) -> int:
        """The tasks of one run's launch."""
        return agents if self.tasks is None else self.tasks

    def times(self, count: float) -> Work:
        """The work of so many steps, if this is one."""
        return self._replace(
            seconds=count * self.seconds, instructions=count * self.instructions, depth=count * self.depth
        )
