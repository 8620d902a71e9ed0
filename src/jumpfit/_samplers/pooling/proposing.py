"""Proposals for the shared parameters of nested draws."""

from collections.abc import Callable

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.pooling.marginal import Marginal
from jumpfit._samplers.pooling.nested import Draws, Nest, Propose
from jumpfit._samplers.proposals.mixture import Proposal
from jumpfit._samplers.proposals.quadratic import Evaluations, localised
from jumpfit._samplers.tuning import pooling as tuning
from jumpfit._samplers.tuning import smc2
from jumpfit._samplers.tuning.proposals import FREEDOM, PRIOR_DRAWS


def from_sites(visited: Floats, nest: Nest, draws: Draws | None) -> Propose:
    """Proposes from the sites' approximate posterior, corrected by the draws so far.

    No mixture follows that into a funnel's neck, so many points from one are resampled toward it.
    The weights allow for their chances, and stay unbiased (two-phase sampling).
    """
    space, rng = nest.levels.shared, nest.levels.context.rng
    if not space.dimension:
        return _nothing
    marginal = Marginal.of(nest.levels, nest.sites, 1, visited)
    correction = _correction(marginal, draws) if draws and weighing.ess(draws.log_weights) else None

    def log_odds(points: Floats, log_densities: Floats, power: float) -> Floats:
        predicted = marginal.log_density(points) + (correction(points) if correction else 0)
        odds = power * predicted - log_densities
        return np.asarray(np.minimum(odds, np.quantile(odds, tuning.UNCAPPED_SHARE)))

    wide = marginal.shape.widened(1, FREEDOM)
    points = wide.sample(rng, PRIOR_DRAWS * space.dimension)
    log_weights = log_odds(points, wide.log_density(points), 1)
    mixture = Proposal.fit(space, points, log_weights, smc2.DEFENSIVE)

    def propose(count: int) -> tuple[Floats, Floats]:
        candidates = mixture.sample(rng, tuning.CANDIDATES * count)
        log_densities, even = mixture.log_density(candidates), tuning.WIDE_SHARE
        # A flattened density, and some even choices, bound the harm that wrong sites can do.
        odds = weighing.normalised(log_odds(candidates, log_densities, 1 - even))
        chances = (1 - even) * odds + even / len(odds)
        chosen = rng.choice(len(chances), count, p=chances)
        return candidates[chosen], log_densities[chosen] + np.log(len(chances) * chances[chosen])

    return propose


def _nothing(count: int) -> tuple[Floats, Floats]:
    return np.empty((count, 0)), np.zeros(count)


def _correction(marginal: Marginal, draws: Draws) -> Callable[[Floats], Floats]:
    """Returns what the sites lack of the log posterior, as a parabola along each axis.

    Each site errs a little, and over many series that adds up. Regression finds the error from far
    fewer draws than their weighted moments would, since every draw counts.
    """
    shape, size = marginal.shape, len(marginal.shape.mean)

    def terms(points: Floats) -> Floats:
        scores = np.linalg.solve(shape.root, (points - shape.mean).T).T
        scores = np.clip(scores, -tuning.CORRECTED_REACH, tuning.CORRECTED_REACH)
        return np.hstack([scores, scores**2 / 2])

    errors = draws.log_targets - marginal.log_density(draws.shared)
    points, errors, weights = localised(Evaluations(draws.shared, errors, draws.log_weights))
    errors = np.clip(errors - np.median(errors), -tuning.CORRECTED_REACH, tuning.CORRECTED_REACH)
    design = terms(points)
    design -= np.average(design, axis=0, weights=weights)
    ridge = np.diag(np.repeat(tuning.CORRECTION_SDS, size) ** -2.0)
    fitted = np.linalg.solve(design.T * weights @ design + ridge, design.T * weights @ errors)
    return lambda points: np.asarray(terms(points) @ fitted)
