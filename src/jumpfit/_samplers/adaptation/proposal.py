"""The proposal of the importance stage, from all the weighted samples so far."""

import math
from collections.abc import Sequence

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._model.unknowns import reported
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.context import Context
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.space import Space
from jumpfit._samplers.tuning import is2 as tuning


def fit_proposal(context: Context, samples: Sequence[Particles]) -> Proposal:
    """Fits a proposal to the samples, each of which counts by its effective size."""
    kept = [sample for sample in samples if sample.ess]
    points = np.concatenate([sample.points for sample in kept])
    log_weights = np.concatenate([_for_fitting(s.points, s.log_weights) for s in kept])
    log_weights += _log_leverage(context.space, points, log_weights)
    heated_weights = np.concatenate([_for_fitting(s.points, s.heated_weights) for s in kept])
    evaluations = [sample.evaluations for sample in kept]
    return Proposal.fit(
        context.space, points, log_weights, tuning.DEFENSIVE, heated_weights, evaluations
    )


def _for_fitting(points: Floats, log_weights: Floats) -> Floats:
    """Returns log weights that sum to the effective number of distinct points.

    The largest are cut down. They are mostly a filter's luck, and would drown all the rest.
    """
    alive = np.sort(log_weights[log_weights > -np.inf])
    cap = alive[-math.ceil(tuning.CAPPED_WEIGHTS * math.sqrt(len(alive)))]
    capped = np.minimum(log_weights - cap, 0)
    merged = np.bincount(np.unique(points, axis=0, return_inverse=True)[1].ravel(), np.exp(capped))
    scaled: Floats = capped + math.log(merged.sum() / np.square(merged).sum())
    return scaled


def _log_leverage(space: Space, points: Floats, log_weights: Floats) -> Floats:
    """Returns how much an error in each point's weight would add to the worst error of a mean.

    The best proposal is the posterior times this. It reaches further into skewed tails.
    """
    values = reported(space.model, space.values(points))
    mean, sd = weighing.moments(values, weighing.normalised(log_weights))
    with np.errstate(all="ignore"):
        distances = np.nan_to_num(np.abs(values - mean) / sd).max(axis=1)
    leverage: Floats = 0.5 * np.log1p(tuning.LEVERAGE * np.minimum(distances, tuning.FURTHEST) ** 2)
    return leverage
