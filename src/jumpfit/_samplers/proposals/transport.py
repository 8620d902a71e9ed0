"""A triangular map that straightens curved ridges and evens out funnels.

Rates that the data see only through their sum lie on a curved sheet, and the sheet thins as a
process's noise falls. No small mixture follows that, so the draws that hit it get huge weights.
The map takes the principal axes from the widest to the thinnest. It subtracts from each a quadratic
in the wider ones, and divides it by the exponential of a line in them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._samplers.proposals.student import Student
from jumpfit._samplers.tuning import proposals as tuning


def _terms(scores: Floats) -> tuple[Floats, Floats]:
    """Returns those of a quadratic and of a line. They level off where no point has been."""
    scores = tuning.REACH * np.tanh(scores[:, : tuning.BENDING_AXES] / tuning.REACH)
    line = np.hstack([np.ones((len(scores), 1)), scores])
    rows, columns = np.triu_indices(line.shape[1])
    return line[:, rows] * line[:, columns], line


class _SparseRegression:
    """Least squares with a ridge for each term, which grows until only clear terms are left.

    This is automatic relevance determination, with the ridges multiplied by a `penalty`.
    """

    def __init__(self, terms: Floats, penalty: float) -> None:
        self._terms, self._penalty, self._ridges = terms, penalty, np.ones(terms.shape[1])

    def refit(self, values: Floats, precisions: Floats) -> Floats:
        weighted, self._ridges[0] = self._terms.T * precisions, 0
        covariance = np.linalg.inv(weighted @ self._terms + np.diag(self._ridges))
        coefficients: Floats = covariance @ (weighted @ values)
        known = np.maximum(1 - self._ridges * np.diag(covariance), 1e-9)
        self._ridges = self._penalty * known / (np.square(coefficients) + 1e-12)
        return coefficients


@dataclass(frozen=True)
class Transport:
    centre: Floats
    axes: Floats
    """Its columns give a point's scores on the principal axes."""
    coefficients: list[tuple[Floats, Floats]]
    """For each axis, those of its mean and of its log SD."""

    @classmethod
    def fit(cls, points: Floats, weights: Floats, overall: Student) -> Self:
        """Maximises the weighted likelihood of each axis given the wider ones."""
        sds = np.linalg.norm(overall.root, axis=1)
        turn, spreads, _ = np.linalg.svd(overall.root / sds[:, None])
        axes = turn / spreads / sds[:, None]
        scores, counts = (points - overall.mean) @ axes, weights / np.square(weights).sum()
        # With more axes, more terms would pass by chance.
        penalty, coefficients = max(2, np.log(len(sds)) + 1), []
        for k, score in enumerate(scores.T):
            quadratic, line = _terms(scores[:, :k])
            of_mean, of_sd = (_SparseRegression(each, penalty) for each in (quadratic, line))
            log_sds = np.zeros(len(score))
            for _ in range(tuning.TRANSPORT_STEPS):
                precisions = np.exp(-2 * log_sds)
                mean = of_mean.refit(score, counts * precisions)
                # A step of Fisher scoring, in which no one point may count for too much.
                squares = np.minimum(
                    np.square(score - quadratic @ mean) * precisions, tuning.REACH**2
                )
                sd = of_sd.refit(log_sds + (squares - 1) / 2, 2 * counts)
                log_sds = line @ sd
            coefficients.append((mean, sd))
        return cls(overall.mean, axes, coefficients)

    def _mean_and_log_sd(self, scores: Floats, k: int) -> tuple[Floats, Floats]:
        (quadratic, line), (mean, sd) = _terms(scores[:, :k]), self.coefficients[k]
        return quadratic @ mean, line @ sd

    def forward(self, points: Floats) -> tuple[Floats, Floats]:
        """Returns the straightened points, and the log of the map's Jacobian at each."""
        scores = (points - self.centre) @ self.axes
        pairs = [self._mean_and_log_sd(scores, k) for k in range(len(self.centre))]
        means, log_sds = np.transpose(pairs, (1, 2, 0))
        log_volume = np.linalg.slogdet(self.axes)[1] - log_sds.sum(axis=1)
        return (scores - means) * np.exp(-log_sds), log_volume

    def back(self, straight: Floats) -> Floats:
        scores = np.empty_like(straight)
        for k, column in enumerate(straight.T):
            mean, log_sd = self._mean_and_log_sd(scores, k)
            scores[:, k] = mean + column * np.exp(log_sd)
        return np.asarray(self.centre + scores @ np.linalg.inv(self.axes))


@dataclass(frozen=True)
class Bent:
    """A t distribution of the points as a transport map straightens them."""

    straight: Student
    transport: Transport

    def widened(self, scale: float, freedom: float) -> Self:
        return type(self)(self.straight.widened(scale, freedom), self.transport)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.transport.back(self.straight.sample(rng, count))

    def mirrored(self, points: Floats) -> Floats:
        return self.transport.back(self.straight.mirrored(self.transport.forward(points)[0]))

    def log_density(self, points: Floats) -> Floats:
        straight, log_volume = self.transport.forward(points)
        return np.asarray(self.straight.log_density(straight) + log_volume)


Component = Student | Bent
