"""Populations of filters, whose states stay in immutable blocks wherever they were computed.

Resampling and accepting moves only rearrange references. States are copied when they are next
advanced, and a block is freed when no particle refers to it.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Self

import numpy as np
from numpy.typing import NDArray

from jumpfit._arrays import Floats, Ints, Keys, Mask
from jumpfit._execution.executor import Executor, Handle, Job, Piece
from jumpfit._execution.threads import Threads
from jumpfit._filters.base import OUTCOME, Batch, Filter, Outcomes, States, join, take
from jumpfit._filters.problem import Position

_LARGEST_JOB = 2**20
"""In numbers of state."""


@dataclass(frozen=True, eq=False)
class Block:
    serial: int
    handle: Handle


@dataclass(frozen=True, eq=False)
class Population:
    """Where each parameter particle's filter is, after the rows up to `position`."""

    position: Position
    blocks: NDArray[np.object_]
    slots: Ints

    def take(self, particles: Ints) -> Self:
        return type(self)(self.position, self.blocks[particles], self.slots[particles])

    def replaced(self, mask: Mask, other: Self) -> Self:
        blocks = np.where(mask, other.blocks, self.blocks)
        return type(self)(self.position, blocks, np.where(mask, other.slots, self.slots))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        blocks = np.concatenate([part.blocks for part in parts])
        return cls(parts[0].position, blocks, np.concatenate([part.slots for part in parts]))

    @property
    def serials(self) -> Ints:
        return np.fromiter((block.serial for block in self.blocks), np.int64, len(self.blocks))

    def pieces(self) -> list[Piece]:
        """The particles in order, as runs that share a block."""
        starts = np.flatnonzero(np.diff(self.serials, prepend=-1))
        runs = np.split(self.slots, starts[1:])
        return [(self.blocks[i].handle, run) for i, run in zip(starts, runs, strict=True)]


class Pool:
    """What samplers run filters through. No result depends on how it splits the work."""

    def __init__(
        self, executor: Executor, on_work: Callable[[float], None] = lambda share: None
    ) -> None:
        """`on_work` hears what share of a round each finished job was."""
        self.executor, self.on_work = executor, on_work
        self._serials = count()

    def advance(
        self,
        filter: Filter,
        theta: Floats,
        keys: Keys,
        stop: Position,
        source: Population | None = None,
    ) -> tuple[Population, Outcomes]:
        """Runs each particle's filter to `stop`: on from `source`, or else from the beginning."""
        start = filter.problem.beginning if source is None else source.position
        order = (
            np.arange(len(theta)) if source is None else np.argsort(source.serials, kind="stable")
        )
        shares = np.array_split(order, self._count_jobs(filter, len(theta), start, stop))
        jobs = [
            (
                Job(theta[share], keys[share], start, stop),
                source.take(share).pieces() if source else [],
            )
            for share in shares
        ]
        results = self.executor.run(filter, jobs, lambda: self.on_work(1 / len(jobs)))
        blocks, slots = np.empty(len(theta), object), np.empty(len(theta), np.int64)
        outcomes = np.empty(len(theta), OUTCOME)
        for share, (handle, outcome) in zip(shares, results, strict=True):
            blocks[share], slots[share] = self.new_block(handle), np.arange(len(share))
            outcomes[share] = outcome
        return Population(stop, blocks, slots), outcomes

    def _count_jobs(self, filter: Filter, particles: int, start: Position, stop: Position) -> int:
        size = max(filter.size(series) for series, seen in enumerate(stop) if seen > start[series])
        rows = sum(stop) - sum(start)
        cost = particles * rows * size / (len(filter.problem.network.state) + 1)
        for_memory = -(-particles * (size + rows) // _LARGEST_JOB)
        return min(max(self.executor.count_jobs(cost), for_memory), particles)

    def row_factors(self, filter: Filter, theta: Floats, keys: Keys) -> Floats:
        """Each row's log factor, on (particle, row of any series). For a few particles only."""

        def task(particle: int, cancel: Ints) -> Floats:
            batch = Batch(theta[[particle]], keys[[particle]], cancel)
            lengths = enumerate(filter.problem.end)
            return np.hstack([filter.run(batch, k, range(n), None, False)[1] for k, n in lengths])

        with closing(Threads(1)) as threads:
            return np.vstack(threads.map(partial(task, k) for k in range(len(theta))))

    def new_block(self, handle: Handle) -> Block:
        return Block(next(self._serials), handle)

    def fetch(self, population: Population) -> States:
        order = np.argsort(population.serials, kind="stable")
        states = join(self.executor.fetch(population.take(order).pieces()))
        return states if (np.diff(order) > 0).all() else take(states, np.argsort(order))

    def place(self, states: States, position: Position, particles: int) -> Population:
        blocks, slots = np.empty(particles, object), np.empty(particles, np.int64)
        for share in np.array_split(np.arange(particles), min(particles, 16)):
            blocks[share] = self.new_block(self.executor.place(take(states, share)))
            slots[share] = np.arange(len(share))
        return Population(position, blocks, slots)
