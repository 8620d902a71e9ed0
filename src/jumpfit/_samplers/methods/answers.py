"""What a sampler hands to `conclude`, and how weighted particles and chains become that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._errors import FitError
from jumpfit._execution.pool import Population
from jumpfit._filters.base import Filter, Outcomes, log_likelihoods
from jumpfit._model import unknowns
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics import warnings
from jumpfit._samplers.diagnostics.chains import ChainDraws
from jumpfit._samplers.diagnostics.errors import blocks_of, errors_of, shortfall_of
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.smc2.history import Entry, ending_with, to_columns
from jumpfit._samplers.smc2.sequential import State
from jumpfit._samplers.tuning.smc2 import FEW_PARTICLES


@dataclass(frozen=True, eq=False)
class Answer:
    """A sampler's draws, with the runs of the filter behind them if it has one."""

    inference: Inference
    filter: Filter | None = None
    outcomes: Outcomes | None = None
    weights: Floats | None = None
    """Of those runs."""
    population: Population | None = None
    """Where their states are, if they have been kept."""

    def amended(self, *told: str, **changes: Any) -> Self:
        warnings = (*self.inference.warnings, *told)
        return replace(self, inference=replace(self.inference, warnings=warnings, **changes))


def from_independent_draws(context: Context, sample: Particles, found: State) -> Answer:
    if not sample.ess:
        raise FitError(
            "Every filter died in the last stage, though some had survived all the rows before. "
            "Leave state_particles to be chosen, or raise it; or give more time."
        )
    values, log_weights = context.space.values(sample.points), sample.log_weights
    weighed = from_weighted(context, values, log_weights, blocks_of(sample), log_weights)
    told, has_evidence = list(weighed.warnings), not context.settings.pmmh_start
    if has_evidence and not found.schedule.has_stopped_moving:
        told += warnings.about_evidence(sample, found.sample)
    if told and found.hardest:
        told.append(warnings.about_hardest_row(context, found.hardest))
    answer = from_particles(context, sample, ending_with(context.space, found.history, sample))
    return answer.amended(
        *told,
        statistics=weighed.statistics,
        log_evidence_se=weighed.log_evidence_se if has_evidence else None,
        diagnostics=weighed.diagnostics,
    )


def from_weighted(
    context: Context, values: Floats, log_weights: Floats, blocks: Ints, of_draws: Floats
) -> Inference:
    """Takes values in independent `blocks`, and the log weights `of_draws` that were proposed."""
    of_means, of_evidence = errors_of(context, values, weighing.normalised(log_weights), blocks)
    short = shortfall_of(context, values, log_weights, blocks)
    shape = weighing.pareto_k(weighing.normalised(of_draws))
    return Inference(
        values=values[None],
        log_weights=log_weights,
        statistics={"mcse": of_means},
        log_evidence=weighing.log_mean(log_weights),
        log_evidence_se=of_evidence,
        warnings=tuple(warnings.about_weights(context, of_draws, short)),
        diagnostics={"ess": weighing.ess(of_draws), "pareto_k": shape},
    )


def from_particles(context: Context, particles: Particles, history: Sequence[Entry]) -> Answer:
    """Says all that can be said without knowing how the particles depend on each other."""
    filter, columns = particles.filter, to_columns(history)
    has_evidence = not context.settings.pmmh_start
    if not has_evidence:
        columns["log_evidence"][:] = np.nan
    inference = Inference(
        values=context.space.values(particles.points)[None],
        log_weights=particles.log_weights,
        log_evidence=particles.log_evidence if has_evidence else None,
        history=columns,
        diagnostics={"ess": particles.ess},
        log_likelihoods=log_likelihoods(particles.outcomes),
    )
    kept = particles.population if filter.keeps_finished else None
    return Answer(inference, filter, particles.outcomes, particles.weights, kept)


def from_chains(
    context: Context, run: ChainDraws, filter: Filter | None = None, last: Outcomes | None = None
) -> Answer:
    """`last` has the outcome of each chain's last accepted run."""
    inference = Inference(
        values=run.values,
        statistics=run.statistics,
        warnings=tuple(warnings.about_chains(context, run)),
        diagnostics={"ess_bulk": run.bulk_ess, "ess_tail": run.tail_ess},
    )
    return Answer(inference, filter, last, np.full(len(run.values), 1 / len(run.values)))


def unfinished(context: Context) -> Answer:
    """Returns where the search had got to when time ran out. That is worth one draw at most."""
    model, count = context.problem.model, FEW_PARTICLES
    prior = unknowns.draw(model, context.rng, count, len(context.problem.end))
    values, log_weights = context.latest or (unknowns.side_by_side(model, prior), np.zeros(count))
    context.route.append("stopped by max_time before any draw of the posterior")
    spreads = weighing.moments(
        unknowns.reported(model, values), np.full(len(values), 1 / len(values))
    )[1]
    told = (warnings.unfinished(context),)
    return Answer(
        Inference(
            values[None], log_weights, {"mcse": spreads}, warnings=told, diagnostics={"ess": 1}
        )
    )
