"""The smoother's approximate likelihood, by which a sampler may look for the posterior.

It is biased, so it is not among the `FILTERS`, and no answer ever rests on it. It has a filter's
interface only so that threads, clusters and checkpoints can run it.
"""

from dataclasses import dataclass

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._filters.base import (
    Batch,
    Clouds,
    Filter,
)
from jumpfit._filters.smoothing import smoothers
from jumpfit._kernel.filters.particle import TALLIES

_LIKE_STATE_PARTICLES = 16
"""About how many cost as much, by which work is shared out."""


@dataclass(frozen=True)
class Approximation(Filter):
    is_unbiased = False
    is_random = False

    def __str__(self) -> str:
        return "approximate likelihood"

    @property
    def typical_work(self) -> float:
        return sum(smoother.typical_work for smoother in smoothers(self.problem))

    def run(
        self, batch: Batch, series: int, rows: range, clouds: Clouds | None, keep: bool
    ) -> tuple[Clouds | None, Floats, Floats]:
        smoother = smoothers(self.problem)[series]
        moments, tables = smoother.initial_moments(batch.theta, None), smoother.memory(rows, 0)
        smoothed = smoother.run(batch, rows, moments, tables, None)
        tallies = np.zeros((len(batch.theta), len(TALLIES)))
        tallies[:, TALLIES.index("work")] = smoothed.work
        # Where the smoother diverges it has no opinion, and the search goes elsewhere.
        levels = smoothed.log_likelihoods
        return None, np.where(np.isfinite(levels), levels, -np.inf)[:, None], tallies

    def size(self, series: int) -> int:
        return _LIKE_STATE_PARTICLES * (len(self.problem.network.state) + 1)

    def objection(self) -> str | None:
        return None

    @property
    def negligible_cut(self) -> float:
        return np.inf

    def cut_warning(self, cut: float) -> str | None:
        return None
