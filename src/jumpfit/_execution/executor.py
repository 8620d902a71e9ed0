"""What it takes to run filters somewhere: one small interface, for threads and for clusters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from jumpfit._arrays import Floats, Ints, Keys
from jumpfit._filters.base import Batch, Filter, Outcomes, States, join
from jumpfit._filters.problem import Position

Handle = Any
"""An executor's name for a block of states, which stays where it was made while the name lives."""
Piece = tuple[Handle, Ints]
"""Some of a block's particles, in order, perhaps with repeats."""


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
        return filter.advance(batch, join(parts) if parts else {}, self.start, self.stop)


class Executor(Protocol):
    def count_jobs(self, cost: float) -> int:
        """Into how many jobs to split a round that takes this many state particles over a row."""

    def run(
        self, filter: Filter, jobs: Sequence[tuple[Job, Sequence[Piece]]], tick: Callable[[], None]
    ) -> list[tuple[Handle, Outcomes]]:
        """Runs jobs on the states that their pieces name, and calls `tick` as each one ends.

        If jobs fail, the error raised is that of the first in the list to fail.
        """

    def fetch(self, pieces: Sequence[Piece]) -> list[States]:
        """Brings each piece to this process."""

    def place(self, states: States) -> Handle:
        """Makes a block of states from this process."""

    def close(self) -> None:
        """Stops whatever still runs, and lets go of every block."""
