"""Finds the posterior of the approximate likelihood, and then corrects it with exact draws."""

from dataclasses import replace
from functools import partial

from jumpfit._filters.approximation import Approximation
from jumpfit._filters.base import Filter
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.adaptation.budget import with_event_budget
from jumpfit._samplers.adaptation.schedule import full_size
from jumpfit._samplers.adaptation.trials import Goal, try_out
from jumpfit._samplers.adaptation.tuner import TrialPoints
from jumpfit._samplers.context import Context, GaveWay
from jumpfit._samplers.finders.base import adapted, searched
from jumpfit._samplers.finders.tempering import from_prior, tempered
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.smc2.refresh import proposal_like
from jumpfit._samplers.smc2.sequential import State, run_pass
from jumpfit._samplers.tuning import filters, is2, smc2
from jumpfit._samplers.tuning import search as tuning


def pass_while_cheaper(context: Context, state: State) -> State:
    """Runs the sequential pass until what is left of it would cost more than a search."""
    if not (tools := state.tuner.choice.looking_ahead):
        return run_pass(context, state)
    return run_pass(context, state, pause=partial(_should_search, context, tools[0]))


def _should_search(context: Context, approximation: Approximation, state: State) -> bool:
    rows, share = sum(state.position), sum(state.position) / sum(context.problem.end)
    # By weight, as the prior's wilder draws are costly and will soon be gone.
    run = float(state.sample.weights @ state.sample.outcomes["work"]) / share
    sweep = run * state.schedule.affordable(context, state.sample).size
    # A search must come as far from the prior as the pass has, by as many steps.
    search = (tuning.RUNS + context.likelihoods) * approximation.typical_work + tuning.COMPILING
    is_telling = rows >= tuning.FEWEST_ROWS and share > tuning.EARLIEST_SWITCH
    return is_telling and tuning.PASS_SWEEPS * (1 - share) * sweep > search


def by_approximation(context: Context, state: State) -> State:
    if not (tools := state.tuner.choice.looking_ahead):
        return state
    approximation, early = tools[0], state.sample
    context.route.append("tempering on the approximate likelihood")
    rough = tempered(context, from_prior(context, approximation), tuning.MOST_STAGES)
    so_far = with_event_budget(early.filter, early)
    steered = replace(state.tuner.first_filter(tools[1].name), budget=so_far.budget)
    context.progress.report("Choosing the filter", 0, 1)
    points = TrialPoints.among(context, rough)
    if _is_misled(context, early, rough, steered):
        raise GaveWay("it led to a false mode")
    # A filter that needs far more is at a mode that only the approximation has.
    largest = tuning.MOST_PER_ROW * sum(rough.position)
    most_work = try_out(steered, points).resized(max(largest, 1)).work
    goal = Goal(runs=is2.RUNS / context.settings.tolerance**2)
    trial = state.tuner.best(steered, points, goal, [so_far], most_work)
    needed = trial.variance * trial.filter.state_particles
    if (trial.is_hopeless or needed > largest) and context.time_limit.allows_searching:
        raise GaveWay("the filters were too noisy where it led")
    return searched(state, _corrected(context, rough, trial.filter, trial.work))


def _is_misled(context: Context, early: Particles, rough: Particles, filter: Filter) -> bool:
    """Returns whether the search has left the first rows' posterior for a less likely place.

    The approximation's bias adds up over the rows, so long series of small counts can mislead it.
    """
    centre, spread = weighing.moments(early.points, early.weights)
    if not (abs(rough.weights @ rough.points - centre) > tuning.SUSPECT * spread).any():
        return False

    def best(particles: Particles) -> float:
        chosen = context.rng.choice(len(particles), 2 * filters.TRIAL[0], p=particles.weights)
        runs = context.evaluate(filter, particles.points[chosen], rough.position)
        return float(runs.log_targets.max())

    return best(early) > best(rough) + filters.BEYOND_NOISE


def _corrected(context: Context, rough: Particles, filter: Filter, work: float) -> Particles:
    """Importance samples with unbiased estimates, until one shows where the posterior really is."""
    flattened = weighing.powered(rough.log_targets, tuning.FLATTENING)
    widened = rough.log_weights + weighing.powered(rough.log_targets, tuning.FLATTENING - 1)
    evaluations = [rough.evaluations._replace(log_targets=flattened)]
    proposal = Proposal.fit(
        context.space, rough.points, widened, smc2.DEFENSIVE, rough.heated_weights, evaluations
    ).beside(proposal_like(context, rough))
    spare = context.time_limit.room_for(context.work) / 4  # The answer needs the rest of the time.
    affordable, full = min(tuning.CORRECTION_WORK, spare) / work, full_size(context)
    return adapted(context, filter, proposal, round(min(max(affordable, full / 2), 2 * full)))
