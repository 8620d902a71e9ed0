"""Arithmetic on importance weights, which are kept as logs."""

import numpy as np

from jumpfit._arrays import Floats, Ints


def log_mean(log_weights: Floats) -> float:
    top = log_weights.max()
    return float(top + np.log(np.exp(log_weights - top).mean())) if top > -np.inf else -np.inf


def normalised(log_weights: Floats) -> Floats:
    """Returns weights that sum to 1. At least one must be positive."""
    weights: Floats = np.exp(log_weights - log_weights.max())
    return weights / float(weights.sum())


def ess(log_weights: Floats) -> float:
    return float(1 / np.square(normalised(log_weights)).sum()) if log_weights.max() > -np.inf else 0


def powered(log_weights: Floats, power: float) -> Floats:
    """Zero stays zero at every power."""
    alive = log_weights > -np.inf
    return np.where(alive, power * np.where(alive, log_weights, 0), -np.inf)


def largest_power(base: Floats, log_factors: Floats, most: float, least_ess: float) -> float:
    """Returns the highest power of the factors, up to `most`, that leaves this ESS."""
    if ess(base + powered(log_factors, most)) >= least_ess:
        return most
    low, high = np.log(most) - 60, np.log(most)
    for _ in range(14):
        middle = (low + high) / 2
        enough = ess(base + powered(log_factors, np.exp(middle))) >= least_ess
        low, high = (middle, high) if enough else (low, middle)
    return float(np.exp(low))


def systematic(rng: np.random.Generator, weights: Floats, count: int) -> Ints:
    cumulative = np.cumsum(weights)
    marks = (np.arange(count) + rng.random()) * (cumulative[-1] / count)
    chosen: Ints = cumulative.searchsorted(marks, "right").clip(max=np.flatnonzero(weights)[-1])
    return chosen


def moments(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Returns each column's mean and SD. Draws without weight do not count, whatever they hold."""
    values, weights = values[weights > 0], weights[weights > 0]
    with np.errstate(all="ignore"):
        mean = values[0] + weights @ (values - values[0])
        return mean, np.sqrt(weights @ np.square(values - mean))


def quantiles(values: Floats, weights: Floats, levels: list[float]) -> Floats:
    """Returns them on (level, column)."""
    return np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")


def errors_of_means(values: Floats, weights: Floats, blocks: Ints | None = None) -> Floats:
    """Uses the delta method, for independent draws, or for draws in independent blocks."""
    counted = weights > 0
    with np.errstate(all="ignore"):
        terms = weights[counted, None] * (values[counted] - moments(values, weights)[0])
        if blocks is not None:
            terms = np.column_stack([np.bincount(blocks[counted], column) for column in terms.T])
        errors: Floats = np.linalg.norm(terms, axis=0)
    return errors


def error_of_log_mean(weights: Floats, blocks: Ints | None = None) -> float:
    excess = weights - 1 / len(weights)
    return float(np.linalg.norm(excess if blocks is None else np.bincount(blocks, excess)))


def pareto_k(weights: Floats) -> float:
    """Returns the shape of the weights' tail. Above 0.7, their mean converges too slowly.

    The tail is that of Vehtari and others (2024), and the estimate Zhang and Stephens's (2009).
    """
    size = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    ordered = np.sort(weights)
    excess = ordered[len(weights) - size :] - ordered[-size - 1]
    excess = excess[excess > 1e-100 * ordered[-1]]
    if len(excess) < 5:
        return np.inf if weights.max() > 0.1 else 0.0
    points = 30 + int(np.sqrt(len(excess)))
    spread = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    grid = 1 / excess[-1] + spread / (3 * excess[int(len(excess) / 4 + 0.5) - 1])
    grid = grid[grid != 0]
    shapes = np.log1p(-np.outer(grid, excess)).mean(axis=1)
    profile = len(excess) * (np.log(-grid / shapes) - shapes - 1)
    return float(np.log1p(-(normalised(profile) @ grid) * excess).mean())
