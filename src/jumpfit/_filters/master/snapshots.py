"""The exact likelihood of individuals that are each seen once. One solution serves them all."""

import operator
import threading
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._filters.base import Batch, Clouds, Filter, Outcomes
from jumpfit._filters.exact import NEGLIGIBLE_CUT
from jumpfit._filters.master.box import MOST_STATES, Box, Caps
from jumpfit._filters.master.equation import Equation
from jumpfit._filters.master.growing import WORK_OF_A_FIRING, Attempt, Ladder, rung_above
from jumpfit._filters.master.observing import Observer
from jumpfit._filters.master.starting import NEGLIGIBLE_MASS, QUICK_WORK
from jumpfit._filters.problem import Position, Problem
from jumpfit._kernel.filters.particle import TALLIES
from jumpfit._kernel.timeline import Timeline
from jumpfit._model.language.calculus import linear_form

_LEAST_DENSITY = 1e-280
_LIKE_ROWS = 50
"""What one solution counts as when work is shared out. Its particles are best solved together."""


@dataclass(frozen=True, eq=False)
class _Sample:
    """One series, with equal rows grouped."""

    equation: Equation
    groups: Ints
    """Of each row."""
    observers: list[Observer]
    """For each time."""

    @classmethod
    def of(cls, problem: Problem, index: int) -> "_Sample":
        series, network = problem.data.series[index], problem.network
        cells = np.column_stack(
            [series.times, np.nan_to_num(series.values, nan=np.inf), series.relations]
        )
        _, firsts, groups = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        equation = Equation(network, distinct := series.take(firsts), problem.known)
        edges = [*np.unique(distinct.times, return_index=True)[1], len(firsts)]
        timeline = Timeline.of(network, distinct)
        observers = [Observer(equation, timeline, range(*pair)) for pair in pairwise(edges)]
        return cls(equation, groups.ravel(), observers)

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.groups)

    @cached_property
    def first_caps(self) -> Caps:
        """Above the counts that the rows suggest."""
        network, values = self.equation.network, self.equation.series.values
        model, highest = network.model, np.nan_to_num(values).max(axis=0)
        counts = dict.fromkeys(model.species, 0.0)
        for column, mean in zip(network.moments.columns, network.moments.means, strict=True):
            weights = (linear_form(mean, list(model.species)) or [{}])[0]
            for name in (name for name, weight in weights.items() if weight >= 1):
                counts[name] = max(
                    counts[name], highest[model.columns.index(column)] / weights[name]
                )
        return tuple(map(rung_above, counts.values()))

    def work(self, box: Box, theta: Floats) -> Floats:
        return self.equation.work(box, theta) + sum(each.work(box) for each in self.observers)

    def attempt(self, cancel: Ints, box: Box, theta: Floats) -> Attempt:
        """Lost mass could add at most itself, times the highest density, to each row's density."""
        logs, gains = [], []
        solutions = list(self.equation.solve(box, theta, cancel))
        for observer, (masses, _) in zip(self.observers, solutions, strict=True):
            densities, peaks = observer.densities(box, theta, masses, cancel)
            with np.errstate(divide="ignore"):
                logs.append(np.log(densities))
            gains.append(np.maximum(peaks, 1) / np.maximum(densities, _LEAST_DENSITY))
        gain = (np.hstack(gains) * self.sizes).sum(axis=1)
        return Attempt(np.hstack(logs), solutions[-1][1], gain)

    def fits_a_box(self, theta: Floats) -> bool:
        cancel = np.zeros(1, np.int64)
        climb = Ladder(self.equation, theta[None], cancel, most_work=QUICK_WORK).climb(
            self.first_caps,
            self.work,
            lambda box, theta: self.attempt(cancel, box, theta)._replace(gain=1.0),
            NEGLIGIBLE_MASS,
        )
        return any((solved.error <= NEGLIGIBLE_MASS).all() for solved in climb)


_lock = threading.Lock()
_samples: WeakKeyDictionary[Problem, list[_Sample]] = WeakKeyDictionary()
_fits: WeakKeyDictionary[Problem, bool] = WeakKeyDictionary()


def _samples_of(problem: Problem) -> list[_Sample]:
    with _lock:
        if problem not in _samples:
            _samples[problem] = [_Sample.of(problem, k) for k in range(len(problem.end))]
        return _samples[problem]


@dataclass(frozen=True)
class SnapshotFilter(Filter):
    """It takes in whole series only. Its `cut` tally bounds the error in the log-likelihood."""

    is_random = False

    def noise(self, log_estimates: Floats, outcomes: Outcomes) -> float:
        return 0.0

    def objection(self) -> str | None:
        problem, network, model = self.problem, self.problem.network, self.problem.model
        causes = ["the model has a step"] * (model.step is not None)
        causes += [f"'{name}' is a hidden process" for name in model.processes]
        causes += [f"'{rule.name}' is an intervention" for rule in model.interventions]
        causes += [f"{counter.name} is not a species" for counter in model.counters]
        causes += [f"'{r.name}' has several bursts" for r in model.reactions if len(r.bursts) > 1]
        causes += ["a rate jumps at times that are not fixed"] * bool(network.jumps)
        causes += ["it has no use for a preweight"] * (self.preweight is not None)
        if causes:
            return causes[0]
        if problem not in _fits:
            sample = _samples_of(problem)[0]
            _fits[problem] = any(map(sample.fits_a_box, problem.typical_theta))
        if not _fits[problem]:
            return (
                f"at typical parameters the counts spread over too many states (at most "
                f"{MOST_STATES:,}, and fewer with several large counts)"
            )
        return None

    @property
    def negligible_cut(self) -> float:
        return 10 * NEGLIGIBLE_CUT * len(self.problem.end)

    def cut_warning(self, cut: float) -> str | None:
        if cut <= self.negligible_cut:
            return None
        return (
            f"Truncating the master equation may move the log-likelihood by {cut:.1g} or more: at "
            "some parameters the counts spread over too many states, or have no stationary "
            "distribution. Narrow the priors, or check that each species is removed."
        )

    def size(self, series: int) -> int:
        return len(self.problem.network.state) + 1

    def effective_rows(self, start: Position, stop: Position) -> int:
        return _LIKE_ROWS * sum(map(operator.lt, start, stop))

    def run(
        self, batch: Batch, series: int, rows: range, clouds: Clouds | None, keep: bool
    ) -> tuple[Clouds | None, Floats, Floats]:
        logs, log_survival, tallies = self._solve(batch, series)
        factors = logs[:, _samples_of(self.problem)[series].groups]
        factors[:, 0] -= log_survival
        return None, factors, tallies

    def _take_in(
        self, batch: Batch, series: int, rows: range, clouds: Clouds | None, keep: bool
    ) -> tuple[Clouds | None, Floats, Floats]:
        logs, log_survival, tallies = self._solve(batch, series)
        total = (logs * _samples_of(self.problem)[series].sizes).sum(axis=1) - log_survival
        return None, total[:, None], tallies

    def _solve(self, batch: Batch, series: int) -> tuple[Floats, Floats, Floats]:
        """The log density of each group of rows, that of surviving the roulette, and tallies."""
        sample, budget = _samples_of(self.problem)[series], self.budget * WORK_OF_A_FIRING
        luck = batch.uniforms(series, 1)[:, 0]
        ladder = Ladder(sample.equation, batch.theta, batch.cancel, budget, luck)
        logs, cut = np.full((len(luck), len(sample.sizes)), -np.inf), np.ones(len(luck))
        attempt = partial(sample.attempt, batch.cancel)
        for solved in ladder.climb(sample.first_caps, sample.work, attempt, NEGLIGIBLE_CUT):
            logs[solved.who], cut[solved.who] = solved.result, np.minimum(solved.error, 1)
        tallies = {
            "work": ladder.work,
            "firings": ladder.largest / WORK_OF_A_FIRING,
            "cut": cut,
            "roulette": ladder.survival < 1,
            "invalid": np.zeros(len(luck)),
        }
        return logs, np.log(ladder.survival), np.column_stack([tallies[name] for name in TALLIES])
