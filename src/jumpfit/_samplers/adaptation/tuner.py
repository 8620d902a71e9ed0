"""The one place where a fit's filter is chosen and sized."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import Filter, Outcomes, log_likelihoods, over_series
from jumpfit._filters.choice import Choice
from jumpfit._filters.problem import Position
from jumpfit._samplers.adaptation import budget
from jumpfit._samplers.adaptation.trials import Goal, Trial, choose, try_out
from jumpfit._samplers.context import Context
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.tuning import filters as tuning
from jumpfit._samplers.weights import powered, systematic


@dataclass(frozen=True, eq=False)
class TrialPoints:
    """Parameters from all over a posterior, at which filters are tried. It is a `Measure`."""

    context: Context
    theta: Floats
    stop: Position
    power: float = 1
    """Of the last row's factor."""
    by_series: bool = False
    """Whether the noise is that of each series, which their sum would hide."""
    _measured: dict[Filter, tuple[Floats, Outcomes]] = field(default_factory=dict)

    @classmethod
    def among(cls, context: Context, particles: Particles) -> Self:
        chosen = systematic(context.rng, particles.weights, tuning.TRIAL[0])
        theta = context.theta(particles.points[chosen])
        return cls(context, theta, particles.position, particles.power)

    @classmethod
    def for_each_series(cls, context: Context, theta: Floats) -> Self:
        """The series are repeats of a kind, so half the usual points are enough."""
        return cls(context, theta[: tuning.TRIAL[0] // 2], context.problem.end, by_series=True)

    def __call__(self, filter: Filter) -> tuple[Floats, Outcomes]:
        filter = replace(filter, keeps_finished=False, keeps_series_apart=self.by_series)
        if filter not in self._measured:
            self._measured[filter] = self._run(filter, filter.distinct_runs(tuning.TRIAL[1]))
        return self._measured[filter]

    def _run(self, filter: Filter, runs: int) -> tuple[Floats, Outcomes]:
        outcomes = self.context.run(filter, self.theta.repeat(runs, axis=0), self.stop)[1]
        if self.by_series:
            estimates = log_likelihoods(outcomes).reshape(len(self.theta), runs, -1)
            return estimates.transpose(0, 2, 1).reshape(-1, runs), over_series(outcomes)
        estimates = outcomes["earlier"] + powered(outcomes["last"], self.power)
        return estimates.reshape(-1, runs), outcomes


@dataclass(eq=False)
class Tuner:
    """The filters that a fit may use, and what has been learnt of them."""

    context: Context
    choice: Choice
    compared_at: int = 0
    """The rows that had been seen when the filters were last compared."""

    @classmethod
    def of(cls, context: Context) -> Self:
        settings = context.settings
        options = settings.filter, settings.preweight, settings.max_events
        return cls(context, Choice.of(context.problem, *options))

    @property
    def is_pinned(self) -> bool:
        return self.context.settings.state_particles is not None

    def first_filter(self, name: str | None = None) -> Filter:
        """Returns the filter of that name if it is allowed and suits the data, or the default."""
        return self._at_first_size(self.choice.by_name(name))

    def best(
        self,
        filter: Filter,
        points: TrialPoints,
        goal: Goal,
        among: Sequence[Filter] | None = None,
        most_work: float = np.inf,
    ) -> Trial:
        """Returns the filter to use in place of this one, at the size that meets the goal.

        Others are compiled and tried only if that could pay, and if the rows have doubled since
        they last were. While this one is quiet enough, only those `among` some may be.
        """
        choice, rows = self.choice, sum(points.stop)
        if goal.allows_solvers and choice.named_solver:
            return try_out(choice.named_solver.in_place_of(filter), points)
        current = try_out(filter, points)
        if not filter.tunable_size and current.variance < np.inf:
            return current
        sized, is_noisy = current.sized_for(goal), current.variance > tuning.MEASURABLE
        is_costly = sized.work * goal.runs > tuning.WORTH_COMPILING
        is_suspect = sized.filter.state_particles > tuning.SUSPECT_SIZE or not filter.tunable_size
        is_suspect |= self.is_pinned and current.deaths > goal.deaths
        compares = (is_costly or is_suspect) and (is_noisy or rows >= 2 * self.compared_at)
        self.compared_at = rows if compares else self.compared_at
        others = choice.sequential * compares if among is None or is_noisy else among
        may_solve = goal.allows_solvers and is_costly and not self.is_pinned
        spare = self.context.time_limit.room_for(max(self.context.work, 1))
        in_time = spare / tuning.RUNS_FOR_AN_ANSWER
        solvers, most_work = choice.solvers * may_solve, min(most_work, in_time)
        best = choose(current, others, solvers, points, goal, self.is_pinned, most_work)
        if self.is_pinned or best.work <= in_time:
            return best
        size = int(best.filter.state_particles * in_time / best.work)
        return best.resized(max(size, tuning.LEAST_STATE_PARTICLES))

    def best_for(self, particles: Particles, goal: Goal) -> Trial:
        """Returns the best filter at the parameters and the rows of these particles."""
        filter = budget.with_event_budget(particles.filter, particles)
        return self.best(filter, TrialPoints.among(self.context, particles), goal)

    def quieter(self, trial: Trial, spoilt: Particles) -> Trial:
        """Returns a filter with half the variance, at points where this one's luck did harm.

        A short trial misses the rare high estimates that do that, so it gets more work anyway.
        """
        if not trial.filter.tunable_size or self.is_pinned:
            return trial
        goal, self.compared_at = Goal(trial.variance / 2, runs=np.inf), 0
        best, doubled = self.best_for(spoilt, goal), trial.sized_for(goal)
        return (
            doubled if best.filter.name == trial.filter.name and best.work < doubled.work else best
        )

    def stronger(self, weak: Filter, outcomes: Outcomes) -> Filter | None:
        """Returns a filter more likely to survive where these runs died, if there is one."""
        filter = self.choice.sturdier_than(budget.with_budget_after_deaths(weak, outcomes))
        size, work = filter.state_particles, max(outcomes["work"].mean(), 1)
        growth = min(
            tuning.MOST_GROWTH, tuning.CHEAP_RUN // work, tuning.LARGEST_RESCUE // size + 1
        )
        if growth > 1 and not self.is_pinned:
            filter = filter.resized(int(growth) * size)
        if filter != weak:
            return filter
        last = None if self.is_pinned else self.choice.last_resort_after(filter)
        return last and self._at_first_size(last)

    def _at_first_size(self, filter: Filter) -> Filter:
        size = self.context.settings.state_particles or tuning.LEAST_STATE_PARTICLES
        return replace(filter, state_particles=size, budget=budget.first_budget(filter.problem))
