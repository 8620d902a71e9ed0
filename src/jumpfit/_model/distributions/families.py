"""Each family of distributions in one place. A new one is one more row of `FAMILIES`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from jumpfit._arrays import Floats, Mask
from jumpfit._model.distributions import densities, tails
from jumpfit._model.language.expressions import (
    NUMPY,
    TESTS,
    ZERO,
    Expr,
    Name,
    Term,
    call,
    evaluate,
    where,
)
from jumpfit._model.language.rounding import at_instants
from jumpfit._relations import RELATIONS

Support = Literal["real", "positive", "count"]
_TESTS = {**NUMPY, **TESTS}
"""Leaves truth as booleans, which take an eighth of the memory."""


@dataclass(frozen=True)
class Family:
    """A univariate distribution. Each function takes its arguments in the order of `arguments`."""

    name: str
    arguments: tuple[str, ...]
    support: Support
    valid: Callable[..., Expr]
    """Whether the arguments are allowed; `requirement` says the same in words."""
    requirement: str
    log_density: Callable[..., Expr]
    """Of a value in the support, which comes first."""
    log_tails: Callable[..., tails.Tails]
    """Of being at most a value, which comes first, and of being above it."""
    moments: Callable[..., tuple[Expr, Expr]]
    """The mean and variance of `transform(value)`, which the guides match."""
    sample: Callable[..., Any]
    """A NumPy draw, from a generator and arrays."""
    transform: Callable[[Expr], Expr] = lambda value: value
    mode: Callable[..., Expr] | None = None
    """Given for log-concave counts, which the kernel can then draw."""
    most: Callable[..., Term] = lambda *arguments: math.inf
    """The largest possible value."""
    by_keyword: tuple[str, ...] = ()
    """The arguments on whose place other libraries disagree."""

    def can_sample(self, arguments: Mapping[str, Floats]) -> Mask:
        """Where these arguments, by name, are valid, and give counts that NumPy can hold."""
        names = list(map(Name, self.arguments))
        allowed = self.valid(*names)
        if self.support == "count":
            allowed &= self.moments(*names)[0] <= 1e15
        return np.asarray(evaluate(allowed, arguments.__getitem__, _TESTS), bool)


def _is_count(value: Expr) -> Expr:
    return (value >= 0) & call("==", value, call("floor", value)) & (value < math.inf)


def _standard_normal(rng: np.random.Generator, like: Floats) -> Floats:
    """In the same order in memory, so that arithmetic on the two runs straight through."""
    return rng.standard_normal(out=np.empty_like(like))


def _is_finite(value: Expr) -> Expr:
    return call("abs", value) < math.inf


def _sample_beta_binomial(rng: np.random.Generator, n: Floats, p: Floats, size: Floats) -> Any:
    inside = (p * size > 0) & ((1 - p) * size > 0)
    chance = rng.beta(np.where(inside, p * size, 1), np.where(inside, (1 - p) * size, 1))
    return rng.binomial(n.astype(np.int64), np.where(inside, chance, p))


EXACT = Family(
    "Exact",
    ("value",),
    "real",
    valid=lambda value: call("==", value, value),
    requirement="the value must be a number",
    log_density=densities.exact,
    log_tails=tails.certain,
    moments=lambda value: (value, ZERO),
    sample=lambda rng, value: value,
)
NORMAL = Family(
    "Normal",
    ("mean", "sd"),
    "real",
    valid=lambda mean, sd: call("==", mean, mean) & (sd >= 0),
    requirement="the mean must be a number and sd at least 0",
    log_density=densities.normal,
    log_tails=tails.normal,
    moments=lambda mean, sd: (mean, sd * sd),
    sample=lambda rng, mean, sd: mean + sd * _standard_normal(rng, mean),
)
_OTHERS = (
    Family(
        "LogNormal",
        ("mu", "sigma"),
        "positive",
        valid=lambda mu, sigma: (mu < math.inf) & (sigma > 0),
        requirement="mu must be a number and sigma above 0",
        log_density=densities.log_normal,
        log_tails=tails.log_normal,
        moments=lambda mu, sigma: (mu, sigma * sigma),
        sample=lambda rng, mu, sigma: np.exp(mu + sigma * _standard_normal(rng, mu)),
        transform=densities.log,
    ),
    Family(
        "StudentT",
        ("df", "loc", "scale"),
        "real",
        valid=lambda df, loc, scale: (df > 0) & (scale > 0) & _is_finite(df + loc + scale),
        requirement="df and scale must be above 0, and all three finite",
        log_density=densities.student_t,
        log_tails=tails.student_t,
        # The variance is vast or infinite below 3 degrees of freedom, so guides take it as there.
        moments=lambda df, loc, scale: (loc, scale * scale * (1 + 2 / call("max", df - 2, 1))),
        sample=lambda rng, df, loc, scale: loc + scale * rng.standard_t(df),
    ),
    Family(
        "RoundedNormal",
        ("mean", "sd"),
        "count",
        valid=lambda mean, sd: _is_finite(mean + sd) & (sd >= 0),
        requirement="the mean must be finite, and sd finite and at least 0",
        log_density=densities.rounded_normal,
        log_tails=tails.rounded_normal,
        moments=lambda mean, sd: (mean, sd * sd + 1 / 12),
        sample=lambda rng, mean, sd: np.floor(NORMAL.sample(rng, mean, sd) + 0.5).clip(0),
    ),
    Family(
        "Poisson",
        ("mean",),
        "count",
        valid=lambda mean: (mean >= 0) & (mean < math.inf),
        requirement="the mean must be finite and at least 0",
        log_density=densities.poisson,
        log_tails=tails.poisson,
        moments=lambda mean: (mean, mean),
        sample=lambda rng, mean: rng.poisson(mean),
        mode=lambda mean: call("floor", mean),
    ),
    Family(
        "Binomial",
        ("n", "p"),
        "count",
        valid=lambda n, p: _is_count(n) & (p >= 0) & (p <= 1),
        requirement="n must be a whole number, at least 0, and p between 0 and 1",
        log_density=densities.binomial,
        log_tails=tails.binomial,
        moments=lambda n, p: (n * p, n * p * (1 - p)),
        sample=lambda rng, n, p: rng.binomial(n.astype(np.int64), p),
        mode=lambda n, p: call("min", call("floor", (n + 1) * p), n),
        most=lambda n, p: n,
    ),
    Family(
        "BetaBinomial",
        ("n", "p", "size"),
        "count",
        valid=lambda n, p, size: _is_count(n) & (p >= 0) & (p <= 1) & (size > 0) & _is_finite(size),
        requirement="n must be a whole number, at least 0, p between 0 and 1, and size above 0",
        log_density=densities.beta_binomial,
        log_tails=tails.beta_binomial,
        moments=lambda n, p, size: (n * p, n * p * (1 - p) * ((size + n) / (size + 1))),
        sample=_sample_beta_binomial,
        most=lambda n, p, size: n,
        by_keyword=("size",),
    ),
    Family(
        "NegativeBinomial",
        ("mean", "size"),
        "count",
        valid=lambda mean, size: (mean >= 0) & (mean < math.inf) & (size > 0) & (size < math.inf),
        requirement="the mean must be at least 0 and size above 0, both finite",
        log_density=densities.negative_binomial,
        log_tails=tails.negative_binomial,
        moments=lambda mean, size: (mean, mean + mean * mean / size),
        sample=lambda rng, mean, size: rng.poisson(rng.gamma(size, mean / size)),
        by_keyword=("size",),
    ),
    Family(
        "DiscreteUniform",
        ("lower", "upper"),
        "count",
        valid=lambda lower, upper: _is_count(lower) & _is_count(upper) & (lower <= upper),
        requirement="lower and upper must be whole numbers, with 0 <= lower <= upper",
        log_density=densities.discrete_uniform,
        log_tails=tails.discrete_uniform,
        moments=lambda lower, upper: ((lower + upper) / 2, ((upper - lower + 1) ** 2 - 1) / 12),
        sample=lambda rng, lower, upper: rng.integers(lower, upper, endpoint=True),
        mode=lambda lower, upper: call("floor", (lower + upper) / 2),
        most=lambda lower, upper: upper,
    ),
)
FAMILIES = {family.name: family for family in (EXACT, NORMAL, *_OTHERS)}


@dataclass(frozen=True)
class Distribution:
    """A family with expressions for its arguments. A bare expression is `Exact`."""

    name: str
    arguments: tuple[Expr, ...]

    @property
    def family(self) -> Family:
        return FAMILIES[self.name]

    @property
    def names(self) -> frozenset[str]:
        return frozenset().union(*(argument.names for argument in self.arguments))

    @property
    def valid(self) -> Expr:
        return self.family.valid(*self.arguments)

    @property
    def moments(self) -> tuple[Expr, Expr]:
        return self.family.moments(*self.arguments)

    @property
    def is_exact(self) -> bool:
        return self.moments[1] == ZERO

    def at_instants(self) -> "Distribution":
        """Return the same, allowing for the rounding of the times at which it is worked out."""
        return Distribution(self.name, tuple(map(at_instants, self.arguments)))

    def log_density(self, value: Expr) -> Expr:
        """NaN where the arguments are not valid."""
        return where(self.valid, self.family.log_density(value, *self.arguments), math.nan)

    def log_probability(self, relation: Expr, bound: Expr) -> Expr:
        """Of a range, given by a bound and a position in `RELATIONS`. NaN as for the density."""
        is_below, includes = relation <= RELATIONS.index("<="), call("==", relation % 2, 0)
        ends_at_bound = call("==", is_below, includes)  # The lower tail holds the bound itself.
        if self.family.support == "count":
            last = where(ends_at_bound, call("floor", bound), call("ceil", bound) - 1)
        else:
            slack = where(self.moments[1] > 0, 0, densities.rounding_slack(bound))
            last = bound + where(ends_at_bound, slack, -slack)
        below, above = self.family.log_tails(last, *self.arguments)
        return where(self.valid, where(is_below, below, above), math.nan)
