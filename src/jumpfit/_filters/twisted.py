"""The twisted filter: a smoother for each parameter particle, and then a filter that it guides."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jumpfit._filters.base import Batch, Clouds
from jumpfit._filters.particle import ParticleFilter, Route, filter_kernel
from jumpfit._filters.smoothing import smoothers
from jumpfit._kernel.guides.twisted import Twisted
from jumpfit._kernel.guides.twisted_steps import TwistedSteps
from jumpfit._kernel.ir.compiler import host

_TABLES_AT_ONCE = 2**20
"""In numbers. Enough for many particles of a short series, so that Python's share is small."""
_ASTRAY = -1000
"""In nats for each row. A smoother that fits so badly, or gives NaN, has a ψ worse than none."""
_LARGEST = 100_000
"""In counts² × reactions, which the length of the smoother's code grows as."""


@dataclass(frozen=True)
class TwistedFilter(ParticleFilter):
    """It looks at the rows that it is asked to take in. ψ is 1 after them, so it can go on."""

    def objection(self) -> str | None:
        if smoothers(self.problem)[0].code_size > _LARGEST:
            return "the network is too large for its smoother"
        return None if self.preweight is None else "it has a preweight of its own"

    def _routes(
        self, batch: Batch, series: int, rows: range, clouds: Clouds | None
    ) -> Iterator[tuple[slice, Route]]:
        smoother, done = smoothers(self.problem_as_run)[series], 0
        network, moments = smoother.network, smoother.initial_moments(batch.theta, clouds)
        guide = Twisted if network.model.step is None else TwistedSteps
        kernel = filter_kernel(network, host(), guide, False, False)
        tables = smoother.memory(rows, _TABLES_AT_ONCE)
        while done < len(batch.theta):
            rest = slice(done, None)
            smoothed = smoother.run(batch.take(rest), rows, moments[rest], tables, _TABLES_AT_ONCE)
            arguments = {
                "guide_scratch": np.zeros(guide.scratch_size(network)),
                "tables": tables,
                "starts": smoothed.starts,
                "sound": (smoothed.log_likelihoods > _ASTRAY * (len(rows) + 1)).astype(np.int64),
                "first_segment": smoothed.first_segment,
            }
            some = slice(done, done := done + len(smoothed.starts))
            yield some, Route(kernel, network, smoother.timeline, arguments, smoothed.work)
