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
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.context import Context
from jumpfit._samplers.mcmc.running import run_chains
from jumpfit._samplers.methods.answers import Answer, from_chains, from_weighted
from jumpfit._samplers.pooling import importance
from jumpfit._samplers.pooling.gibbs import step
from jumpfit._samplers.pooling.levels import Chains, Levels
from jumpfit._samplers.pooling.nested import Draws
from jumpfit._samplers.pooling.warming import WarmUp
from jumpfit._samplers.tuning import pooling as tuning
from jumpfit._samplers.tuning.warnings import UNMIXED


def by_series(context: Context, _: object) -> Answer:
    warm = WarmUp.search(Levels(context))
    may_nest = context.settings.method == "smc2" and context.time_limit.allows_searching
    if may_nest and warm.kernel.filter.tunable_size:
        with context.trying():
            return _from_draws(context, *importance.for_posterior(warm))
    warm.settle()
    return _by_chains(context, warm)


def _from_draws(context: Context, filter: Filter, draws: Draws) -> Answer:
    inference = from_weighted(context, *draws.flat(), draws.log_weights)
    return Answer(inference, filter, draws.outcomes, weighing.normalised(draws.log_weights))


def _by_chains(context: Context, warm: WarmUp) -> Answer:
    context.route.append("Metropolis within Gibbs, series by series")
    kernel, filter, settings, visited = warm.kernel, warm.kernel.filter, context.settings, []

    def advance(context: Context, chains: Chains, steps: int) -> tuple[Chains, Floats]:
        values = []
        for _ in range(steps):
            chains = step(kernel, chains)[0]
            values.append(kernel.levels.values(chains.shared, chains.own))
            visited.append(chains.shared)
        return chains, np.stack(values, axis=1)

    least, count = tuning.LEAST_ITERATIONS, len(warm.chains)
    most = max(math.ceil(tuning.MOST_ITERATIONS / settings.tolerance**2 / count), 10 * least)
    # With many short chains, a lower R-hat would ask for far more draws than the tolerance does.
    warm.chains, run = run_chains(context, warm.chains, advance, least, most, mixed=UNMIXED)
    answer = from_chains(context, run, filter, over_series(warm.chains.outcomes))
    if settings.method == "smc2" and not context.time_limit.is_up:
        with suppress(OutOfTime), context.trying():
            log_weights = importance.for_evidence(warm, np.vstack(visited)).log_weights
            error = weighing.error_of_log_mean(weighing.normalised(log_weights))
            return answer.amended(
                log_evidence=weighing.log_mean(log_weights), log_evidence_se=error
            )
    return answer
