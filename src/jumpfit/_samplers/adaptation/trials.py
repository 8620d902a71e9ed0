"""Chooses among filters, and sizes them, by their noise and their counted work in trial runs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import Filter, Outcomes
from jumpfit._samplers.tuning import filters as tuning

Measure = Callable[[Filter], tuple[Floats, Outcomes]]
"""Runs a filter repeatedly. Gives log estimates on (parameter particle, repeat), and tallies."""


@dataclass(frozen=True)
class Goal:
    """What is wanted of a filter."""

    variance: float = tuning.VARIANCE
    deaths: float = tuning.OFTEN_DEAD
    runs: float = 0
    """About how many runs the choice will govern."""
    allows_solvers: bool = True
    """Whether filters that do not suit the sequential pass may be used."""


@dataclass(frozen=True)
class Trial:
    filter: Filter
    variance: float
    work: float
    deaths: float = 0
    """The share of its runs that died by bad luck, for all that the trial can tell."""
    levels: Floats | None = field(default=None, compare=False)
    """The median of its log estimates at each point of the trial."""

    def beside(self, highest: Floats | None) -> "Trial":
        """Returns it with the variance that would explain how far it lies below the best filter.

        All filters have one mean, so a lower level is noise, however quiet the trial looked: the
        median of a log-normal estimate is too low by half its variance.
        """
        if highest is None or self.levels is None or not self.filter.tunable_size:
            return self
        if not (is_alive := np.isfinite(self.levels)).any():
            return self
        gap = float(np.mean(np.maximum(highest, self.levels)[is_alive] - self.levels[is_alive]))
        return replace(self, variance=max(self.variance, 2 * (gap - tuning.LEVEL_NOISE)))

    @property
    def is_hopeless(self) -> bool:
        return bool(self.filter.tunable_size) and self.variance > tuning.HOPELESS

    @property
    def largest_size(self) -> float:
        size, problem = self.filter.state_particles, self.filter.problem
        return min(
            max(tuning.MOST_PER_ROW * sum(problem.end), size * tuning.CHEAP_RUN / self.work),
            tuning.MOST_STATE / (len(problem.network.state) + 1),
            size * tuning.COSTLIEST_RUN / self.work,
        )

    def size_for(self, goal: Goal) -> int:
        """Returns the state particles that would meet the goal, within the limits."""
        size = self.filter.state_particles
        wanted = size * self.variance / goal.variance
        if 0 < self.deaths < 1:
            wanted = max(wanted, size * math.log(goal.deaths) / math.log(self.deaths))
        wanted = max(min(wanted, self.largest_size), tuning.LEAST_STATE_PARTICLES)
        return tuning.SIZE_STEP * math.ceil(wanted / tuning.SIZE_STEP)

    def resized(self, size: int) -> "Trial":
        """Returns what it would have found, if variance goes as 1 / size and deaths as e^−size."""
        filter = self.filter.resized(size)
        ratio = filter.state_particles / self.filter.state_particles
        return Trial(filter, self.variance / ratio, self.work * ratio, self.deaths**ratio)

    def sized_for(self, goal: Goal) -> "Trial":
        return self.resized(self.size_for(goal))

    @property
    def cost(self) -> float:
        """The work for each effective draw, up to a constant.

        Noise of variance v costs a factor of exp(v) in draws. Past 1, more state particles would
        be the cheaper way, so the cost grows only as a power. Without noise, the errors of
        antithetic draws largely cancel, and half as many are needed.
        """
        if not self.variance:
            return self.work / 2
        return self.work * math.exp(min(self.variance, 1)) * max(self.variance, 1) ** 2

    @property
    def risk(self) -> float:
        """A handicap. Weights that take more particles to tame have tails that a trial misses."""
        needed = self.filter.state_particles * self.variance
        return math.pow(max(needed / tuning.LEAST_STATE_PARTICLES, 1), tuning.RISK_POWER)


def try_out(filter: Filter, measure: Measure) -> Trial:
    estimates, outcomes = measure(filter)
    noise, cost = filter.noise(estimates, outcomes), filter.cost(outcomes)
    deaths = float(np.mean(estimates == -np.inf)) if noise else 0
    levels = np.quantile(estimates, 0.5, axis=1, method="lower")
    return Trial(filter.bounded_by(outcomes), noise, cost, deaths, levels)


def size_up(
    trial: Trial,
    measure: Measure,
    goal: Goal,
    to_beat: float,
    most_work: float,
    highest: Floats | None,
) -> Trial:
    """Grows a filter until its noise can be measured, unless it costs more than `to_beat` first.

    No filter is tried whose runs would each take more than `most_work`.
    """
    while trial.variance > tuning.MEASURABLE and trial.cost / trial.variance < to_beat:
        growth = min(most_work / trial.work, tuning.MOST_GROWTH)
        size = min(trial.size_for(goal), int(growth * trial.filter.state_particles))
        if size < tuning.LEAST_GROWTH * trial.filter.state_particles:
            break
        trial = try_out(trial.filter.resized(size), measure).beside(highest)
    return trial.sized_for(goal)


def choose(
    current: Trial,
    alternatives: Sequence[Filter],
    solvers: Sequence[Filter],
    measure: Measure,
    goal: Goal,
    pinned: bool,
    most_work: float = np.inf,
) -> Trial:
    """Returns the cheapest filter that meets the goal.

    `solvers` may be very slow, so they are tried only as far as they could win.
    """

    def others(filters: Sequence[Filter]) -> list[Filter]:
        return [f.in_place_of(current.filter) for f in filters if f.name != current.filter.name]

    def rank(trial: Trial) -> tuple[bool, float]:
        """One that often dies, at the size that it can have, loses to any that does not."""
        return trial.deaths > goal.deaths, trial.cost * trial.risk

    def solved_within(cost: float) -> Trial | None:
        bounded = filter(None, (solver.within(cost) for solver in others(solvers)))
        return next((t for each in bounded if (t := try_out(each, measure)).cost < cost), None)

    trials = [current, *(try_out(other, measure) for other in others(alternatives))]
    levels = [trial.levels for trial in trials if trial.levels is not None]
    highest = np.max(levels, axis=0) if len(levels) > 1 else None
    trials = sorted((trial.beside(highest) for trial in trials), key=lambda trial: trial.cost)
    # A noise that is too great to measure is understated, so growing a filter only adds to this.
    hoped = min(rank(trial if pinned else trial.sized_for(goal)) for trial in trials)[1]
    if solved := solved_within(hoped):
        return solved
    sized: list[Trial] = []
    for trial in trials:
        dies, lowest = min(map(rank, sized), default=(True, np.inf))
        to_beat = np.inf if dies else lowest
        sized.append(
            trial if pinned else size_up(trial, measure, goal, to_beat, most_work, highest)
        )
    best = min(sized, key=rank)
    dies, lowest = rank(best)
    bound = max(lowest, tuning.COSTLIEST_RUN * dies)
    return (solved_within(bound) if bound > tuning.LEAST_GROWTH * hoped else None) or best
