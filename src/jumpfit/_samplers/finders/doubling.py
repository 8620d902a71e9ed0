"""Finds the posterior by importance samples on twice the rows each time."""

from collections.abc import Callable

from jumpfit._filters.base import Filter
from jumpfit._samplers.adaptation.proposal import fit_proposal
from jumpfit._samplers.context import Context
from jumpfit._samplers.finders.base import GaveWay, search_size, searched
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.smc2.sequential import State, run_pass
from jumpfit._samplers.tuning import search as tuning


def pass_over_first_series(context: Context, state: State) -> State:
    """Runs the sequential pass over a few series. Its filters would grow with every further one."""

    def has_enough(state: State) -> bool:
        share = sum(state.position) / sum(context.problem.end)
        return tuning.FIRST_SERIES / len(context.problem.end) <= share < tuning.LATEST_SWITCH

    return run_pass(context, state, pause=has_enough)


def by_doubling(context: Context, state: State) -> State:
    """Series are alike, so the first few predict the rest."""
    return searched(state, state.tuner, doubled(context, state.sample, state.tuner.for_more_rows))


def doubled(
    context: Context, particles: Particles, filter_after: Callable[[Particles], Filter]
) -> Particles:
    """Takes particles on to all the rows, at a few times the cost of the last sample."""
    context.route.append("doubling the rows")
    problem, size = context.problem, search_size(context)
    growth = 1 + min(tuning.DOUBLED_DIMENSIONS / context.space.dimension, 1)
    for step in problem.steps(particles.position):
        if sum(step.position) >= growth * sum(particles.position) or step.position == problem.end:
            if not context.time_limit.allows_searching:
                raise GaveWay("time was short")
            filter, proposal = filter_after(particles), fit_proposal(context, [particles])
            context.progress.report("Finding the posterior", 0, 1, str(filter))
            particles = importance_sample(context, filter, proposal, size, step.position)
            if particles.ess < tuning.USABLE * size:
                raise GaveWay(f"the first {sum(step.position):,} rows moved the posterior too far")
            context.note_progress(particles)
    return particles
