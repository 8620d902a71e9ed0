"""Parameter particles with their filters, and the two things that can be done to make them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from jumpfit._arrays import Floats, Ints, Keys, Mask
from jumpfit._execution.pool import Pool, Population
from jumpfit._filters.base import OVERFLOWED, Filter, Outcomes, log_likelihoods
from jumpfit._filters.problem import Position, Problem
from jumpfit._model.unknowns import full_theta
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.progress import Progress
from jumpfit._samplers.proposals.quadratic import Heights
from jumpfit._samplers.settings import Settings
from jumpfit._samplers.space import Space
from jumpfit._samplers.tuning import proposals, smc2
from jumpfit._samplers.tuning.time_limit import TimeLimit


def is_plausible(log_priors: Floats) -> Mask:
    """Which draws are not so remote from the rest that the model may overflow at them."""
    return log_priors > np.quantile(log_priors, 0.5, method="higher") - proposals.REMOTE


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
    def heights(self) -> Heights:
        return Heights(self.points, self.log_targets, self.log_weights)

    @property
    def mean_work(self) -> float:
        """Of one particle's filter, over all the rows so far."""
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
        """The outcome of resampling."""
        return replace(self.take(chosen), log_weights=np.full(len(chosen), self.log_evidence))

    def resampled(self, rng: np.random.Generator, count: int) -> Self:
        return self.equalised(weighing.systematic(rng, self.weights, count))

    def replaced(self, mask: Mask, other: Self) -> Self:
        """The outcome of a move, which leaves the weights as they are."""
        return replace(
            self,
            points=np.where(mask[:, None], other.points, self.points),
            log_priors=np.where(mask, other.log_priors, self.log_priors),
            outcomes=np.where(mask, other.outcomes, self.outcomes),
            population=self.population.replaced(mask, other.population),
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return replace(
            parts[-1],
            points=np.concatenate([part.points for part in parts]),
            log_priors=np.concatenate([part.log_priors for part in parts]),
            outcomes=np.concatenate([part.outcomes for part in parts]),
            population=Population.join([part.population for part in parts]),
            log_weights=np.concatenate([part.log_weights for part in parts]),
        )


@dataclass(eq=False)
class Context:
    """What a sampler works with. All its randomness comes from `rng`, filters' keys included."""

    problem: Problem
    settings: Settings
    space: Space
    pool: Pool
    rng: np.random.Generator
    progress: Progress = field(default_factory=Progress)
    likelihoods: int = 0
    """How many times a filter has been run from the beginning."""
    work: float = 0.0

    @property
    def time_limit(self) -> TimeLimit:
        return self.progress.time_limit

    def costs(self, filter: Filter) -> dict[str, float]:
        """For a fit's diagnostics."""
        return {"budget": filter.budget, "likelihoods": self.likelihoods, "work": self.work}

    def keys(self, count: int) -> Keys:
        return self.rng.integers(2**64, size=count, dtype=np.uint64)

    def theta(self, points: Floats) -> Floats:
        return full_theta(self.problem.model, self.space.values(points))

    def run(
        self,
        filter: Filter,
        theta: Floats,
        stop: Position,
        source: Population | None = None,
        keys: Keys | None = None,
    ) -> tuple[Population, Outcomes]:
        keys = self.keys(len(theta)) if keys is None else keys
        # Where counts grow freely, a sampler's wildest draws overflow. If many do, it is the model.
        sturdy = replace(filter, survives_overflow=True)
        population, outcomes = self.pool.advance(sturdy, theta, keys, stop, source)
        if (overflowed := outcomes["cut"] >= OVERFLOWED).mean() > proposals.MOST_OVERFLOWING:
            population, outcomes = self.pool.advance(filter, theta, keys, stop, source)
        outcomes["cut"][overflowed] = 0
        self.likelihoods += len(theta) * (source is None)
        self.work += float(outcomes["work"].sum())
        return population, outcomes

    def evaluate(
        self, filter: Filter, points: Floats, stop: Position, power: float = 1
    ) -> Particles:
        """Runs a new filter at each point. The weights are those of draws from the prior."""
        log_priors = self.space.log_prior(points)
        possible = is_plausible(log_priors)
        # A point that the prior rules out may be one at which the model makes no sense.
        stand_in = points[possible][:1] if possible.any() else self.space.sample_prior(self.rng, 1)
        points = np.where(possible[:, None], points, stand_in)
        population, outcomes = self.run(filter, self.theta(points), stop)
        outcomes["earlier"][~possible] = -np.inf
        log_weights = outcomes["earlier"] + weighing.powered(outcomes["last"], power)
        return Particles(filter, points, log_priors, outcomes, population, log_weights, power)

    def advance(self, particles: Particles, stop: Position) -> Particles:
        """Takes in more rows, the last of them at power 0."""
        theta = self.theta(particles.points)
        population, outcomes = self.run(particles.filter, theta, stop, particles.population)
        log_weights = particles.log_weights + outcomes["earlier"]
        log_weights += weighing.powered(outcomes["last"], 0)
        outcomes["earlier"] += log_likelihoods(particles.outcomes)
        outcomes["firings"] = np.maximum(outcomes["firings"], particles.outcomes["firings"])
        for tally in ("work", "cut", "roulette"):
            outcomes[tally] += particles.outcomes[tally]
        return replace(
            particles, outcomes=outcomes, population=population, log_weights=log_weights, power=0
        )
