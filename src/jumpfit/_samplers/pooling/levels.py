"""The two levels of a pooled model: parameters that all series share, and each one's own."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from jumpfit._arrays import Floats, Ints, Keys, Mask
from jumpfit._filters.base import OUTCOME, Filter, Outcomes, log_likelihoods
from jumpfit._model import unknowns
from jumpfit._samplers.context import Context
from jumpfit._samplers.space import Space
from jumpfit._samplers.tuning.proposals import REMOTE

_ONE_SD = 0.158655, 0.5, 0.841345
_DEAD = -1e10
"""It stands for the log of 0 while chains look for a start, so that any survivor is accepted."""


@dataclass(frozen=True, eq=False)
class Chains:
    """Where each chain is. All that has to do with series is on (chain, series, ...)."""

    shared: Floats
    shared_prior: Floats
    own: Floats
    own_prior: Floats
    keys: Keys
    outcomes: Outcomes

    def __len__(self) -> int:
        return len(self.shared)

    @property
    def log_likelihoods(self) -> Floats:
        return np.maximum(log_likelihoods(self.outcomes), _DEAD)

    @property
    def is_dead(self) -> Mask:
        return self.log_likelihoods <= _DEAD

    def take(self, chosen: Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def with_series(self, mask: Mask, other: Self) -> Self:
        """Takes the other's series, where a mask on (chain, series) says."""
        return replace(
            self,
            own=np.where(mask[..., None], other.own, self.own),
            own_prior=np.where(mask, other.own_prior, self.own_prior),
            keys=np.where(mask, other.keys, self.keys),
            outcomes=np.where(mask, other.outcomes, self.outcomes),
        )

    def with_chains(self, mask: Mask, other: Self) -> Self:
        return replace(
            self.with_series(mask[:, None], other),
            shared=np.where(mask[:, None], other.shared, self.shared),
            shared_prior=np.where(mask, other.shared_prior, self.shared_prior),
        )


@dataclass(frozen=True, eq=False)
class Levels:
    context: Context

    @property
    def shared(self) -> Space:
        return self.context.space

    @cached_property
    def own(self) -> Space:
        return Space.of(self.shared.model, self.shared.model.own_priors)

    @property
    def series(self) -> int:
        return len(self.context.problem.end)

    @cached_property
    def in_likelihood(self) -> Mask:
        """The shared parameters that it uses. The others act only through priors."""
        return np.isin(list(self.shared.priors), list(self.context.problem.network.inputs))

    def _given(self, shared: Floats) -> dict[str, Floats]:
        return self.shared.named(shared[:, None])

    def log_priors(self, shared: Floats, own: Floats) -> tuple[Floats, Floats]:
        above = self.shared.log_prior(shared)
        return above, self.own.log_prior(own, self._given(shared), above[:, None])

    def prior_shape(self, shared: Floats) -> tuple[Floats, Floats]:
        """Returns the centre and width of a series' prior, each on (chain, 1, own parameter)."""
        given, quantiles = self._given(shared), {}
        for name in filter(self.own.priors.__contains__, self.own.model.prior_order):
            each = [self.own.priors[name].quantile(level, given) for level in _ONE_SD]
            quantiles[name] = [np.broadcast_to(values, (len(shared), 1)) for values in each]
            given[name] = each[1]
        low, centre, high = self.own.points(np.stack([quantiles[n] for n in self.own.priors], -1))
        with np.errstate(all="ignore"):
            width = np.clip(np.nan_to_num((high - low) / 2, nan=1), 1e-12, 1e100)
        return np.clip(np.nan_to_num(centre), -1e100, 1e100), width

    def _named(self, shared: Floats, own: Floats) -> dict[str, Floats]:
        return self._given(shared) | self.own.named(own)

    def points(self, values: Floats) -> tuple[Floats, Floats]:
        """Returns the shared points and each series' own, from the values of all the unknowns."""
        named, rng = unknowns.by_name(self.own.model, values), self.context.rng
        none = np.empty((len(values), self.series, 0))
        own = np.concatenate([none, *(named[name][..., None] for name in self.own.priors)], axis=-1)
        return self.shared.points_among(named, rng), self.own.points(own, rng)

    def values(self, shared: Floats, own: Floats) -> Floats:
        return unknowns.side_by_side(self.own.model, self._named(shared, own))

    def theta(self, shared: Floats, own: Floats) -> Floats:
        return unknowns.theta_of(self.own.model, self._named(shared, own), len(shared))

    def new_keys(self, chains: int) -> Keys:
        return self.context.keys(chains * self.series).reshape(chains, -1)

    def evaluate(
        self,
        filter: Filter,
        shared: Floats,
        own: Floats,
        keys: Keys,
        usual: Chains | None = None,
        sizes: Ints | None = None,
    ) -> Chains:
        """Runs every series' filter, with its own of the `sizes` if those are given.

        A point that the prior all but rules out may be one at which the model makes no sense, so
        one of `usual` runs in its place, and it has no likelihood.
        """
        shared_prior, own_prior = self.log_priors(shared, own)
        theta, is_remote = self.theta(shared, own), np.zeros(keys.shape, bool)
        if usual is not None:
            loss = (usual.shared_prior - shared_prior)[:, None] + usual.own_prior - own_prior
            is_remote = ~(loss < REMOTE)
            theta = np.where(is_remote[..., None], self.theta(usual.shared, usual.own), theta)
        outcomes = np.empty(keys.shape, OUTCOME)
        sizes = np.full(self.series, filter.state_particles) if sizes is None else sizes
        for size in np.unique(sizes).tolist():
            apart, these = replace(filter.resized(size), keeps_series_apart=True), sizes == size
            stop = tuple((these * self.context.problem.end).tolist())
            at = theta[:, these] if theta.ndim == 3 else theta
            outcomes[:, these] = self.context.run(apart, at, stop, None, keys[:, these])[1]
        outcomes["earlier"][is_remote] = -np.inf
        return Chains(shared, shared_prior, own, own_prior, keys, outcomes)
