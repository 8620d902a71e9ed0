"""A forecast as a hubverse model output: quantiles, in the columns that forecast hubs ask for."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jumpfit._arrays import Floats
from jumpfit._data.counts import counters_of
from jumpfit._data.data import Data, Series
from jumpfit._data.reading.request import Spelling
from jumpfit._data.schedules import read_moments
from jumpfit._data.spacing import Spacing
from jumpfit._data.times import Dates, days_since, is_dated, spell
from jumpfit._errors import JumpfitError
from jumpfit._model.dimensions.labels import member
from jumpfit._model.model import Model
from jumpfit._results.record import FitRecord
from jumpfit._runs.simulating import Runs
from jumpfit._tables.sheet import name_key

COLUMNS = (
    *("reference_date", "target", "horizon", "target_end_date", "location"),
    *("output_type", "output_type_id", "value"),
)
_WHOLE_AREA = "all"
_PLACE = re.compile(
    r"(location|loc|place|region|state|province|district|town|patch|site|area|fips|geo)(s|es|_\w+)?"
    r"|(cit|count|countr)(y|ies)"
)
_DAY, _WEEK = np.timedelta64(1, "D"), 7


class Task(NamedTuple):
    target: str
    location: str


@dataclass(frozen=True)
class Submission:
    """What a hub is to be given. Its dates are instants, as in the data, until they are written."""

    fit: FitRecord
    dates: Dates
    reference: np.datetime64
    step: Spacing
    """What one horizon is, and the interval that each count covers."""
    tasks: list[Task]
    """For each of the model's columns. A series' name takes the place of the location."""

    @classmethod
    def of(
        cls,
        fit: FitRecord,
        times: Iterable[Any],
        day_first: bool | None = None,
        reference_date: np.datetime64 | None = None,
        targets: Sequence[str] | None = None,
        location: str | None = None,
    ) -> "Submission":
        data, latest = fit.data, max(fit.data.series, key=lambda series: series.labels[-1])
        moments = read_moments(times, Spelling(day_first, None, latest.clock.beginning, data.weeks))
        dates = latest.clock.to_times(latest.clock.read(moments, "times"))
        if not is_dated(dates) or (dates != dates.astype("datetime64[D]")).any():
            raise JumpfitError(
                "The hubverse format needs whole dates, and this forecast's times are not. Give "
                "the model a dated start and the data a column of dates, and forecast at midnights."
            )
        last = latest.labels[-1].astype("datetime64[D]")
        made = cls(
            fit, dates, last, _step(fit, latest, dates), _tasks(fit.model, targets, location)
        )
        reference = (
            last if reference_date is None else made._as_instants(np.array([reference_date]))[0]
        )
        made = replace(made, dates=made._as_instants(dates), reference=reference)
        if (uneven := np.flatnonzero(made._steps(made.dates, reference) % 1)).size:
            length = (
                f"{made.step.months} months" if made.step.months else f"{made.step.length:g} days"
            )
            raise JumpfitError(
                f"A horizon is a whole number of steps, but {spell(dates[uneven[0]])} is not a "
                f"multiple of {length} from the reference date, {spell(made._written(reference))}. "
                "Change --times or --reference-date."
            )
        return made

    def _as_instants(self, dates: Dates) -> Dates:
        """A hub names a period by its last day, and the data by the midnight that ends that."""
        is_last_day = (self._steps(dates, self.reference) % 1 != 0) & (
            self._steps(dates + _DAY, self.reference) % 1 == 0
        )
        return np.asarray(dates + _DAY * (is_last_day & bool(self.fit.data.periods)))

    def _written(self, dates: Any) -> Any:
        return (dates - _DAY * bool(self.fit.data.periods)).astype("datetime64[D]")

    def _steps(self, dates: Dates, since: np.datetime64) -> Floats:
        series = self.fit.data.series[0]
        ends = (np.sort(series.clock.to_t(np.array([since, date]), "times")) for date in dates)
        lengths = [self.step.steps(series, pair)[0] for pair in ends]
        return np.asarray(np.sign(days_since(since, dates)) * lengths)

    def as_reported(self, schedule: Data) -> Data:
        """Mark the cells that will be reported: all but those between a slower column's reports."""
        model, marked = self.fit.model, []
        for future in schedule.series:
            values, past = np.zeros_like(future.values), self.fit.data.find(future.name)
            for k, column in enumerate(model.columns):
                is_pooled = any(counter.column for counter in counters_of(model, column))
                reports = past.times[~np.isnan(past.values[:, k])] if past else np.empty(0)
                own = Spacing.of_reports(past, k) if past and is_pooled and len(reports) else None
                if own and own.length > 1.5 * self.step.length:
                    pairs = (np.array([reports[-1], time]) for time in future.times)
                    values[[own.steps(future, pair)[0] % 1 > 0 for pair in pairs], k] = np.nan
            marked.append(replace(future, values=values))
        return replace(schedule, series=tuple(marked))

    def table(self, forecasts: Sequence[Runs], levels: Sequence[float]) -> dict[str, NDArray[Any]]:
        horizons = self._steps(self.dates, self.reference).astype(np.int64)
        values = np.array([self._quantiles(runs, levels) for runs in forecasts])
        place, column, time, level = np.nonzero(~np.isnan(values))
        locations = [
            [runs.series.name or task.location for task in self.tasks] for runs in forecasts
        ]
        cells = (
            np.full(len(place), self._written(self.reference)),
            np.array([task.target for task in self.tasks], object)[column],
            horizons[time],
            self._written(self.dates)[time],
            np.array(locations, object)[place, column],
            np.full(len(place), "quantile", object),
            np.array(levels)[level],
            values[place, column, time, level],
        )
        return dict(zip(COLUMNS, cells, strict=True))

    def _quantiles(self, runs: Runs, levels: Sequence[float]) -> Floats:
        """Return them on (column, date, level)."""
        rows = runs.series.labels.searchsorted(self.dates)
        draws = runs.observed[:, rows] + runs.series.values[rows]
        return np.asarray(np.quantile(draws, levels, axis=0, method="inverted_cdf").T)

    def warnings(self, forecasts: Sequence[Runs], levels: Sequence[float]) -> Iterator[str]:
        """Say what a hub would refuse or misread."""
        data, values = (
            self.fit.data,
            np.array([self._quantiles(runs, levels) for runs in forecasts]),
        )
        seen = np.concatenate([series.values for series in data.series])
        for column, past, ahead in zip(data.columns, seen.T, values.swapaxes(0, 1), strict=True):
            if _are_counts(past) and not _are_counts(ahead):
                yield (
                    f"Column '{column}' holds counts, but its forecast has negative or fractional "
                    "values, which a hub may refuse. Observe it with a distribution of counts, "
                    "such as NegativeBinomial or RoundedNormal."
                )
            if np.isnan(ahead).all():
                yield f"Column '{column}' is left out: it is not reported on these dates."
        for series in (runs.series for runs in forecasts if self.fit.model.counters):
            since, first = series.start, series.times[0]
            is_short = 0 < self.step.steps(series, np.array([since, first]))[0] < 1
            if is_short and series.labels[0] == self.dates[0]:
                whose = "" if series.name is None else f" of series '{series.name}'"
                yield (
                    f"The first count{whose} covers only the {first - since:g} days since its last "
                    "row, and not a whole step."
                )


def _are_counts(values: Floats) -> bool:
    return not ((values < 0) | (values % 1 > 0)).any()


def _step(fit: FitRecord, series: Series, dates: Dates) -> Spacing:
    """Return the data's spacing. That of the dates serves if it is finer, or the rows have none.

    Dates a week apart ask for the weekly sums of daily rows, since hubs count in weeks.
    """
    longest = max(fit.data.series, key=lambda one: len(one.times))
    seen, t = Spacing.of_counts(fit.model, longest), series.clock.to_t(dates, "times")
    own = Spacing.of(series, t)
    if own and not own.months:
        own = Spacing(float(np.gcd.reduce(np.diff(t).round().astype(int))))
    if seen is None or own is None:
        return seen or own or Spacing(max(t[0] - series.times[-1], 1))
    is_delayed = any(counter.lag for counter in fit.model.counters)
    is_weekly = seen.length < own.length == _WEEK and not is_delayed
    is_finer = own.length < seen.length and not (own.months and seen.months == own.months)
    rows = Spacing.of_rows(longest)
    return own if is_weekly or is_finer or not (rows and rows.is_kept_by(longest)) else seen


def _tasks(model: Model, targets: Sequence[str] | None, location: str | None) -> list[Task]:
    if location is not None and model.series:
        raise JumpfitError(
            "--location is for a model without series, whose names are the locations."
        )
    tasks = plain = [Task(column, location or _WHOLE_AREA) for column in model.columns]
    if not model.series and (location is None or location in model.dimensions):
        by_place = dict(_by_place(model, location))
        tasks = [by_place.get(column, Task(column, _WHOLE_AREA)) for column in model.columns]
    if not targets:
        return tasks
    for way in (tasks, plain):
        if len(set(targets)) == len(targets) == len(own := dict.fromkeys(t.target for t in way)):
            names = dict(zip(own, targets, strict=True))
            return [task._replace(target=names[task.target]) for task in way]
    count = len({task.target for task in tasks})
    raise JumpfitError(f"--target must name each of the {count} columns once, in their order.")


def _by_place(model: Model, chosen: str | None) -> Iterator[tuple[str, Task]]:
    """Yield the columns that have a dimension of places, whose label is then the location."""
    for base, array in model.column_arrays.items():
        names = [dimension.name for dimension in array.dimensions]
        places = [
            k
            for k, n in enumerate(names)
            if (n == chosen if chosen else _PLACE.fullmatch(name_key(n)))
        ]
        for k in places[:1]:
            rest = array.dimensions[:k] + array.dimensions[k + 1 :]
            for at, column in array.members.items():
                target = member(base, rest, at[:k] + at[k + 1 :]) if rest else base
                yield column, Task(target, str(array.dimensions[k].labels[at[k]]))
