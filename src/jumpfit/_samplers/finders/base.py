"""What a finder is, and what several of them share."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from jumpfit._errors import FitError
from jumpfit._filters.base import Filter
from jumpfit._samplers.adaptation.budget import with_event_budget
from jumpfit._samplers.adaptation.proposal import fit_proposal
from jumpfit._samplers.context import Context, GaveWay
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.smc2.sequential import State
from jumpfit._samplers.tuning import search as tuning

Finder = Callable[[Context, State], State]
"""It takes the search further, or returns the state as it was if it does not apply, or raises
`GaveWay`. The particles that it gives are weighted by unbiased estimates of the likelihood."""


def find_posterior(context: Context, state: State, finders: Sequence[Finder]) -> State:
    """Tries the finders in turn, until one has taken in all the rows."""
    for finder in finders:
        with context.trying():
            state = finder(context, state)
        if state.position == context.problem.end:
            assert state.sample.filter.is_unbiased
            return state
    if finders:
        raise FitError(
            f"The posterior was not found by {'; '.join(context.route)}. The priors may be far "
            "from what the data say: check their units, and narrow them."
        )
    return state


def searched(state: State, sample: Particles) -> State:
    """Returns the state after a search on all the rows, whose filter has been chosen there."""
    state.tuner.compared_at = sum(sample.position)
    return State(state.tuner, replace(state.schedule, has_resampled=True), sample)


def adapted(context: Context, filter: Filter, proposal: Proposal, size: int) -> Particles:
    """Refits the proposal to its own importance samples, until one is effective enough."""
    samples = []
    for _ in range(tuning.MOST_CORRECTIONS):
        context.progress.report("Finding the posterior", 0, 1, str(filter))
        sample = importance_sample(context, filter, proposal, size, context.problem.end)
        if not sample.ess:
            raise GaveWay("every filter died")
        if sample.ess >= tuning.USABLE * size or not context.time_limit.allows_searching:
            return sample
        samples.append(sample)
        context.note_progress(sample)
        filter, proposal = with_event_budget(filter, sample), fit_proposal(context, samples)
    raise GaveWay("too few of its draws were effective")
