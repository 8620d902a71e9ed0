"""A heavy-tailed mixture fitted to weighted particles, from which fresh ones are drawn."""

import math
from dataclasses import dataclass

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._samplers.space import Space
from jumpfit._samplers.weights import largest_power, normalised, powered

FAMILY = 32
_MOST_COMPONENTS = 4
_EM_STEPS = 25


@dataclass(frozen=True)
class Student:
    """A multivariate t distribution, or a normal one if `freedom` is infinite."""

    mean: Floats
    root: Floats
    """The lower Cholesky factor of the scale matrix."""
    freedom: float = math.inf

    @classmethod
    def fit(cls, points: Floats, weights: Floats, floor: Floats | float = 0.0) -> "Student":
        """The normal with the points' moments, and `floor` added to its covariance."""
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


def _log_terms(points: Floats, shares: Floats, components: list[Student]) -> Floats:
    return np.log(shares)[:, None] + [component.log_density(points) for component in components]


def _expectation_maximisation(
    points: Floats, weights: Floats, membership: Floats, overall: Student, size: float
) -> tuple[Floats, list[Student], float]:
    """Shares, normal components and mean log density, from a first guess at the memberships."""
    covariance, score = overall.root @ overall.root.T, -np.inf
    for _ in range(_EM_STEPS):
        masses = membership * weights
        masses = masses[masses.sum(axis=1) * size > 1]
        shares = masses.sum(axis=1) / masses.sum()
        # A component with few points borrows its shape from the whole.
        components = [
            Student.fit(points, mass / mass.sum(), covariance / (1 + share * size))
            for mass, share in zip(masses, shares, strict=True)
        ]
        terms = _log_terms(points, shares, components)
        densities = np.logaddexp.reduce(terms, axis=0)
        membership, previous, score = np.exp(terms - densities), score, float(weights @ densities)
        if score - previous < 0.002:
            break
    return shares, components, score


def _fit_normals(points: Floats, weights: Floats, overall: Student) -> tuple[Floats, list[Student]]:
    """Splits the widest component for as long as that pays, by Akaike's criterion doubled."""
    size, dimension = 1 / np.square(weights).sum(), points.shape[1]
    shares, components = np.ones(1), [overall]
    score = float(weights @ overall.log_density(points))
    penalty = (dimension + 1) * (dimension + 2) / size
    while len(components) < _MOST_COMPONENTS and penalty < 1:
        terms = _log_terms(points, shares, components)
        membership = np.exp(terms - np.logaddexp.reduce(terms, axis=0))
        k = int(np.argmax(np.log(shares) + [np.log(np.diag(c.root)).sum() for c in components]))
        offsets = (points - components[k].mean) / np.linalg.norm(overall.root, axis=1)
        axis = np.linalg.eigh((membership[k] * weights * offsets.T) @ offsets)[1][:, -1]
        halves = [membership[k] * (offsets @ axis > 0), membership[k] * (offsets @ axis <= 0)]
        guess = np.vstack([np.delete(membership, k, axis=0), *halves])
        split = _expectation_maximisation(points, weights, guess, overall, size)
        if split[2] - score < penalty or len(split[1]) <= len(components):
            break
        shares, components, score = split
    return shares, components


def _fit_mixture(
    space: Space, points: Floats, log_weights: Floats
) -> tuple[Student, Floats, list[Student]]:
    """One normal for all the points, and the shares and components of a mixture."""
    counted = log_weights > -np.inf
    points, copies = np.unique(points[counted], axis=0, return_inverse=True)
    merged = np.full(len(points), -np.inf)
    np.logaddexp.at(merged, copies.ravel(), log_weights[counted])
    # A few heavy particles cannot give a shape: flatten the weights until enough count.
    enough = min(5 * space.dimension + 10, len(points) / 2)
    weights = normalised(powered(merged, largest_power(np.zeros(len(points)), merged, 1, enough)))
    floor: Floats | float = 0.0
    if len(points) < 2 * space.dimension + 4:
        prior = space.sample_prior(np.random.default_rng(0), 200)
        floor = np.diag(np.minimum(prior.var(axis=0), 1)) / len(points)
    counted = weights > 1e-3 / len(points)
    points, weights = points[counted], weights[counted] / weights[counted].sum()
    overall = Student.fit(points, weights, floor)
    return overall, *_fit_normals(points, weights, overall)


@dataclass(frozen=True)
class Proposal:
    """Fitted components, much wider ones and the prior, so that no region goes unvisited."""

    space: Space
    overall: Student
    """The normal with the particles' moments."""
    components: list[Student]
    shares: Floats
    """Of the components, and last of the prior."""

    @classmethod
    def fit(
        cls,
        space: Space,
        points: Floats,
        log_weights: Floats,
        defensive: float,
        scouting_weights: Floats | None = None,
    ) -> "Proposal":
        """`defensive` is the share of the draws that go to the wide components and the prior,
        and to a second mixture, fitted with `scouting_weights`, that covers lesser modes."""
        overall, shares, normals = _fit_mixture(space, points, log_weights)
        fitted = [normal.widened(1, 5 + space.dimension) for normal in normals]
        scout_shares, scouts = np.ones(1), [overall.widened(1.5, 4)]
        if scouting_weights is not None:
            _, scout_shares, scouts = _fit_mixture(space, points, scouting_weights)
        wide = [*(scout.widened(1, 5) for scout in scouts), overall.widened(5, 2)]
        guards = np.concatenate([0.7 * scout_shares, [0.2, 0.1]]) * defensive
        return cls(space, overall, fitted + wide, np.append(shares * (1 - defensive), guards))

    @classmethod
    def around_prior(cls, space: Space) -> "Proposal":
        """The prior, and scouts far into its tails."""
        points = space.sample_prior(np.random.default_rng(0), 1000)
        overall = Student(np.median(points, axis=0), np.diag(points.std(axis=0) + 1e-100))
        return cls(space, overall, [overall.widened(4, 4)], np.array([0.25, 0.75]))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self._from_sources(rng, rng.choice(len(self.shares), count, p=self.shares))

    def sample_families(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent families of `FAMILY` draws, each balanced so that its errors partly cancel:
        the components get their shares, and draws come in mirror-image pairs."""
        pairs = FAMILY // 2
        marks = (np.arange(pairs) + rng.random((math.ceil(count / FAMILY), 1))) / pairs
        sources = np.cumsum(self.shares)[:-1].searchsorted(rng.permuted(marks, axis=1).ravel())
        points, mirrored = self._from_sources(rng, sources), self._from_sources(rng, sources)
        for k, component in enumerate(self.components):
            mirrored[sources == k] = 2 * component.mean - points[sources == k]
        return np.stack([points, mirrored], axis=1).reshape(-1, self.space.dimension)[:count]

    def _from_sources(self, rng: np.random.Generator, sources: Ints) -> Floats:
        points = np.empty((len(sources), self.space.dimension))
        for k, component in enumerate(self.components):
            points[sources == k] = component.sample(rng, int((sources == k).sum()))
        from_prior = sources == len(self.components)
        points[from_prior] = self.space.sample_prior(rng, int(from_prior.sum()))
        return points

    def log_density(self, points: Floats) -> Floats:
        terms = _log_terms(points, self.shares[:-1], self.components)
        prior = np.log(self.shares[-1]) + self.space.log_prior(points)
        density: Floats = np.logaddexp(np.logaddexp.reduce(terms, axis=0), prior)
        return density
