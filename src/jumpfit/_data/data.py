"""Checked data: what the filters see of a user's table."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jumpfit._arrays import Floats, Ints
from jumpfit._data.clock import Clock
from jumpfit._data.times import Times, spell
from jumpfit._data.zones import Zone
from jumpfit._relations import RELATIONS
from jumpfit._tables.names import Spellings
from jumpfit._tables.periods import Weeks, weeks_under
from jumpfit._text import counted

_SERIES_SHOWN = 10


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
    """Increasing, and none before `start`. Only replicates and snapshots share a time."""
    values: Floats
    """On (row, column), in the order of `Data.columns`; NaN where missing."""
    places: tuple[str, ...]
    """Where each row came from, for messages: "data.csv, line 12"."""
    covariates: dict[str, Covariate] = field(default_factory=dict)
    origin: np.datetime64 | None = None
    """The date at which `t` is 0, if times are dates."""
    censoring: Ints | None = None
    """Like `values`: each cell's position in `RELATIONS`. None if no cell is censored."""
    zone: Zone | None = None
    """If `start` or the rows were written with a time zone."""
    began: float | None = None
    """The start of the whole run, if this is a later part of it, such as a forecast."""

    @property
    def clock(self) -> Clock:
        return Clock(self.start, self.origin, self.zone)

    @property
    def labels(self) -> Times:
        """The rows' times as the user knows them: dates if the series has dates."""
        return self.clock.to_times(self.times)

    @property
    def relations(self) -> Ints:
        """`censoring`, written out even if no cell is censored."""
        return np.zeros(self.values.shape, np.int64) if self.censoring is None else self.censoring

    def resumed(self, start: float) -> "Series":
        """The same rows, as a part of the run that sets off at a later time."""
        return replace(self, start=start, began=self.start if self.began is None else self.began)

    def take(self, rows: Ints) -> "Series":
        """Some of the rows."""
        return replace(
            self,
            times=self.times[rows],
            values=self.values[rows],
            places=tuple(self.places[row] for row in rows),
            censoring=as_censoring(self.relations[rows]),
        )

    def readings(self, columns: Sequence[int] | None = None) -> list[tuple[str, ...]]:
        """Each row's cells as text, which is equal for rows that say the same."""
        chosen = slice(None) if columns is None else list(columns)
        rows = zip(self.values[:, chosen].tolist(), self.relations[:, chosen].tolist(), strict=True)
        return [tuple(map(spell_cell, values, relations)) for values, relations in rows]

    def locate(self, row: int) -> str:
        """A row's place and time, for a message."""
        return f"{self.places[row]} (time {self.clock.spell(self.times[row])})"

    def to_dict(self) -> dict[str, Any]:
        """What a likelihood depends on. A checkpoint knows its data by a digest of this."""
        censoring = {} if self.censoring is None else {"censoring": self.censoring.tolist()}
        return {
            "name": self.name,
            "start": float(self.start),
            "times": self.times.tolist(),
            "values": [[None if v != v else v for v in row] for row in self.values.tolist()],
            "places": list(self.places),
            "covariates": {
                name: {"times": path.times.tolist(), "values": path.values.tolist()}
                for name, path in self.covariates.items()
            },
            "origin": None if self.origin is None else str(self.origin),
            **censoring,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Series":
        return cls(
            saved["name"],
            float(saved["start"]),
            _floats(saved["times"]),
            _floats(saved["values"]),
            tuple(saved["places"]),
            {
                name: Covariate(_floats(path["times"]), _floats(path["values"]))
                for name, path in saved["covariates"].items()
            },
            None if saved["origin"] is None else np.datetime64(saved["origin"]),
            np.array(saved["censoring"], np.int64) if "censoring" in saved else None,
            None if saved.get("zone") is None else Zone.from_dict(saved["zone"]),
        )


@dataclass(frozen=True, eq=False)
class Data:
    time_column: str
    columns: tuple[str, ...]
    """The model's observed columns, in the model's order."""
    series: tuple[Series, ...]
    notes: tuple[str, ...] = ()
    """How the table was read, in words."""
    warnings: tuple[str, ...] = ()
    periods: Weeks | None = None
    """If the times are the ends of periods, such as 2026-W52: whose numbers weeks have."""

    @property
    def weeks(self) -> Weeks:
        """Whose numbers weeks have, in other tables and times that go with these rows."""
        return self.periods or weeks_under(self.time_column) or "ISO"

    @property
    def lengths(self) -> tuple[int, ...]:
        return tuple(len(series.times) for series in self.series)

    @property
    def names(self) -> list[str | None]:
        return [series.name for series in self.series]

    def same_as(self, other: "Data") -> bool:
        """Whether both hold the same observations, so that their evidences can be compared."""
        twins = [other.find(name) for name in self.names]
        if set(self.columns) != set(other.columns) or set(twins) != set(other.series):
            return False
        order = [other.columns.index(column) for column in self.columns]
        return len(twins) == len(other.series) and all(
            twin and first_difference(one, twin, order) is None
            for one, twin in zip(self.series, twins, strict=True)
        )

    def find(self, name: object) -> Series | None:
        """Return the series of this name, however it is spelt."""
        position = self._spellings.find(name)
        return None if position is None else self.series[position]

    @cached_property
    def _spellings(self) -> Spellings:
        return Spellings(self.names)

    def describe(self, are_individuals: bool = False) -> str:
        """The data as they were understood, without the warnings."""
        lines = list(self.notes)
        if self.series[0].name is not None:
            lines.append(f"{counted(sum(self.lengths), 'row')} in {len(self.series):,} series:")
        lines += (_describe_series(one, are_individuals) for one in self.series[:_SERIES_SHOWN])
        if len(self.series) > _SERIES_SHOWN:
            lines.append(f"  and {len(self.series) - _SERIES_SHOWN:,} more.")
        values = np.concatenate([series.values for series in self.series])
        bounds = sum(np.count_nonzero(series.relations, axis=0) for series in self.series)
        for name, column, count in zip(self.columns, values.T, np.ravel(bounds), strict=True):
            censored = f", {count:,} of them censored" if count else ""
            lines.append(f"Column '{name}': {_describe_values(column)}{censored}.")
        for name in self.series[0].covariates:
            column = np.concatenate([series.covariates[name].values for series in self.series])
            lines.append(f"Covariate '{name}': {_describe_values(column)}.")
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """Plain values that strict JSON holds exactly."""
        return {
            "time_column": self.time_column,
            "columns": list(self.columns),
            "series": [s.to_dict() | {"zone": s.zone and asdict(s.zone)} for s in self.series],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "periods": self.periods,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Data":
        return cls(
            saved["time_column"],
            tuple(saved["columns"]),
            tuple(map(Series.from_dict, saved["series"])),
            tuple(saved["notes"]),
            tuple(saved["warnings"]),
            saved["periods"],
        )


def as_censoring(relations: Ints) -> Ints | None:
    return relations.astype(np.int64) if relations.any() else None


def spell_cell(value: float, relation: int = 0) -> str:
    """A cell as it would be written: "4", "<5", or nothing."""
    return "" if value != value else RELATIONS[relation] * bool(relation) + spell(value + 0.0)


def _floats(values: Any) -> Floats:
    return np.array(values, dtype=np.float64)


def first_difference(one: Series, other: Series, order: Sequence[int]) -> tuple[int, int] | None:
    """A row of each at which they part. `order` has the other's position of each of one's columns.

    The order of replicates does not count, nor the zone in which times are shown.
    """
    if (one.origin is None) != (other.origin is None):
        return 0, 0
    times = [one.labels, other.labels]
    if one.zone and other.zone and not (one.zone.is_calendar and other.zone.is_calendar):
        times[0] = times[0] + np.timedelta64(other.zone.offset - one.zone.offset, "s")
    mine, theirs = (
        sorted(zip(t.tolist(), cells, range(len(t)), strict=True))
        for t, cells in zip(times, (one.readings(), other.readings(order)), strict=True)
    )
    for (*row, at), (*twin, twin_at) in zip(mine, theirs, strict=False):
        if row != twin:
            return at, twin_at
    return None if len(mine) == len(theirs) else (len(mine) - 1, len(theirs) - 1)


def _describe_series(series: Series, are_individuals: bool) -> str:
    first, last, start = map(series.clock.spell, (series.times[0], series.times[-1], series.start))
    span = f"at {first}" if first == last else f"from {first} to {last}"
    unit = "" if series.origin is None else " (t is in days since then)"
    if series.zone is not None and not series.zone.is_calendar:
        unit += f". Times are shown in {series.zone}"
    if shared := len(series.times) - len(np.unique(series.times)):
        span += f" ({counted(shared, 'replicate')} of another row)" * (not are_individuals)
    lead = "" if series.name is None else f"  {series.name}: "
    return f"{lead}{counted(len(series.times), 'row')} {span}, with the start at {start}{unit}."


def _describe_values(column: Floats) -> str:
    values = column[~np.isnan(column)]
    span = f" from {values.min():.10g} to {values.max():.10g}" if values.size else ""
    return counted(values.size, "value") + span
