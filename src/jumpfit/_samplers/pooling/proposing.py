"""The proposal for the shared parameters of nested draws."""

from collections.abc import Callable

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.adaptation.proposal import log_leverage
from jumpfit._samplers.pooling.marginal import Marginal
from jumpfit._samplers.pooling.nested import Draws, Nest
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.proposals.quadratic import Heights, localised
from jumpfit._samplers.tuning import is2
from jumpfit._samplers.tuning import pooling as tuning


def proposal_for(visited: Floats, nest: Nest, draws: Draws | None) -> Proposal | None:
    """From the sites, corrected by the draws so far. None if no parameter is shared."""
    space = nest.levels.shared
    if not space.dimension:
        return None
    marginal = Marginal.of(nest.levels, nest.sites, 1, visited)
    wide = marginal.shape.widened(tuning.FORETOLD_WIDENING, marginal.shape.freedom)
    points = wide.sample(nest.levels.context.rng, tuning.FORETOLD_DRAWS * space.dimension)
    log_weights = marginal.log_density(points) - wide.log_density(points)
    if draws and weighing.ess(draws.log_weights):
        log_weights += _correction(marginal, draws)(points)
    log_weights += log_leverage(space.values(points), log_weights)
    return Proposal.fit(space, points, log_weights, is2.DEFENSIVE)


def _correction(marginal: Marginal, draws: Draws) -> Callable[[Floats], Floats]:
    """What the sites' forecast lacks of the log posterior, as a parabola along each axis.

    Each site errs a little, and over many series that adds up. Regression finds the error from far
    fewer draws than their weighted moments would, since every draw counts.
    """
    shape, size = marginal.shape, len(marginal.shape.mean)

    def terms(points: Floats) -> Floats:
        scores = np.linalg.solve(shape.root, (points - shape.mean).T).T
        scores = np.clip(scores, -tuning.CORRECTED_REACH, tuning.CORRECTED_REACH)
        return np.hstack([scores, scores**2 / 2])

    errors = draws.log_targets - marginal.log_density(draws.shared)
    points, errors, weights = localised(Heights(draws.shared, errors, draws.log_weights))
    errors = np.clip(errors - np.median(errors), -tuning.LARGEST_ERROR, tuning.LARGEST_ERROR)
    design = terms(points) - np.average(terms(points), axis=0, weights=weights)
    ridge = np.diag(np.repeat(tuning.CORRECTION_SDS, size) ** -2.0)
    fitted = np.linalg.solve(design.T * weights @ design + ridge, design.T * weights @ errors)
    return lambda points: np.asarray(terms(points) @ fitted)
