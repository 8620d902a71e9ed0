"""Counts and the intervals that they cover: what is allowed, but is probably not what was meant."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from jumpfit._arrays import Floats, Mask
from jumpfit._data.data import Data, Series, spell_cell
from jumpfit._data.spacing import MOSTLY, Spacing
from jumpfit._data.times import add_months, spell, whole_months
from jumpfit._model.language.expressions import compute
from jumpfit._model.likelihood import distributions
from jumpfit._model.model import Model
from jumpfit._model.parts import Counter, Events, Noisy
from jumpfit._model.unknowns import draw
from jumpfit._relations import RELATIONS

_LONGER = 1.2
"""The ratio beyond which one interval is longer than another. Calendar months differ by less."""
_MUCH_LONGER = 1.5
"""A first interval as long as this has room for the row before it."""


def counters_of(model: Model, name: str, is_column: bool = True) -> list[Counter]:
    """The counters that a column, or else a derived value, uses."""
    if is_column:
        names = _inputs(model, name)
    else:
        names = model.derived[name].names if name in model.derived else frozenset()
    return [counter for counter in model.counters if counter.name in names]


def _inputs(model: Model, column: str) -> frozenset[str]:
    observation = next(entry for entry in model.observations if column in entry.columns)
    if isinstance(observation, Events):
        return frozenset()
    if isinstance(observation, Noisy):
        return observation.distribution.names
    return observation.means[observation.columns.index(column)].names


def count_warnings(model: Model, series: Sequence[Series]) -> Iterator[str]:
    per_row = {}
    for k, name in enumerate(model.columns):
        counters = [c for c in counters_of(model, name) if c.kind == "count"]
        if counters and not model.snapshots:
            per_row[k] = counter = counters[0]
            covered = 1 + max(c.lag for c in counters_of(model, name))
            if any(_has_rhythm(one, one.values[:, k], covered) for one in series):
                yield (
                    f"Column '{name}' is empty at a regular rhythm, but {counter.name} covers "
                    "only the time since the previous row. If each value covers the time since "
                    f"the previous value, use count_since_report({counter.reaction})."
                )
        if message := _count_at_start(model, series, k):
            yield message
    # The rows of an events column are at its firings, and so are on no grid.
    if per_row and not any(isinstance(entry, Events) for entry in model.observations):
        yield from _zeros_left_out(model, series, per_row)
        late = (_late_first_row(model, one, k, c) for one in series for k, c in per_row.items())
        yield from islice(filter(None, late), 1)


def _late_first_row(model: Model, series: Series, k: int, counter: Counter) -> str | None:
    """Warn of evenly spaced counts that begin long after the start, unless the first shows it."""
    times, values = np.unique(series.times), series.values[:, k]
    if len(times) < 3 or np.isnan(values[series.times == times[0]]).all():
        return None
    usual = Spacing.of(series, times)
    assert usual is not None
    ratio = (times[0] - series.start) / usual.length
    first, following = np.nanmax(values[series.times == times[0]]), values[series.times > times[0]]
    is_in_proportion = first > np.sqrt(ratio) * np.nanmax(following[:3], initial=1)
    if ratio < _MUCH_LONGER or is_in_proportion or not usual.is_kept_by(series):
        return None
    spell, lead = series.clock.spell, usual.after(series, times[0], [-1])[0]
    return (
        f"{series.places[0]}, column '{model.columns[k]}': the first count is taken to cover all "
        f"the time since the start, {spell(series.start)}, which is {ratio:.3g} times as long as "
        f"the next ones cover. If it is like those, add a row at {spell(lead)} with empty cells. "
        f"If it does cover it all, say so with count_since_report({counter.reaction})."
    )


def _has_rhythm(series: Series, values: Floats, covered: int) -> bool:
    """Tell whether runs of empty cells end at even spacing: weekly reports, or idle weekends.

    It is no matter if each value is meant to have `covered` so many rows, as a delay's may be.
    """
    times, firsts = np.unique(series.times, return_index=True)
    present = np.logical_or.reduceat(~np.isnan(values), firsts)
    resumed = np.flatnonzero(present[1:] & ~present[:-1]) + 1
    if len(resumed) < 2 or np.median(np.diff(np.flatnonzero(present))) <= covered > 1:
        return False
    if len(resumed) == 2 and present.sum() > 3:  # any two gaps are evenly spaced
        return False
    gaps = np.diff(times[resumed])
    # The slack lets in calendar months, and the odd report moved by a holiday.
    is_usual = np.abs(gaps - np.median(gaps)) <= 0.11 * np.median(gaps)
    return bool(is_usual.mean() >= MOSTLY)


def _may_be_zero(series: Series) -> Mask:
    """On (row, column)."""
    is_below = np.isin(series.relations, [RELATIONS.index("<"), RELATIONS.index("<=")])
    is_above = series.relations == RELATIONS.index(">")
    return np.asarray(is_below | np.where(is_above, series.values < 0, series.values <= 0))


def _zeros_left_out(
    model: Model, series: Sequence[Series], counters: dict[int, Counter]
) -> Iterator[str]:
    """A line list that is summed by day has no row for a day on which nothing happened."""
    columns = list(counters)
    values = np.concatenate([one.values[:, columns] for one in series])
    zeros = np.concatenate([_may_be_zero(one)[:, columns] for one in series])
    is_empty = np.isnan(values)
    if is_empty.all() or (zeros.any(axis=1) & (zeros | is_empty).all(axis=1)).any():
        return
    months = [m for one in series if (m := whole_months(one.labels)) is not None]
    grids = months if len(months) == len(series) else [one.times for one in series]
    gaps = [np.diff(grid) for grid in grids]
    pooled = np.concatenate(gaps)
    if (pooled := pooled[pooled > 0]).size < 3:  # Three rows are too few to show a grid.
        return
    step = pooled.min()
    step = round(step) if series[0].zone and step > 0.9 else step
    pairs = zip(series, grids, strict=True)
    steps = np.concatenate([Spacing(step).steps(one, np.unique(grid)) for one, grid in pairs])
    if (steps % 1).any() or steps.max() == 1:
        return
    # Where gaps are the rule, they are by design unless the counts are low enough to be often 0.
    if np.mean(steps == 1) < 0.5 and np.nanmin(values) > 1:
        return
    one, row = next(
        (one, int(np.argmax(wide)))
        for one, gap in zip(series, gaps, strict=True)
        if (wide := gap > 1.5 * step).any()
    )
    name, counter = model.columns[columns[0]], counters[columns[0]]
    before, after = map(one.clock.spell, one.times[row : row + 2])
    yield (
        f"{one.places[row + 1]}, column '{name}': the times are on a regular grid but for gaps, "
        f"as from {before} to {after}, and no count is zero. The count after a gap is taken to "
        "cover all of it. If the rows with 0 were left out, add them; if a report is missing, add "
        "its row with an empty cell. If the counts do cover the gaps, say so with "
        f"count_since_report({counter.reaction})."
    )


def _count_at_start(model: Model, series: Sequence[Series], k: int) -> str | None:
    name = model.columns[k]
    if not counters_of(model, name) or _inputs(model, name) & {*model.species, *model.processes}:
        return None
    for one in series:
        for row in np.flatnonzero(one.times == one.start):
            value, relation = one.values[row, k], one.relations[row, k]
            if (relation or value % 1 == 0) and not _may_be_zero(one)[row, k]:
                return (
                    f"{one.places[row]}, column '{name}': this row is at `start`, when nothing has "
                    f"been counted yet, but it holds {spell_cell(value, relation)}. A count needs "
                    "an interval, the one that ends at its time, so set `start` to when the first "
                    f"interval began: start = {_earlier_start(one)} makes it {_length(one)}."
                )
    return None


def _earlier_start(series: Series) -> str:
    times = np.unique(series.times)[:3]
    labels = series.clock.to_times(times)
    if len(times) > 1 and (months := whole_months(labels)) is not None:
        start = add_months(labels[0], [-int(months[1])])[0]
    else:
        step = times[1] - times[0] if len(times) > 1 else 1
        start = series.clock.to_times(np.array([float(f"{times[0] - step:.15g}")]))[0]
    text = spell(start).replace(" ", "T")
    return text + ":00" * (text.count(":") == 1)


def _length(series: Series) -> str:
    if series.times[-1] > series.start:
        return "as long as the next"
    return "one unit of time" if series.origin is None else "one day"


def impossible_count(model: Model, data: Data) -> str | None:
    """The warning of a count at `start`, if the model is sure to give 0 there."""
    rng = np.random.default_rng(0)
    for column, distribution in distributions(model.observations).items():
        if message := _count_at_start(model, data.series, model.columns.index(column)):
            # An expression that is 0 at all these points is 0 because the counters are.
            values: dict[str, Floats | float] = {n: rng.random(16) for n in distribution.names}
            values |= {name: np.ravel(x) for name, x in draw(model, rng, 16).items()}
            values |= {**model.fixed, **{counter.name: 0.0 for counter in model.counters}}
            if all(np.all(compute(moment, values) == 0) for moment in distribution.moments):
                return message
    return None


def long_first_count(model: Model, schedule: Series, past: Series | None = None) -> Iterator[str]:
    """A warning if the first of some times to simulate has counts that cover more than the rest."""
    times = np.unique(schedule.times)
    if len(times) < 2 or model.snapshots:
        return
    usual, ahead = np.diff(times).max(), Spacing.of(schedule, times[:2])
    assert ahead is not None
    names = [(name, True) for name in model.columns] + [(name, False) for name in model.derived]
    for name, is_column in names:
        for counter in counters_of(model, name, is_column):
            since = schedule.start
            if past is not None and counter.column is not None:
                reported = ~np.isnan(past.values[:, model.columns.index(counter.column)])
                since = past.times[reported].max(initial=past.start)
            first = times[0] - since
            if counter.kind != "total" and first > _LONGER * usual:
                lead = max(ahead.after(schedule, times[0], [-1])[0], schedule.start)
                at, began, lead_at = map(schedule.clock.spell, (times[0], since, lead))
                fix = f" For a count like the others, add the time {lead_at} and ignore its row."
                yield (
                    f"times: the first count of '{name}', at {at}, covers all the time since "
                    f"{began}. That is {first:.6g}{' days' * (schedule.origin is not None)}, which "
                    f"is longer than the {usual:.6g} or less that the rest cover."
                    + fix
                    * bool(lead < times[0])
                )
                return
