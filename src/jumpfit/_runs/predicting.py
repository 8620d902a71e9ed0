"""Paths given a fit: the hidden past, the future, and each row as foreseen from those before."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jumpfit._arrays import Floats, Ints, Keys
from jumpfit._data.data import Data
from jumpfit._errors import FitError
from jumpfit._filters.base import Batch, Filter
from jumpfit._filters.forward import MAX_SIMULATED_EVENTS, Simulator
from jumpfit._filters.particle import ParticleFilter
from jumpfit._filters.prediction import one_step_ahead, reported_at, sample_counts, trace_paths
from jumpfit._kernel.timeline import Timeline
from jumpfit._model.unknowns import by_name, draw, full_theta, of_series, theta_of
from jumpfit._runs.simulating import Runs, simulate_counts, simulate_series
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.adaptation.tuner import Tuner
from jumpfit._samplers.context import Context, is_plausible
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.is2.stage import final_filter
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.tuning import is2
from jumpfit._samplers.tuning import predictions as tuning
from jumpfit._samplers.tuning.filters import UNTUNED_SIZE
from jumpfit._samplers.tuning.smc2 import FEW_PARTICLES

LARGEST_TRACE = 2**24
"""In numbers, for one task."""
NO_SURVIVORS = "No particle filter survives these data, so paths cannot be drawn."


class Predictor:
    def __init__(self, context: Context, inference: Inference) -> None:
        self._pool, self._inference, self._rng = context.pool, inference, context.rng
        # Only a particle filter has ancestors to trace, so the fit's own choice may not do.
        settings = replace(context.settings, filter="auto", state_particles=None, preweight=None)
        self._context, self._problem = replace(context, settings=settings), context.problem

    def _proposal(self) -> Proposal:
        return self._inference.proposal(self._context.space, self._rng, is2.DEFENSIVE)

    def _first_filter(self, tuner: Tuner) -> Filter:
        """Returns the fit's own filter, or the default if that has no state particles."""
        inference = self._inference
        filter = tuner.first_filter(inference.filter if inference.state_particles else None)
        return replace(filter, budget=max(inference.diagnostics.get("budget", 0), filter.budget))

    def _particle_filter(self, proposal: Proposal, runs: int) -> ParticleFilter:
        context, inference, tuner = self._context, self._inference, Tuner.of(self._context)
        filter = self._first_filter(tuner).resized(inference.state_particles or UNTUNED_SIZE)
        if filter.name != inference.filter or context.settings.preset:
            count, end = FEW_PARTICLES, self._problem.end
            while not (pilot := importance_sample(context, filter, proposal, count, end)).ess:
                stronger = tuner.stronger(filter, pilot.outcomes)
                if stronger is None or not stronger.suits_pass:
                    raise FitError(NO_SURVIVORS)
                filter = stronger
            tuner.choice = replace(tuner.choice, solvers=())
            filter = final_filter(tuner, pilot, runs).filter
        assert isinstance(filter, ParticleFilter)
        return replace(filter, tolerates_invalid=True)

    def _filter_for(self, runs: int) -> ParticleFilter:
        return self._particle_filter(self._proposal(), runs)

    def _smooth(self, runs: int) -> tuple[Floats, list[Floats]]:
        """Parameters, and each series' counts on (run, row, count), given all the data.

        The runs are resampled from hundreds of effective filters, weighted as in the fit's last
        stage, so the paths do not collapse to one ancestor however long the series.
        """
        context, rng, proposal = self._context, self._rng, self._proposal()
        filter = self._particle_filter(proposal, runs)
        enough = max(1 / context.settings.tolerance**2, runs / tuning.MOST_RUNS_PER_FILTER)
        wanted = min(max(runs / tuning.RUNS_PER_FILTER, is2.LEAST_DRAWS), enough)
        trace = max(filter.size(k) * rows for k, rows in enumerate(self._problem.end))
        share = min(max(LARGEST_TRACE // trace, 1), 64)

        def draw(count: int) -> tuple[Floats, Floats, list[Floats]]:
            points = proposal.sample(rng, count)
            points = points[is_plausible(context.space.log_prior(points))]
            theta, keys = context.theta(points), context.keys(len(points))
            firsts = range(0, len(points), share)
            parts = self._pool.map(
                partial(_trace, filter, theta[i : i + share], keys[i : i + share]) for i in firsts
            )
            log_weights = np.concatenate([part[0] for part in parts])
            log_weights += context.space.log_prior(points) - proposal.log_density(points)
            return (
                theta,
                log_weights,
                [np.concatenate(s) for s in zip(*(part[1] for part in parts), strict=True)],
            )

        rounds = [draw(is2.LEAST_DRAWS)]
        while True:
            log_weights = np.concatenate([weights for _, weights, _ in rounds])
            efficiency = max(weighing.ess(log_weights) / len(log_weights), tuning.LEAST_EFFICIENCY)
            if (missing := math.ceil(wanted / efficiency) - len(log_weights)) <= 0:
                break
            rounds.append(draw(max(missing, FEW_PARTICLES)))
        if not weighing.ess(log_weights):
            raise FitError(NO_SURVIVORS)
        theta = np.concatenate([theta for theta, _, _ in rounds])
        weights = weighing.normalised(log_weights).repeat(tuning.PATHS_PER_FILTER)
        chosen, path = np.divmod(
            rng.permutation(weighing.systematic(rng, weights, runs)), tuning.PATHS_PER_FILTER
        )
        series = zip(*(paths for _, _, paths in rounds), strict=True)
        return theta[chosen], [
            np.concatenate(parts)[chosen, path].astype(float) for parts in series
        ]

    def states(self, runs: int) -> list[Runs]:
        theta, counts = self._smooth(runs)
        return [
            Runs.of(self._problem.network, series, of_series(theta, k), counts[k], self._rng)
            for k, series in enumerate(self._problem.data.series)
        ]

    def _present(self, runs: int) -> tuple[Floats, list[Floats]]:
        """Parameters, and each series' counts at its last row."""
        inference, problem = self._inference, self._problem
        if inference.states is None:
            theta, counts = self._smooth(runs)
            return theta, [series[:, -1] for series in counts]
        chosen = self._rng.permutation(weighing.systematic(self._rng, inference.weights, runs))
        clouds = (inference.states[k] for k in range(len(problem.end)))
        theta = full_theta(problem.model, inference.flat_values[chosen])
        return theta, [sample_counts(self._rng, series, chosen) for series in clouds]

    def _draws(self, count: int) -> Floats:
        return self._inference.draws(self._rng, count)

    def _changed(self, theta: Floats, what_if: Mapping[str, Any]) -> Floats:
        for name, value in what_if.items():
            k = self._problem.model.parameters.index(name)
            theta[..., k] = np.where(np.isnan(value), theta[..., k], value)
        return theta

    @property
    def _limit(self) -> int:
        return max(self._context.settings.max_events, MAX_SIMULATED_EVENTS)

    def forecast(
        self, schedule: Data, runs: int, what_if: Mapping[str, Any], as_reported: bool = False
    ) -> list[Runs]:
        """`as_reported` takes the schedule's empty cells for reports that will not be made."""
        network, (theta, present) = self._problem.network, self._present(runs)
        theta, result = self._changed(theta, what_if), []
        for future in schedule.series:
            k = self._problem.data.names.index(future.name)
            past, own = self._problem.data.series[k], of_series(theta, k)
            reported = ~np.isnan(future.values) | (not as_reported)
            resets = np.vstack([reported_at(past, len(past.times) - 1), reported])
            simulator = Simulator(
                network, future, Timeline.of(network, future, resets), self._limit
            )
            counts = simulate_counts(self._pool, simulator, own, self._rng, present[k])
            result.append(Runs.of(network, future, own, counts, self._rng))
        return result

    def new_series(self, schedule: Data, runs: int, what_if: Mapping[str, Any]) -> list[Runs]:
        """From their start, each with parameters of its own from the common distribution."""
        model, named = self._problem.model, by_name(self._problem.model, self._draws(runs))
        shared = {name: values for name, values in named.items() if name not in model.per_series}
        named = draw(model, self._rng, runs, len(schedule.series), {**shared, **what_if})
        return self._from_start(schedule, theta_of(model, named, runs))

    def _from_start(self, schedule: Data, theta: Floats) -> list[Runs]:
        network = self._problem.network
        return [
            simulate_series(
                self._pool, network, series, self._limit, of_series(theta, k), self._rng
            )
            for k, series in enumerate(schedule.series)
        ]

    def one_step_ahead(self, runs: int) -> list[Runs]:
        """Each row given the rows before it, with parameters from the whole fit's posterior.

        Runs are independent from one time to the next.
        """
        problem, filter = self._problem, self._filter_for(tuning.ONE_STEP_DRAWS)
        all_theta = full_theta(problem.model, self._draws(tuning.ONE_STEP_DRAWS))

        def task(index: int, keys: Keys, cancel: Ints) -> Runs:
            series, rng = problem.data.series[index], np.random.default_rng(keys)
            theta = of_series(all_theta, index)
            rows = one_step_ahead(filter, Batch(theta, keys, cancel), index, runs, rng)
            observed = np.full((runs, *series.values.shape), np.nan)
            for row, (particles, counts) in enumerate(rows):
                alone = series.take(np.array([row]))
                observed[:, row] = Runs.of(
                    problem.network, alone, theta[particles], counts, rng
                ).observed[:, 0]
            return Runs(series, {}, observed)

        indices = range(len(problem.end))
        return self._pool.map(
            [partial(task, k, self._context.keys(tuning.ONE_STEP_DRAWS)) for k in indices]
        )


def _trace(
    filter: ParticleFilter, theta: Floats, keys: Keys, cancel: Ints
) -> tuple[Floats, list[Floats]]:
    batch, rng = Batch(theta, keys, cancel), np.random.default_rng(keys)
    traced = [
        trace_paths(filter, batch, k, tuning.PATHS_PER_FILTER, rng)
        for k in range(len(filter.problem.end))
    ]
    return np.sum([total for total, _ in traced], axis=0), [paths for _, paths in traced]
