"""The samplers for series that differ: nested IS², or chains and then nested IS² for the evidence.

Nested draws cost the square of the series, and chains about their number. But a noisy filter makes
chains stick, so with one, nested draws are tried first.
"""

import math
from contextlib import suppress

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._execution.executor import OutOfTime
from jumpfit._filters.base import Filter, over_series
from jumpfit._model.unknowns import by_name
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics import warnings
from jumpfit._samplers.diagnostics.errors import errors_of, shortfall_of
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.mcmc.running import run_chains
from jumpfit._samplers.methods.answers import Answer, from_chains
from jumpfit._samplers.pooling import importance
from jumpfit._samplers.pooling.gibbs import step
from jumpfit._samplers.pooling.levels import Chains, Levels
from jumpfit._samplers.pooling.nested import Draws
from jumpfit._samplers.pooling.warming import WarmUp
from jumpfit._samplers.tuning import pooling as tuning


def by_series(context: Context, _: object) -> Answer:
    warm = WarmUp.search(Levels(context))
    may_nest = context.settings.method == "smc2" and context.time_limit.allows_searching
    if may_nest and warm.kernel.filter.tunable_size and (found := importance.for_posterior(warm)):
        return _from_draws(context, *found)
    warm.settle()
    return _by_chains(context, warm)


def _from_draws(context: Context, filter: Filter, draws: Draws) -> Answer:
    (values, log_weights, blocks), weights = draws.flat(), weighing.normalised(draws.log_weights)
    of_means, of_evidence = errors_of(context, values, weighing.normalised(log_weights), blocks)
    short = shortfall_of(context, values, log_weights, blocks)
    figures = {"ess": weighing.ess(draws.log_weights), "pareto_k": weighing.pareto_k(weights)}
    inference = Inference(
        values=values[None],
        log_weights=log_weights,
        statistics={"mcse": of_means},
        log_evidence=weighing.log_mean(log_weights),
        log_evidence_se=of_evidence,
        warnings=tuple(warnings.about_weights(context, draws.log_weights, short)),
        diagnostics=figures,
    )
    return Answer(inference, filter, draws.outcomes, weights)


def _by_chains(context: Context, warm: WarmUp) -> Answer:
    context.route.append("Metropolis within Gibbs, series by series")
    kernel, filter, settings = warm.kernel, warm.kernel.filter, context.settings

    def advance(context: Context, chains: Chains, steps: int) -> tuple[Chains, Floats]:
        values = []
        for _ in range(steps):
            chains = step(kernel, chains)[0]
            values.append(kernel.levels.values(chains.shared, chains.own))
        return chains, np.stack(values, axis=1)

    least, count = tuning.LEAST_ITERATIONS, len(warm.chains)
    most = max(math.ceil(tuning.MOST_ITERATIONS / settings.tolerance**2 / count), 10 * least)
    warm.chains, run = run_chains(context, warm.chains, advance, least, most, mixed=tuning.MIXED)
    answer = from_chains(context, run, filter, over_series(warm.chains.outcomes))
    if settings.method != "smc2":
        return answer
    with suppress(OutOfTime):
        if draws := importance.for_evidence(warm, _shared_points(context, run.values)):
            error = weighing.error_of_log_mean(weighing.normalised(draws.log_weights))
            evidence = weighing.log_mean(draws.log_weights)
            return answer.amended(log_evidence=evidence, log_evidence_se=error)
    return answer


def _shared_points(context: Context, values: Floats) -> Floats:
    """Thinned, so that a mixture is not fitted to one chain's accidents."""
    flat = values.reshape(-1, values.shape[-1])
    named = by_name(context.problem.model, flat[:: max(len(flat) // tuning.FITTED_DRAWS, 1)])
    return context.space.points_among(named, context.rng)
