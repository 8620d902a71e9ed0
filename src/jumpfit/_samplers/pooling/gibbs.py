"""Metropolis within Gibbs on unbiased estimates, refreshed a series at a time.

This is the block pseudo-marginal method of Tran, Kohn, Quiroz and Villani (2016). Its centred
moves suit series that say much, and its joint move a funnel (Papaspiliopoulos, Roberts and Sköld
2007). Each takes one run of every series, or none.
"""

from dataclasses import dataclass, replace

import numpy as np

from jumpfit._arrays import Floats, Mask
from jumpfit._filters.base import Filter
from jumpfit._samplers.pooling.levels import Chains, Levels
from jumpfit._samplers.pooling.marginal import Marginal
from jumpfit._samplers.pooling.sites import Sites, Tried
from jumpfit._samplers.proposals.student import Student, walk_steps
from jumpfit._samplers.tuning import pooling as tuning
from jumpfit._samplers.tuning.proposals import SHORTEST_WALK


@dataclass(frozen=True)
class Kernel:
    """All that the moves are tuned by. It is fixed once the chains are warm."""

    levels: Levels
    filter: Filter
    sites: Sites
    marginal: Marginal | None
    """None if no parameter is shared."""
    power: float = 1
    is_searching: bool = False
    """Whether the chains are still on their way. They then take any independent proposal that is
    uphill, which is not exact, but brings them in from the tails at once."""

    @property
    def joint_moves(self) -> int:
        """Noise turns most of them down, and only they move what is in the likelihood."""
        return 2 if self.filter.tunable_size and self.levels.in_likelihood.any() else 1


def step(kernel: Kernel, chains: Chains) -> tuple[Chains, list[Tried]]:
    """Takes one iteration, and also gives what was proposed."""
    # (a) Each series moves its own parameters, and accepts or not for itself.
    chains, tried = _move_series(kernel, chains)
    if kernel.marginal is None:
        return chains, [tried]
    # (b) Parameters that only priors use move given the series' own. No filter need run.
    chains = _move_free(kernel, kernel.marginal.shape, chains)
    # (c) All the shared parameters move, and carry the series' own along with them.
    proposed = [tried]
    for _ in range(kernel.joint_moves):
        chains, tried = _move_together(kernel, kernel.marginal, chains)
        proposed.append(tried)
    return chains, proposed


def _accepts(kernel: Kernel, log_ratios: Floats) -> Mask:
    return np.asarray(log_ratios > -kernel.levels.context.rng.exponential(size=log_ratios.shape))


def _walk(kernel: Kernel, shape: tuple[int, ...]) -> Floats:
    shortest = tuning.SHORTEST_SEARCH if kernel.is_searching else SHORTEST_WALK
    return walk_steps(kernel.levels.context.rng, shape, shortest)


def _gains(kernel: Kernel, old: Chains, new: Chains) -> Floats:
    """Returns the gain in each series' log target."""
    return (
        new.own_prior - old.own_prior + kernel.power * (new.log_likelihoods - old.log_likelihoods)
    )


def _tried(kernel: Kernel, old: Chains, new: Chains) -> Tried:
    loss = kernel.power * (old.log_likelihoods - new.log_likelihoods)
    return Tried(new, (loss < tuning.NEAR) & ~new.is_dead)


def _move_series(kernel: Kernel, chains: Chains) -> tuple[Chains, Tried]:
    levels, rng = kernel.levels, kernel.levels.context.rng
    given = kernel.sites.given(levels, chains.shared, kernel.power)
    is_independent = rng.random(chains.keys.shape) < tuning.INDEPENDENT_SHARE
    walked = chains.own + given.steps(_walk(kernel, chains.own.shape))
    own = np.where(is_independent[..., None], given.sample(rng), walked)
    new = levels.evaluate(kernel.filter, chains.shared, own, levels.new_keys(len(chains)), chains)
    ratios = np.where(is_independent, given.log_density(chains.own) - given.log_density(own), 0)
    accepted = _accepts(kernel, _gains(kernel, chains, new) + ratios)
    return chains.with_series(accepted, new), _tried(kernel, chains, new)


def _move_free(kernel: Kernel, shape: Student, chains: Chains) -> Chains:
    levels = kernel.levels
    widths = np.linalg.norm(np.linalg.inv(shape.root), axis=0) ** -1
    for k in np.tile(np.flatnonzero(~levels.in_likelihood), tuning.FREE_SWEEPS):
        shared = chains.shared.copy()
        shared[:, k] += widths[k] * _walk(kernel, (len(chains), 1))[:, 0]
        shared_prior, own_prior = levels.log_priors(shared, chains.own)
        gains = shared_prior - chains.shared_prior + (own_prior - chains.own_prior).sum(axis=1)
        new = replace(chains, shared=shared, shared_prior=shared_prior, own_prior=own_prior)
        chains = chains.with_chains(_accepts(kernel, gains), new)
    return chains


def _move_together(kernel: Kernel, marginal: Marginal, chains: Chains) -> tuple[Chains, Tried]:
    """Each series keeps its standard scores, and its key, so that its estimate changes little."""
    levels, rng = kernel.levels, kernel.levels.context.rng
    is_independent = rng.random(len(chains)) < tuning.INDEPENDENT_SHARE
    shape = marginal.visited if kernel.is_searching else marginal.shape
    walked = chains.shared + _walk(kernel, chains.shared.shape) @ shape.root.T
    drawn, ratios = marginal.propose(chains.shared)
    ratios = np.maximum(ratios, 0) if kernel.is_searching else ratios
    shared, ratios = np.where(is_independent[:, None], drawn, walked), is_independent * ratios
    old, given = (kernel.sites.given(levels, x, kernel.power) for x in (chains.shared, shared))
    own = given.mean + given.steps(old.scores(chains.own))
    new = levels.evaluate(kernel.filter, shared, own, chains.keys, chains)
    ratios += (given.log_volume - old.log_volume + _gains(kernel, chains, new)).sum(axis=1)
    accepted = _accepts(kernel, ratios + new.shared_prior - chains.shared_prior)
    return chains.with_chains(accepted, new), _tried(kernel, chains, new)
