"""The classic preset: one run of the paper's SMC², whose particles are the answer."""

from dataclasses import replace

import numpy as np

from jumpfit._filters.choice import candidates
from jumpfit._model.unknowns import reported
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.adaptation.budget import first_budget
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics import warnings
from jumpfit._samplers.methods.answers import Answer, from_particles
from jumpfit._samplers.methods.chains import start_from_pmmh
from jumpfit._samplers.smc2.history import entries
from jumpfit._samplers.smc2.published import State, step
from jumpfit._samplers.space import Space
from jumpfit._samplers.tuning import filters
from jumpfit._samplers.tuning import smc2 as tuning


def as_published(context: Context, _: object) -> Answer:
    context.space = Space.of_logs(context.problem.model)
    problem, state, history = context.problem, _first_state(context), []
    context.route.append("SMC² as published")
    for rows in problem.steps(state.particles.position if state.particles else problem.beginning):
        before, (state, info) = state.particles, step(context, state, rows)
        assert state.particles
        history += entries(context.space, rows, before, state.particles, info)
        context.note_progress(state.particles)
        detail = str(state.particles.filter)
        context.progress.report("Taking in rows", sum(rows.position), sum(problem.end), detail)
    assert state.particles
    return _with_errors(context, from_particles(context, state.particles, history), state)


def _first_state(context: Context) -> State:
    problem, settings = context.problem, context.settings
    size = settings.particles or tuning.PUBLISHED_PARTICLES
    filter = replace(
        candidates(problem, settings.filter, settings.preweight, settings.max_events)[0],
        state_particles=settings.state_particles or tuning.PUBLISHED_STATE_PARTICLES,
        budget=filters.BUDGET_ROOM * first_budget(problem),
        keeps_finished=len(problem.end) == 1,
    )
    rows = settings.pmmh_start
    particles = start_from_pmmh(context, rows, size, filter) if rows else None
    return State(filter, np.arange(size), particles)


def _with_errors(context: Context, answer: Answer, state: State) -> Answer:
    """Adds errors from one run, by its particles' first ancestors (Lee and Whiteley 2018)."""
    inference = answer.inference
    weights, ancestors, size = inference.weights, state.first_ancestors, len(inference.flat_values)
    values = reported(context.problem.model, inference.flat_values)
    shared = float(np.square(np.bincount(ancestors, weights)).sum())
    variance = 1 - (size / (size - 1)) ** (state.resamplings + 1) * (1 - shared)
    error = float(np.sqrt(max(variance, weighing.error_of_log_mean(weights) ** 2)))
    biased = [warnings.EXCHANGED_ZEROS] * state.has_exchanged_zeros
    return answer.amended(
        *warnings.about_tolerance(context.settings),
        *warnings.about_ancestry(shared),
        *biased,
        statistics={"mcse": weighing.errors_of_means(values, weights, ancestors)},
        log_evidence_se=None if inference.log_evidence is None else error,
    )
