"""Finds the posterior by the sequential pass, or by a search if that is cheaper and it works."""

from dataclasses import replace
from functools import partial

from jumpfit._filters.approximation import Approximation
from jumpfit._filters.base import Filter
from jumpfit._samplers.adaptation.budget import with_event_budget
from jumpfit._samplers.adaptation.proposal import fit_proposal
from jumpfit._samplers.adaptation.tuner import Tuner
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.particles import Context, Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.search.doubling import by_doubling, is_misled
from jumpfit._samplers.search.snapshots import find_by_tempering
from jumpfit._samplers.search.tempering import temper
from jumpfit._samplers.smc2.sequential import Pass, State, run_pass
from jumpfit._samplers.tuning import filters, smc2
from jumpfit._samplers.tuning import search as tuning
from jumpfit._samplers.weights import powered


def find_posterior(context: Context, state: State) -> Pass:
    """The particles are weighted by exact estimates either way. A search leaves no history."""
    settings, tools = context.settings, state.tuner.choice.looking_ahead
    size = max(tuning.PARTICLES, tuning.PARTICLES_PER_DIMENSION * context.space.dimension)
    if context.problem.has_snapshots:
        return find_by_tempering(context, state, size)
    # Someone who sets up the pass means it to run.
    if settings.particles or settings.ess_threshold or settings.pmmh_start:
        return run_pass(context, state)
    if len(context.problem.end) >= tuning.MANY_SERIES:
        pause, search = partial(_has_first_series, context), _by_series
    elif tools:
        pause, search = partial(_should_search, context, tools[0]), _by_approximation
    else:
        return run_pass(context, state)
    begun = run_pass(context, state, pause=pause)
    if begun.particles.position == context.problem.end:
        return begun
    if found := search(context, begun, size):
        return found
    rest = run_pass(context, State(begun.tuner, begun.schedule, begun.particles))
    return replace(
        rest, history=begun.history + rest.history, hardest=rest.hardest or begun.hardest
    )


def _has_first_series(context: Context, state: State) -> bool:
    assert state.particles
    share = sum(state.particles.position) / sum(context.problem.end)
    return tuning.FIRST_SERIES / len(context.problem.end) <= share < tuning.LATEST_SWITCH


def _by_series(context: Context, begun: Pass, size: int) -> Pass | None:
    """Series are alike, so the first few foretell the rest. If not, the approximation may."""
    if found := by_doubling(context, begun.particles, begun.tuner.for_more_rows, size):
        tuner = replace(begun.tuner, compared_at=sum(found.position), is_too_noisy=False)
        return _searched(tuner, begun, found, size // 2)
    return _by_approximation(context, begun, size)


def _by_approximation(context: Context, begun: Pass, size: int) -> Pass | None:
    if not (tools := begun.tuner.choice.looking_ahead):
        return None
    approximation, filter = tools
    rough = temper(context, approximation, size)
    exact = with_event_budget(filter.resized(tuning.STATE_PARTICLES), begun.particles)
    if rough and is_misled(context, begun.particles, rough, exact):
        rough = by_doubling(context, begun.particles, lambda _: exact, size)
    return _corrected(context, begun, rough, filter) if rough else None


def _searched(tuner: Tuner, begun: Pass, sample: Particles, pilot_size: int) -> Pass:
    schedule = replace(begun.schedule, size=pilot_size, has_resampled=True)
    return Pass(tuner, schedule, sample, [], None)


def _should_search(context: Context, approximation: Approximation, state: State) -> bool:
    """Whether what is left of the pass is dearer than a search."""
    assert state.particles
    share = sum(state.particles.position) / sum(context.problem.end)
    # By weight, as the prior's wilder draws are costly and will soon be gone.
    run = float(state.particles.weights @ state.particles.outcomes["work"]) / share
    sweep = run * state.schedule.affordable(context, state.particles).size
    # A search must come as far from the prior as the pass has, by as many steps.
    search = (tuning.RUNS + context.likelihoods) * approximation.typical_work + tuning.COMPILING
    return (
        sum(state.particles.position) >= tuning.FEWEST_ROWS
        and tuning.EARLIEST_SWITCH < share < tuning.LATEST_SWITCH
        and tuning.PASS_SWEEPS * sweep > search
    )


def _corrected(context: Context, begun: Pass, rough: Particles, filter: Filter) -> Pass | None:
    """Importance samples with exact estimates, until one shows where the posterior really is."""
    context.progress.report("Choosing the filter", 0, 1)
    tuner, trial = begun.tuner.after_search(
        rough, filter, with_event_budget(begun.particles.filter, begun.particles)
    )
    needed = trial.variance * trial.filter.state_particles / sum(rough.position)
    if (
        trial.variance > filters.HOPELESS or needed > tuning.MOST_PER_ROW
    ) and context.time_limit.allows_searching:
        return None
    widened = rough.log_weights + powered(rough.log_targets, tuning.FLATTENING - 1)
    heights = [rough.heights._replace(log_targets=powered(rough.log_targets, tuning.FLATTENING))]
    proposal = Proposal.fit(
        context.space, rough.points, widened, smc2.DEFENSIVE, rough.heated_weights, heights
    )
    filter, samples = trial.filter, []
    spare = tuning.TIME_SHARE * context.time_limit.room_for(context.work)
    fewest, most = (round(each * len(rough)) for each in tuning.CORRECTING)
    size = round(min(max(min(tuning.CORRECTION_WORK, spare) / trial.work, fewest), most))
    for _ in range(tuning.MOST_CORRECTIONS):
        context.progress.report("Finding the posterior", 0, 1, str(filter))
        samples.append(sample := importance_sample(context, filter, proposal, size, rough.position))
        if not sample.ess:
            return None
        if sample.ess >= tuning.USABLE * len(sample) or not context.time_limit.allows_searching:
            return _searched(tuner, begun, sample, fewest)
        filter, proposal = with_event_budget(filter, sample), fit_proposal(context, samples)
    return None
