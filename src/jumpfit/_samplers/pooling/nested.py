"""IS² over the shared parameters, with each series' own integrated out by draws nested inside."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._filters.base import Filter, Outcomes, over_series
from jumpfit._filters.noise import noise_variance
from jumpfit._samplers.pooling.levels import Chains, Levels
from jumpfit._samplers.pooling.sites import Sites, Tried
from jumpfit._samplers.tuning import filters
from jumpfit._samplers.tuning import pooling as tuning

Propose = Callable[[int], tuple[Floats, Floats]]
"""Gives so many points of the shared parameters, and the log densities that their weights use."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Independent, and weighted for the posterior. The mean weight estimates the evidence."""

    shared: Floats
    values: Floats
    """Of all the inferred parameters, on (draw, pick, parameter)."""
    log_targets: Floats
    """Estimates of the shared parameters' prior × likelihood."""
    log_weights: Floats
    outcomes: Outcomes
    """Of each one's first pick, over all the series."""

    def __len__(self) -> int:
        return len(self.log_weights)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def flat(self) -> tuple[Floats, Floats, Ints]:
        """Returns for each pick its values, its log weight, and the draw that it belongs to."""
        draws = np.arange(len(self)).repeat(self.values.shape[1])
        return self.values.reshape(len(draws), -1), self.log_weights[draws], draws


@dataclass(frozen=True, eq=False)
class Nest:
    levels: Levels
    filter: Filter
    sites: Sites
    usual: Chains
    """In the bulk of the posterior."""
    tried: tuple[Tried, ...] = ()
    """Runs that the sites are fitted to."""
    sizes: Ints | None = None
    """Each series' state particles, if they are not all the filter's."""
    inner: int = filters.TRIAL[1]
    """Draws of each series' own parameters, for one of the shared."""
    work: float = 0
    """Of all those draws."""

    def sized(self, shared: Floats) -> Self:
        """Sets the inner draws by a pilot at these points. They grow with the series' noises."""
        runs, logs = self._inside(shared)
        variances = np.array([noise_variance(series) for series in np.moveaxis(logs, 2, 0)])
        self = self._remembering(runs).refitted()
        if self.sizes is None and (sizes := self._evening_out(variances)) is not None:
            return replace(self, sizes=sizes).sized(shared)
        # On the natural scale, a mean has the variance of one estimate over their number.
        inner = math.ceil(min(np.expm1(variances).sum() / filters.VARIANCE, 1e9)) or 1
        return replace(self, inner=inner, work=inner * runs.outcomes["work"].sum() / len(runs))

    def _evening_out(self, variances: Floats) -> Ints | None:
        """Enlarges the filters of the noisiest series, whose luck gives the weights a long tail.

        Half of a usual variance is not the filter's, so it grows as the square of the ratio.
        """
        size = self.filter.tunable_size
        if not size or self.levels.context.settings.state_particles:
            return None
        ratios = np.maximum(variances / max(np.median(variances), tuning.INNER_VARIANCE), 1)
        doublings = np.log2(np.minimum(ratios**2, filters.MOST_GROWTH)).astype(np.int64)
        return size << doublings if doublings.any() else None

    def _remembering(self, runs: Chains) -> Self:
        is_near = runs.log_likelihoods > np.median(self.usual.log_likelihoods, axis=0) - tuning.NEAR
        tried = [*self.tried, Tried(runs, is_near & ~runs.is_dead)]
        while sum(len(each.chains) for each in tried[1:]) > tuning.MOST_POINTS:
            del tried[0]
        return replace(self, tried=tuple(tried))

    def refitted(self) -> Self:
        return replace(self, sites=self.sites.refitted(self.levels, self.tried))

    def draw(self, propose: Propose, count: int) -> tuple[Self, Draws]:
        """A pick keeps one of each series' inner draws, chosen by weight."""
        levels, rng = self.levels, self.levels.context.rng
        shared, log_densities = propose(count)
        runs, logs = self._inside(shared)
        targets = (np.logaddexp.reduce(logs, axis=1) - math.log(self.inner)).sum(axis=1)
        if levels.shared.dimension:
            targets += levels.shared.log_prior(shared)
        draws = np.arange(count).repeat(tuning.PICKS)
        kept = self.inner * draws[:, None] + _by_weight(rng, logs[draws]), range(levels.series)
        values = levels.values(shared[draws], runs.own[kept]).reshape(count, tuning.PICKS, -1)
        outcomes = over_series(runs.outcomes[kept][:: tuning.PICKS])
        return self._remembering(runs), Draws(
            shared, values, targets, targets - log_densities, outcomes
        )

    def _inside(self, shared: Floats) -> tuple[Chains, Floats]:
        """Returns the runs, and on (draw, inner draw, series) the logs of unbiased estimates of
        p(series | shared)."""
        levels, shared = self.levels, shared.repeat(self.inner, axis=0)
        given, usual = self.sites.given(levels, shared), np.zeros(len(shared), np.int64)
        own, keys = given.sample(levels.context.rng), levels.new_keys(len(shared))
        runs = levels.evaluate(self.filter, shared, own, keys, self.usual.take(usual), self.sizes)
        logs = runs.own_prior + runs.log_likelihoods - given.log_density(own)
        return runs, np.where(runs.is_dead, -np.inf, logs).reshape(-1, self.inner, levels.series)


def _by_weight(rng: np.random.Generator, logs: Floats) -> Ints:
    """Picks a position on the second axis, by the Gumbel-max trick."""
    return np.asarray((logs + rng.gumbel(size=logs.shape)).argmax(axis=1))
