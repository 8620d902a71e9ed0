"""The data over the model's bands, the hidden states, and a forecast."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jumpfit._data.data import Series
from jumpfit._results.datasets import hidden_names
from jumpfit._results.labelling import families, label_of
from jumpfit._results.paths import Selection, select
from jumpfit._results.plots import canvas
from jumpfit._results.plots.canvas import BLUE, ORANGE, Block
from jumpfit._results.plots.histograms import draw_histograms, histograms
from jumpfit._results.plots.predictions import (
    Band,
    Horizon,
    Paths,
    Track,
    event_columns,
)
from jumpfit._results.record import FitRecord

_MOST_PANELS, _MOST_STATES = 100, 12
Panels = list[tuple[str, Callable[[Axes], None]]]
"""Each panel's title, and what draws it."""


def plot_fit(
    fit: FitRecord,
    *,
    forecast: Horizon = None,
    series: Selection = None,
    runs: int = 400,
    seed: int | None = None,
) -> Figure:
    """The data over predictive bands, the hidden states given all the data, and a forecast."""
    chosen = select(fit, series)
    if fit.model.snapshots:
        return draw_histograms(histograms(fit, chosen, seed))
    return draw_paths(Paths.of(fit, forecast, runs, seed), chosen)


def draw_paths(paths: Paths, chosen: Sequence[Series]) -> Figure:
    parts = _one_series(paths, chosen[0]) if len(chosen) == 1 else _many_series(paths, chosen)
    key = {
        "data": canvas.dot_key(),
        **canvas.bound_keys(np.concatenate([series.relations for series in chosen])),
        "median": canvas.line_key(BLUE),
        "50 %": canvas.band_key(BLUE, inner=True),
        "95 %": canvas.band_key(BLUE),
    }
    if paths.forecast is not None or paths.newcomer is not None:
        key["forecast"] = canvas.band_key(ORANGE, inner=True)
    elif paths.forecast_failure:
        key["no forecast: its simulation failed"] = canvas.line_key(ORANGE, "")
    figure, grids = canvas.lay_out([block for block, _ in parts], key)
    for grid, (_, panels) in zip(grids, parts, strict=True):
        for axes, (name, draw) in zip(grid, panels, strict=True):
            canvas.title(axes, name)
            draw(axes)
            canvas.time_axis(axes, chosen[0].labels)
    return figure


def _column_name(paths: Paths, column: str) -> str:
    return f"{column}, cumulative" if column in event_columns(paths.fit.model) else column


def _series_name(paths: Paths, series: Series) -> str:
    """A bare number would pass for a tick."""
    name = str(series.name)
    return f"{paths.fit.model.series} {name}" if name.isdigit() else name


def _one_series(paths: Paths, series: Series) -> list[tuple[Block, Panels]]:
    data = paths.fit.data
    heading = "Data and model" + ("" if series.name is None else f": {series.name}")
    arrays, parts = paths.fit.model.column_arrays, []
    by_base = families(data.columns, arrays)
    if plain := [column for column in by_base if column not in arrays]:
        panels: Panels = [
            (_column_name(paths, c), partial(_column, paths, series, c)) for c in plain
        ]
        columns, height = (1, 2.2) if len(panels) <= 2 else (2 if len(panels) <= 8 else 3, 1.6)
        parts.append((Block(heading, len(panels), columns, height, data.time_column, True), panels))
    for base, names in ((base, by_base[base]) for base in arrays):
        shown = names[: max(_MOST_PANELS // len(arrays), 16)]
        which = "" if shown == names else f", first {len(shown)} of {len(names):,}"
        title = f"{heading}: {canvas.short(base)} by {' and '.join(arrays[base].axes)}{which}"
        panels = [(label_of(base, name), partial(_column, paths, series, name)) for name in shown]
        parts.append((Block(title, len(shown), *_grid(len(shown)), data.time_column), panels))
    heading = "Hidden states" + ": the median at each label" * bool(paths.fit.model.dimensions)
    return [*parts, _hidden(paths, heading, partial(_state, paths, series), by_label=True)]


def _grid(panels: int) -> tuple[int, float]:
    """The columns and the height of small multiples."""
    return (2, 1.6) if panels <= 4 else (4, 1.3) if panels <= 16 else (5, 1.0)


def _many_series(paths: Paths, chosen: Sequence[Series]) -> list[tuple[Block, Panels]]:
    data = paths.fit.data
    drawn = data.columns[:_MOST_STATES]
    shown = chosen[: max(_MOST_PANELS // len(drawn), 1)]
    which = "" if len(shown) == len(chosen) else f", first {len(shown)} of {len(chosen):,} series"
    which += f", {len(drawn)} of {len(data.columns):,} columns" * (drawn != data.columns)
    columns, height = _grid(len(shown))
    starts = np.concatenate([series.labels[:1] for series in shown])
    ends = np.concatenate([series.labels[-1:] for series in shown])
    overlap = bool(starts.max() <= ends.min())
    parts = []
    for column in drawn:
        heading = f"Data and model: {canvas.short(_column_name(paths, column))}{which}"
        panels: Panels = [
            (_series_name(paths, s), partial(_column, paths, s, column)) for s in shown
        ]
        block = Block(heading, len(panels), columns, height, data.time_column, overlap, True)
        parts.append((block, panels))
    if paths.newcomer is not None:
        panels = [(_column_name(paths, c), partial(_newcomer, paths, c)) for c in drawn]
        heading = f"Forecast for a new {canvas.short(str(paths.fit.model.series))}"
        parts.append((Block(heading, len(panels), 3, 1.6, data.time_column), panels))
    heading = "Hidden states: the median in each series"
    return [*parts, _hidden(paths, heading, partial(_medians, paths, shown))]


def _hidden(
    paths: Paths, heading: str, draw: Callable[[str, Axes], None], by_label: bool = False
) -> tuple[Block, Panels]:
    names, model = hidden_names(paths.fit.model), paths.fit.model
    names = list(families(names, model.arrays)) if by_label else names
    if len(names) > _MOST_STATES:
        heading += f", first {_MOST_STATES} of {len(names):,}"
        names = names[:_MOST_STATES]
    columns = 2 if len(names) in (2, 4) else 3
    block = Block(heading, len(names), columns, 1.6, paths.fit.data.time_column, share_x=True)
    return block, [(name, partial(draw, name)) for name in names]


def _column(paths: Paths, series: Series, column: str, axes: Axes) -> None:
    track = paths.column(series, column)
    assert track.values is not None
    _bands(axes, track)
    relations = series.relations[:, paths.fit.data.columns.index(column)]
    canvas.readings(axes, series.labels, track.values, relations)


def _newcomer(paths: Paths, column: str, axes: Axes) -> None:
    assert paths.newcomer is not None
    draws = paths.newcomer["observed"].sel(column=column).to_numpy()
    draws = draws.cumsum(axis=1) if column in event_columns(paths.fit.model) else draws
    band = Band.of(paths.newcomer["time"].to_numpy(), draws)
    canvas.band(axes, band.times, band.quantiles, ORANGE)


def _state(paths: Paths, series: Series, name: str, axes: Axes) -> None:
    model = paths.fit.model
    if name in model.arrays:
        members = list(model.arrays[name].members.values())[:_MOST_PANELS]
        tracks = [paths.state(series, member) for member in members]
        bands = [[band for band in (track.past, track.future) if band] for track in tracks]
        lines = [
            (np.hstack([b.times for b in x]), np.hstack([b.quantiles[2] for b in x])) for x in bands
        ]
        canvas.lines_by_label(axes, [label_of(name, member) for member in members], lines)
        if (ahead := tracks[0].onward) is not None and len(ahead.times):
            axes.axvspan(ahead.times[0], ahead.times[-1], color=ORANGE, alpha=0.1, linewidth=0)
        return
    _bands(axes, paths.state(series, name))
    if name in model.species or name in model.stages:
        canvas.whole_ticks(axes.yaxis)


def _bands(axes: Axes, track: Track) -> None:
    canvas.band(axes, track.past.times, track.past.quantiles, BLUE)
    if (ahead := track.onward) is not None:
        canvas.band(axes, ahead.times, ahead.quantiles, ORANGE)


def _medians(paths: Paths, shown: Sequence[Series], name: str, axes: Axes) -> None:
    alpha = max(len(shown) ** -0.35, 0.2)
    for series in shown:
        track = paths.state(series, name)
        for band, colour in ((track.past, BLUE), (track.onward, ORANGE)):
            if band is not None:
                marker = "." * (len(band.times) == 1)
                axes.plot(band.times, band.quantiles[2], marker=marker, c=colour, lw=1, alpha=alpha)
