"""Looks for a tail of the posterior that the filter has cut off, and not the data.

A very noisy estimate is almost always far too low, though it is unbiased. Where a filter is that
noisy in only part of the posterior, every sampler leaves the part out and reports small errors.
Trials at the particles cannot show this, since none is there. So look beyond them, and check
the filter there against a sturdier reference.
"""

import math
from dataclasses import replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import Filter, log_likelihoods
from jumpfit._filters.choice import reference_for
from jumpfit._samplers.context import Context
from jumpfit._samplers.pooling.levels import Levels
from jumpfit._samplers.tuning import filters as tuning
from jumpfit._samplers.weights import moments


def missed_tail(context: Context, filter: Filter, values: Floats, weights: Floats) -> str | None:
    """Returns a shared parameter whose posterior goes on where the filter cannot see it."""
    levels, reference = Levels(context), reference_for(filter)
    if reference is None or context.time_limit.is_up or not levels.shared.dimension:
        return None
    reference = reference.in_place_of(filter).resized(tuning.UNTUNED_SIZE)
    few, many = tuning.TAIL_RUNS, math.prod(tuning.TRIAL)

    shared, own = levels.points(values)
    points, names = np.hstack([shared, own.reshape(len(own), -1)]), list(levels.shared.priors)

    def estimates(by: Filter, at: Floats, repeats: int) -> tuple[Floats, Floats]:
        """Returns log priors on (point, repeat), and log-likelihoods with a last axis of series."""
        at, stateless = at.repeat(repeats, axis=0), replace(by, keeps_finished=False)
        parts = at[:, : len(names)], at[:, len(names) :].reshape(len(at), *own.shape[1:])
        runs = levels.evaluate(stateless, *parts, levels.new_keys(len(at)))
        log_priors = (runs.shared_prior + runs.own_prior.sum(axis=1)).reshape(-1, repeats)
        return log_priors, log_likelihoods(runs.outcomes).reshape(*log_priors.shape, -1)

    def log_densities(by: Filter, at: Floats, repeats: int) -> Floats:
        log_priors, logs = estimates(by, at, repeats)
        means = np.logaddexp.reduce(logs, axis=1) - np.log(repeats)
        return np.asarray(log_priors[:, 0] + means.sum(axis=1))

    # Each parameter in turn goes out by some SDs, and the others follow as they do on average.
    centre, sds = moments(points, weights)
    covariances = (points - centre)[:, : len(names)].T * weights @ (points - centre)
    axes = covariances / np.where(sds > 0, sds, 1)[: len(names), None]
    probes = centre + np.vstack([reach * axes for reach in tuning.TAIL_REACHES])

    seen = np.sort(estimates(filter, probes, few)[1].sum(axis=2))
    suspects = np.flatnonzero(seen[:, 1] <= seen[:, -1] - tuning.TAIL_RANGE)
    if not len(suspects):
        return None
    top = log_densities(reference, np.vstack([centre, points[weights.argmax()]]), few).max()
    seconded = log_densities(reference, probes[suspects], few)
    matters = seconded > top - tuning.TAIL_RANGE
    for probe, expected in zip(suspects[matters], seconded[matters], strict=True):
        if log_densities(filter, probes[[probe]], many)[0] < expected - tuning.BEYOND_NOISE:
            return names[int(probe) % len(names)]
    return None
