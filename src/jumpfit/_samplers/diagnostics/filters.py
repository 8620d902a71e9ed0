"""The reasons not to trust the filter behind a fit. The thresholds are in `tuning/warnings.py`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import Filter, Outcomes, log_likelihoods
from jumpfit._filters.choice import reference_for
from jumpfit._model.unknowns import full_theta, inferred_priors
from jumpfit._samplers.adaptation.tails import missed_tail
from jumpfit._samplers.context import Context
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.tuning import warnings as thresholds
from jumpfit._samplers.tuning.filters import LEAST_STATE_PARTICLES, SUSPECT_SIZE, UNTUNED_SIZE
from jumpfit._samplers.tuning.is2 import LEAST_DRAWS


def about_cuts(filter: Filter, outcomes: Outcomes, weights: Floats) -> Iterator[str]:
    """Warns of paths that were cut short, in the runs behind the draws."""
    cut = float(weights @ outcomes["cut"])
    is_busy = outcomes["firings"] > thresholds.NEAR_MAX_EVENTS * filter.max_events
    is_near_limit = float(weights @ is_busy) > thresholds.NOTABLE_SHARE
    matters = is_near_limit or cut > filter.negligible_cut
    if matters and (warning := filter.cut_warning(cut or float(outcomes["cut"].mean()))):
        yield warning


def about_invalid_values(context: Context, filter: Filter, inference: Inference) -> Iterator[str]:
    """Warns if the model cannot run at some draws from a slightly widened posterior."""
    if not context.has_met_invalid:
        return
    problem, count = context.problem, LEAST_DRAWS
    values, one, other = (inference.draws(context.rng, count) for _ in range(3))
    priors = inferred_priors(problem.model, problem.data.names).values()
    lower, upper, is_whole = np.transpose([(p.lower, p.upper, p.is_whole) for p in priors])
    moved = values + thresholds.VALIDITY_REACH * (one - other)
    moved = np.where(is_whole, np.rint(moved), moved)
    theta = full_theta(problem.model, np.where((lower < moved) & (moved < upper), moved, values))
    small, keys = filter.resized(LEAST_STATE_PARTICLES), context.keys(count)
    outcomes = context.run(small, theta, problem.end, keys=keys)[1]
    if np.mean(outcomes["invalid"] > 0) > thresholds.NOTABLE_SHARE:
        yield (
            "The posterior comes near values at which the model cannot run. They were given no "
            "weight, which shapes the answer. For example, "
            + context.why_invalid(small, theta, keys, problem.end, outcomes)
        )


def about_noisiest_row(context: Context, filter: Filter, inference: Inference) -> Iterator[str]:
    """Warns of one row that makes most of a large filter's noise."""
    is_large = (filter.tunable_size or 0) >= UNTUNED_SIZE
    if not is_large or sum(context.problem.end) < thresholds.ROW_LEAST_ROWS:
        return
    variances = _row_variances(context, filter, inference)
    worst = int(variances.argmax())
    dominates = variances[worst] > thresholds.ROW_SHARE * variances.sum()
    if dominates and variances[worst] * filter.state_particles > SUSPECT_SIZE:
        rows = [(s, row) for s in context.problem.data.series for row in range(len(s.times))]
        series, row = rows[worst]
        yield (
            f"One row makes {variances[worst] / variances.sum():.0%} of the likelihood's noise: "
            f"{series.locate(row)}. The model can hardly explain it. Check it for a typing error, "
            "or allow more noise."
        )


def _repeated(context: Context, inference: Inference, count: int, repeats: int) -> Floats:
    values = inference.draws(context.rng, count).repeat(repeats, axis=0)
    return full_theta(context.problem.model, values)


def _row_variances(context: Context, filter: Filter, inference: Inference) -> Floats:
    """Returns the variance of each row's log factor, plus the share of filters that die there."""
    (count, repeats), filter = thresholds.CHECK_TRIAL, replace(filter, tolerates_invalid=True)
    theta = _repeated(context, inference, count, repeats)
    factors = context.pool.row_factors(filter, theta, context.keys(len(theta)))
    factors = factors.reshape(count, repeats, -1)
    alive = np.cumprod(factors > -np.inf, axis=2).astype(bool)
    deaths = -np.diff(alive.mean(axis=(0, 1)), prepend=1)
    with np.errstate(all="ignore"):
        centre = np.where(alive, factors, 0).sum(1, keepdims=True) / alive.sum(1, keepdims=True)
    squares = np.square(np.where(alive, factors - centre, 0)).sum(axis=(0, 1))
    variances: Floats = squares / (count * (repeats - 1)) + deaths
    return variances


def about_tails(context: Context, filter: Filter, inference: Inference) -> Iterator[str]:
    """Warns of a tail that the filter cuts off, unless the tuner has already looked for one."""
    settings, values = context.settings, inference.flat_values
    is_tuned = settings.filter == "auto" and not (
        settings.preset or context.problem.model.per_series
    )
    reference = None if is_tuned else reference_for(filter)
    if reference and (name := missed_tail(context, filter, values, inference.weights)):
        other = f'filter="{reference.name}"'
        fix = (
            "neither a filter nor a preset"
            if settings.filter != "auto" or settings.preset
            else other
        )
        yield (
            f"The posterior of {name} may be cut short: past its edge, the {filter.name} filter "
            f"is too noisy to see a likelihood that {reference.name} finds. Fit again with {fix}, "
            "and compare."
        )


def about_climbing(context: Context, filter: Filter, inference: Inference) -> Iterator[str]:
    """Warns if more state particles raise the estimates by more than their variance explains.

    The mean log of a log-normal estimate is too low by half its variance. A filter that seldom
    finds the paths that matter is too low by far more, and looks quiet all the same.
    """
    if not filter.tunable_size:
        return
    (count, repeats), growth = thresholds.CHECK_TRIAL, thresholds.CLIMB_GROWTH
    theta, sizes = _repeated(context, inference, count, repeats), (1, growth)
    runs = (
        context.run(filter.resized(k * filter.state_particles), theta, context.problem.end)
        for k in sizes
    )
    logs = np.reshape([log_likelihoods(outcomes) for _, outcomes in runs], (2, count, repeats))
    if not (logs := logs[:, np.isfinite(logs).all(axis=(0, 2))]).size:
        return
    climb, variances = np.diff(logs.mean(axis=(1, 2)))[0], logs.var(axis=2, ddof=1).mean(axis=1)
    error = np.sqrt(variances.sum() / logs[0].size)
    if climb - variances[0] / 2 > thresholds.CLIMB_LEAST + thresholds.CLIMB_ERRORS * error:
        yield (
            f"The {filter.name} filter's log-likelihood rises by {climb:.1f} with {growth} times "
            "its state particles, so it misses paths that matter, and the answer may be wrong by "
            "more than its errors. Fit again with more state_particles or another filter, and "
            "compare."
        )
