"""Finds the posterior of the approximate likelihood, and then corrects it with exact draws."""

from functools import partial

from jumpfit._filters.approximation import Approximation
from jumpfit._filters.base import Filter
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.adaptation.budget import with_event_budget
from jumpfit._samplers.context import Context
from jumpfit._samplers.finders.base import GaveWay, adapted, search_size, searched
from jumpfit._samplers.finders.doubling import doubled
from jumpfit._samplers.finders.tempering import from_prior, tempered
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.smc2.sequential import State, run_pass
from jumpfit._samplers.tuning import filters, smc2
from jumpfit._samplers.tuning import search as tuning


def pass_while_cheaper(context: Context, state: State) -> State:
    """Runs the sequential pass until what is left of it would cost more than a search."""
    if not (tools := state.tuner.choice.looking_ahead):
        return state
    return run_pass(context, state, pause=partial(_should_search, context, tools[0]))


def _should_search(context: Context, approximation: Approximation, state: State) -> bool:
    share = sum(state.position) / sum(context.problem.end)
    # By weight, as the prior's wilder draws are costly and will soon be gone.
    run = float(state.sample.weights @ state.sample.outcomes["work"]) / share
    sweep = run * state.schedule.affordable(context, state.sample).size
    # A search must come as far from the prior as the pass has, by as many steps.
    search = (tuning.RUNS + context.likelihoods) * approximation.typical_work + tuning.COMPILING
    return (
        sum(state.position) >= tuning.FEWEST_ROWS
        and tuning.EARLIEST_SWITCH < share < tuning.LATEST_SWITCH
        and tuning.PASS_SWEEPS * sweep > search
    )


def by_approximation(context: Context, state: State) -> State:
    if not (tools := state.tuner.choice.looking_ahead):
        return state
    (approximation, filter), size = tools, search_size(context)
    context.route.append("tempering on the approximate likelihood")
    rough = tempered(context, from_prior(context, approximation, size), tuning.MOST_STAGES)
    exact = with_event_budget(filter.resized(tuning.STATE_PARTICLES), state.sample)
    if _is_misled(context, state.sample, rough, exact):
        context.route[-1] += ", which gave way as it led to a false mode"
        rough = doubled(context, state.sample, lambda _: exact)
    return _corrected(context, state, rough, filter)


def _is_misled(context: Context, early: Particles, rough: Particles, filter: Filter) -> bool:
    """Returns whether the search has left the first rows' posterior for a less likely place.

    The approximation's bias adds up over the rows, so long series of small counts can mislead it.
    """
    centre, spread = weighing.moments(early.points, early.weights)
    if not (abs(rough.weights @ rough.points - centre) > tuning.SUSPECT * spread).any():
        return False

    def best(particles: Particles) -> float:
        chosen = context.rng.choice(len(particles), tuning.WITNESSES, p=particles.weights)
        runs = context.evaluate(filter, particles.points[chosen], rough.position)
        return float(runs.log_targets.max())

    return best(early) > best(rough) + tuning.CLEARLY_BETTER


def _corrected(context: Context, state: State, rough: Particles, filter: Filter) -> State:
    """Importance samples with unbiased estimates, until one shows where the posterior really is."""
    context.progress.report("Choosing the filter", 0, 1)
    so_far = with_event_budget(state.sample.filter, state.sample)
    trial = state.tuner.after_search(rough, filter, so_far)
    needed = trial.variance * trial.filter.state_particles / sum(rough.position)
    is_too_noisy = trial.variance > filters.HOPELESS or needed > tuning.MOST_PER_ROW
    if is_too_noisy and context.time_limit.allows_searching:
        raise GaveWay("the filters were too noisy where it led")
    flattened = weighing.powered(rough.log_targets, tuning.FLATTENING)
    widened = rough.log_weights + weighing.powered(rough.log_targets, tuning.FLATTENING - 1)
    evaluations = [rough.evaluations._replace(log_targets=flattened)]
    proposal = Proposal.fit(
        context.space, rough.points, widened, smc2.DEFENSIVE, rough.heated_weights, evaluations
    )
    spare = tuning.TIME_SHARE * context.time_limit.room_for(context.work)
    fewest, most = (round(each * len(rough)) for each in tuning.CORRECTING)
    size = round(min(max(min(tuning.CORRECTION_WORK, spare) / trial.work, fewest), most))
    return searched(state, state.tuner, adapted(context, trial.filter, proposal, size))
