"""What it takes to run filters somewhere: one small interface, for threads and for clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from jumpfit._arrays import Floats, Ints, Keys
from jumpfit._filters.base import Batch, Filter, Outcomes, States, join, over_series
from jumpfit._filters.problem import Position

Handle = Any
"""An executor's name for a block of states, which stays where it was made while the name lives."""
Piece = tuple[Handle, Ints]
"""Some of a block's particles, in order, perhaps with repeats."""
NOWHERE = -1
"""The home of a block that has been lost."""


class Lost(Exception):
    """A block was lost, with the worker that held it, while it was needed."""


class OutOfTime(Exception):
    """The executor's deadline passed before a round of filters had ended."""


def cost_of(filter: Filter, particles: int, start: Position, stop: Position) -> float:
    """In state particles taken over a row."""
    size = max(filter.size(series) for series, seen in enumerate(stop) if seen > start[series])
    return (
        particles
        * filter.effective_rows(start, stop)
        * size
        / (len(filter.problem.network.state) + 1)
    )


@dataclass(frozen=True, eq=False)
class Job:
    """Some parameter particles to take over some rows. Running it twice gives the same result."""

    theta: Floats
    keys: Keys
    start: Position
    stop: Position

    def run(self, filter: Filter, parts: Sequence[States], cancel: Ints) -> tuple[States, Outcomes]:
        """`parts`, end to end, are the particles' states at `start`; none at the beginning."""
        batch = Batch(self.theta, self.keys, cancel)
        states, outcomes = filter.advance(
            batch, join(parts) if parts else {}, self.start, self.stop
        )
        return states, outcomes if filter.keeps_series_apart else over_series(outcomes)


class Executor(Protocol):
    deadline: float
    """The reading of the monotonic clock past which `run` raises `OutOfTime`."""

    def count_jobs(self, cost: float, calls: int = 1) -> int:
        """Into how many jobs to split a round that takes this many state particles over a row.

        Each job will spend as long in Python as so many `calls` of a kernel do.
        """

    def run(
        self, filter: Filter, jobs: Sequence[tuple[Job, Sequence[Piece]]], cpu: str | None = None
    ) -> list[tuple[Handle, Outcomes]]:
        """Runs jobs on the states that their pieces name, on any of `cpus` or on the one given.

        If jobs fail, the error raised is that of the first in the list to fail.
        """

    def fetch(self, pieces: Sequence[Piece]) -> list[States]:
        """Brings each piece to this process."""

    def place(self, parts: Sequence[States]) -> list[Handle]:
        """Makes blocks of states from this process."""

    def home(self, handle: Handle) -> int:
        """A number for where a block is, or `NOWHERE`."""

    def cpu(self, handle: Handle) -> str:
        """The kind of processor that made a block. Each draws its own random numbers from a key."""

    def cpus(self) -> Sequence[str]:
        """The kinds of processor at hand."""

    def close(self) -> None:
        """Stops whatever still runs, and lets go of every block."""
