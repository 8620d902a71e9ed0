"""Finds the posterior by importance samples on twice the rows each time."""

from jumpfit._samplers.adaptation.proposal import fit_proposal
from jumpfit._samplers.adaptation.schedule import full_size
from jumpfit._samplers.adaptation.trials import Goal
from jumpfit._samplers.context import Context, GaveWay
from jumpfit._samplers.finders.base import searched
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.smc2.sequential import State, run_pass
from jumpfit._samplers.tuning import filters, smc2
from jumpfit._samplers.tuning import search as tuning


def pass_over_first_series(context: Context, state: State) -> State:
    """Runs the sequential pass over a few series. Its filters would grow with every further one."""

    def has_enough(state: State) -> bool:
        share = sum(state.position) / sum(context.problem.end)
        # An update that is past the last doubling has nothing to save.
        return tuning.FIRST_SERIES / len(context.problem.end) <= share < 1 / 2

    return run_pass(context, state, pause=has_enough)


def by_doubling(context: Context, state: State) -> State:
    """Takes the pass on to all the rows, at a few times the cost of the last sample.

    That works where the first rows predict the rest, as those of like series do.
    """
    context.route.append("doubling the rows")
    problem, particles, size = context.problem, state.sample, full_size(context)
    growth = 1 + min(tuning.DOUBLED_DIMENSIONS / context.space.dimension, 1)
    goal = Goal(filters.VARIANCE / growth, runs=smc2.RUNS)
    for step in problem.steps(particles.position):
        if sum(step.position) >= growth * sum(particles.position) or step.position == problem.end:
            if not context.time_limit.allows_searching:
                raise GaveWay("time was short")
            filter = state.tuner.best_for(particles, goal).filter
            context.progress.report("Finding the posterior", 0, 1, str(filter))
            proposal = fit_proposal(context, [particles])
            particles = importance_sample(context, filter, proposal, size, step.position)
            if particles.ess < tuning.USABLE * size:
                raise GaveWay(f"the first {sum(step.position):,} rows moved the posterior too far")
            context.note_progress(particles)
    return searched(state, particles)
