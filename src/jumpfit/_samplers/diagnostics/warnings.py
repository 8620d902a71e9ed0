"""The reasons not to trust a sampler's draws. The thresholds are in `tuning/warnings.py`."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.problem import Step
from jumpfit._model.priors import Prior
from jumpfit._model.unknowns import inferred_priors, reported_names
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.context import Context
from jumpfit._samplers.diagnostics.chains import ChainDraws
from jumpfit._samplers.diagnostics.errors import has_heavy_tail
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.progress import duration
from jumpfit._samplers.settings import Settings
from jumpfit._samplers.tuning import warnings as thresholds
from jumpfit._samplers.tuning.proposals import PRIOR_DRAWS
from jumpfit._text import listed

EXCHANGED_ZEROS = (
    "The exchange step met likelihood estimates of zero, which biases it, and the errors "
    "do not include that bias. Start with more state_particles, or drop the preset."
)
NOT_WARMED_UP = (
    "The chains had not mixed when their warm-up ended, so they may be biased by their "
    "starts, and whether the epidemic had finished could not be checked. Give more time "
    'or a higher update_fraction, or use method="smc2".'
)


def about_weights(context: Context, log_weights: Floats, short: float) -> Iterator[str]:
    """Warns of independent draws, which would meet the tolerance if `short` times as many."""
    settings, limit = context.settings, context.time_limit
    if short > 1 and settings.particles is None:
        stopped = "max_time ran out" if limit.is_up else "The draws were stopped"
        yield (
            f"{stopped} with Monte Carlo errors of up to {settings.tolerance * short**0.5:.2g}, "
            f"above the tolerance of {settings.tolerance:g}. Reaching it would take up to about "
            f"{duration(limit.elapsed * short)}."
        )
    weights, ess = weighing.normalised(log_weights), weighing.ess(log_weights)
    if ess < thresholds.LEAST_ESS or has_heavy_tail(log_weights):
        k = weighing.pareto_k(weights)
        yield (
            f"A few draws carry much of the weight ({ess:.0f} effective draws of "
            f"{len(weights):,}; Pareto k = {k:.2f}), so the real errors may be larger than those "
            "reported. Look for a row that the model can hardly explain, or for parameters that "
            'the data cannot tell apart, and compare with method="pmmh".'
        )


def unfinished(context: Context) -> str:
    return (
        f"max_time ran out after {duration(context.time_limit.elapsed)}, before the posterior was "
        "found, so these draws only show where the search had got to. Give it several times as "
        "long, or leave max_time out."
    )


def about_evidence(sample: Particles, found: Particles) -> Iterator[str]:
    """Warns if the draws have far less evidence than the particles `found` for their proposal."""
    if (gap := found.log_evidence - sample.log_evidence) > thresholds.EVIDENCE_GAP:
        yield (
            f"The sequential pass found a log evidence {gap:.1f} above the final one, so the "
            "final draws may miss part of the posterior. Fit again with another seed and compare."
        )


def about_hardest_row(context: Context, step: Step) -> str:
    series, row = context.problem.data.series[step.series], step.rows[-1]
    return (
        f"The hardest row to take in was {series.locate(row)}. Check it for a typing error, or "
        "allow more noise. If it is right and merely rare, pin state_particles at a larger number."
    )


def about_bounds(priors: Mapping[str, Prior], values: Floats, weights: Floats) -> Iterator[str]:
    """Warns of posteriors that pile up at a bound that the prior imposes, other than 0."""
    for (name, prior), draws in zip(priors.items(), values.T, strict=True):
        if prior.needs or (prior.lower in (0, -np.inf) and prior.upper == np.inf):
            continue
        rng = np.random.default_rng(0)
        prior_draws = prior.sample(rng, PRIOR_DRAWS)
        # A count cannot go below 1 and still be there, nor a probability above it.
        has_natural_one = prior.is_whole or prior.name in ("Beta", "LogitNormal")
        for side, bound in (("lower", prior.lower), ("upper", prior.upper)):
            if not np.isfinite(bound) or bound == 0 or (bound == 1 and has_natural_one):
                continue
            distances, prior_distances = (
                np.abs(some - bound) + prior.is_whole * rng.random(len(some))
                for some in (draws, prior_draws)
            )
            near, middle = weighing.quantiles(distances, weights, [0.1, 0.5])
            is_unforeseen = np.mean(prior_distances <= middle) < thresholds.BOUND_PRIOR_SHARE
            if near < thresholds.BOUND_RATIO * middle and is_unforeseen:
                yield (
                    f"The posterior of {name} piles against its prior's {side} bound, {bound:g}, "
                    "so the bound shapes the answer. Widen the prior, unless the bound is certain."
                )


def about_chains(context: Context, run: ChainDraws) -> Iterator[str]:
    values, statistics = run.values, run.statistics
    model, settings, series = context.problem.model, context.settings, context.problem.data.names
    wanted_ess, ess = 1 / settings.tolerance**2, np.nanmin(statistics["ess"])
    unmixed = statistics["r_hat"] > thresholds.UNMIXED
    unmixed |= np.minimum(statistics["ess"], run.bulk) < min(thresholds.LEAST_CHAIN_ESS, wanted_ess)
    # A whole value may rightly never move, and R-hat tells if the chains are at different ones.
    is_real = [not prior.is_whole for prior in inferred_priors(model, series).values()]
    unmixed[: len(is_real)] |= (np.ptp(values, axis=1).min(axis=0) == 0) & is_real
    if unmixed.any():
        names = listed(np.array(reported_names(model, series))[unmixed].tolist(), 12)
        fix = 'Run more iterations, or use method="smc2".'
        if model.per_series:
            fix = (
                "Look at their traces for a second mode, or for parameters that the data cannot "
                'tell apart. For longer chains, set iterations with method="pmmh".'
            )
        worst = np.nan_to_num(statistics["r_hat"], nan=1, posinf=np.inf).max()
        yield (
            f"The chains have not mixed for {names}: R-hat reaches {worst:.3g} and the effective "
            f"sample size falls to {min(ess, run.bulk_ess):.0f}. {fix}"
        )
    elif ess < wanted_ess and not settings.iterations:
        yield (
            f"The chains stopped after {values.shape[1]:,} iterations with errors of up to "
            f"{1 / math.sqrt(ess):.2g} posterior SDs, short of the tolerance. Give more time or "
            "more iterations."
        )


def about_tolerance(settings: Settings) -> Iterator[str]:
    """Warns that a sampler which makes one run of a fixed size ignores the tolerance."""
    if settings.tolerance != Settings.tolerance:
        yield (
            f'tolerance = {settings.tolerance:g} is ignored by preset="{settings.preset}", which '
            "makes one run of a fixed size. Set particles, or drop the preset."
        )


def about_ancestry(shared: float) -> Iterator[str]:
    """Warns of particles, two of which have the same first ancestor with this chance."""
    if shared > 1 / thresholds.FEWEST_TO_PRINT:
        yield (
            f"The particles descend from about {1 / shared:.0f} of those drawn first, so neither "
            "the answer nor its errors can be trusted. Use more particles, or drop the preset."
        )
