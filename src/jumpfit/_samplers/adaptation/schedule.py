"""How many particles the sequential pass has, and when it tempers and refreshes them."""

import math
from dataclasses import dataclass, replace
from typing import Self

from jumpfit._samplers.adaptation.budget import with_event_budget
from jumpfit._samplers.context import Context
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.tuning import smc2 as tuning
from jumpfit._samplers.weights import largest_power


def full_size(context: Context) -> int:
    """Returns the parameter particles of a search, or of a pass whose filters are cheap."""
    return max(tuning.PARTICLES, tuning.PARTICLES_PER_DIMENSION * context.space.dimension)


@dataclass(frozen=True)
class Schedule:
    size: int
    refresh_below: float
    inherited_ess: float = math.inf
    """Of the particles that the pass was given, which may be all that a loose tolerance needs."""
    has_resampled: bool = False
    is_too_noisy: bool = False
    """Whether the likelihood is too noisy to use, even with the largest filter allowed."""
    is_late: bool = False
    """Whether the search has had its share of `max_time`."""

    @classmethod
    def of(cls, context: Context) -> Self:
        size = context.settings.particles or full_size(context)
        return cls(size, context.settings.ess_threshold or tuning.REFRESH_BELOW)

    @property
    def has_stopped_moving(self) -> bool:
        return self.is_too_noisy or self.is_late

    @property
    def _full_ess(self) -> float:
        return self.size if self.has_resampled else min(self.size, self.inherited_ess)

    def next_power(self, particles: Particles, stage: int) -> float:
        """Returns the power of the new row's factor: 1, unless that leaves too few alive."""
        if self.has_stopped_moving or stage == tuning.MOST_STAGES:
            return 1
        half = particles.ess / 2
        if particles.at_power(1).ess >= min(tuning.TEMPER_BELOW * self._full_ess, half):
            return 1
        wanted, rest = min(2 * tuning.TEMPER_BELOW * self.size, half), 1 - particles.power
        rise = largest_power(particles.log_weights, particles.outcomes["last"], rest, wanted)
        return min(particles.power + rise, 1)

    def needs_refresh(self, particles: Particles) -> bool:
        return not self.has_stopped_moving and (
            particles.power < 1
            or particles.ess < self.refresh_below * self._full_ess
            or with_event_budget(particles.filter, particles) != particles.filter
        )

    def affordable(self, context: Context, particles: Particles) -> Self:
        """Returns it with fewer particles, if their filters have grown costly."""
        if context.settings.particles is not None:
            return self
        affordable = int(tuning.SWEEP_WORK / particles.mean_work)
        return replace(self, size=max(min(affordable, self.size), full_size(context) // 2))
