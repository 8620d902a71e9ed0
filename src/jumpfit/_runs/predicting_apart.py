"""Paths given a fit, where one filter for all the data would not do: many series, and snapshots."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._data.data import Data
from jumpfit._errors import FitError
from jumpfit._filters.base import Batch
from jumpfit._filters.particle import ParticleFilter
from jumpfit._filters.prediction import trace_paths
from jumpfit._model.unknowns import full_theta, of_series
from jumpfit._runs.predicting import LARGEST_TRACE, NO_SURVIVORS, Predictor
from jumpfit._runs.simulating import Runs
from jumpfit._samplers.adaptation.trials import Goal
from jumpfit._samplers.adaptation.tuner import TrialPoints, Tuner
from jumpfit._samplers.context import Context
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.tuning import predictions as tuning
from jumpfit._samplers.tuning.search import MANY_SERIES


def predictor_for(context: Context, inference: Inference) -> Predictor:
    problem = context.problem
    if problem.model.snapshots:
        return _Individuals(context, inference)
    is_many = problem.model.per_series or len(problem.end) >= MANY_SERIES
    return (_SeriesApart if is_many else Predictor)(context, inference)


class _SeriesApart(Predictor):
    """Given the parameters, each series has filters of its own, so their noises do not add up."""

    def _filter_for(self, runs: int) -> ParticleFilter:
        tuner, variance = Tuner.of(self._context), tuning.SERIES_VARIANCE
        theta = full_theta(self._problem.model, self._draws(tuning.SERIES_DRAWS[0]))
        points = TrialPoints.for_each_series(self._context, theta)
        goal = Goal(variance, variance / 2, runs, allows_solvers=False)
        best = tuner.best(self._first_filter(tuner), points, goal).filter
        assert isinstance(best, ParticleFilter)
        return replace(best, tolerates_invalid=True)

    def _smooth(self, runs: int) -> tuple[Floats, list[Floats]]:
        """Each path is from one of several filters at its draw, chosen by their estimates."""
        fewest, most = tuning.SERIES_DRAWS
        draws = min(max(most * MANY_SERIES // len(self._problem.end), fewest), most, runs)
        theta, paths = full_theta(self._problem.model, self._draws(draws)), -(-runs // draws)
        filter, keys = (
            self._filter_for(draws * tuning.FILTERS_PER_DRAW),
            self._context.keys(len(self._problem.end)),
        )
        tasks = (
            partial(_paths, filter, of_series(theta, k), k, paths, int(key))
            for k, key in enumerate(keys)
        )
        order = self._rng.permutation(draws * paths)[:runs]
        return theta[order // paths], [counts[order] for counts in self._pool.map(tasks)]


def _paths(
    filter: ParticleFilter, theta: Floats, series: int, paths: int, key: int, cancel: Ints
) -> Floats:
    """On (draw and path, row, count). Where all of a draw's filters die, larger ones take over."""
    rng, rows, tries = (
        np.random.default_rng(key),
        filter.problem.end[series],
        tuning.FILTERS_PER_DRAW,
    )
    found = np.empty((len(theta), paths, rows, len(filter.problem.network.state)))
    pending = np.arange(len(theta))
    for _ in range(tuning.MOST_DOUBLINGS):
        parts = 1 + len(pending) * tries * filter.size(series) * rows // LARGEST_TRACE
        failed = []
        for some in np.array_split(pending, min(parts, len(pending))):
            keys = rng.integers(2**64, size=len(some) * tries, dtype=np.uint64)
            batch = Batch(theta[some].repeat(tries, axis=0), keys, cancel)
            estimates, traced = trace_paths(filter, batch, series, paths, rng)
            estimates = estimates.reshape(len(some), 1, tries)
            picks = (estimates + rng.gumbel(size=(len(some), paths, tries))).argmax(axis=2)
            found[some] = traced[picks + tries * np.arange(len(some))[:, None], range(paths)]
            failed.append(some[estimates.max(axis=(1, 2)) == -np.inf])
        if not len(pending := np.concatenate(failed)):
            return found.reshape(-1, *found.shape[2:])
        filter = filter.resized(2 * filter.state_particles)
    raise FitError(NO_SURVIVORS)


class _Individuals(Predictor):
    """An individual that was seen has no other row, so every path is that of a new one."""

    def forecast(
        self, schedule: Data, runs: int, what_if: Mapping[str, Any], as_reported: bool = False
    ) -> list[Runs]:
        theta = full_theta(self._problem.model, self._draws(runs))
        return self._from_start(schedule, self._changed(theta, what_if))

    def states(self, runs: int) -> list[Runs]:
        data = self._problem.data
        once = (s.take(np.unique(s.times, return_index=True)[1]) for s in data.series)
        return self.forecast(replace(data, series=tuple(once)), runs, {})

    def one_step_ahead(self, runs: int) -> list[Runs]:
        return [replace(each, values={}) for each in self.states(runs)]
