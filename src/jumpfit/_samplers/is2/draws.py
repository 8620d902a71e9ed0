"""The one loop that makes independent weighted draws until they are enough.

Each draw is weighed against the proposal that it came from, which earlier draws alone have shaped.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, Protocol, Self, TypeVar

from jumpfit._arrays import Floats
from jumpfit._execution.executor import OutOfTime
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.context import Context, GaveWay
from jumpfit._samplers.diagnostics.errors import has_heavy_tail
from jumpfit._samplers.tuning import is2 as tuning
from jumpfit._samplers.tuning.proposals import BLOCK
from jumpfit._samplers.tuning.warnings import LEAST_ESS


class Sample(Protocol):
    @property
    def log_weights(self) -> Floats: ...

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self: ...


S = TypeVar("S", bound=Sample)


class Source(Protocol[S]):
    """A proposal, with a likelihood whose estimates are unbiased."""

    @property
    def work(self) -> float:
        """Of one draw."""

    def refit(self, samples: Sequence[S]) -> None:
        """Fits the proposal to all the draws so far, of which there may be none."""

    def draw(self, count: int, total: int) -> S:
        """Makes so many draws, for a sample that is to have `total`."""

    def shortfall(self, sample: S) -> float:
        """Returns how many times as many draws would be enough."""

    def quieten(self, sample: S) -> None:
        """Lowers the likelihood's noise, after it has spoilt this sample."""


def to_tolerance(
    context: Context,
    source: Source[S],
    margin: float = tuning.MARGIN,
    fewest: float = 0,
    pilot: int = 0,
    most_work: float = math.inf,
) -> S:
    """Returns `margin` times the draws that seem needed, or gives way if they need `most_work`.

    A `pilot` only shapes the proposal. Each look at the errors adds many draws: stopping as soon as
    they seemed small enough would favour runs that had missed the large weights.
    """
    settings, limit, work_limit = context.settings, context.time_limit, context.work + most_work
    least, draws = 1 / settings.tolerance**2, Draws(context, source)
    if settings.particles:
        return draws.extend(settings.particles, settings.particles)
    if pilot and limit.allows_searching:
        draws.extend(pilot)
        draws.set_aside()
    total = first = max(margin * least * tuning.MOST_GROWTH, fewest, tuning.LEAST_DRAWS)
    most, restarts = max(least / tuning.LEAST_EFFICIENCY, tuning.CHEAP_DRAWS), 0
    while True:
        sample, needed = draws.extend(total, most), draws.needed
        if needed <= draws.count or total >= most or limit.is_up:
            return sample
        affordable = (work_limit - context.work) / source.work
        is_dear = needed - draws.count > affordable
        may_restart = restarts < tuning.MOST_RESTARTS and limit.allows_tuning and first < affordable
        if may_restart and (is_dear or needed > tuning.RESTART_SHORTFALL * total):
            context.route.append("again, as a few weights dwarfed the rest")
            source.quieten(sample)
            draws.set_aside()
            total, restarts = first, restarts + 1
        elif is_dear:
            raise GaveWay("its draws would cost too much")
        else:
            total = min(margin * needed, tuning.MOST_GROWTH * draws.count, most)


@dataclass(eq=False)
class Draws(Generic[S]):
    """A growing sample, whose proposal is refitted as the draws come in."""

    context: Context
    source: Source[S]
    parts: list[S] = field(default_factory=list)
    earlier: list[S] = field(default_factory=list)
    """Samples that help to fit the proposal, and are no part of this one."""
    refit_at: float = 0
    seconds: float = 0

    @property
    def count(self) -> int:
        return sum(len(part.log_weights) for part in self.parts)

    @property
    def sample(self) -> S:
        self.parts = [self.parts[0].join(self.parts)]
        return self.parts[0]

    @property
    def needed(self) -> float:
        """How many draws would be enough. Under a heavy tail, their own errors cannot tell."""
        sample = self.sample
        is_heavy = weighing.ess(sample.log_weights) and has_heavy_tail(sample.log_weights)
        return self.count * max(self.source.shortfall(sample), tuning.MOST_GROWTH * is_heavy)

    def set_aside(self) -> None:
        self.earlier.append(self.sample)
        self.parts, self.refit_at, self.seconds = [], 0, 0

    def extend(self, total: float, most: float | None = None) -> S:
        """Draws up to `total`, in rounds short enough to refit, report and stop after.

        `most` is given for the draws that are the answer: it is the number that they may grow to.
        """
        context, limit = self.context, self.context.time_limit
        total = min(_in_blocks(total), context.settings.particles or 2**62)
        while self.count < total and not (self.parts and limit.is_up):
            began, left = limit.elapsed, self._time_left(total, most)
            context.progress.report(
                "Sampling the posterior", self.count, total, str(self.source), left
            )
            if self.count >= self.refit_at:
                self._refit()
            try:
                self.parts.append(self.source.draw(self._round(total), total))
            except OutOfTime:
                if not (self.parts or self.earlier):
                    raise
                self.parts = self.parts or [self.earlier.pop()]
                break
            self.seconds += limit.elapsed - began
        return self.sample

    def _refit(self) -> None:
        own = [self.sample] if self.parts else []
        self.source.refit([*self.earlier, *own])
        is_settled = own and weighing.ess(own[0].log_weights) > tuning.CHEAP_DRAWS
        later = max(tuning.MOST_GROWTH * self.count, tuning.LEAST_DRAWS)
        self.refit_at = math.inf if is_settled else later

    def _round(self, total: int) -> int:
        """Returns the number of draws to make next."""
        count = max(tuning.ROUND_WORK / self.source.work, total / tuning.MOST_ROUNDS)
        if self.refit_at < math.inf:
            count = min(count, max(self.count, 2 * tuning.LEAST_DRAWS))
        in_time = self.context.time_limit.room_for(self.count, self.seconds)
        return min(_in_blocks(min(count, max(in_time, 1))), total - self.count)

    def _time_left(self, total: int, most: float | None) -> float | None:
        """Returns None until the draws' own errors can say how many more they need."""
        if most is None or not self.parts:
            return None
        if most > total and weighing.ess(self.sample.log_weights) < LEAST_ESS:
            return None
        needed = min(max(total, tuning.MARGIN * self.needed), max(most, total))
        return self.seconds * (needed / self.count - 1)


def _in_blocks(count: float) -> int:
    return BLOCK * math.ceil(count / BLOCK)
