"""Makes nested draws until they are enough, for the posterior or for the evidence alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import Filter
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.adaptation.trials import Goal
from jumpfit._samplers.adaptation.tuner import TrialPoints
from jumpfit._samplers.context import GaveWay
from jumpfit._samplers.diagnostics.errors import has_heavy_tail, shortfall_of
from jumpfit._samplers.is2.draws import to_tolerance
from jumpfit._samplers.pooling.nested import Draws, Nest, Propose
from jumpfit._samplers.pooling.proposing import from_sites
from jumpfit._samplers.pooling.warming import WarmUp
from jumpfit._samplers.tuning import is2
from jumpfit._samplers.tuning import pooling as tuning


def for_posterior(warm: WarmUp) -> tuple[Filter, Draws]:
    """Gives way if chains, and the evidence after them, would cost less."""
    context = warm.kernel.levels.context
    context.route.append("nested importance sampling")
    runs = tuning.WARM_UP_RUNS + tuning.CHAIN_RUNS / context.settings.tolerance**2
    allowance = (1 + tuning.EVIDENCE_SHARE) * runs * warm.chains.outcomes["work"].sum(1).mean()
    source = Nested.of(warm, np.vstack([chains.shared for chains in warm.path]), False)
    return source.nest.filter, source.within(allowance)


def for_evidence(warm: WarmUp, visited: Floats) -> Draws:
    """Starts from where chains have been, and gives way if an honest error costs too much."""
    context = warm.kernel.levels.context
    context.route.append("nested importance sampling for the evidence")
    allowance = max(tuning.EVIDENCE_SHARE * context.work, tuning.CHEAP_EVIDENCE)
    source = Nested.of(warm, visited, True)
    draws = source.within(allowance)
    if source.shortfall(draws) > 1 or has_heavy_tail(draws.log_weights):
        raise GaveWay("its error could not be trusted")
    return draws


@dataclass(eq=False)
class Nested:
    """A `Source` of the shared parameters, with each series' own integrated out."""

    nest: Nest
    visited: Floats
    is_for_evidence: bool
    _propose: Propose = field(init=False)

    @classmethod
    def of(cls, warm: WarmUp, visited: Floats, is_for_evidence: bool) -> Self:
        """Its filter may be lighter than the chains', as the inner draws average its noise."""
        kernel, chains, levels = warm.kernel, warm.chains, warm.kernel.levels
        context, filter = levels.context, kernel.filter
        context.progress.report("Choosing the filter", 0, 1)
        if tuning.INNER_VARIANCE * levels.series > tuning.TOTAL_VARIANCE:
            points = TrialPoints.for_each_series(context, levels.theta(chains.shared, chains.own))
            filter = warm.tuner.best(filter, points, Goal(tuning.INNER_VARIANCE), ()).filter
        nest = Nest(levels, filter, kernel.sites, chains, tuple(warm.tried))
        pilot = visited[context.rng.choice(len(visited), tuning.PILOT)]
        return cls(nest.sized(pilot), visited, is_for_evidence)

    def within(self, allowance: float) -> Draws:
        context = self.nest.levels.context
        # After chains, the sites are good enough to need no pilot.
        pilot, runs = (
            (0, is2.MOST_GROWTH) if self.is_for_evidence else (is2.LEAST_DRAWS // 2, is2.RUNS)
        )
        expected = (pilot + max(runs / context.settings.tolerance**2, is2.LEAST_DRAWS)) * self.work
        if expected > min(allowance, context.time_limit.room_for(context.work)):
            raise GaveWay("its draws would cost too much")
        draws = to_tolerance(context, self, pilot=pilot, most_work=allowance)
        if not weighing.ess(draws.log_weights):
            raise GaveWay("every filter died")
        return draws

    def __str__(self) -> str:
        return str(self.nest.filter)

    @property
    def work(self) -> float:
        return max(self.nest.work, 1)

    def refit(self, samples: Sequence[Draws]) -> None:
        self.nest = self.nest.refitted() if samples else self.nest
        self._propose = from_sites(
            self.visited, self.nest, Draws.join(samples) if samples else None
        )

    def draw(self, count: int, total: int) -> Draws:
        at_once, parts = max(tuning.AT_ONCE // (self.nest.inner * self.nest.levels.series), 1), []
        for done in range(0, count, at_once):
            self.nest, part = self.nest.draw(self._propose, min(count - done, at_once))
            parts.append(part)
        return Draws.join(parts)

    def shortfall(self, sample: Draws) -> float:
        context = self.nest.levels.context
        if not (self.is_for_evidence and weighing.ess(sample.log_weights)):
            return shortfall_of(context, *sample.flat())
        error = weighing.error_of_log_mean(weighing.normalised(sample.log_weights))
        return (error / context.settings.tolerance) ** 2

    def quieten(self, sample: Draws) -> None:
        """Leaves the filters as they are. The refitted sites are what lowers the noise."""
