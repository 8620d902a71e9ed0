"""The paper's Algorithm 2 as published: one run, with doubling and the exchange step."""

from dataclasses import replace

import numpy as np

from jumpfit._arrays import Ints
from jumpfit._filters.choice import candidates
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.diagnosis import unexplained_row
from jumpfit._samplers.history import History
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.moves import accept
from jumpfit._samplers.particles import Context, Particles
from jumpfit._samplers.pmmh import start_from_pmmh
from jumpfit._samplers.proposal import Student
from jumpfit._samplers.smc2 import summarise
from jumpfit._samplers.space import Space, reported
from jumpfit._samplers.tuning import first_budget

PARTICLES, STATE_PARTICLES = 5000, 10
ESS_THRESHOLD, ACCEPTANCE_THRESHOLD = 0.5, 0.2
_MOST_STATE = 2**29
"""In numbers, over all particles. Doubling stops here."""


def classic(context: Context) -> Inference:
    context.space = Space.of_logs(context.problem.model)
    problem, settings, rng = context.problem, context.settings, context.rng
    size = settings.particles or PARTICLES
    least_acceptance = settings.acceptance_threshold
    least_acceptance = ACCEPTANCE_THRESHOLD if least_acceptance is None else least_acceptance
    filter = replace(
        candidates(problem, settings.filter, settings.preweight, settings.max_events)[0],
        state_particles=settings.state_particles or STATE_PARTICLES,
        budget=10 * first_budget(problem),
        keeps_finished=len(problem.end) == 1,
    )
    particles = None
    if settings.pmmh_start:
        particles = start_from_pmmh(context, settings.pmmh_start, size, filter)
    history, eves, resamplings, exchanged_zeros = History(context.space), np.arange(size), 0, False

    for step in problem.steps(particles.position if particles else problem.beginning):
        before = particles
        if before is None:
            particles = context.evaluate(
                filter, context.space.sample_prior(rng, size), step.position
            )
        else:
            particles = context.advance(before, step.position).at_power(1)
        if not (ess := particles.ess):
            raise unexplained_row(context, before, particles, step)
        acceptance = np.nan
        if ess < (settings.ess_threshold or ESS_THRESHOLD) * size and not context.progress.has_used(
            1
        ):
            parents = rng.choice(size, size, p=particles.weights)
            particles, acceptance = _move(context, particles, parents)
            eves, resamplings = eves[parents], resamplings + 1
            room = 2 * size * particles.filter.size(step.series) <= _MOST_STATE
            room &= not context.progress.has_used(0.5)
            if acceptance < least_acceptance and particles.filter.is_random and room:
                particles = _exchange(context, particles)
                exchanged_zeros |= bool(np.isinf(particles.log_weights).any())
                if not particles.ess:
                    raise unexplained_row(context, before, particles, step)
        history.record(step, before, particles, ess, acceptance)
        detail = str(particles.filter)
        context.progress.report("Taking in rows", sum(step.position), sum(problem.end), detail)

    assert particles is not None
    inference = _with_errors(context, summarise(context, particles, history), eves, resamplings)
    if exchanged_zeros:
        warning = (
            "The exchange step met likelihood estimates of zero, which biases it, and the errors "
            "do not include that bias. Start with more state_particles, or drop the preset."
        )
        return replace(inference, warnings=(*inference.warnings, warning))
    return inference


def _move(context: Context, particles: Particles, parents: Ints) -> tuple[Particles, float]:
    """One independent log-normal proposal for each resampled particle."""
    proposal = Student.fit(particles.points, particles.weights)
    points = proposal.sample(context.rng, len(particles))
    proposed = context.evaluate(particles.filter, points, particles.position)
    current = particles.equalised(parents)
    ratio = proposal.log_density(current.points) - proposal.log_density(proposed.points)
    moved, accepted = accept(context, current, proposed, ratio)
    return moved, float(accepted.mean())


def _exchange(context: Context, particles: Particles) -> Particles:
    """Swaps each filter for one twice the size, and weighs by the new estimate over the old."""
    doubled = replace(particles.filter, state_particles=2 * particles.filter.state_particles)
    new = context.evaluate(doubled, particles.points, particles.position)
    ratios = new.log_targets - particles.log_targets
    if ratios.max() > -np.inf:
        ratios -= weighing.log_mean(ratios)  # The evidence is a product over rows alone.
    return replace(new, log_weights=particles.log_weights + ratios)


def _with_errors(context: Context, inference: Inference, eves: Ints, resamplings: int) -> Inference:
    """Errors from one run, by its particles' first ancestors (Lee and Whiteley 2018)."""
    assert inference.log_weights is not None
    weights, size = weighing.normalised(inference.log_weights), len(eves)
    values = reported(context.problem.model, inference.values[0])
    shared = float(np.square(np.bincount(eves, weights)).sum())
    variance = 1 - (size / (size - 1)) ** (resamplings + 1) * (1 - shared)
    warnings = list(inference.warnings)
    if shared > 0.1:
        warnings.append(
            f"The particles descend from about {1 / shared:.0f} of those drawn first, so neither "
            "the answer nor its errors can be trusted. Use more particles, or drop the preset."
        )
    error = float(np.sqrt(max(variance, weighing.error_of_log_mean(weights) ** 2)))
    return replace(
        inference,
        statistics={"mcse": weighing.errors_of_means(values, weights, eves)},
        log_evidence_se=None if inference.log_evidence is None else error,
        warnings=tuple(warnings),
    )
