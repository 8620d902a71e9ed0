"""The shared parameters' posterior as the sites predict it, with no filter. It only proposes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._samplers import weights as weighing
from jumpfit._samplers.pooling.levels import Levels
from jumpfit._samplers.pooling.sites import Sites
from jumpfit._samplers.proposals.student import Student
from jumpfit._samplers.tuning import pooling as tuning
from jumpfit._samplers.tuning.proposals import FREEDOM
from jumpfit._samplers.tuning.smc2 import DEFENSIVE


def student_like(points: Floats, weights: Floats) -> Student:
    size = points.shape[1]
    floor = (
        np.diag(weighing.moments(points, weights)[1] ** 2)
        * tuning.SHRINKAGE
        * np.square(weights).sum()
    )
    return Student.fit(points, weights, floor).widened(1, FREEDOM + size)


@dataclass(frozen=True)
class Marginal:
    levels: Levels
    sites: Sites
    power: float
    visited: Student
    """Like the chains' own draws. The sites say nothing of what lies far from those."""
    shape: Student
    """Like this distribution."""
    log_total: float | None = None
    """Of what the sites predict. None if they are not to be followed."""
    shift: Floats | float = 0
    stretch: Floats | float = 1
    """Applied to what they predict, the latter about its centre."""

    @classmethod
    def of(cls, levels: Levels, sites: Sites, power: float, draws: Floats) -> Self:
        """Sites from chains that are still on their way may lead far astray. Then safer ones are
        tried, and at last none."""
        visited = student_like(draws, np.full(len(draws), 1 / len(draws)))
        for each in (sites, sites.concave()):
            if found := cls(levels, each, power, visited, visited)._adapted():
                return found
        return cls(levels, sites, power, visited, visited)

    def _adapted(self) -> Self | None:
        """Gives it a shape by adaptive importance sampling, if that settles within reach."""
        shape, size = self.shape, len(self.visited.mean)
        for _ in range(tuning.MARGINAL_ROUNDS):
            points = shape.sample(self.levels.context.rng, tuning.MARGINAL_DRAWS * size)
            logs = self._predicted(points) - shape.log_density(points)
            if np.isfinite(logs).mean() < 2 * tuning.MARGINAL_KEPT:
                return None
            kept = weighing.largest_power(
                np.zeros(len(logs)), logs, 1, tuning.MARGINAL_KEPT * len(logs)
            )
            shape = student_like(points, weighing.normalised(weighing.powered(logs, kept)))
        if (
            kept < 1
            or self.visited.squared_length((shape.mean - self.visited.mean)[None])
            > tuning.TRUSTED**2
        ):
            return None
        return replace(self, shape=shape, log_total=weighing.log_mean(logs))

    def corrected(self, draws: Floats) -> Self:
        """Moves and widens it as far as exact draws, on (step, chain, parameter), show it to err.

        Each site errs a little, and over many series that adds up to more than an SD.
        """
        gap, own = (
            draws.mean(axis=(0, 1)) - self.shape.mean,
            np.linalg.norm(self.shape.root, axis=1),
        )
        noise = 2 * draws.mean(axis=0).var(axis=0) / max(draws.shape[1] - 1, 1)
        shift = gap * np.maximum(1 - noise / (gap**2 + 1e-300), 0)
        stretch = np.clip(draws.std(axis=(0, 1)) / own, 1, tuning.MOST_STRETCH)
        shape = Student(
            self.shape.mean + shift, self.shape.root * stretch[:, None], self.shape.freedom
        )
        return replace(self, shape=shape, shift=shift, stretch=stretch)

    def _predicted(self, shared: Floats) -> Floats:
        shared = self.shape.mean - self.shift + (shared - self.shape.mean) / self.stretch
        with np.errstate(all="ignore"):
            masses = self.sites.given(self.levels, shared, self.power).log_mass.sum(axis=1)
            distances = np.sqrt(self.visited.squared_length(shared - self.visited.mean))
            beyond = np.maximum(distances - tuning.TRUSTED - np.sqrt(shared.shape[1]), 0)
            logs = self.levels.shared.log_prior(shared) + masses - beyond**4
            logs -= np.log(self.stretch).sum()
        return np.where(np.isfinite(logs), logs, -np.inf)

    def log_density(self, shared: Floats) -> Floats:
        """It is mixed with its shape, whose heavier tails let a chain that is out there return."""
        guard = self.shape.log_density(shared) + np.log(DEFENSIVE)
        if self.log_total is None:
            return np.asarray(guard)
        return np.asarray(np.logaddexp(self._predicted(shared) - self.log_total, guard))

    def propose(self, current: Floats) -> tuple[Floats, Floats]:
        """Makes multiple tries (Liu, Liang and Wong 2000), and gives log q(back) − log q(forth)."""
        rng, chains = self.levels.context.rng, np.arange(len(current))
        tries = self.shape.sample(rng, len(current) * tuning.TRIES).reshape(
            len(current), tuning.TRIES, -1
        )
        points = np.concatenate([tries, current[:, None]], axis=1)
        flat = points.reshape(-1, current.shape[1])
        densities = self.log_density(flat).reshape(len(current), -1)
        logs = densities - self.shape.log_density(flat).reshape(len(current), -1)
        chosen = (logs[:, :-1] + rng.gumbel(size=tries.shape[:2])).argmax(axis=1)
        forth = np.logaddexp.reduce(logs[:, :-1], axis=1)
        logs[chains, chosen] = -np.inf
        ratios = (
            densities[:, -1] - densities[chains, chosen] + forth - np.logaddexp.reduce(logs, axis=1)
        )
        return tries[chains, chosen], ratios
