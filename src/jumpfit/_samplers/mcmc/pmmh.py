"""Particle marginal Metropolis-Hastings, with chains side by side."""

from dataclasses import dataclass, replace

import numpy as np

from jumpfit._arrays import Floats, Ints, Mask
from jumpfit._errors import FitError
from jumpfit._filters.base import Filter
from jumpfit._samplers.context import Context
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.moves import accept
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.proposals.student import walk_steps
from jumpfit._samplers.tuning import is2
from jumpfit._samplers.tuning import mcmc as tuning


@dataclass(frozen=True)
class State:
    proposal: Proposal
    current: Particles
    """One for each chain."""
    stays: Ints
    """For each chain, the steps since it last moved."""
    accepted: int = 0
    proposed: int = 0

    @property
    def is_stuck(self) -> Mask:
        """Whether a filter's noise has given each chain an estimate that it cannot match again."""
        return self.stays > tuning.LONGEST_STAY


def step(context: Context, state: State) -> State:
    """Takes one iteration of PMMH (Andrieu, Doucet and Holenstein 2010, section 2.4.2)."""
    rng, proposal, current = context.rng, state.proposal, state.current
    # (a) Sample θ* from q(· | θ): a random walk or the fitted mixture, at random.
    is_independent = rng.random(len(current)) < tuning.INDEPENDENT_SHARE
    points = current.points + walk_steps(rng, current.points.shape) @ proposal.overall.root.T
    points[is_independent] = proposal.sample(rng, int(is_independent.sum()))
    # (b) Run a filter at θ*, for an estimate of its likelihood.
    proposed = context.evaluate(current.filter, points, current.position)
    # (c) Accept θ* with its estimate, or keep θ with the old one.
    back, forth = np.split(proposal.log_density(np.vstack([current.points, proposed.points])), 2)
    current, accepted = accept(
        context, current, proposed, np.where(is_independent, back - forth, 0)
    )
    tallies = state.accepted + int(accepted.sum()), state.proposed + len(current)
    return State(proposal, current, np.where(accepted, 0, state.stays + 1), *tallies)


def start(context: Context, found: Particles, filter: Filter, chains: int, warm_up: int) -> State:
    """Returns warmed-up chains, from weighted particles near the posterior."""
    proposal = Proposal.fit(
        context.space,
        found.points,
        found.log_weights,
        is2.DEFENSIVE,
        evaluations=[found.evaluations],
    )
    count = max(is2.LEAST_DRAWS, is2.RUNS * chains)
    fresh = importance_sample(context, filter, proposal, count, found.position)
    if not fresh.ess:
        raise FitError(
            f"PMMH found no start: every {filter.name} filter with {filter.state_particles} "
            "state particles died. Raise state_particles, or leave it to be chosen."
        )
    state = State(proposal, fresh.resampled(context.rng, chains), np.zeros(chains, np.int64))
    for done in range(warm_up):
        context.progress.report("Warming up the chains", done, warm_up)
        if context.time_limit.allows_tuning:
            state = step(context, state)
    return state


def advance(context: Context, state: State, steps: int) -> tuple[State, Floats]:
    """Takes some steps, and also gives their draws, on (chain, step, inferred parameter)."""
    points = []
    for _ in range(steps):
        state = step(context, state)
        points.append(state.current.points)
    return state, context.space.values(np.stack(points, axis=1))


def as_particles(context: Context, state: State, size: int) -> Particles:
    """Returns this many thinned draws with their filters, from which SMC² can go on."""
    kept = []
    for _ in range(-(-size // len(state.current))):
        state = advance(context, state, tuning.START_THINNING)[0]
        kept.append(state.current)
    return replace(Particles.join(kept).take(np.arange(size)), log_weights=np.zeros(size))
