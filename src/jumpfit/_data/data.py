"""Checked data: what the filters see of a user's table."""

from dataclasses import dataclass, field

import numpy as np

from jumpfit._arrays import Floats


@dataclass(frozen=True, eq=False)
class Covariate:
    """Values at strictly increasing times, with none missing."""

    times: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Series:
    """One independent run. Times are the model's `t`: with dates, days since `origin`."""

    name: str | None
    start: float
    times: Floats
    """Strictly increasing, and none before `start`."""
    values: Floats
    """On (row, column), in the order of `Data.columns`; NaN where missing."""
    places: tuple[str, ...]
    """Where each row came from, for messages: "data.csv, line 12"."""
    covariates: dict[str, Covariate] = field(default_factory=dict)
    origin: np.datetime64 | None = None
    """The date at which `t` is 0, if times are dates."""


@dataclass(frozen=True, eq=False)
class Data:
    time_column: str
    columns: tuple[str, ...]
    """The model's observed columns, in the model's order."""
    series: tuple[Series, ...]
    notes: tuple[str, ...] = ()
    """How the table was read, in words."""
    warnings: tuple[str, ...] = ()

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(len(series.times) for series in self.series)
