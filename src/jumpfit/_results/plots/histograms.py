"""Snapshots: the data's histogram over the predicted one, for each time and condition."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import kolmogorov

from jumpfit._arrays import Floats
from jumpfit._data.data import Series
from jumpfit._relations import RELATIONS
from jumpfit._results import paths
from jumpfit._results.plots import canvas
from jumpfit._results.plots.canvas import BLUE, INK, Block
from jumpfit._results.record import FitRecord

_SIMULATED, _FEWEST_DRAWS, _MOST_DRAWS = 400_000, 20, 400
"""Individuals in all, and the draws from the posterior that each repeat the experiment."""
_MOST_PANELS, _MOST_TIMES, _MOST_BINS = 48, 16, 50


@dataclass(frozen=True)
class Histogram:
    """Of one column, among the individuals of one series and time. Censored ranges are merged."""

    label: str
    column: str
    values: Floats
    repeats: Floats
    """On (draw, individual)."""

    @property
    def distance(self) -> float:
        """Kolmogorov and Smirnov's, between the data and all the repeats."""
        points = np.unique([*self.values, *np.nextafter(self.values, -np.inf)])
        seen, foreseen = (
            np.sort(x, axis=None).searchsorted(points, "right") / x.size
            for x in (self.values, self.repeats)
        )
        return float(np.abs(seen - foreseen).max())

    @property
    def p_value(self) -> float:
        """Too large, if anything, since the values may tie and the model was fitted to them."""
        return float(
            kolmogorov(self.distance / math.sqrt(1 / self.values.size + 1 / self.repeats.size))
        )


def histograms(
    fit: FitRecord, chosen: Sequence[Series], seed: int | None, threads: int | None = None
) -> list[Histogram]:
    rows = sum(fit.data.lengths)
    draws = int(np.clip(_SIMULATED // rows, _FEWEST_DRAWS, _MOST_DRAWS))
    with paths.predicting(
        fit, draws, rows, fit.seed if seed is None else seed, threads
    ) as predictor:
        simulated = predictor.forecast(fit.data, draws, {})
    is_timed, found = any(np.ptp(one.times) or one.times[0] > one.start for one in chosen), []
    for runs in (runs for runs in simulated if runs.series in chosen):
        series = runs.series
        for own in _by_time(series):
            first, last = (series.clock.spell(series.times[own][k]) for k in (0, -1))
            when = f"{fit.data.time_column} {first}" + f" to {last}" * (first != last)
            label = ", ".join(filter(None, [series.name, when * is_timed]))
            for k, column in enumerate(fit.data.columns):
                if len(cells := own[~np.isnan(series.values[own, k])]):
                    values, signs = (
                        series.values[cells, k],
                        np.array(RELATIONS)[series.relations[cells, k]],
                    )
                    low = values[np.char.startswith(signs, "<")].max(initial=-np.inf)
                    high = max(values[np.char.startswith(signs, ">")].min(initial=np.inf), low)
                    repeats = runs.observed[:, cells, k]
                    found.append(
                        Histogram(label, column, values.clip(low, high), repeats.clip(low, high))
                    )
    return found


def _by_time(series: Series) -> list[np.ndarray]:
    """Rows by time. If the times are many, neighbours go together."""
    firsts = np.unique(series.times, return_index=True)[1]
    return np.split(
        np.arange(len(series.times)), firsts[:: math.ceil(len(firsts) / _MOST_TIMES)][1:]
    )


def draw_histograms(found: Sequence[Histogram]) -> Figure:
    columns = list(dict.fromkeys(each.column for each in found))[:_MOST_PANELS]
    blocks, groups = [], []
    for column in columns:
        own = [each for each in found if each.column == column]
        groups.append(shown := own[: _MOST_PANELS // len(columns)])
        which = f", first {len(shown)} of {len(own):,}" * (len(shown) < len(own))
        across, height = (1, 2.6) if len(shown) == 1 else (2, 1.8) if len(shown) <= 4 else (4, 1.4)
        heading = f"Data and model: the share of individuals by {canvas.short(column)}{which}"
        blocks.append(Block(heading, len(shown), across, height, column, share_x=True))
    key = {
        "data": canvas.line_key(INK),
        "predicted": canvas.line_key(BLUE),
        "95 % of samples of this size": canvas.band_key(BLUE),
    }
    figure, grids = canvas.lay_out(blocks, key)
    for grid, shown in zip(grids, groups, strict=True):
        for axes, each in zip(grid, shown, strict=True):
            canvas.title(axes, ", ".join(filter(None, [each.label, f"n = {len(each.values):,}"])))
            _draw(axes, each, _edges(shown))
    return figure


def _edges(shown: Sequence[Histogram]) -> Floats:
    values = np.concatenate([each.values for each in shown])
    low, high = np.quantile(
        np.concatenate([each.repeats.ravel() for each in shown]), [0.002, 0.998]
    )
    low, high = min(low, values.min()), max(high, values.max())
    bins = min(2 * math.sqrt(len(values) / len(shown)) + 5, _MOST_BINS)
    if (values % 1).any():
        return np.linspace(low, high if high > low else low + 1, int(bins) + 1)
    width = math.ceil((high - low + 1) / bins)
    return np.arange(math.floor(low) - 0.5, high + width, width)


def _draw(axes: Axes, histogram: Histogram, edges: Floats) -> None:
    seen, *repeats = (
        np.histogram(x, edges)[0] / len(x) for x in (histogram.values, *histogram.repeats)
    )
    low, high = np.quantile(repeats, [0.025, 0.975], axis=0)
    axes.stairs(high, edges, baseline=low, fill=True, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot((edges[1:] + edges[:-1]) / 2, np.mean(repeats, axis=0), color=BLUE, linewidth=1.4)
    axes.stairs(seen, edges, color=INK, linewidth=1.1, zorder=3)
    axes.set_ylim(bottom=0)
