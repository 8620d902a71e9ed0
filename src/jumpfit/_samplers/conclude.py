"""The one place where a sampler's answer is checked, whichever route gave it."""

from contextlib import suppress
from dataclasses import replace

from jumpfit._execution.executor import OutOfTime
from jumpfit._model.unknowns import inferred_priors
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics import filters, warnings
from jumpfit._samplers.diagnostics.step import half_step_figures
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.methods.answers import Answer

_CHECKS = (
    filters.about_invalid_values,
    filters.about_noisiest_row,
    filters.about_tails,
    filters.about_climbing,
)
"""These run the filter again near the posterior, so they are left out once time is up."""


def conclude(context: Context, answer: Answer) -> Inference:
    problem, inference, filter = context.problem, answer.inference, answer.filter
    told, figures = [*problem.data.warnings, *inference.warnings], dict(inference.diagnostics)
    if filter is not None:
        assert answer.outcomes is not None and answer.weights is not None
        inference = replace(inference, filter=filter.name, state_particles=filter.tunable_size)
        figures |= {
            "budget": filter.budget,
            "likelihoods": context.likelihoods,
            "work": context.work,
        }
        told += filters.about_cuts(filter, answer.outcomes, answer.weights)
        filter = replace(filter, keeps_finished=False)
        with suppress(OutOfTime):
            for check in _CHECKS:
                context.progress.report("Checking the answer", 0, 1, str(filter))
                told += () if context.time_limit.is_up else check(context, filter, inference)
            if problem.model.step and not context.time_limit.is_up:
                figures |= half_step_figures(context, filter, inference)
    priors = inferred_priors(problem.model, problem.data.names)
    told += warnings.about_bounds(priors, inference.flat_values, inference.weights)
    if problem.model.snapshots:  # No later row goes on from an individual.
        inference = replace(inference, history={})
    elif answer.population:
        # This comes last, as a checkpoint is saved with these states and then no more.
        with suppress(OutOfTime):
            inference = replace(inference, states=context.pool.fetch(answer.population))
    return replace(inference, warnings=tuple(told), diagnostics=figures, route=tuple(context.route))
