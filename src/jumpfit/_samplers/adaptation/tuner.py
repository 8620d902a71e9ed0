"""When a sampler changes its filter, and to what."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from jumpfit._arrays import Floats
from jumpfit._filters.base import Filter, Outcomes
from jumpfit._filters.choice import Choice
from jumpfit._samplers.adaptation import budget
from jumpfit._samplers.adaptation.tails import missed_tail
from jumpfit._samplers.adaptation.trials import Goal, Measure, Trial, choose, try_out
from jumpfit._samplers.context import Context
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.tuning import filters as tuning
from jumpfit._samplers.tuning import search
from jumpfit._samplers.weights import powered, systematic


@dataclass(frozen=True)
class Tuner:
    """What has been learnt of the filters. A method that learns more gives a new tuner too."""

    context: Context
    choice: Choice
    compared_at: int = 0
    """The rows that had been seen when the filters were last compared."""
    is_too_noisy: bool = False
    """Whether the likelihood is too noisy to use, even with the largest filter allowed."""

    @classmethod
    def of(cls, context: Context) -> Self:
        settings = context.settings
        options = settings.filter, settings.preweight, settings.max_events
        return cls(context, Choice.of(context.problem, *options))

    @property
    def _is_pinned(self) -> bool:
        return self.context.settings.state_particles is not None

    def first_filter(self, name: str | None = None) -> Filter:
        """The filter of that name, if it is among those allowed and suits the data."""
        return self._at_first_size(self.choice.by_name(name))

    def exact_if_cheaper(self) -> Filter | None:
        """Returns the exact filter if it was named, or costs little in the middle of the prior."""
        problem, choice = self.context.problem, self.choice
        most = search.WORK_OF_A_ROW * sum(problem.end) * len(problem.end)
        exact = choice.named_solver
        if not choice.is_named and choice.solvers and not self._is_pinned:
            exact = choice.solvers[0].within(most)
        if exact is None:
            return None
        exact = replace(exact, budget=min(exact.budget, budget.first_budget(problem)))
        outcomes = self.context.run(exact, problem.typical_theta, problem.end)[1]
        is_cheap = not outcomes["roulette"].any() and outcomes["work"].min() < most
        return exact.bounded_by(outcomes) if is_cheap or choice.is_named else None

    def for_pass(self, particles: Particles) -> tuple[Self, Filter]:
        """The filter to go on with: the same one for as long as it will do."""
        filter, choice = budget.with_event_budget(particles.filter, particles), self.choice
        if not filter.tunable_size or (
            self._is_pinned and len(choice.sequential + choice.solvers) == 1
        ):
            return self, filter
        measure = self._measure(particles, *tuning.PASS_TRIAL)
        current, rows = try_out(filter, measure), sum(particles.position)
        is_noisy = current.variance > tuning.TOLERABLE
        is_costly = current.work * tuning.RUNS_AFTER_A_CHANGE > tuning.WORTH_COMPILING
        is_suspect = current.variance * filter.state_particles > tuning.SUSPECT_SIZE
        is_stale = rows >= tuning.STALE_IN_PASS * self.compared_at
        compares = (is_costly and is_stale) or (is_noisy and (is_costly or is_suspect))
        if not is_noisy and not compares:
            return self, filter
        best = self._choose(
            current,
            choice.sequential * compares,
            (),
            measure,
            Goal(tuning.AFTER_A_CHANGE, tuning.DEAD_IN_PASS),
        )
        tuner = replace(
            self,
            compared_at=rows if compares else self.compared_at,
            is_too_noisy=best.variance > tuning.HOPELESS and not self._is_pinned,
        )
        best = self._in_time(best, tuning.RUNS_AFTER_A_CHANGE)
        grows = best.filter.state_particles > tuning.LEAST_GROWTH * filter.state_particles
        saves = best.cost * best.risk < tuning.WORTH_REDRAWING * current.cost * current.risk
        changes = not tuner.is_too_noisy and ((is_noisy and grows) or saves)
        return tuner, best.filter if changes else filter

    def for_posterior(
        self, particles: Particles, variance: float, runs: float
    ) -> tuple[Self, Trial]:
        """The best filter for about this many runs on all the data."""
        filter, choice = budget.with_event_budget(particles.filter, particles), self.choice
        measure = self._measure(particles, *tuning.FINAL_TRIAL)
        if choice.named_solver:
            return self, try_out(choice.named_solver, measure)
        current, goal = try_out(filter, measure), Goal(variance)
        size = current.size_for(goal)
        is_costly = current.resized(size).work * runs > tuning.WORTH_COMPILING
        is_stale = sum(particles.position) >= tuning.STALE_AT_END * self.compared_at
        is_suspect = size > tuning.SUSPECT_SIZE or current.variance == math.inf
        is_suspect |= self._is_pinned and current.deaths > goal.deaths
        alternatives = choice.sequential * (is_suspect or (is_costly and is_stale))
        solvers = choice.solvers * (is_costly and not self._is_pinned)
        best = self._choose(current, alternatives, solvers, measure, goal)
        return self._checked_in_tails(best, particles, goal)

    def for_more_rows(self, particles: Particles) -> Filter:
        """The best filter for draws on twice the rows. One without noise cannot be overtaken."""
        filter, choice = budget.with_event_budget(particles.filter, particles), self.choice
        if not filter.tunable_size:
            return filter
        measure = self._measure(particles, *tuning.PASS_TRIAL)
        if choice.named_solver:
            filter = choice.named_solver.in_place_of(filter)
        current = try_out(filter, measure)
        is_costly = current.work * tuning.RUNS_AFTER_A_CHANGE > tuning.WORTH_COMPILING
        compares = is_costly and not choice.is_named and not self._is_pinned
        alternatives, solvers = choice.sequential * compares, choice.solvers * compares
        best = self._choose(
            current, alternatives, solvers, measure, Goal(tuning.AFTER_A_CHANGE / 2)
        )
        return self._in_time(best, tuning.RUNS_AFTER_A_CHANGE).filter

    def after_search(self, rough: Particles, steered: Filter, so_far: Filter) -> Trial:
        """The better of a search's own filter and the pass's, on all the data."""
        measure = self._measure(rough, *tuning.PASS_TRIAL)
        current = try_out(replace(self._at_first_size(steered), budget=so_far.budget), measure)
        largest = search.MOST_PER_ROW * sum(rough.position) / current.filter.state_particles
        most_work, goal = (
            min(search.MOST_GROWTH, largest) * current.work,
            Goal(tuning.AFTER_A_CHANGE),
        )
        best = choose(current, [so_far], (), measure, goal, self._is_pinned, most_work)
        return self._in_time(best, tuning.RUNS_AFTER_A_CHANGE)

    def with_lower_variance(self, trial: Trial, particles: Particles) -> tuple[Self, Trial]:
        """What to use after a filter's own noise has spoilt a sample."""
        if not trial.filter.tunable_size or self._is_pinned:
            return self, trial
        doubled = trial.resized(trial.size_for(Goal(trial.variance / 2)))
        measure, goal = self._measure(particles, *tuning.FINAL_TRIAL), Goal(doubled.variance)
        best = self._choose(doubled, self.choice.sequential, (), measure, goal)
        return self._checked_in_tails(best, particles, goal)

    def where_stuck(self, trial: Trial, stuck: Particles, most_growth: float) -> Filter:
        """A filter that is quiet at the points where this one's noise has trapped chains.

        A short trial misses the rare high estimates that do that, so it gets more work anyway.
        """
        measure, most_work = self._measure(stuck, *tuning.PASS_TRIAL), most_growth * trial.work
        current, goal = try_out(trial.filter, measure), Goal(trial.variance)
        best = choose(current, self.choice.sequential, (), measure, goal, False, most_work)
        size = best.filter.state_particles * min(
            most_work / best.work, max(most_work / 2 / best.work, 1)
        )
        return best.filter.resized(max(int(size), tuning.LEAST_STATE_PARTICLES))

    def stronger(self, particles: Particles) -> Filter | None:
        """A filter more likely to survive the row that killed these, if there is one."""
        return self.stronger_than(particles.filter, particles.outcomes)

    def stronger_than(self, weak: Filter, outcomes: Outcomes) -> Filter | None:
        filter = self.choice.sturdier_than(budget.with_budget_after_deaths(weak, outcomes))
        size, work = filter.state_particles, outcomes["work"].mean()
        if size < tuning.STRENGTHEN_BELOW and work < tuning.STRENGTHEN_WORK and not self._is_pinned:
            filter = filter.resized(tuning.STRENGTHENING * size)
        if filter != weak:
            return filter
        last = None if self._is_pinned else self.choice.last_resort_after(filter)
        return last and self._at_first_size(last)

    def _at_first_size(self, filter: Filter) -> Filter:
        size = self.context.settings.state_particles or tuning.LEAST_STATE_PARTICLES
        return replace(filter, state_particles=size, budget=budget.first_budget(filter.problem))

    def _measure(self, particles: Particles, count: int, repeats: int) -> Measure:
        """Noise is measured at parameters from all over the posterior."""
        context = self.context
        theta = context.theta(particles.points[systematic(context.rng, particles.weights, count)])

        def measure(filter: Filter) -> tuple[Floats, Outcomes]:
            stateless, runs = replace(filter, keeps_finished=False), filter.distinct_runs(repeats)
            _, outcomes = context.run(stateless, theta.repeat(runs, axis=0), particles.position)
            estimates = outcomes["earlier"] + powered(outcomes["last"], particles.power)
            return estimates.reshape(count, runs), outcomes

        return measure

    def _choose(
        self,
        current: Trial,
        alternatives: Sequence[Filter],
        solvers: Sequence[Filter],
        measure: Measure,
        goal: Goal,
    ) -> Trial:
        most_work = self._spare_work() / tuning.RUNS_FOR_AN_ANSWER
        return choose(current, alternatives, solvers, measure, goal, self._is_pinned, most_work)

    def _checked_in_tails(
        self, trial: Trial, particles: Particles, goal: Goal
    ) -> tuple[Self, Trial]:
        """If the filter misses part of the posterior, the reference takes its place for good."""
        trial = self._in_time(trial, tuning.RUNS_FOR_AN_ANSWER)
        where = self.context.space.values(particles.points), particles.weights
        if self.choice.is_named or not missed_tail(self.context, trial.filter, *where):
            return self, trial
        tuner = replace(self, choice=self.choice.only_reference())
        measure = self._measure(particles, *tuning.FINAL_TRIAL)
        reference = try_out(tuner.choice.sequential[0].in_place_of(trial.filter), measure)
        sized = self._choose(reference, (), (), measure, goal)
        return tuner, self._in_time(sized, tuning.RUNS_FOR_AN_ANSWER)

    def _spare_work(self) -> float:
        return self.context.time_limit.room_for(max(self.context.work, 1))

    def _in_time(self, trial: Trial, runs: int) -> Trial:
        """With fewer state particles, if this many runs would not end within `max_time`."""
        spare = self._spare_work()
        if self._is_pinned or runs * trial.work <= spare:
            return trial
        size = int(trial.filter.state_particles * spare / (runs * trial.work))
        return trial.resized(max(size, tuning.LEAST_STATE_PARTICLES))
