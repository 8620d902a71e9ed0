"""The default sampler's two ends: where its search begins, and the draws that are its answer."""

from dataclasses import replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import OUTCOME
from jumpfit._filters.problem import Position
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics.errors import shortfall
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.is2.algorithm import importance_sample
from jumpfit._samplers.is2.stage import sample_posterior
from jumpfit._samplers.methods.answers import Answer, from_independent_draws
from jumpfit._samplers.methods.chains import start_from_pmmh
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.smc2.history import from_columns, to_columns, with_last_from
from jumpfit._samplers.smc2.sequential import State, run_pass
from jumpfit._samplers.tuning import is2 as tuning


def from_pmmh_start(context: Context, state: State) -> State:
    """Begins at draws of PMMH given the first rows, if the user has asked for that."""
    if state.particles or not (rows := context.settings.pmmh_start):
        return state
    return state.starting_from(start_from_pmmh(context, rows, state.schedule.size))


def from_earlier_filters(context: Context, state: State) -> State:
    """Begins at the draws of the fit that is being updated, if there is one."""
    if (old := context.earlier) is None:
        return state
    context.route.append("the earlier fit's draws")
    state = state.starting_from(_resumed(context, state, old, context.seen))
    return replace(state, history=tuple(from_columns(old.history)))


def by_importance(context: Context, found: State) -> Answer:
    """The posterior, the evidence and their errors come from independent draws alone.

    An update keeps the earlier fit's draws, with new weights, for as long as they are enough.
    """
    sample, is_update = found.sample, context.earlier is not None
    if context.earlier and not context.earlier.history:  # The new rows' entries are not a history.
        found = replace(found, history=())
    is_kept = is_update and not found.schedule.has_resampled
    if not (is_kept and (context.settings.particles or shortfall(context, sample) <= 1)):
        goes_on = is_update and not context.problem.has_snapshots
        margin = tuning.MARGIN_FOR_UPDATES if goes_on else tuning.MARGIN
        sample = sample_posterior(context, found.tuner, sample, margin)
    return from_independent_draws(context, sample, found)


def history(context: Context, inference: Inference, most_work: float) -> dict[str, Floats]:
    """Returns the history of a pass made now, or none if that would take more than this work."""
    state = run_pass(context, State.first(context), pause=lambda _: context.work > most_work)
    if state.position != context.problem.end:
        return {}
    return to_columns(with_last_from(context.space, state.history, inference))


def _resumed(context: Context, state: State, old: Inference, seen: Position) -> Particles:
    """Returns the old draws with their filters, or fresh ones if the filters cannot go on."""
    assert old.log_weights is not None and old.log_likelihoods is not None
    filter = state.tuner.first_filter(old.filter)
    size = old.state_particles or filter.state_particles
    budget = max(filter.budget, old.diagnostics["budget"])
    filter = replace(filter, state_particles=size, budget=budget)
    if old.states is None or filter.name != old.filter:
        proposal = old.proposal(context.space, context.rng, tuning.DEFENSIVE)
        return importance_sample(context, filter, proposal, state.schedule.size, seen)
    points = context.space.points(old.values[0], context.rng)
    outcomes = np.zeros(len(points), OUTCOME)
    outcomes["earlier"] = old.log_likelihoods
    population = context.pool.place(old.states, seen, len(points))
    filter, log_priors = replace(filter, keeps_finished=True), context.space.log_prior(points)
    return Particles(filter, points, log_priors, outcomes, population, old.log_weights)
