"""The methods that run Markov chains: PMMH, tuned by a sequential pass, and data augmentation."""

import math

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import Filter
from jumpfit._samplers.adaptation.trials import Goal
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics import warnings
from jumpfit._samplers.diagnostics.chains import ChainDraws
from jumpfit._samplers.is2.stage import final_filter
from jumpfit._samplers.mcmc import pmmh
from jumpfit._samplers.mcmc.augmentation import Chain, Chains, check_finished
from jumpfit._samplers.mcmc.epidemic import Epidemic
from jumpfit._samplers.mcmc.running import run_chains
from jumpfit._samplers.methods.answers import Answer, from_chains
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.smc2.history import to_columns
from jumpfit._samplers.smc2.sequential import State, run_pass
from jumpfit._samplers.tuning import mcmc as tuning


def by_pmmh(context: Context, found: State) -> Answer:
    settings = context.settings
    count, precision = settings.chains or tuning.CHAINS, settings.tolerance**2
    runs = count * settings.iterations if settings.iterations else tuning.RUNS / precision
    trial = final_filter(found.tuner, found.sample, runs)
    least, most = tuning.LEAST_ITERATIONS, math.ceil(tuning.MOST_RUNS / precision / count)

    def run(filter: Filter, may_give_up: bool) -> tuple[pmmh.State, ChainDraws]:
        def gives_up(state: pmmh.State) -> bool:
            return may_give_up and context.time_limit.allows_tuning and bool(state.is_stuck.any())

        context.route.append("PMMH")
        state = pmmh.start(context, found.sample, filter, count, tuning.WARM_UP)
        return run_chains(context, state, pmmh.advance, least, max(most, least), gives_up)

    filter, is_free = trial.filter, bool(trial.variance) and settings.state_particles is None
    state, draws = run(filter, may_give_up=is_free)
    if is_free and context.time_limit.allows_tuning and state.is_stuck.any():
        context.route[-1] += ", which began again as the filter's noise had trapped a chain"
        stuck = state.current.take(np.flatnonzero(state.is_stuck))
        filter = found.tuner.quieter(trial, stuck).filter
        state, draws = run(filter, may_give_up=False)
    answer = from_chains(context, draws, filter, state.current.outcomes)
    figures = answer.inference.diagnostics | {"acceptance": state.accepted / state.proposed}
    return answer.amended(history=to_columns(found.history), diagnostics=figures)


def start_from_pmmh(
    context: Context, rows: int, size: int, filter: Filter | None = None
) -> Particles:
    """Returns PMMH's draws given the first rows, which is the paper's start for vague priors."""
    steps = context.problem.steps(context.problem.beginning)
    stop = next(step.position for step in steps if sum(step.position) >= rows)
    found = run_pass(context, State.first(context), stop)
    filter = filter or found.tuner.best_for(found.sample, Goal(allows_solvers=False)).filter
    chains = min(size, tuning.START_CHAINS)
    context.route.append("PMMH on those rows")
    state = pmmh.start(context, found.sample, filter, chains, tuning.START_WARM_UP)
    return pmmh.as_particles(context, state, size)


def by_augmentation(context: Context, _: State) -> Answer:
    context.route.append("data-augmentation MCMC")
    model, count = context.problem.model, context.settings.chains or tuning.CHAINS
    epidemic = Epidemic.of(model, context.problem.data)
    chains = Chains(context, epidemic, [Chain.start(epidemic, r) for r in context.rng.spawn(count)])
    warm, is_warm = chains.warm_up()
    if is_warm:
        check_finished(epidemic, warm)
    rates = (epidemic.infection, epidemic.removal)
    order = [[rate.parameter for rate in rates].index(name) for name in model.priors]
    factors = np.array([rate.factor for rate in rates])

    def advance(context: Context, chains: Chains, sweeps: int) -> tuple[Chains, Floats]:
        return chains, (chains.advance(sweeps) / factors)[..., order]

    least = max(2 * warm.shape[1], tuning.LEAST_SWEEPS)
    most = max(tuning.MOST_DRAWS // count, tuning.LEAST_SWEEPS)
    answer = from_chains(context, run_chains(context, chains, advance, least, most)[1])
    return answer if is_warm else answer.amended(warnings.NOT_WARMED_UP)
