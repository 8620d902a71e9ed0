"""The origins of a backtest: times that part the data into what was known and what came."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jumpfit._data.data import Data
from jumpfit._data.reading.request import Spelling
from jumpfit._data.schedules import read_moments
from jumpfit._data.times import is_dated, spell
from jumpfit._errors import DataError
from jumpfit._tables.loading import as_list
from jumpfit._text import counted

_MOST_ORIGINS = 10_000


@dataclass(frozen=True)
class Origin:
    time: Any
    known: tuple[int, ...]
    """How many of each series' rows are at that time or before it."""

    @property
    def label(self) -> str:
        return spell(self.time)

    def rows_until(self, data: Data, first: Sequence[str | None]) -> Data:
        """Of the series that have begun, with these `first`. Covariates are whole."""
        begun = {
            s.name: s.take(np.arange(n)) for s, n in zip(data.series, self.known, strict=True) if n
        }
        series = tuple(begun[name] for name in dict.fromkeys([*first, *begun]))
        return replace(data, series=series, warnings=())

    def rows_after(self, data: Data, times: int) -> Data:
        """Those at the next few times, of the series that have begun and not ended."""
        parts = []
        for series, known in zip(data.series, self.known, strict=True):
            if 0 < known < len(series.times):
                last = np.unique(series.times[known:])[:times][-1]
                rows = np.arange(known, series.times.searchsorted(last, "right"))
                parts.append(series.take(rows).resumed(series.times[known - 1]))
        return replace(data, series=tuple(parts))


def read_origins(
    data: Data, times: Iterable[Any], horizons: int, day_first: bool | None
) -> list[Origin]:
    """In order of time."""
    first = data.series[0]
    is_one = isinstance(times, str) or not isinstance(times, Iterable)
    spelling = Spelling(day_first, None, first.clock.beginning, data.weeks)
    if len(times := as_list("origins", [times] if is_one else times)) > _MOST_ORIGINS:
        raise DataError(
            f"origins: there are {len(times):,}, and the limit is {_MOST_ORIGINS:,}. Each takes an "
            f"update and a forecast, and the data have {counted(sum(data.lengths), 'row')}. Take "
            "longer steps."
        )
    moments = read_moments(times, spelling, role="origins")
    is_counted = not is_dated(moments.written) and first.origin is not None
    if is_counted and any(series.origin != first.origin for series in data.series):
        raise DataError("origins: the series start on different dates, so give dates, not numbers.")
    known = [s.times.searchsorted(s.clock.read(moments, "origins"), "right") for s in data.series]
    labels = (
        first.clock.to_times(first.clock.read(moments, "origins"))
        if first.zone or is_counted
        else moments.written
    )
    origins = [
        Origin(time, tuple(map(int, row)))
        for time, row in zip(labels, np.transpose(known), strict=True)
    ]
    every = np.concatenate([series.labels for series in data.series])
    span = f"The rows go from {spell(every.min())} to {spell(every.max())}"
    for origin in origins:
        if not any(origin.known):
            raise DataError(
                f"origins: {origin.label} is before the first row, so there is nothing to fit. "
                f"{span}: choose origins between those."
            )
        ahead = origin.rows_after(data, horizons).series
        if not ahead:
            raise DataError(
                f"origins: there is no row after {origin.label} to forecast. {span}: choose "
                "origins before the last."
            )
    if not any(
        (~np.isnan(s.values) & (s.relations == 0)).any()
        for o in origins
        for s in o.rows_after(data, horizons).series
    ):
        raise DataError(
            "origins: every cell in the rows after them is empty or censored, so nothing can be "
            "scored. Choose other origins, or more horizons."
        )
    return origins
