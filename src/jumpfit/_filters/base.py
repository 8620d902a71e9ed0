"""The one interface of every filter, and the state that a filter carries between rows."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from jumpfit._arrays import Floats, Ints, Keys
from jumpfit._errors import InvalidValuesError
from jumpfit._filters.noise import noise_variance
from jumpfit._filters.problem import Position, Problem
from jumpfit._kernel.filters.particle import TALLIES
from jumpfit._model.unknowns import of_series

MAX_EVENTS = 1_000_000
T = TypeVar("T")
INVALID = np.array([[name == "invalid" for name in TALLIES]], float)
"""The tallies of one particle at which the model cannot run."""
OUTCOME = np.dtype([(name, np.float64) for name in ("earlier", "last", *TALLIES)])
Outcomes = NDArray[np.void]
"""For each parameter particle: the log factors of the last row and of those before, and tallies.

While series are kept apart, there is a column for each one that has taken in rows.
"""


def log_likelihoods(outcomes: Outcomes) -> Floats:
    total: Floats = outcomes["earlier"] + outcomes["last"]
    return total


def over_series(outcomes: Outcomes) -> Outcomes:
    """Adds up outcomes on (particle, series), as if the series' rows had come one after another."""
    total = np.zeros(len(outcomes), OUTCOME)
    if not outcomes.size:
        return total
    # A running sum adds in one order whatever the shape, so no result depends on the split of jobs.
    for name in ("earlier", *TALLIES):
        total[name] = outcomes[name].cumsum(axis=1)[:, -1]
    if outcomes.shape[1] > 1:
        total["earlier"] += outcomes["last"].cumsum(axis=1)[:, -2]
    total["last"], total["firings"] = outcomes["last"][:, -1], outcomes["firings"].max(axis=1)
    return total


def _as_one_row(outcomes: Outcomes) -> Outcomes:
    total = over_series(outcomes)
    total["last"], total["earlier"] = log_likelihoods(total), 0
    return total[:, None]


@dataclass(frozen=True, eq=False)
class Clouds:
    """Weighted states of one series, for each of several parameter particles."""

    counts: NDArray[Any]
    """On (particle, count, state particle): in the narrowest unsigned type that holds them, or as
    float64 if some are not counts."""
    log_weights: NDArray[np.float32]

    @classmethod
    def packed(cls, counts: Floats, log_weights: Floats) -> Self:
        with np.errstate(over="ignore", invalid="ignore"):
            largest = np.nan_to_num(counts.max(initial=0))
            narrow = counts.astype(np.min_scalar_type(int(min(largest, 2.0**63))))
            # A state particle with no weight is never used, and may hold anything.
            fits = narrow == counts
            is_whole = fits.all() or (fits | (log_weights == -np.inf)[:, None]).all()
            return cls(narrow if is_whole else counts.copy(), log_weights.astype(np.float32))

    def take(self, particles: Ints | slice) -> Self:
        return type(self)(self.counts[particles], self.log_weights[particles])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        counts = np.concatenate([part.counts for part in parts])
        return cls(counts, np.concatenate([part.log_weights for part in parts]))


States = dict[int, Clouds]
"""By series."""


def take(states: States, particles: Ints) -> States:
    return {series: clouds.take(particles) for series, clouds in states.items()}


def join(parts: Sequence[States]) -> States:
    if len(parts) == 1:
        return parts[0]
    shared = [series for series in parts[0] if all(series in part for part in parts)]
    return {series: Clouds.join([part[series] for part in parts]) for series in shared}


@dataclass(frozen=True)
class Batch:
    """Parameter particles to run, each with the key of its own random stream."""

    theta: Floats
    """On (particle, parameter), with the fixed parameters too, in the model's order.

    This and the keys may have a second axis, over the series that are to take in rows.
    """
    keys: Keys
    cancel: Ints
    """Setting its one element stops the work."""
    memo: dict[Hashable, Any] = field(default_factory=dict)
    """What a filter has worked out for one series and can use for the next. Parts share it."""

    def take(self, particles: Ints | slice) -> Self:
        return replace(self, theta=self.theta[particles], keys=self.keys[particles])

    def of_series(self, position: int) -> Self:
        keys = self.keys if self.keys.ndim == 1 else self.keys[:, position].copy()
        return replace(self, theta=of_series(self.theta, position), keys=keys)

    def uniforms(self, series: int, count: int) -> Floats:
        """On (particle, number), from streams apart from the kernels'."""
        streams = (np.random.default_rng([key, series]) for key in self.keys.tolist())
        return np.array([stream.random(count) for stream in streams])


@dataclass(frozen=True)
class Filter(ABC):
    """Gives unbiased estimates of the likelihood of rows, given the rows before them."""

    problem: Problem
    name: str
    state_particles: int
    preweight: float | None = None
    max_events: int = MAX_EVENTS
    budget: float = np.inf
    """The firings between two rows past which a path plays Russian roulette."""
    keeps_finished: bool = False
    """Whether states outlast their series' last row, as `update` and `forecast` want."""
    keeps_series_apart: bool = False
    """Whether the sampler wants each series' outcome. If not, they are added up where they are
    made, since neither a network nor a checkpoint should carry more than is used."""
    joins_rows: bool = False
    """Whether all the rows count as the last, so that tempering tempers the whole likelihood."""
    halves_step: bool = False
    """Whether it runs the model with half its step, to see how much the step matters."""
    tolerates_invalid: bool = False
    """Whether a path or a particle at which the model cannot run gets weight 0, or is an error."""

    is_unbiased = True
    """Whether an answer may rest on it. If not, it may only guide a search."""
    is_random = True
    """Whether it has noise, which more state particles would lower."""
    suits_pass = True
    """Whether it is cheap for the first rows alone, and at any parameters, however wild."""

    def __str__(self) -> str:
        size = f", {self.tunable_size:,} state particles" if self.tunable_size else ""
        return f"{self.name} filter{size}"

    @property
    def problem_as_run(self) -> Problem:
        return self.problem.with_half_step if self.halves_step else self.problem

    def advance(
        self, batch: Batch, states: States, start: Position, stop: Position
    ) -> tuple[States, Outcomes]:
        """Takes in the rows between two positions. The result depends on nothing else.

        The outcomes are on (particle, series that has rows between the two).
        """
        states, outcomes = self._advance(batch, states, start, stop)
        is_joined = self.joins_rows and not self.keeps_series_apart
        return states, _as_one_row(outcomes) if is_joined else outcomes

    def _advance(
        self, batch: Batch, states: States, start: Position, stop: Position
    ) -> tuple[States, Outcomes]:
        moving = [series for series, first in enumerate(start) if first < stop[series]]
        outcomes, states = np.zeros((len(batch.theta), len(moving)), OUTCOME), dict(states)
        for position, (series, outcome) in enumerate(zip(moving, outcomes.T, strict=True)):
            rows = range(start[series], stop[series])
            keep = self.keeps_finished or rows.stop < self.problem.end[series]
            before = states.pop(series) if rows.start else None
            after, factors, tallies = self._take_in_valid(
                batch.of_series(position), series, rows, before, keep
            )
            if after is not None:
                states[series] = after
            outcome["earlier"], outcome["last"] = factors.T
            for name, tally in zip(TALLIES, tallies.T, strict=True):
                outcome[name] = tally
        return states, outcomes

    def _valid_parts(self, run: Callable[[slice], T], stop: int, start: int = 0) -> list[T | None]:
        """Runs some particles, halving any part that cannot run. Each one to blame gives None."""
        try:
            return [run(slice(start, stop))]
        except InvalidValuesError:
            if not self.tolerates_invalid:
                raise
        if (middle := (start + stop) // 2) == start:
            return [None]
        return self._valid_parts(run, middle, start) + self._valid_parts(run, stop, middle)

    def _take_in_valid(
        self, batch: Batch, series: int, rows: range, clouds: Clouds | None, keep: bool
    ) -> tuple[Clouds | None, Floats, Floats]:
        """Returns the clouds, the log factors of the earlier rows and the last, and the tallies."""

        def run(some: slice) -> tuple[Clouds | None, Floats, Floats]:
            before = clouds and clouds.take(some)
            after, logs, tallies = self._take_in(batch.take(some), series, rows, before, keep)
            return after, np.column_stack([logs[:, :-1].sum(axis=1), logs[:, -1]]), tallies

        parts = self._valid_parts(run, len(batch.theta))
        if parts[0] and len(parts) == 1:
            return parts[0]
        dead = self._dead(series, rows) if keep else None, np.array([[0, -np.inf]]), INVALID
        afters, factors, tallies = zip(*(part or dead for part in parts), strict=True)
        return afters[0] and Clouds.join(afters), np.vstack(factors), np.vstack(tallies)

    def _dead(self, series: int, rows: range) -> Clouds | None:
        """The state of one particle that has no weight after these rows, if states are kept."""
        return None

    def _take_in(
        self, batch: Batch, series: int, rows: range, clouds: Clouds | None, keep: bool
    ) -> tuple[Clouds | None, Floats, Floats]:
        """As `run`, but the factors of rows may come added together."""
        return self.run(batch, series, rows, clouds, keep)

    def effective_rows(self, start: Position, stop: Position) -> int:
        """Those that its work and memory grow with."""
        return sum(stop) - sum(start)

    def overhead(self, start: Position, stop: Position) -> int:
        """Returns Python's time for a batch, in calls of a particle filter's kernel."""
        return sum(map(operator.lt, start, stop))

    # What samplers ask: how noisy it is, what it costs, and how to trade the one for the other.

    @property
    def tunable_size(self) -> int | None:
        """The state particles, if more of them would buy less noise."""
        return self.state_particles if self.is_random else None

    def resized(self, state_particles: int) -> Self:
        return replace(self, state_particles=state_particles) if self.tunable_size else self

    def in_place_of(self, other: "Filter") -> Self:
        """With the other's size and budget."""
        return replace(self, state_particles=other.state_particles, budget=other.budget)

    def distinct_runs(self, runs: int) -> int:
        """How many of these runs at one point are worth making."""
        return runs if self.is_random else 1

    def noise(self, log_estimates: Floats, outcomes: Outcomes) -> float:
        """The variance of the log-likelihood, from runs on (parameter particle, repeat)."""
        return noise_variance(log_estimates)

    def cost(self, outcomes: Outcomes) -> float:
        """The work of one such run."""
        return max(float(outcomes["work"].mean()), 1)

    def bounded_by(self, outcomes: Outcomes) -> Self:
        """Kept from costing far more at other parameters than it did in these runs."""
        return self

    def within(self, work: float) -> Self | None:
        """A form of it that gives up soon if runs take far more work, or None if they must."""
        return self

    @abstractmethod
    def run(
        self, batch: Batch, series: int, rows: range, clouds: Clouds | None, keep: bool
    ) -> tuple[Clouds | None, Floats, Floats]:
        """The clouds if wanted, log factors on (particle, row), and `TALLIES` for each particle."""

    @abstractmethod
    def size(self, series: int) -> int:
        """Roughly how many numbers one particle's state takes."""

    @abstractmethod
    def objection(self) -> str | None:
        """Why the filter does not suit its problem, if it does not."""

    @property
    @abstractmethod
    def negligible_cut(self) -> float:
        """The mean `cut` tally that cannot change a posterior."""

    @abstractmethod
    def cut_warning(self, cut: float) -> str | None:
        """What to tell the user of a mean `cut` tally, if anything."""
