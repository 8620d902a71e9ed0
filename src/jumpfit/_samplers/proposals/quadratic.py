"""Fits a normal by least squares to the log target's values, and not to the weights.

In tens of dimensions a few draws have all the weight, and a covariance fitted to those is far too
narrow in some direction. Every draw has a log target, though, and their regression on a quadratic
needs no weights that are even (Salimans and Knowles 2013).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._samplers.proposals.student import Student
from jumpfit._samplers.tuning import proposals as tuning
from jumpfit._samplers.weights import ess, largest_power, normalised


class Evaluations(NamedTuple):
    """Of one sample. Its filter's noise may shift them all alike."""

    points: Floats
    log_targets: Floats
    log_weights: Floats


def fit_quadratic(samples: Sequence[Evaluations]) -> Student | None:
    """Returns None if there are too few points. The last samples are used first."""
    dimension, parts = samples[0].points.shape[1], list[tuple[Floats, Floats, Floats]]()
    for sample in reversed(samples):
        if sum(w.sum() for _, _, w in parts) < tuning.POINTS_PER_TERM * dimension**2 / 2:
            parts.append(localised(sample))
    points, evaluations, weights = map(np.concatenate, zip(*parts, strict=True))
    if weights.sum() < tuning.ESS_PER_DIMENSION * dimension:
        return None
    base = Student.fit(points, weights / weights.sum())
    scores = (points - base.mean) @ np.linalg.inv(base.root).T
    origins = np.arange(len(parts)).repeat([len(each) for each, _, _ in parts])
    excess = evaluations + np.square(scores).sum(axis=1) / 2
    slope, bend = _regression(scores, excess, weights, origins)
    curvatures, axes = np.linalg.eigh(np.eye(dimension) - bend)
    covariance = axes / np.clip(curvatures, *tuning.CURVATURES) @ axes.T
    shift = covariance @ slope
    shift *= min(1, tuning.LONGEST_SHIFT * np.sqrt(dimension) / (np.linalg.norm(shift) + 1e-300))
    return Student(base.mean + base.root @ shift, base.root @ np.linalg.cholesky(covariance))


def localised(sample: Evaluations) -> tuple[Floats, Floats, Floats]:
    """Returns distinct points, their log targets, and mild weights that sum to their ESS."""
    alive = np.flatnonzero((sample.log_weights > -np.inf) & np.isfinite(sample.log_targets))
    kept = alive[np.unique(sample.points[alive], axis=0, return_index=True)[1]]
    points, evaluations, log_weights = (each[kept] for each in sample)
    if not len(kept):
        return points, evaluations, log_weights
    enough = len(kept) / 2  # The rest are far out, where a quadratic would mislead.
    log_weights = log_weights * largest_power(np.zeros(len(kept)), log_weights, 1, enough)
    weights = normalised(log_weights) * ess(log_weights)
    counted = weights > tuning.NEGLIGIBLE_WEIGHT
    return points[counted], evaluations[counted], weights[counted]


def _regression(z: Floats, y: Floats, weights: Floats, origins: Ints) -> tuple[Floats, Floats]:
    """Fits b and A in y ≈ b·z + z·A·z / 2 + a constant for each origin, with a ridge on both."""
    from scipy.sparse.linalg import LinearOperator, lsqr

    size, roots = z.shape[1], np.sqrt(weights)
    totals = np.maximum(np.bincount(origins, weights), 1e-300)

    def centred(scaled: Floats) -> Floats:
        """This projection is symmetric, so it is its own transpose."""
        return np.asarray(scaled - roots * (np.bincount(origins, roots * scaled) / totals)[origins])

    def parts(terms: Floats) -> tuple[Floats, Floats]:
        return terms[:size], terms[size:].reshape(size, size) * np.sqrt(2)

    def forward(terms: Floats) -> Floats:
        slope, bend = parts(terms)
        return centred(roots * (z @ slope + ((z @ bend) * z).sum(axis=1) / 2))

    def backward(residuals: Floats) -> Floats:
        weighted = z.T * (roots * centred(residuals))
        return np.append(weighted.sum(axis=1), weighted @ z / np.sqrt(2))

    design = LinearOperator((len(z), size * (size + 1)), forward, backward, dtype=float)
    damping = np.sqrt(tuning.RIDGE * size**2 / 2)
    return parts(lsqr(design, centred(roots * y), damping, iter_lim=tuning.REGRESSION_STEPS)[0])
