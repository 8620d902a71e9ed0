"""A defensive mixture (Hesterberg 1995) of t distributions and the prior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._samplers.proposals.normals import fit_mixture, log_terms
from jumpfit._samplers.proposals.quadratic import Evaluations, fit_quadratic
from jumpfit._samplers.proposals.student import Student
from jumpfit._samplers.proposals.transport import Component
from jumpfit._samplers.space import Space
from jumpfit._samplers.tuning import proposals as tuning
from jumpfit._samplers.weights import ess


@dataclass(frozen=True)
class Proposal:
    """Fitted components, much wider ones and the prior, so that no region goes unvisited."""

    space: Space
    overall: Student
    """One normal for all the particles."""
    components: list[Component]
    shares: Floats
    """Of the components, and last of the prior."""

    @classmethod
    def fit(
        cls,
        space: Space,
        points: Floats,
        log_weights: Floats,
        defensive: float,
        heated_weights: Floats | None = None,
        evaluations: Sequence[Evaluations] = (),
    ) -> "Proposal":
        """Fits a mixture to weighted points, and in many dimensions to their `evaluations` too.

        `defensive` is the share of the draws that go to the wide components and the prior, and to
        a second mixture, fitted with `heated_weights`, that covers lesser modes.
        """
        overall, shares, normals = fit_mixture(space, points, log_weights, may_bend=True)
        is_wide = bool(evaluations) and space.dimension >= tuning.QUADRATIC_FROM
        if is_wide and (quadratic := fit_quadratic(evaluations)):
            size = ess(log_weights)
            kept = size / (size + space.dimension**2)
            overall, normals = quadratic, [*normals, quadratic]
            shares = np.append(shares * kept, 1 - kept)
        fitted = [normal.widened(1, tuning.FREEDOM + space.dimension) for normal in normals]
        heated: Sequence[Component]
        heated_shares, heated = np.ones(1), [overall.widened(tuning.WIDE, math.inf)]
        if heated_weights is not None:
            _, heated_shares, heated = fit_mixture(space, points, heated_weights)
        wide = [component.widened(1, tuning.FREEDOM) for component in heated]
        wide.append(overall.widened(*tuning.VERY_WIDE))
        of_heated, *of_others = tuning.DEFENSIVE_SHARES
        guards = np.concatenate([of_heated * heated_shares, of_others]) * defensive
        return cls(space, overall, fitted + wide, np.append(shares * (1 - defensive), guards))

    @classmethod
    def around_prior(cls, space: Space) -> "Proposal":
        """Proposes from the prior, with some draws far into its tails."""
        points = space.sample_prior(np.random.default_rng(0), tuning.PRIOR_DRAWS)
        overall = Student(np.median(points, axis=0), np.diag(points.std(axis=0) + 1e-100))
        wide, share = overall.widened(*tuning.AROUND_PRIOR), tuning.AROUND_PRIOR_SHARE
        return cls(space, overall, [wide], np.array([share, 1 - share]))

    def beside(self, other: "Proposal") -> "Proposal":
        """Returns the mixture that draws from the two in equal shares."""
        (*own, of_prior), (*others, more) = self.shares / 2, other.shares / 2
        shares = np.array([*own, *others, of_prior + more])
        return Proposal(self.space, self.overall, self.components + other.components, shares)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self._from_sources(rng, rng.choice(len(self.shares), count, p=self.shares))

    def sample_blocks(self, rng: np.random.Generator, count: int) -> Floats:
        """Draws independent blocks, each stratified over the components and in antithetic pairs."""
        pairs = tuning.BLOCK // 2
        marks = (np.arange(pairs) + rng.random((math.ceil(count / tuning.BLOCK), 1))) / pairs
        sources = np.cumsum(self.shares)[:-1].searchsorted(rng.permuted(marks, axis=1).ravel())
        points, mirrored = self._from_sources(rng, sources), self._from_sources(rng, sources)
        for k, component in enumerate(self.components):
            mirrored[sources == k] = component.mirrored(points[sources == k])
        return np.stack([points, mirrored], axis=1).reshape(-1, self.space.dimension)[:count]

    def _from_sources(self, rng: np.random.Generator, sources: Ints) -> Floats:
        points = np.empty((len(sources), self.space.dimension))
        for k, component in enumerate(self.components):
            points[sources == k] = component.sample(rng, int((sources == k).sum()))
        from_prior = sources == len(self.components)
        points[from_prior] = self.space.sample_prior(rng, int(from_prior.sum()))
        return points

    def log_density(self, points: Floats) -> Floats:
        terms = log_terms(points, self.shares[:-1], self.components)
        prior = np.log(self.shares[-1]) + self.space.log_prior(points)
        density: Floats = np.logaddexp(np.logaddexp.reduce(terms, axis=0), prior)
        return density
