"""Parameter particles with their filters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jumpfit._arrays import Floats, Ints, Mask
from jumpfit._execution.pool import Population
from jumpfit._filters.base import Filter, Outcomes
from jumpfit._filters.problem import Position
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.proposals.quadratic import Evaluations
from jumpfit._samplers.tuning import smc2


@dataclass(frozen=True, eq=False)
class Particles:
    """Weighted for prior × earlier rows × (the last row's factor)^power.

    The mean weight estimates that target's integral: at power 1, the evidence.
    """

    filter: Filter
    points: Floats
    log_priors: Floats
    outcomes: Outcomes
    population: Population
    log_weights: Floats
    power: float = 1.0

    def __len__(self) -> int:
        return len(self.points)

    @property
    def position(self) -> Position:
        return self.population.position

    @property
    def log_targets(self) -> Floats:
        last = weighing.powered(self.outcomes["last"], self.power)
        total: Floats = self.log_priors + self.outcomes["earlier"] + last
        return total

    @property
    def weights(self) -> Floats:
        return weighing.normalised(self.log_weights)

    @property
    def ess(self) -> float:
        return weighing.ess(self.log_weights)

    @property
    def log_evidence(self) -> float:
        return weighing.log_mean(self.log_weights)

    @property
    def heated_weights(self) -> Floats:
        """Log weights for the target raised to a low power, where lesser modes still count."""
        return self.log_weights + weighing.powered(self.log_targets, smc2.HEATED_POWER - 1)

    @property
    def evaluations(self) -> Evaluations:
        return Evaluations(self.points, self.log_targets, self.log_weights)

    @property
    def mean_work(self) -> float:
        """The work of one particle's filter, over all the rows so far."""
        return max(float(self.outcomes["work"].mean()), 1)

    def at_power(self, power: float) -> Self:
        gain = weighing.powered(self.outcomes["last"], power - self.power)
        return replace(self, log_weights=self.log_weights + gain, power=power)

    def take(self, chosen: Ints) -> Self:
        return replace(
            self,
            points=self.points[chosen],
            log_priors=self.log_priors[chosen],
            outcomes=self.outcomes[chosen],
            population=self.population.take(chosen),
            log_weights=self.log_weights[chosen],
        )

    def equalised(self, chosen: Ints) -> Self:
        """Returns the outcome of resampling."""
        return replace(self.take(chosen), log_weights=np.full(len(chosen), self.log_evidence))

    def resampled(self, rng: np.random.Generator, count: int) -> Self:
        return self.equalised(weighing.systematic(rng, self.weights, count))

    def replaced(self, mask: Mask, other: Self) -> Self:
        """Returns the outcome of a move, which leaves the weights as they are."""
        return replace(
            self,
            points=np.where(mask[:, None], other.points, self.points),
            log_priors=np.where(mask, other.log_priors, self.log_priors),
            outcomes=np.where(mask, other.outcomes, self.outcomes),
            population=self.population.replaced(mask, other.population),
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        keeps = all(part.filter.keeps_finished for part in parts)
        return replace(
            parts[-1],
            filter=replace(parts[-1].filter, keeps_finished=keeps),
            points=np.concatenate([part.points for part in parts]),
            log_priors=np.concatenate([part.log_priors for part in parts]),
            outcomes=np.concatenate([part.outcomes for part in parts]),
            population=Population.join([part.population for part in parts]),
            log_weights=np.concatenate([part.log_weights for part in parts]),
        )
