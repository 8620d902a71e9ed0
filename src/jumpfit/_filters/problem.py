"""A model with its data, and positions in that data."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.data import Data
from jumpfit._kernel.network import Network, network_of
from jumpfit._kernel.timeline import Timeline
from jumpfit._model.model import Model
from jumpfit._model.unknowns import draw, of_series, theta_of

_TYPICAL = 4

Position = tuple[int, ...]
"""How many rows of each series have been seen."""


@dataclass(frozen=True)
class Step:
    """The next rows to take in: any empty ones, then one that says something."""

    series: int
    rows: range
    position: Position
    """After the step."""


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    data: Data
    overrides: dict[str, float] = field(default_factory=dict)
    """Values that parameters have in every run, in place of their priors or fixed values."""
    step_share: float = 1
    """Of the model's step: the longest step that is taken."""
    is_split: bool = False
    """Whether snapshots have been written out as series, each of one row."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.model, self.data, self.overrides, self.step_share, self.is_split)

    @property
    def known(self) -> dict[str, float]:
        """The parameters that have one value in every run."""
        return {**self.model.fixed, **self.overrides}

    @property
    def has_snapshots(self) -> bool:
        return self.model.snapshots and not self.is_split

    def split(self, rows: Iterable[tuple[int, int]] | None = None) -> "Problem":
        """With a series for each individual, or for those at these series and rows."""
        every = ((k, row) for k, length in enumerate(self.end) for row in range(length))
        series = tuple(self.data.series[k].take(np.array([row])) for k, row in rows or every)
        return replace(self, data=replace(self.data, series=series), is_split=True)

    @cached_property
    def typical_theta(self) -> Floats:
        """A few points in the middle of the priors, on (point, parameter)."""
        named = draw(self.model, np.random.default_rng(0), 101, given=self.overrides)
        draws = of_series(theta_of(self.model, named, 101), 0)
        ranks = draws.argsort(axis=0).argsort(axis=0) * (np.ptp(draws, axis=0) > 0)
        central = draws[np.argsort(np.square(ranks - 50).sum(axis=1))[:_TYPICAL]]
        return central if np.ptp(central, axis=0).any() else central[:1]

    @cached_property
    def network(self) -> Network:
        return network_of(self.model, self.data)

    @cached_property
    def timelines(self) -> tuple[Timeline, ...]:
        return self.timelines_of(self.network)

    def timelines_of(self, network: Network) -> tuple[Timeline, ...]:
        return tuple(Timeline.of(network, s, step_share=self.step_share) for s in self.data.series)

    @cached_property
    def first_alike(self) -> tuple[int, ...]:
        """For each series, the first that has the same times, covariates and cells."""
        firsts: dict[tuple[bytes, bytes], int] = {}
        tables = ((each.rows.tobytes(), each.segments.tobytes()) for each in self.timelines)
        return tuple(firsts.setdefault(key, k) for k, key in enumerate(tables))

    @cached_property
    def with_half_step(self) -> "Problem":
        return replace(self, step_share=self.step_share / 2)

    @cached_property
    def beginning(self) -> Position:
        return (0,) * len(self.data.series)

    @cached_property
    def end(self) -> Position:
        return self.data.lengths

    def steps(self, start: Position) -> Iterator[Step]:
        """From a position to the end, one series after another."""
        seen = list(start)
        for series, timeline in enumerate(self.timelines):
            for row in range(start[series], self.end[series]):
                if timeline.is_aimed_at[row]:
                    rows, seen[series] = range(seen[series], row + 1), row + 1
                    yield Step(series, rows, tuple(seen))
