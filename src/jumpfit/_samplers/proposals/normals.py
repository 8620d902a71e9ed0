"""Fits a mixture of normals to weighted points, by expectation maximisation."""

from collections.abc import Sequence

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._samplers.proposals.student import Student
from jumpfit._samplers.proposals.transport import Bent, Component, Transport
from jumpfit._samplers.space import Space
from jumpfit._samplers.tuning import proposals as tuning
from jumpfit._samplers.weights import largest_power, normalised, powered


def log_terms(points: Floats, shares: Floats, components: Sequence[Component]) -> Floats:
    return np.log(shares)[:, None] + [component.log_density(points) for component in components]


def _expectation_maximisation(
    points: Floats, weights: Floats, membership: Floats, overall: Student, size: float
) -> tuple[Floats, list[Student], float]:
    """Returns shares, normals and the mean log density, from a guess at the memberships."""
    covariance, score = overall.root @ overall.root.T, -np.inf
    for _ in range(tuning.EM_STEPS):
        masses = membership * weights
        masses = masses[masses.sum(axis=1) * size > 1]
        shares = masses.sum(axis=1) / masses.sum()
        # A component with few points borrows its shape from the whole.
        components = [
            Student.fit(points, mass / mass.sum(), covariance / (1 + share * size))
            for mass, share in zip(masses, shares, strict=True)
        ]
        terms = log_terms(points, shares, components)
        densities = np.logaddexp.reduce(terms, axis=0)
        membership, previous, score = np.exp(terms - densities), score, float(weights @ densities)
        if score - previous < tuning.EM_GAIN:
            break
    return shares, components, score


def _fit_normals(points: Floats, weights: Floats, overall: Student) -> tuple[Floats, list[Student]]:
    """Splits the widest component for as long as that pays, by Akaike's criterion doubled."""
    size, dimension = 1 / np.square(weights).sum(), points.shape[1]
    shares, components = np.ones(1), [overall]
    score = float(weights @ overall.log_density(points))
    penalty = (dimension + 1) * (dimension + 2) / size
    while len(components) < tuning.MOST_COMPONENTS and penalty < 1:
        terms = log_terms(points, shares, components)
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


def fit_mixture(
    space: Space, points: Floats, log_weights: Floats, may_bend: bool = False
) -> tuple[Student, Floats, Sequence[Component]]:
    """Returns one normal for all the points, and the shares and components of a mixture.

    Those are bent by a transport map, if there are enough points to know its axes.
    """
    counted = log_weights > -np.inf
    points, copies = np.unique(points[counted], axis=0, return_inverse=True)
    merged = np.full(len(points), -np.inf)
    np.logaddexp.at(merged, copies.ravel(), log_weights[counted])
    enough = min(tuning.ESS_PER_DIMENSION * (space.dimension + 2), len(points) / 2)
    weights = normalised(powered(merged, largest_power(np.zeros(len(points)), merged, 1, enough)))
    floor: Floats | float = 0.0
    if len(points) < 2 * (space.dimension + 2):
        # So few points may lie in a plane, or nearly, so the fit borrows spread from the prior.
        prior = space.sample_prior(np.random.default_rng(0), tuning.PRIOR_DRAWS)
        floor = np.diag(np.minimum(prior.var(axis=0), 1)) / len(points)
    counted = weights > tuning.NEGLIGIBLE_WEIGHT / len(points)
    points, weights = points[counted], weights[counted] / weights[counted].sum()
    overall = Student.fit(points, weights, floor)
    size, dimension = 1 / np.square(weights).sum(), space.dimension
    if not may_bend or dimension == 1 or size < (dimension + 2) ** 2 / 2 or np.any(floor):
        return overall, *_fit_normals(points, weights, overall)
    transport = Transport.fit(points, weights, overall)
    points = transport.forward(points)[0]
    shares, normals = _fit_normals(points, weights, Student.fit(points, weights))
    return overall, shares, [Bent(normal, transport) for normal in normals]
