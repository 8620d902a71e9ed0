"""IS² over the shared parameters, with each series' own integrated out by draws nested inside."""

import math
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._filters.base import Filter
from jumpfit._filters.noise import noise_variance
from jumpfit._samplers.pooling.levels import Chains, Levels
from jumpfit._samplers.pooling.sites import Sites, Tried
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.tuning import pooling as tuning


@dataclass(frozen=True, eq=False)
class Draws:
    """Independent, and weighted for the posterior. The mean weight estimates the evidence."""

    shared: Floats
    values: Floats
    """Of all the inferred parameters."""
    log_weights: Floats
    cuts: Floats
    """Each one's `cut` tally, over all the series."""

    def __len__(self) -> int:
        return len(self.log_weights)

    def joined(self, other: Self) -> Self:
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return type(self)(*map(np.concatenate, pairs))


@dataclass(frozen=True, eq=False)
class Nest:
    levels: Levels
    filter: Filter
    sites: Sites
    usual: Chains
    """In the bulk of the posterior."""
    inner: int = tuning.PILOT_INNER
    """Draws of each series' own parameters, for one of the shared."""
    work: float = 0
    """Of all those draws."""

    def sized(self, shared: Floats) -> tuple[Self, Tried]:
        """By a pilot at these points. Also gives its runs, from which the sites can learn.

        The series' noises add up, so the draws inside must grow with their number.
        """
        context = self.levels.context
        began, (runs, logs) = context.work, self._inside(shared)
        # On the natural scale, a mean has the variance of one estimate over their number.
        noise = np.expm1([noise_variance(series) for series in np.moveaxis(logs, 2, 0)]).sum()
        inner = math.ceil(min(noise / tuning.NESTED_VARIANCE, 1e9)) or 1
        work = (context.work - began) / len(runs) * inner
        is_near = runs.log_likelihoods > np.median(self.usual.log_likelihoods, axis=0) - tuning.NEAR
        return replace(self, inner=inner, work=work), Tried(runs, is_near & ~runs.is_dead)

    def draw(self, proposal: Proposal | None, count: int) -> Draws:
        """Each series keeps one of its inner draws, chosen by weight. `proposal` is None if no
        parameter is shared."""
        levels, rng = self.levels, self.levels.context.rng
        shared = proposal.sample(rng, count) if proposal else np.empty((count, 0))
        runs, logs = self._inside(shared)
        log_weights = (np.logaddexp.reduce(logs, axis=1) - math.log(self.inner)).sum(axis=1)
        if proposal:
            log_weights += levels.shared.log_prior(shared) - proposal.log_density(shared)
        kept = self.inner * np.arange(count)[:, None] + _by_weight(rng, logs), range(levels.series)
        values = levels.values(shared, runs.own[kept])
        return Draws(shared, values, log_weights, runs.outcomes["cut"][kept].sum(axis=1))

    def _inside(self, shared: Floats) -> tuple[Chains, Floats]:
        """The runs, and on (draw, inner draw, series) the logs of unbiased estimates of
        p(series | shared)."""
        levels, shared = self.levels, shared.repeat(self.inner, axis=0)
        given, usual = self.sites.given(levels, shared), np.zeros(len(shared), np.int64)
        own, keys = given.sample(levels.context.rng), levels.new_keys(len(shared))
        runs = levels.evaluate(self.filter, shared, own, keys, self.usual.take(usual))
        logs = runs.own_prior + runs.log_likelihoods - given.log_density(own)
        return runs, np.where(runs.is_dead, -np.inf, logs).reshape(-1, self.inner, levels.series)


def _by_weight(rng: np.random.Generator, logs: Floats) -> Ints:
    """A position on the second axis, by the Gumbel-max trick."""
    return np.asarray((logs + rng.gumbel(size=logs.shape)).argmax(axis=1))
