"""What a model's observations say about one row, as expressions of the state and the cells."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from jumpfit._model.distributions import NORMAL, Distribution
from jumpfit._model.language.expressions import ZERO, Expr, Name, call, rarely, where
from jumpfit._model.parts import Correlated, Noisy, Observation


def cell(column: str) -> Name:
    """The observed value in a column, NaN if missing. No model's name can clash with it."""
    return Name(f"[{column}]")


def relation(column: str) -> Name:
    """The position in `RELATIONS` of a cell, in a column that has censored ones."""
    return Name(f"[{column}] relation")


def is_present(column: str) -> Expr:
    return call("==", cell(column), cell(column))


def conditionals(observation: Correlated) -> dict[str, Distribution]:
    """A multivariate normal as a chain: each column given those before it that are present."""
    means = list(observation.means)
    covariance = [list(row) for row in observation.covariance]
    chain = {}
    for k, column in enumerate(observation.columns):
        variance, stated = covariance[k][k], observation.covariance[k][k]
        variance = where(call("abs", variance) <= 1e-12 * stated, 0, variance)
        chain[column] = Distribution(NORMAL.name, (means[k], call("sqrt", variance)))
        informs = is_present(column) & (variance > 0)
        for i in range(k + 1, len(means)):
            below, above = observation.covariance[i][k], observation.covariance[k][i]
            if below != above:
                symmetric = call("abs", below - above) <= 1e-9 * call("abs", below)
                means[i] = where(symmetric, means[i], math.nan)
            gain = where(informs, covariance[i][k] / variance, 0)
            means[i] += gain * where(informs, cell(column) - means[k], 0)
            for j in range(k + 1, i + 1):
                covariance[i][j] -= gain * covariance[j][k]
    return chain


def distributions(observations: Iterable[Observation]) -> dict[str, Distribution]:
    """The distribution of each column, other than those of events."""
    result = {}
    for observation in observations:
        if isinstance(observation, Noisy):
            result[observation.column] = observation.distribution
        elif isinstance(observation, Correlated):
            result |= conditionals(observation)
    return {column: distribution.at_instants() for column, distribution in result.items()}


def log_densities(
    observations: Iterable[Observation], censored: Collection[str] = ()
) -> dict[str, Expr]:
    """Each column's term in the log density of a row: 0 if its cell is missing."""
    terms = {}
    for column, distribution in distributions(observations).items():
        term = distribution.log_density(cell(column))
        if column in censored:
            of_range = distribution.log_probability(relation(column), cell(column))
            term = rarely(relation(column), of_range, term)
        terms[column] = where(is_present(column), term, 0)
    return terms


@dataclass(frozen=True)
class Moments:
    """The Gaussian that has the observations' mean and covariance, for guides to aim with."""

    columns: tuple[str, ...]
    targets: tuple[Expr, ...]
    means: tuple[Expr, ...]
    covariance: tuple[tuple[Expr, ...], ...]


def moments(observations: Iterable[Observation]) -> Moments:
    targets: dict[str, Expr] = {}
    means: list[Expr] = []
    entries: dict[tuple[str, str], Expr] = {}
    for observation in observations:
        if isinstance(observation, Noisy):
            column, distribution = observation.column, observation.distribution
            mean, entries[column, column] = distribution.moments
            targets[column] = distribution.family.transform(cell(column))
            means.append(mean)
        elif isinstance(observation, Correlated):
            means += observation.means
            for column, row in zip(observation.columns, observation.covariance, strict=True):
                targets[column] = cell(column)
                entries |= {(column, c): v for c, v in zip(observation.columns, row, strict=True)}
    covariance = tuple(tuple(entries.get((a, b), ZERO) for b in targets) for a in targets)
    return Moments(tuple(targets), tuple(targets.values()), tuple(means), covariance)
