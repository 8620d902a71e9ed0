"""Finding the covariates' values, in the data or in a table of their own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jumpfit._data.clock import Clock
from jumpfit._data.data import Covariate
from jumpfit._data.reading.codes import refuse_calendar_codes
from jumpfit._data.reading.records import Records, read_records
from jumpfit._data.reading.request import Request, Spelling
from jumpfit._data.reading.rows import Rows
from jumpfit._data.reading.series import with_series_joined
from jumpfit._data.times import is_dated, spell
from jumpfit._errors import DataError, suggest
from jumpfit._model.dimensions.labels import Array
from jumpfit._model.model import Model
from jumpfit._tables.loading import Table
from jumpfit._text import listed


@dataclass(frozen=True)
class CovariateTable:
    """What was passed as `covariates`, which may be nothing."""

    records: Records | None = None

    @classmethod
    def read(
        cls,
        model: Model,
        table: Table | None,
        spelling: Spelling,
        time: str | None = None,
        series: Sequence[str | None] = (),
    ) -> "CovariateTable":
        """Read a table, with the data's names for their time column and their series."""
        if table is None:
            return cls()
        if not model.covariates:
            raise DataError(
                "A covariates table was given, but the model has no [covariates]. Declare each "
                'one there, as in lockdown = "step".'
            )
        names = list(model.covariates)
        request = Request(
            "covariates",
            optional=names,
            time=model.time,
            series=model.series,
            usual_time=time,
            uncensored=dict.fromkeys(names, "a covariate"),
            replicates=model.times_may_repeat,
            strict=False,
            snapshots=model.snapshots,
            untimed=0.0 if spelling.start is None else spelling.start,
            arrays=covariate_arrays(model),
        )
        records = with_series_joined(read_records(table, request, spelling), series)
        for rows in records.series.values():
            refuse_calendar_codes(rows.places[0], records.time_column, rows.written, spelling.near)
        if spelling.near is not None and not is_dated(next(iter(records.series.values())).written):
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


def covariate_arrays(model: Model) -> dict[str, Array]:
    return {base: a for base, a in model.arrays.items() if a.first in model.covariates}


def covariates_in(rows: Rows, names: tuple[str, ...], clock: Clock) -> dict[str, Covariate]:
    """Those of the named columns that have any values."""
    times, found = clock.read(rows.stamps, rows.places[0]), {}
    for name in names:
        present = np.flatnonzero(~np.isnan(rows.columns[name]))
        t, values = times[present], rows.columns[name][present]
        if (clashes := np.flatnonzero((np.diff(t) == 0) & (np.diff(values) != 0))).size:
            first = clashes[0]
            raise DataError(
                f"{rows.places[present[first + 1]]}: the covariate '{name}' is "
                f"{spell(values[first + 1])}, but {spell(values[first])} at the same time "
                f"({rows.places[present[first]]}). Give it one value for each time."
            )
        if present.size:
            t, firsts = np.unique(t, return_index=True)
            found[name] = Covariate(t, values[firsts])
    return found
