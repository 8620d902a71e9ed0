"""The checked parts of a model. Their expressions have every derived value written out."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from jumpfit._model.dimensions.labels import Array, Dimension, Positions
from jumpfit._model.distributions import Distribution
from jumpfit._model.language.expressions import ONE, ZERO, Expr, Name, call, where
from jumpfit._model.language.parsing import lagged
from jumpfit._model.priors import Prior


@dataclass(frozen=True)
class Burst:
    """How many of a product one firing makes."""

    kind: Literal["Geometric", "NegativeBinomial", "Poisson", "Exact"]
    mean: Expr
    size: Expr = ONE
    """Of a negative binomial. A geometric count is one of size 1."""

    @property
    def variance(self) -> Expr:
        if self.kind in ("Exact", "Poisson"):
            return ZERO if self.kind == "Exact" else self.mean
        return self.mean + self.mean * self.mean / self.size

    @property
    def valid(self) -> Expr:
        is_in_range = (self.mean >= 0) & (self.mean < 1e15)
        if self.kind == "NegativeBinomial":
            return is_in_range & (self.size > 0) & (self.size < math.inf)
        is_whole = call("==", self.mean, call("floor", self.mean))
        return is_in_range & is_whole if self.kind == "Exact" else is_in_range


@dataclass(frozen=True)
class Reaction:
    name: str
    reactants: dict[str, int]
    products: dict[str, int]
    rate: Expr
    mass_action: bool
    """Whether `rate` multiplies the ways to pick the reactants, or is the whole hazard."""
    bursts: dict[str, Burst] = field(default_factory=dict)
    """Products beyond those of `products` and `change`."""

    @property
    def change(self) -> dict[str, int]:
        """The net effect on each species that it changes."""
        names = self.reactants | self.products
        net = {name: self.products.get(name, 0) - self.reactants.get(name, 0) for name in names}
        return {name: step for name, step in net.items() if step}

    @cached_property
    def hazard(self) -> Expr:
        """The hazard wherever the reactants are present. Elsewhere it is 0, whatever this says."""
        if not self.mass_action:
            return self.rate
        hazard = self.rate / math.prod(map(math.factorial, self.reactants.values()))
        for name, order in self.reactants.items():
            for taken in range(order):
                hazard = hazard * (Name(name) - taken)
        return hazard

    @cached_property
    def gated_hazard(self) -> Expr:
        """The hazard in any state."""
        present: Expr = ONE
        for name, order in self.reactants.items():
            enough = Name(name) >= order
            present = enough if present is ONE else call("and", present, enough)
        return where(present, self.hazard, 0)


@dataclass(frozen=True)
class Counter:
    """A tally of one reaction's firings. Expressions refer to it as `Name(counter.name)`."""

    kind: Literal["count", "count_since_report", "total", "delayed"]
    reaction: str
    column: str | None = None
    """For `count_since_report`: the column whose reports reset it."""
    lag: int = 0
    """For `delayed`: it holds what `count` was so many rows before."""

    @property
    def name(self) -> str:
        if self.lag:
            return lagged(self.reaction, self.lag)
        return f"{self.kind}({self.reaction})" + (f" for {self.column}" if self.column else "")


@dataclass(frozen=True)
class Noisy:
    """One column drawn from a distribution, which may be `Exact`."""

    column: str
    distribution: Distribution

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)


@dataclass(frozen=True)
class Correlated:
    """Several columns drawn from a multivariate normal."""

    columns: tuple[str, ...]
    means: tuple[Expr, ...]
    covariance: tuple[tuple[Expr, ...], ...]


@dataclass(frozen=True)
class Events:
    """A column that marks every firing of one reaction at its exact time."""

    column: str
    reaction: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)


Observation = Noisy | Correlated | Events


@dataclass(frozen=True)
class Schedule:
    """The times `at`, or else `first` and each `every` after it, up to `until` inclusive."""

    at: tuple[float, ...] = ()
    every: float | None = None
    first: float | None = None
    """None is the start."""
    until: float = math.inf


@dataclass(frozen=True)
class Intervention:
    name: str
    when: Expr | Schedule
    assignments: dict[str, Distribution]
    """New counts by species, all from the old ones. One that is not a draw is `Exact`."""


@dataclass(frozen=True)
class HiddenProcess:
    """A real value that changes at random at the points of a grid, and is constant between them."""

    kind: Literal["RandomWalk", "OrnsteinUhlenbeck", "GammaNoise"]
    arguments: dict[str, Expr]
    """By name, but for `start` and `every`."""
    start: Distribution | None
    """`Exact` or `Normal`. None if the process starts from its stationary distribution."""
    every: float | None
    """None if the grid is the model's steps."""

    @property
    def is_noise(self) -> bool:
        """Whether each value is a fresh Gamma draw. The others are Normal given the last."""
        return self.kind == "GammaNoise"

    @property
    def names(self) -> frozenset[str]:
        own = self.start.names if self.start else frozenset()
        return own.union(*(argument.names for argument in self.arguments.values()))

    def moments_after(self, value: Expr, spacing: Expr) -> tuple[Expr, Expr]:
        """The mean and variance of the next value. Noise takes the spacing that follows it."""
        variance = self.arguments["sd"] ** 2
        if self.kind == "OrnsteinUhlenbeck":
            mean, decay = self.arguments["mean"], -spacing / self.arguments["timescale"]
            return mean + call("exp", decay) * (value - mean), -variance * call("expm1", 2 * decay)
        return (ONE, variance / spacing) if self.is_noise else (value, variance * spacing)

    def first_moments(self, spacing: Expr) -> tuple[Expr, Expr]:
        if self.start is not None:
            return self.start.moments
        if self.is_noise:
            return self.moments_after(ONE, spacing)
        return self.arguments["mean"], self.arguments["sd"] ** 2


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Parts:
    """All that a `Model` holds."""

    name: str | None
    time: str | None
    series: str | None
    start: float | np.datetime64 | None
    start_offset: dt.timedelta | None
    """From UTC, if `start` was written with a time zone. `start` is the local time there."""
    replicates: bool
    """Whether rows that share a time are independent readings of one state."""
    snapshots: bool
    """Whether each row is another individual, seen once."""
    stationary: bool
    """Whether the state at `start` has the stationary distribution that `species` leads to."""
    step: float | None
    """The longest step of the Euler-multinomial process. None for the jump process."""
    dimensions: Mapping[str, Dimension]
    arrays: Mapping[str, Array]
    """The species and other values that have dimensions. All the rest has them written out."""
    column_arrays: Mapping[str, Array]
    left_out: tuple[str, ...]
    """Reactions with an index that passes an end."""
    stages: Mapping[str, tuple[str, ...]]
    """The hidden species whose total is one with an Erlang wait. That total is in `derived`."""
    structural: Mapping[str, str]
    """Fixed parameters that have shaped the model and so cannot be overridden, with the reason."""
    processes: Mapping[str, HiddenProcess]
    species: Mapping[str, Distribution]
    """The distribution of each count at `start`."""
    initial_order: tuple[str, ...]
    """The species, each after those that its initial count uses."""
    parameters: tuple[str, ...]
    fixed: Mapping[str, float]
    priors: Mapping[str, Prior]
    prior_order: tuple[str, ...]
    """The parameters with priors, each after those that its prior uses."""
    per_series: tuple[str, ...]
    """The parameters with priors, and values derived from them, that differ between series."""
    reactions: tuple[Reaction, ...]
    observations: tuple[Observation, ...]
    columns: tuple[str, ...]
    counters: tuple[Counter, ...]
    """Those that observations or derived values use."""
    covariates: Mapping[str, Literal["step", "linear"]]
    interventions: tuple[Intervention, ...]
    derived: Mapping[str, Expr]
    derived_parameters: tuple[str, ...]
    """The derived values that depend on nothing but parameters."""

    @cached_property
    def initial_densities(self) -> dict[str, Expr]:
        """The log density of each first count that is not simply a number, in `initial_order`."""
        starts = ((name, self.species[name]) for name in self.initial_order)
        return {n: s.log_density(Name(n)) for n, s in starts if s.names or not s.is_exact}

    @property
    def own_priors(self) -> list[str]:
        """The parameters that have a prior and a value for each series."""
        return [name for name in self.per_series if name in self.priors]

    @property
    def times_may_repeat(self) -> bool:
        """Whether a series may have several rows at one time."""
        return self.replicates or self.snapshots

    @cached_property
    def homes(self) -> dict[str, tuple[str, Positions]]:
        """For each member of `arrays`: that array's name, and its place there."""
        arrays = self.arrays.items()
        return {name: (base, at) for base, array in arrays for at, name in array.members.items()}
