"""A plain simulator and bootstrap filter in NumPy, written from the manual.

It shares the parsed model with the package, and nothing else: no reader, timeline or kernel. Its
times are exact fractions, so that it cannot share a fault of rounding either.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import groupby, pairwise

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from jumpfit._model.language.expressions import compute

_SETTLING = 16
"""In usual intervals, each of which is a mean lifetime."""
_LAWS = {
    "Poisson": stats.poisson,
    "Binomial": stats.binom,
    "NegativeBinomial": lambda mean, size: stats.nbinom(size, size / (size + mean)),
    "Normal": stats.norm,
    "Exact": lambda value: stats.randint(value, value + 1),
}


@dataclass
class Plan:
    """What the generator knows of a model's times."""

    calendar: object
    step: Fraction | None
    every: Fraction | None = None
    """The grid of the hidden process."""
    due: list[Fraction] = field(default_factory=list)
    """When the intervention is scheduled."""
    stops: list[Fraction] = field(default_factory=list)
    """When a rate jumps."""

    def edges(self, before, row, knots):
        """From one row to another: each exact time, and the time as the model has it."""
        exact, written = self.calendar.exact, self.calendar.t
        first, last = exact(before), exact(row)
        if self.step is None:
            inner = {*self.due, *self.stops, *self.points(last), *knots}
            inner = [(x, float(x)) for x in sorted(inner) if first < x < last]
        else:
            count, span = math.ceil((last - first) / self.step), written(row) - written(before)
            shares = [Fraction(k, count) for k in range(1, count)]
            inner = [(first + (last - first) * x, written(before) + span * x) for x in shares]
        return [(first, written(before)), *inner, (last, written(row))]

    def points(self, until):
        origin = self.calendar.exact(0)
        count = (until - origin) // self.every if self.every else 0
        return [origin + self.every * k for k in range(1, count + 1)]


class Paths:
    """Many paths of one series, side by side."""

    def __init__(self, model, plan, series, rng, size, rows):
        self.model, self.plan, self.series, self.rng, self.size = model, plan, series, rng, size
        self.intervals = list(pairwise([0, *dict.fromkeys(rows)]))
        """Those still to come, each as two rows of the calendar."""
        self.state = defaultdict(lambda: np.zeros(size))
        start = plan.calendar.t(0)
        for name in (counter.name for counter in model.counters):
            self.state[name] = np.zeros(size)
        self._change_processes(start, None, self._first_step())
        for name in model.initial_order:
            self.state[name] = self._draw(model.species[name], start)
        if model.stationary:
            self._jump(0, _SETTLING * float(plan.calendar.unit), held_at=start - 1e-6)
            self.state.update({counter.name: np.zeros(size) for counter in model.counters})
        self._intervene(start, plan.due.count(plan.calendar.exact(0)))

    def value(self, expr, t):
        # The nudge settles which side of a jump an exact time is on.
        values = {**self.model.fixed, **self.series.params, **self.state, "t": t + 1e-9}
        if self.series.covariate:
            rows, levels = self.series.covariate
            times = np.array([self.plan.calendar.t(row) for row in rows])
            held = np.array(levels)[np.maximum(times.searchsorted(t + 1e-9, "right") - 1, 0)]
            values["c"] = (
                np.interp(t, times, levels) if self.model.covariates["c"] == "linear" else held
            )
        return np.broadcast_to(compute(expr, values), self.size)

    def law(self, distribution, t):
        return _LAWS[distribution.name](*(self.value(x, t) for x in distribution.arguments))

    def _draw(self, distribution, t):
        if distribution.name == "Exact":
            return self.value(distribution.arguments[0], t).copy()
        arguments = [self.value(x, t) for x in distribution.arguments]
        if distribution.name == "Binomial":
            return self.rng.binomial(arguments[0].astype(int), arguments[1]) * 1.0
        return self.law(distribution, t).rvs(self.size, random_state=self.rng) * 1.0

    def _first_step(self):
        """After the last row, the step that follows is taken to be the model's."""
        if self.plan.step is None or not self.intervals:
            return float(self.plan.step or 0)
        (_, first), (_, second), *_ = self.plan.edges(*self.intervals[0], ())
        return second - first

    def _change_processes(self, t, passed, ahead):
        for name, process in self.model.processes.items():
            sd, x = self.value(process.arguments["sd"], t), self.state[name]
            if process.is_noise:
                shape = float(self.plan.every or ahead) / sd**2
                self.state[name] = self.rng.gamma(shape, 1 / shape)
            elif process.kind == "RandomWalk":
                is_first = passed is None
                new = (
                    self._draw(process.start, t)
                    if is_first
                    else self.rng.normal(x, sd * passed**0.5)
                )
                self.state[name] = new
            else:
                scale = self.value(process.arguments["timescale"], t)
                kept = 0 if passed is None else np.exp(-passed / scale)
                self.state[name] = self.rng.normal(kept * x, sd * np.sqrt(1 - kept**2))

    def _intervene(self, t, scheduled):
        for rule in self.model.interventions:
            for _ in range(100 if not self.plan.due else scheduled):
                acts = np.ones(self.size, bool)
                if not self.plan.due:
                    holds = self.value(rule.when, t) != 0
                    acts, self.state["was true"] = (
                        holds & (self.state["was true"] == 0),
                        holds * 1.0,
                    )
                    if not acts.any():
                        break
                new = {name: self._draw(law, t) for name, law in rule.assignments.items()}
                self.state.update({n: np.where(acts, x, self.state[n]) for n, x in new.items()})

    def _fire(self, firings, t):
        for reaction, count in zip(self.model.reactions, firings, strict=True):
            tallies = [
                c.name for c in self.model.counters if c.reaction == reaction.name and not c.lag
            ]
            for name, by in (reaction.change | dict.fromkeys(tallies, 1)).items():
                self.state[name] = self.state[name] + by * count
            for name, burst in reaction.bursts.items():
                means = self.value(burst.mean, t)
                size = self.value(burst.size, t)
                spread = count if burst.kind == "Poisson" else self.rng.gamma(count * size) / size
                means = means * spread
                self.state[name] = self.state[name] + self.rng.poisson(means)

    def _hazards(self, t):
        return np.array([self.value(reaction.gated_hazard, t) for reaction in self.model.reactions])

    def _jump(self, first, last, held_at=None):
        """By thinning. Between edges a hazard is a straight line in time, so its ends bound it."""
        now, end = np.full(self.size, float(first)), last - 1e-7 * (last - first) - 2e-9
        while (now < last).any():
            ends = (np.minimum(now, end), end) if held_at is None else [held_at]
            bound = np.max([self._hazards(t).sum(axis=0) for t in ends], axis=0) * 1.0001 + 1e-12
            now = now + self.rng.exponential(size=self.size) / bound
            t = np.minimum(now, end) if held_at is None else held_at
            which = (self._hazards(t).cumsum(axis=0) < bound * self.rng.random(self.size)).sum(
                axis=0
            )
            self._fire([(which == j) & (now < last) for j in range(len(self.model.reactions))], t)
            if held_at is None:
                self._intervene(t, 0)

    def _step(self, first, last):
        """Each reaction here lowers one species by 1 or none, and no two lower the same."""
        firings = []
        for reaction, hazard in zip(self.model.reactions, self._hazards(first), strict=True):
            exposure = hazard * (last - first)
            if lowered := [name for name, by in reaction.change.items() if by < 0]:
                n = self.state[lowered[0]].astype(int)
                firings.append(self.rng.binomial(n, -np.expm1(-exposure / np.maximum(n, 1))))
            else:
                firings.append(self.rng.poisson(exposure))
        self._fire(firings, first)

    def advance(self):
        """To the next row."""
        plan = self.plan
        knots = map(plan.calendar.exact, self.series.covariate[0] if self.series.covariate else ())
        edges = plan.edges(*self.intervals.pop(0), knots)
        for k, ((before, first), (after, last)) in enumerate(pairwise(edges), 1):
            (self._step if plan.step else self._jump)(first, last)
            passed = sum(before < point <= after for point in plan.points(after))
            if not plan.every:
                ahead = edges[k + 1][1] - last if k + 1 < len(edges) else self._first_step()
                self._change_processes(last, last - first, ahead)
            elif passed:
                self._change_processes(last, passed * float(plan.every), None)
            self._intervene(last, sum(before < time <= after for time in plan.due))

    def reset(self, reported):
        for counter in sorted(self.model.counters, key=lambda counter: -counter.lag):
            if counter.lag:
                self.state[counter.name] = self.state[f"count({counter.reaction})"]
            elif counter.kind == "count" or counter.column in reported:
                self.state[counter.name] = np.zeros(self.size)


def _walk(model, plan, series, rng, size):
    """Yields the paths at each time, with the numbers of the rows that are then."""
    groups = [list(own) for _, own in groupby(range(len(series.rows)), series.rows.__getitem__)]
    if not model.snapshots:
        paths = Paths(model, plan, series, rng, size, series.rows)
        for rows in groups:
            paths.advance()
            yield paths, rows
        return
    for k, row in enumerate(series.rows):
        paths = Paths(model, plan, series, rng, size, [row])
        paths.advance()
        yield paths, [k]


def draw(model, plan, series, rng, missing):
    """Returns cells on (row, column). The first and the last rows are whole."""
    cells = np.full((len(series.rows), len(model.columns)), np.nan)
    for paths, rows in _walk(model, plan, series, rng, 1):
        t = plan.calendar.t(series.rows[rows[0]])
        for row in rows:
            for k, observation in enumerate(model.observations):
                if row in (0, len(cells) - 1) or rng.random() > missing:
                    cells[row, k] = paths._draw(observation.distribution, t)[0].round(2)
        paths.reset([c for k, c in enumerate(model.columns) if not np.isnan(cells[rows, k]).all()])
    return cells


def log_likelihoods(model, plan, series, rng, filters, particles):
    """Returns the estimates of some independent filters."""
    total = np.zeros(filters)
    for paths, rows in _walk(model, plan, series, rng, filters * particles):
        t, weights, reported = plan.calendar.t(series.rows[rows[0]]), np.zeros(paths.size), set()
        for row in rows:
            for observation, cell in zip(model.observations, series.cells[row], strict=True):
                if cell == cell:
                    weights += _log_chance(paths, observation.distribution, t, cell)
                    reported.add(observation.column)
        weights, chosen = weights.reshape(filters, particles), []
        total += logsumexp(weights, axis=1) - np.log(particles)
        for k, own in enumerate(weights):
            chances = np.exp(own - own.max()) if own.max() > -np.inf else np.ones(particles)
            chosen.append(
                k * particles + rng.choice(particles, particles, p=chances / chances.sum())
            )
        paths.state.update({name: x[np.concatenate(chosen)] for name, x in paths.state.items()})
        paths.reset(reported)
    return total


def _log_chance(paths, distribution, t, cell):
    law, is_real = paths.law(distribution, t), distribution.name == "Normal"
    if not isinstance(cell, str):
        return law.logpdf(cell) if is_real else law.logpmf(cell)
    below = law.cdf(float(cell.lstrip("<>=")) - (not is_real))
    with np.errstate(divide="ignore"):
        return np.log(below if cell.startswith("<") else 1 - below)
