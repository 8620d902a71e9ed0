"""Each row against what the rows before it foretold, to show where the model fails."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jumpfit._arrays import Floats, Ints
from jumpfit._results.labelling import families, label_of
from jumpfit._results.paths import Selection, select
from jumpfit._results.plots import canvas
from jumpfit._results.plots.canvas import BLUE, GREY, INK, RED, Block
from jumpfit._results.plots.histograms import draw_histograms, histograms
from jumpfit._results.plots.predictions import event_columns
from jumpfit._results.plots.surprise import SURPRISE, Check, check_rows
from jumpfit._results.record import FitRecord
from jumpfit._text import counted

_MOST_NAMES = 50
_SCORE = "Surprise, as a normal score"


def plot_checks(fit: FitRecord, *, series: Selection = None, seed: int | None = None) -> Figure:
    """Each value against its prediction from the rows before it, and how surprising it is."""
    if fit.model.snapshots:
        return draw_histograms(histograms(fit, select(fit, series), seed))
    return draw_checks(fit, list(check_rows(fit, select(fit, series), seed)))


def draw_checks(fit: FitRecord, checks: Sequence[Check]) -> Figure:
    columns, events = families(fit.data.columns, fit.model.column_arrays), event_columns(fit.model)
    by_column = [[check for check in checks if check.column in names] for names in columns.values()]
    is_one_series = len(checks) == len(fit.data.columns)
    whose = f" in {checks[0].series.name}" if is_one_series and checks[0].series.name else ""
    blocks = []
    for column, group in zip(columns, by_column, strict=True):
        is_alone = len(group) == 1
        heading = f"One step ahead: {canvas.short(column)}{whose}"
        is_empty = not any(len(check.scores) for check in group)
        panels = 1 if is_empty or (is_alone and column in events) else 2
        xlabel, height = (fit.data.time_column, 1.6) if is_alone else ("", 2.1)
        blocks.append(Block(heading, panels, 1, height, xlabel, share_x=is_alone))
    key = {"data": canvas.dot_key(), "outside the 95 % interval": canvas.dot_key(RED, "D")}
    if is_one_series and columns.keys() - events - fit.model.column_arrays.keys():
        key |= canvas.bound_keys(checks[0].series.relations)
        key["50 % predicted"] = canvas.band_key(BLUE, inner=True)
    key["95 % predicted"] = canvas.band_key(BLUE)

    figure, grids = canvas.lay_out(blocks, key)
    for grid, column, group in zip(grids, columns, by_column, strict=True):
        times = np.concatenate([check.predicted.times for check in group])
        scores = np.concatenate([check.scores for check in group])
        if not len(scores):
            canvas.remark(grid[0], "There are no values to check.")
            grid[0].set_xticks([])
            continue
        is_alone = len(group) == 1
        over_time = grid[-1 if is_alone else 0]
        sense = ": above 0, the event came early" if column in events else ""
        canvas.title(over_time, _SCORE + sense)
        _scores(over_time, times, scores)
        canvas.time_axis(over_time, times)
        if not is_alone:
            over_time.set_xlabel(canvas.short(fit.data.time_column), **canvas.text(9, GREY))
            _apart(grid[1], group, column, "label" if is_one_series else "series")
        elif column not in events:
            canvas.title(grid[0], "Each value and its prediction")
            distinct, firsts = np.unique(times, return_index=True)
            canvas.bars(grid[0], distinct, group[0].predicted.quantiles[:, firsts], BLUE)
            _marked(grid[0], times, group[0].values, scores, group[0].relations)
    return figure


def _marked(axes: Axes, places: Any, values: Floats, scores: Floats, relations: Ints) -> None:
    outside = np.abs(scores) > SURPRISE
    canvas.readings(axes, places, np.where(outside, np.nan, values), relations, INK)
    canvas.bounds(axes, places[outside], values[outside], relations[outside], RED)
    outside &= relations == 0
    axes.plot(places[outside], values[outside], "D", color=RED, markersize=4, mew=0, zorder=4)


def _scores(axes: Axes, places: Any, scores: Floats) -> None:
    axes.axhspan(-SURPRISE, SURPRISE, color=BLUE, alpha=0.12, linewidth=0)
    _marked(axes, places, scores, scores, np.zeros(len(scores), np.int64))
    axes.set(ylim=(-3.7, 3.7), yticks=[-2, 0, 2])


def _apart(axes: Axes, checks: Sequence[Check], column: str, by: str) -> None:
    heading = f"The same, by {by}"
    if len(checks) > _MOST_NAMES:
        heading = f"The {_MOST_NAMES} most surprising of {counted(len(checks), by)}"
        checks = sorted(checks, key=lambda check: -int(check.is_outside.sum()))[:_MOST_NAMES]
    canvas.title(axes, heading)
    places = [k + np.linspace(-0.2, 0.2, len(check.scores)) for k, check in enumerate(checks)]
    _scores(axes, np.concatenate(places), np.concatenate([check.scores for check in checks]))
    parts = [(c.series.name if by == "series" else "", label_of(column, c.column)) for c in checks]
    names = [canvas.short(", ".join(filter(None, part)), 12) for part in parts]
    rotation = 90 if len(names) * max(map(len, names)) > 80 else 0
    axes.set_xticks(range(len(names)), names, rotation=rotation, **canvas.text(8.5, GREY))
