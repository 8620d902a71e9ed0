"""The times of the forecast that a plot shows unless it is told otherwise."""

from __future__ import annotations

import math

import numpy as np

from jumpfit._data.counts import counters_of
from jumpfit._data.spacing import Spacing
from jumpfit._data.times import Times, days_since, is_dated
from jumpfit._model.model import Model
from jumpfit._results.record import FitRecord

_AHEAD, _MOST_STEPS = 0.25, 200
"""How far the default forecast goes, as a share of the time that the data cover."""


def counters_in(model: Model, name: str, is_column: bool) -> set[str]:
    """The kinds of counter that a column or a derived value uses."""
    return {counter.kind for counter in counters_of(model, name, is_column)}


def default_times(fit: FitRecord) -> Times | None:
    """A quarter as far again as the data go, in their own steps so that counts stay comparable.

    None if the series end too far apart for one set of times to suit them all.
    """
    everything = fit.data.series
    reach = _AHEAD * max(series.times[-1] - series.start for series in everything)
    ends = np.concatenate([series.labels[-1:] for series in everything])
    spread = np.ptp(days_since(ends[0], ends) if is_dated(ends) else ends)
    if not reach or spread > reach:
        return None
    found = [Spacing.of_counts(fit.model, series) for series in everything]
    usual = sorted(filter(None, found), key=lambda spacing: spacing.length)
    spacing = usual[(len(usual) - 1) // 2]
    if not any(counters_in(fit.model, column, True) - {"total"} for column in fit.model.columns):
        spacing = Spacing(_round_step(max(spacing.length, reach / 40)))
    latest = everything[int(ends.argmax())]
    steps = range(int(spread == 0), min(math.ceil(reach / spacing.length), _MOST_STEPS) + 1)
    return latest.clock.to_times(spacing.after(latest, latest.times[-1], list(steps)))


def _round_step(step: float) -> float:
    """To two figures, unless it is whole already."""
    return step if step.is_integer() else float(math.ceil(step) if step > 1 else f"{step:.2g}")
