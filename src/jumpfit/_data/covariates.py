"""Covariates: finding their values, and following them between rows."""

from dataclasses import dataclass, replace

import numpy as np

from jumpfit._arrays import Floats, Mask
from jumpfit._data.clock import Clock
from jumpfit._data.data import Covariate
from jumpfit._data.dates import is_dated
from jumpfit._data.records import Records, Request, Rows, Spelling, read_records
from jumpfit._data.tables import Table
from jumpfit._errors import DataError, suggest
from jumpfit._model.model import Model
from jumpfit._text import listed


@dataclass(frozen=True)
class CovariateTable:
    """What was passed as `covariates`, which may be nothing."""

    records: Records | None = None

    @classmethod
    def read(
        cls, model: Model, table: Table | None, spelling: Spelling, time: str | None = None
    ) -> "CovariateTable":
        if table is None:
            return cls()
        if not model.covariates:
            raise DataError(
                "A covariates table was given, but the model has no [covariates]. Declare each "
                'one there, as in lockdown = "step".'
            )
        names = list(model.covariates)
        request = Request("covariates", (), names, (), model.time, model.series, time, strict=False)
        records = read_records(table, request, spelling)
        if spelling.near is not None and not is_dated(next(iter(records.series.values())).times):
            note = "The times are numbers, and are read as days since the start."
            records = replace(records, notes=(*records.notes, note))
        return cls(records)

    @property
    def names(self) -> tuple[str, ...]:
        return self.records.names if self.records else ()

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(f"Covariates: {note}" for note in self.records.notes) if self.records else ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.records.warnings if self.records else ()

    @property
    def series_names(self) -> list[str | None]:
        return list(self.records.series) if self.records else [None]

    def of(self, series: str | None, clock: Clock) -> dict[str, Covariate]:
        """The covariates that have values for one series. A table without series serves all."""
        groups = self.records.series if self.records else {}
        rows = groups.get(series) or groups.get(None)
        return covariates_in(rows, self.names, clock) if rows else {}

    def check_series(self, known: list[str | None]) -> None:
        """Refuse values for an unknown series, where leaving them out would go unnoticed."""
        for name in self.series_names:
            if self.records and name is not None and name not in known:
                raise DataError(
                    f"{self.records.series[name].places[0]}: the data have no series '{name}'. "
                    + suggest(name, filter(None, known))
                )

    def check_complete(self, model: Model, series: str | None, found: dict[str, Covariate]) -> None:
        for name in model.covariates:
            if name in found:
                continue
            within = "" if series is None else f" for series '{series}'"
            fix = (
                f"Give a column '{name}' with at least one value, in the data or in a table "
                "passed as `covariates` (--covariates on the command line)."
            )
            if self.records and name in self.names and None not in self.series_names:
                fix = f"Add it to {self.records.source}, which has {listed(self.series_names)}."
            raise DataError(f"The covariate '{name}' has no values{within}. {fix}")


def covariates_in(rows: Rows, names: tuple[str, ...], clock: Clock) -> dict[str, Covariate]:
    """Those of the named columns that have any values."""
    times = clock.to_t(rows.times, rows.places[0])
    present = {name: ~np.isnan(rows.columns[name]) for name in names}
    return {
        name: Covariate(times[kept], rows.columns[name][kept])
        for name, kept in present.items()
        if kept.any()
    }


def value_at(covariate: Covariate, kind: str, times: Floats) -> Floats:
    """A covariate's path, which is constant before its first value and after its last."""
    if kind == "linear":
        return np.asarray(np.interp(times, covariate.times, covariate.values))
    latest = np.searchsorted(covariate.times, times, side="right") - 1
    return covariate.values[np.maximum(latest, 0)]


def spliced(old: Covariate, kept: Mask, new: Covariate) -> Covariate:
    """The new values, and some of the old ones."""
    times, picked = np.unique(np.concatenate([new.times, old.times[kept]]), return_index=True)
    return Covariate(times, np.concatenate([new.values, old.values[kept]])[picked])


def continued(old: Covariate, new: Covariate, kind: str, now: float) -> Covariate:
    """The old path up to `now` and the first new value, and the new path from there on."""
    # Without this point, a line to the first new value would set off somewhere in the past.
    here = np.array([now])
    old = spliced(old, old.times != now, Covariate(here, value_at(old, kind, here)))
    return spliced(old, old.times < new.times[0], new)
