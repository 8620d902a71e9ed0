"""Populations of filters, whose states stay in immutable blocks wherever they were computed.

Resampling and accepting moves only rearrange references. States are copied when they are next
advanced, and a block is freed when no particle refers to it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from jumpfit._arrays import Floats, Ints, Keys, Mask
from jumpfit._execution.executor import NOWHERE, Executor, Handle, Job, Piece, cost_of
from jumpfit._execution.threads import Threads
from jumpfit._filters.base import OUTCOME, Batch, Filter, Outcomes, States, join, take
from jumpfit._filters.problem import Position

T = TypeVar("T")
_LARGEST_JOB = 2**20
"""In numbers of state."""
_LARGEST_PLACED = 2**22
"""In bytes."""


@dataclass(frozen=True, eq=False)
class Block:
    serial: int
    handle: Handle


_MISSING = Block(-1, None)


@dataclass(frozen=True, eq=False)
class Population:
    """Where each parameter particle's filter is, after the rows up to `position`."""

    position: Position
    blocks: NDArray[np.object_]
    slots: Ints

    @classmethod
    def missing(cls, position: Position, particles: int) -> Self:
        """With no states yet: see `put`."""
        return cls(position, np.full(particles, _MISSING, object), np.zeros(particles, np.int64))

    def put(self, particles: Ints, other: Self) -> None:
        self.blocks[particles], self.slots[particles] = other.blocks, other.slots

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

    def groups(self) -> Iterator[tuple[Any, Ints]]:
        """Each block's handle, with the particles that are in that block."""
        serials = self.serials
        order = np.argsort(serials, kind="stable")
        for particles in np.split(order, np.flatnonzero(np.diff(serials[order])) + 1):
            yield self.blocks[particles[0]].handle, particles

    def pieces(self) -> list[Piece]:
        """The particles in order, as runs that share a block."""
        starts = np.flatnonzero(np.diff(self.serials, prepend=-1))
        runs = np.split(self.slots, starts[1:])
        return [(self.blocks[i].handle, run) for i, run in zip(starts, runs, strict=True)]


class Pool:
    """What samplers run filters through. No result depends on how it splits the work."""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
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
        return self._run(filter, theta, keys, stop, source)

    def _run(
        self,
        filter: Filter,
        theta: Floats,
        keys: Keys,
        stop: Position,
        source: Population | None,
        cpu: str | None = None,
    ) -> tuple[Population, Outcomes]:
        if (
            filter.keeps_series_apart
            and not (source or filter.keeps_finished)
            and stop == filter.problem.end
        ):
            return Population.missing(stop, len(theta)), self._run_apart(filter, theta, keys, cpu)
        start = filter.problem.beginning if source is None else source.position
        # Particles that share a home share a job, so that few states have to travel.
        order = np.lexsort((source.serials, self._homes(source))) if source else range(len(theta))
        shares = np.array_split(order, self._count_jobs(filter, len(theta), start, stop))
        jobs = [
            (
                Job(theta[share], keys[share], start, stop),
                source.take(share).pieces() if source else [],
            )
            for share in shares
        ]
        handles, parts = zip(*self.executor.run(filter, jobs, cpu), strict=True)
        outcomes = np.empty((len(theta), *parts[0].shape[1:]), OUTCOME)
        for share, part in zip(shares, parts, strict=True):
            outcomes[share] = part
        return self._population(stop, shares, handles), outcomes

    def _run_apart(self, filter: Filter, theta: Floats, keys: Keys, cpu: str | None) -> Outcomes:
        """Shares out the series first, so that a few particles still fill vectors and workers."""
        start, end = filter.problem.beginning, np.array(filter.problem.end)
        wanted = self._count_jobs(filter, len(theta), start, filter.problem.end, len(end))
        groups = np.array_split(np.arange(len(end)), min(wanted, len(end)))
        shares = np.array_split(np.arange(len(theta)), -(-wanted // len(groups)))
        blocks = [np.ix_(share, group) for group in groups for share in shares]
        jobs = [
            Job(
                theta[block] if theta.ndim == 3 else theta[block[0].ravel()],
                keys[block] if keys.ndim == 2 else keys[block[0].ravel()],
                start,
                tuple((end * np.isin(range(len(end)), block[1])).tolist()),
            )
            for block in blocks
        ]
        outcomes = np.empty((len(theta), len(end)), OUTCOME)
        results = self.executor.run(filter, [(job, []) for job in jobs], cpu)
        for block, (_, part) in zip(blocks, results, strict=True):
            outcomes[block] = part
        return outcomes

    def _count_jobs(
        self, filter: Filter, particles: int, start: Position, stop: Position, parts: int = 1
    ) -> int:
        """Each particle's work can be split into so many `parts`."""
        size = max(filter.size(series) for series, seen in enumerate(stop) if seen > start[series])
        for_memory = -(-particles * (size + filter.effective_rows(start, stop)) // _LARGEST_JOB)
        calls = -(-filter.overhead(start, stop) // parts)
        for_speed = self.executor.count_jobs(cost_of(filter, particles, start, stop), calls)
        return min(max(for_speed, for_memory), particles * parts)

    def _homes(self, population: Population) -> Ints:
        homes = np.empty(len(population.slots), np.int64)
        for handle, particles in population.groups():
            homes[particles] = NOWHERE if handle is None else self.executor.home(handle)
        return homes

    def _population(
        self, position: Position, shares: Sequence[Ints], handles: Sequence[Handle]
    ) -> Population:
        population = Population.missing(position, sum(map(len, shares)))
        for share, handle in zip(shares, handles, strict=True):
            population.blocks[share] = Block(next(self._serials), handle)
            population.slots[share] = np.arange(len(share))
        return population

    def row_factors(self, filter: Filter, theta: Floats, keys: Keys) -> Floats:
        """Each row's log factor, on (particle, row of any series). For a few particles only."""

        def task(particle: int, cancel: Ints) -> Floats:
            batch = Batch(theta[[particle]], keys[[particle]], cancel)
            lengths = enumerate(filter.problem.end)
            return np.hstack(
                [filter.run(batch.of_series(k), k, range(n), None, False)[1] for k, n in lengths]
            )

        with closing(Threads(1)) as threads:
            return np.vstack(threads.map(partial(task, k) for k in range(len(theta))))

    def map(self, tasks: Iterable[Callable[[Ints], T]]) -> list[T]:
        """Work other than filters, which only this machine's threads can do: see `Threads.map`."""
        assert isinstance(self.executor, Threads)
        return self.executor.map(tasks)

    def fetch(self, population: Population) -> States:
        order = np.argsort(population.serials, kind="stable")
        states = join(self.executor.fetch(population.take(order).pieces()))
        return states if (np.diff(order) > 0).all() else take(states, np.argsort(order))

    def place(self, states: States, position: Position, particles: int) -> Population:
        size = sum(clouds.counts.nbytes + clouds.log_weights.nbytes for clouds in states.values())
        blocks = min(max(16, -(-size // _LARGEST_PLACED)), particles)
        shares = np.array_split(np.arange(particles), blocks)
        handles = self.executor.place([take(states, share) for share in shares])
        return self._population(position, shares, handles)
