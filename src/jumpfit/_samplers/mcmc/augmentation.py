"""Data-augmentation MCMC for a finished SIR epidemic: the unseen infection times join the chain.

It is the scheme that Golightly and Kypraios compare with. The sweep itself is a kernel.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._kernel.augmentation import sweep
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics.chains import chain_statistics
from jumpfit._samplers.mcmc.epidemic import Epidemic, unfinished
from jumpfit._samplers.tuning import mcmc as tuning
from jumpfit._samplers.tuning.warnings import LEAST_CHAIN_ESS


@dataclass(eq=False)
class Chain:
    epidemic: Epidemic
    infections: Floats
    rng: np.random.Generator

    @classmethod
    def start(cls, epidemic: Epidemic, rng: np.random.Generator) -> "Chain":
        period = epidemic.removals[-1] * math.exp(rng.uniform(*np.log(tuning.FIRST_PERIODS)))
        # Each infection must come before the removal that would otherwise end the epidemic.
        deadlines = epidemic.removals[epidemic.infectious - 1 : -1]
        return cls(epidemic, deadlines * (deadlines / (deadlines + period)), rng)

    def advance(self, sweeps: int, fraction: float, cancel: Ints) -> Floats:
        """Returns the rate constants, on (sweep, infection or removal)."""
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
        fraction = self.context.settings.update_fraction or tuning.UPDATE_FRACTION
        tasks = (partial(chain.advance, sweeps, fraction) for chain in self.chains)
        return np.stack(self.context.pool.map(tasks))

    def warm_up(self) -> tuple[Floats, bool]:
        """Runs stretches of doubling length until one mixes. Gives the last, and whether it did."""
        progress, length = self.context.progress, tuning.LEAST_SWEEPS // 4
        limit, count = self.context.time_limit, tuning.REPORTS
        while True:
            parts: list[Floats] = []
            while len(parts) < count and (limit.allows_searching or not parts):
                progress.report("Warming up the chains", len(parts), count, f"{length:,} sweeps")
                parts.append(self.advance(length // count))
            rates = np.concatenate(parts, axis=1)
            ess = chain_statistics(rates)["ess"].min()
            mixed = ess >= max(tuning.WARM_UP_TIMES * len(self.chains), LEAST_CHAIN_ESS)
            if mixed or length >= tuning.LAST_WARM_UP or not limit.allows_searching:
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
    if math.exp(log_chance) > tuning.UNFINISHED * prior_share:
        raise unfinished(
            epidemic.last_row,
            f"the data end {epidemic.quiet:.3g} after the last removal, too soon to rule out that "
            f"someone is still infectious, which lasts about {1 / mean:.3g}",
        )
