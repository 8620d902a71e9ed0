"""Rank-normalised R-hat and effective sample sizes of Markov chains (Vehtari and others 2021)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._model.parts import Parts
from jumpfit._model.unknowns import reported


def _halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _diagnose(draws: Floats) -> tuple[float, float]:
    """Returns split R-hat, and the autocorrelation time by Geyer's initial monotone sequence."""
    if not np.ptp(halves := _halves(draws)) > 0:
        return np.nan, 1.0
    length = halves.shape[1]
    centred = halves - halves.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * length, axis=1)) ** 2
    autocovariance = np.fft.irfft(power, axis=1)[:, :length].mean(axis=0) / length
    within = autocovariance[0] * length / (length - 1)
    pooled = autocovariance[0] + halves.mean(axis=1).var(ddof=1)
    correlations = 1 - (within - autocovariance) / pooled
    correlations[0] = 1
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(np.sqrt(pooled / within)), max(float(time), 1.0)


def _normal_scores(draws: Floats) -> Floats:
    from scipy.special import ndtri

    _, places, ties = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    return np.asarray(ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[places].reshape(draws.shape))


def _figures(draws: Floats) -> tuple[float, ...]:
    """Returns R-hat, and the autocorrelation times of the mean, the bulk and the tails."""
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
    r_hat, bulk = _diagnose(_normal_scores(draws))
    folded = _diagnose(_normal_scores(np.abs(draws - median)))[0]
    tail = max(_diagnose((draws <= edge).astype(float))[1] for edge in (low, high))
    return np.fmax(r_hat, folded), _diagnose(draws)[1], bulk, tail


def chain_statistics(values: Floats) -> dict[str, Floats]:
    """Takes draws on (chain, draw, quantity). A quantity that never varies has no R-hat."""
    with np.errstate(all="ignore"):
        r_hat, act, bulk, tail = np.transpose([_figures(x) for x in np.moveaxis(values, -1, 0)])
        count, varies = values[..., 0].size, np.ptp(values, axis=(0, 1)) > 0
        mcse = np.where(varies, values.std(axis=(0, 1)), 0) / np.sqrt(count / act)
    sizes = {"ess_bulk": count / bulk, "ess_tail": count / tail}
    return {"mcse": mcse, "r_hat": r_hat, "ess": count / act, "act": act} | sizes


@dataclass(frozen=True, eq=False)
class ChainDraws:
    values: Floats
    """On (chain, draw, inferred parameter)."""
    statistics: dict[str, Floats]
    """The columns of the summary, with an entry for each reported value."""
    bulk: Floats
    tail: Floats

    @classmethod
    def of(cls, model: Parts, values: Floats) -> Self:
        statistics = chain_statistics(reported(model, values))
        return cls(values, statistics, statistics.pop("ess_bulk"), statistics.pop("ess_tail"))

    @property
    def bulk_ess(self) -> float:
        return float(np.nanmin(self.bulk))

    @property
    def tail_ess(self) -> float:
        return float(np.nanmin(self.tail))
