"""What every sampler works with, and the one place from which it runs filters."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from jumpfit._arrays import Floats, Keys, Mask
from jumpfit._errors import InvalidValuesError
from jumpfit._execution.pool import Pool, Population
from jumpfit._filters.base import Filter, Outcomes, log_likelihoods
from jumpfit._filters.problem import Position, Problem
from jumpfit._model import unknowns
from jumpfit._model.unknowns import full_theta
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.inference import Inference
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.progress import Progress
from jumpfit._samplers.settings import Settings
from jumpfit._samplers.space import Space
from jumpfit._samplers.tuning import proposals
from jumpfit._samplers.tuning import warnings as thresholds
from jumpfit._samplers.tuning.is2 import LEAST_DRAWS
from jumpfit._samplers.tuning.time_limit import TimeLimit


class GaveWay(Exception):
    """A stage has failed, for the reason given, and leaves its work to the next one."""


def is_plausible(log_priors: Floats) -> Mask:
    """Returns which draws are near enough to the rest, in prior density, to be worth running."""
    return log_priors > np.quantile(log_priors, 0.5, method="higher") - proposals.REMOTE


def _are_invalid(outcomes: Outcomes) -> Mask:
    """Returns which runs were ended by values at which the model cannot run."""
    return np.asarray((outcomes["invalid"] > 0) & (log_likelihoods(outcomes) == -np.inf))


@dataclass(eq=False)
class Context:
    """What a sampler works with. All its randomness comes from `rng`, filters' keys included."""

    problem: Problem
    settings: Settings
    space: Space
    pool: Pool
    rng: np.random.Generator
    progress: Progress = field(default_factory=Progress)
    earlier: Inference | None = None
    """The fit that is being updated, if its draws may serve as a start."""
    seen: Position = ()
    """The rows that the earlier fit had taken in."""
    likelihoods: int = 0
    """How many times a filter has been run from the beginning."""
    work: float = 0.0
    route: list[str] = field(default_factory=list)
    """Each stage that has run, and why any gave way."""
    latest: tuple[Floats, Floats] | None = None
    """The values and log weights that the search had last reached, in case time runs out."""
    has_met_invalid: bool = False
    """Whether any run has met values at which the model cannot run."""
    _has_checked_prior: bool = False

    @property
    def time_limit(self) -> TimeLimit:
        return self.progress.time_limit

    @contextmanager
    def trying(self) -> Iterator[None]:
        """Ends a stage that gives way, and adds its reason to the route."""
        try:
            yield
        except GaveWay as reason:
            self.route[-1] += f", which gave way as {reason}"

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
        """Runs a filter at each θ. Where the model cannot run, the likelihood is 0."""
        keys = self.keys(len(theta)) if keys is None else keys
        tolerant = replace(filter, tolerates_invalid=True)
        population, outcomes = self.pool.advance(tolerant, theta, keys, stop, source)
        self.likelihoods += len(theta) * (source is None)
        self.work += float(outcomes["work"].sum())
        self.has_met_invalid |= bool(outcomes["invalid"].any())
        if not self._has_checked_prior and _are_invalid(outcomes).mean() > thresholds.OFTEN_INVALID:
            self._has_checked_prior = True
            self._check_prior(filter, stop)
        return population, outcomes

    def _check_prior(self, filter: Filter, stop: Position) -> None:
        """Raises the model's own error if it cannot run at most of the prior."""
        model, count = self.problem.model, LEAST_DRAWS
        series = sum(map(bool, stop)) if model.per_series else 1
        theta = unknowns.theta_of(model, unknowns.draw(model, self.rng, count, series), count)
        keys = self.keys(count)
        outcomes = self.run(filter, theta, stop, keys=keys)[1]
        if (share := _are_invalid(outcomes).mean()) > 0.5:
            reason = self.why_invalid(filter, theta, keys, stop, outcomes)
            raise InvalidValuesError(f"{reason} It cannot run at {share:.0%} of the prior's draws.")

    def why_invalid(
        self, filter: Filter, theta: Floats, keys: Keys, stop: Position, outcomes: Outcomes
    ) -> str:
        """Returns the message of the first of these runs that met invalid values."""
        first = [int(outcomes["invalid"].reshape(len(theta), -1).any(axis=1).argmax())]
        try:
            self.pool.advance(filter, theta[first], keys[first], stop)
        except InvalidValuesError as error:
            return str(error)
        return "The model meets values at which it cannot run."

    def note_progress(self, particles: Particles) -> None:
        if particles.ess:
            self.latest = self.space.values(particles.points), particles.log_weights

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
        for tally in ("work", "cut", "roulette", "invalid"):
            outcomes[tally] += particles.outcomes[tally]
        return replace(
            particles, outcomes=outcomes, population=population, log_weights=log_weights, power=0
        )
