"""The noise of likelihood estimates, measured on the natural scale with zeros included.

It is given as the variance of the log of the log-normal estimate that would be as noisy.
"""

from functools import cache

import numpy as np

from jumpfit._arrays import Floats


def _dispersion(log_estimates: Floats) -> float:
    """The mean over particles of variance / mean² among their repeats. All zeros count as worst."""
    repeats, top = log_estimates.shape[1], log_estimates.max(axis=1, keepdims=True)
    estimates = np.exp(log_estimates - np.where(top > -np.inf, top, 0))
    estimates[top[:, 0] == -np.inf, 0] = 1
    return float((repeats * np.square(estimates).sum(1) / np.square(estimates.sum(1))).mean() - 1)


@cache
def _log_normal_scale(repeats: int) -> tuple[Floats, Floats]:
    normals = np.random.default_rng(0).standard_normal((1000, repeats))
    variances = np.geomspace(1e-4, 100, 30)
    return np.array([_dispersion(normals * np.sqrt(v)) for v in variances]), variances


def noise_variance(log_estimates: Floats) -> float:
    """From log estimates on (parameter particle, repeat).

    At a single point one high estimate would decide the natural scale's figure, and with it the
    choice of a filter. The variance of the logs is far more precise, unless some are zero.
    """
    if len(log_estimates) == 1 and log_estimates.size > 1 and np.isfinite(log_estimates).all():
        return float(log_estimates.var(ddof=1))
    scale = _log_normal_scale(log_estimates.shape[1])
    return float(np.interp(_dispersion(log_estimates), *scale))
