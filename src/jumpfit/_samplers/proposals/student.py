"""The multivariate t distribution, and random walks in its shape."""

import math
from dataclasses import dataclass

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._samplers.tuning import proposals as tuning


@dataclass(frozen=True)
class Student:
    """A multivariate t distribution, or a normal one if `freedom` is infinite."""

    mean: Floats
    root: Floats
    """The lower Cholesky factor of the scale matrix."""
    freedom: float = math.inf

    @classmethod
    def fit(cls, points: Floats, weights: Floats, floor: Floats | float = 0.0) -> "Student":
        """Returns the normal with the points' moments, and `floor` added to its covariance."""
        mean = weights @ points
        covariance = (weights * (points - mean).T) @ (points - mean) + floor
        jitter = 1e-10 * np.diag(covariance) + 1e-24 * np.square(mean) + 1e-100
        return cls(mean, np.linalg.cholesky(covariance + np.diag(jitter)).astype(np.float64))

    def widened(self, scale: float, freedom: float) -> "Student":
        return Student(self.mean, self.root * scale, freedom)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        steps = rng.standard_normal((count, len(self.mean))) @ self.root.T
        if self.freedom < math.inf:
            steps /= np.sqrt(rng.chisquare(self.freedom, (count, 1)) / self.freedom)
        return self.mean + steps

    def mirrored(self, points: Floats) -> Floats:
        """Returns their antithetic twins, which have the same distribution."""
        return 2 * self.mean - points

    def squared_length(self, steps: Floats) -> Floats:
        length: Floats = np.square(steps @ np.linalg.inv(self.root).T).sum(axis=1)
        return length

    def log_density(self, points: Floats) -> Floats:
        half, nu = len(self.mean) / 2, self.freedom
        squared, volume = self.squared_length(points - self.mean), np.log(np.diag(self.root)).sum()
        if nu == math.inf:
            return -squared / 2 - float(volume + half * math.log(math.tau))
        constant = math.lgamma(nu / 2 + half) - math.lgamma(nu / 2) - half * math.log(nu * math.pi)
        return float(constant - volume) - (nu / 2 + half) * np.log1p(squared / nu)


def walk_steps(
    rng: np.random.Generator, shape: tuple[int, ...], shortest: float = tuning.SHORTEST_WALK
) -> Floats:
    """Returns a random walk's steps for a standard normal target, with its dimensions last."""
    lengths = tuning.WALK_LENGTH / math.sqrt(shape[-1]) * shortest ** rng.random((*shape[:-1], 1))
    return np.asarray(lengths * rng.standard_normal(shape))
