"""Data-augmentation MCMC for a finished SIR epidemic: the unseen infection times join the chain."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._kernel.augmentation import sweep
from jumpfit._samplers.chains import CHAINS, chain_statistics, run_chains
from jumpfit._samplers.epidemic import Epidemic, unfinished
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.particles import Context

UPDATE_FRACTION = 0.5
_LEAST_ITERATIONS, _MOST_DRAWS = 1000, 10**7
_FIRST_WARM_UP, _LAST_WARM_UP = 250, 128_000
_WARM_UP_TIMES, _WARM_UP_ESS = 5, 100
"""Warming up ends with a stretch of this many autocorrelation times, and effective draws in all."""
_NEGLIGIBLE = 0.001
"""In small epidemics, the exact chance of being unfinished is up to ten times the estimate."""


@dataclass(eq=False)
class Chain:
    epidemic: Epidemic
    infections: Floats
    rng: np.random.Generator

    @classmethod
    def start(cls, epidemic: Epidemic, rng: np.random.Generator) -> "Chain":
        """Chains differ thirtyfold in their first infectious periods, so that R-hat can tell."""
        period = epidemic.removals[-1] * 0.01 * 30 ** rng.random()
        # Each infection must come before the removal that would otherwise end the epidemic.
        deadlines = epidemic.removals[epidemic.infectious - 1 : -1]
        return cls(epidemic, deadlines * (deadlines / (deadlines + period)), rng)

    def advance(self, sweeps: int, fraction: float, cancel: Ints) -> Floats:
        """The rate constants, on (sweep, infection or removal)."""
        epidemic, removals = self.epidemic, self.epidemic.removals
        firings = (epidemic.infection_count, len(removals))
        rates = np.empty((sweeps, 2))
        for k, rate in enumerate((epidemic.infection, epidemic.removal)):
            shape = rate.prior_shape + firings[k]
            rates[:, k] = self.rng.standard_gamma(shape, sweeps) if rate.parameter else rate.factor
        sweep(
            self.infections,
            rates,
            susceptible=epidemic.susceptible,
            infectious=epidemic.infectious,
            removals=removals,
            prior_rates=np.array([epidemic.infection.prior_rate, epidemic.removal.prior_rate]),
            moves=math.ceil(fraction * epidemic.infection_count),
            key=int(self.rng.integers(2**63)),
            cancel=cancel,
        )
        return rates


@dataclass(eq=False)
class Chains:
    """Side by side. Each has its own random numbers, so threads do not bear on the result."""

    context: Context
    epidemic: Epidemic
    chains: list[Chain]

    def advance(self, sweeps: int) -> Floats:
        fraction = self.context.settings.update_fraction or UPDATE_FRACTION
        tasks = (partial(chain.advance, sweeps, fraction) for chain in self.chains)
        return np.stack(self.context.pool.map(tasks))

    def warm_up(self) -> tuple[Floats, bool]:
        """Runs stretches of doubling length until one mixes. Gives the last, and whether it did."""
        progress, length = self.context.progress, _FIRST_WARM_UP
        while True:
            parts: list[Floats] = []
            while len(parts) < 25 and not (parts and progress.has_used(0.5)):
                progress.report("Warming up the chains", len(parts), 25, f"{length:,} sweeps")
                parts.append(self.advance(length // 25))
            rates = np.concatenate(parts, axis=1)
            ess = chain_statistics(rates)["ess"].min()
            mixed = ess >= max(_WARM_UP_TIMES * len(self.chains), _WARM_UP_ESS)
            if mixed or length >= _LAST_WARM_UP or progress.has_used(0.5):
                return rates, bool(mixed)
            length *= 2


def check_finished(epidemic: Epidemic, rates: Floats) -> None:
    """Refuses unless the quiet after the last removal rules out that anyone is still infectious.

    Such a person outlasts the quiet with chance exp(-removal rate × quiet). An epidemic that goes
    on may also have a far higher infection rate than a finished one, so that chance is scaled up
    by as much as the prior favours higher rates.
    """
    from scipy.special import gammainc

    if epidemic.quiet == math.inf:
        return
    infection, prior_share = epidemic.infection, 1.0
    if infection.parameter:
        prior_share = gammainc(infection.prior_shape, infection.prior_rate * rates[..., 0].max())
    # The mean chance comes from rates too low for the draws to reach, so a Gamma stands for them.
    mean, variance = rates[..., 1].mean(), rates[..., 1].var()
    log_chance = -mean * epidemic.quiet
    if epidemic.removal.parameter:
        log_chance = -(mean**2) / variance * math.log1p(epidemic.quiet * variance / mean)
    if math.exp(log_chance) > _NEGLIGIBLE * prior_share:
        raise unfinished(
            epidemic.last_row,
            f"the data end {epidemic.quiet:.3g} after the last removal, too soon to rule out that "
            f"someone is still infectious, which lasts about {1 / mean:.3g}",
        )


def augmentation(context: Context) -> Inference:
    model, settings = context.problem.model, context.settings
    epidemic, count = Epidemic.of(model, context.problem.data), settings.chains or CHAINS
    chains = Chains(context, epidemic, [Chain.start(epidemic, r) for r in context.rng.spawn(count)])
    warm, is_warm = chains.warm_up()
    if is_warm:
        check_finished(epidemic, warm)

    rates = (epidemic.infection, epidemic.removal)
    order = [[rate.parameter for rate in rates].index(name) for name in model.priors]
    factors = np.array([rate.factor for rate in rates])
    values, statistics, warnings = run_chains(
        model,
        settings,
        context.progress,
        lambda sweeps: (chains.advance(sweeps) / factors)[..., order],
        max(2 * warm.shape[1], _LEAST_ITERATIONS),
        max(_MOST_DRAWS // count, _LEAST_ITERATIONS),
    )
    if not is_warm:
        warnings.append(
            "The chains had not mixed when their warm-up ended, so they may be biased by their "
            "starts, and whether the epidemic had finished could not be checked. Give more time "
            'or a higher update_fraction, or use method="smc2".'
        )
    return Inference(
        values=values,
        log_weights=None,
        statistics=statistics,
        log_evidence=None,
        log_evidence_se=None,
        history={},
        filter=None,
        state_particles=None,
        warnings=tuple(warnings),
    )
