"""From weighted particles to an `Inference`, with its errors and its warnings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jumpfit._errors import FitError
from jumpfit._filters.base import log_likelihoods
from jumpfit._samplers.diagnostics import warnings
from jumpfit._samplers.diagnostics.errors import errors, shortfall
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.particles import Context, Particles
from jumpfit._samplers.smc2.history import Entry, ending_with, to_columns
from jumpfit._samplers.smc2.sequential import Pass
from jumpfit._samplers.weights import pareto_k


def from_independent_draws(context: Context, sample: Particles, found: Pass) -> Inference:
    if not sample.ess:
        raise FitError(
            "Every filter died in the last stage, though some had survived all the rows before. "
            "Leave state_particles to be chosen, or raise it; or give more time."
        )
    has_evidence = not context.settings.pmmh_start
    of_means, of_evidence = errors(context, sample)
    told = list(warnings.about_weights(context, sample.log_weights, shortfall(context, sample)))
    if has_evidence and found.particles and not found.schedule.is_rushed:
        told += warnings.about_evidence(sample, found.particles)
    if told and found.hardest:
        told.append(warnings.about_hardest_row(context, found.hardest))
    inference = from_particles(context, sample, ending_with(context.space, found.history, sample))
    return replace(
        inference,
        statistics={"mcse": of_means},
        log_evidence_se=of_evidence if has_evidence else None,
        warnings=(*told, *inference.warnings),
        diagnostics=inference.diagnostics | {"pareto_k": pareto_k(sample.weights)},
    )


def from_particles(context: Context, particles: Particles, history: Sequence[Entry]) -> Inference:
    """All that can be said of weighted particles without knowing how they depend on each other."""
    filter, columns = particles.filter, to_columns(history)
    has_evidence = not context.settings.pmmh_start
    if not has_evidence:
        columns["log_evidence"][:] = np.nan
    return Inference(
        values=context.space.values(particles.points)[None],
        log_weights=particles.log_weights,
        statistics={},
        log_evidence=particles.log_evidence if has_evidence else None,
        log_evidence_se=None,
        history=columns,
        filter=filter.name,
        state_particles=filter.tunable_size,
        warnings=(
            *warnings.about_filters(context, particles),
            *warnings.about_tails(context, filter, particles.points, particles.weights),
        ),
        diagnostics={"ess": particles.ess, **context.costs(filter)},
        log_likelihoods=log_likelihoods(particles.outcomes),
        states=context.pool.fetch(particles.population) if filter.keeps_finished else None,
    )
