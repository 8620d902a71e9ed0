"""How the posterior and the sampler went, row by row or along the chains."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jumpfit._arrays import Floats
from jumpfit._model.unknowns import reported
from jumpfit._results.labelling import families, label_of
from jumpfit._results.plots import canvas
from jumpfit._results.plots.canvas import BLUE, Block
from jumpfit._results.record import FitRecord
from jumpfit._results.summary import equal_draws, history_columns, summary_rows
from jumpfit._samplers.weights import quantiles

_MOST_CHAINS, _MOST_POINTS, _MOST_TRACES = 8, 1000, 20


def plot_history(fit: FitRecord, by_row: bool = True) -> Figure:
    """Each value's mean and 95 % interval given the rows so far.

    A method that takes all the rows at once has them given the iterations so far.
    """
    names, history = fit._names, fit._steps if by_row else {}
    if history:
        heading, (steps, xlabel) = "The posterior as the data came in", _steps(fit)
        tracks = [np.array([history[f"{n}_{s}"] for s in ("q2.5", "mean", "q97.5")]) for n in names]
    else:
        heading, xlabel = "The estimates as the chains ran", "iteration"
        if fit.inference.log_weights is not None:
            heading, xlabel = "The estimates as the draws came in", "draws"
        steps = np.unique(np.linspace(1, fit.inference.values.shape[1], 60).round().astype(int))
        tracks = _running(fit, steps)
    by_name = {n: np.where(np.isfinite(x), x, np.nan) for n, x in zip(names, tracks, strict=True)}
    by_base = families(names, fit._arrays)
    block = Block(heading, len(by_base), _columns(len(by_base)), 1.5, xlabel, share_x=True)
    key = {"mean": canvas.line_key(BLUE), "95 % interval": canvas.band_key(BLUE)}
    figure, [panels] = canvas.lay_out([block], key)
    for axes, (base, members) in zip(panels, by_base.items(), strict=True):
        if base in fit._arrays:
            canvas.title(axes, f"{base}: the means")
            means = [(steps, by_name[name][1]) for name in members]
            canvas.lines_by_label(axes, [label_of(base, name) for name in members], means)
        else:
            canvas.title(axes, base)
            _track(axes, steps, by_name[base])
        canvas.time_axis(axes, steps)
    return figure


def plot_diagnostics(fit: FitRecord, by_row: bool = True) -> Figure:
    """The ESS, acceptance rate, state particles and evidence at each row; or MCMC's traces."""
    if fit.inference.log_weights is None:
        return _traces(fit)
    if not (by_row and fit._steps):
        return _weights(fit)
    history, (steps, xlabel) = fit._steps, _steps(fit)
    titles = {
        "ess": "Effective sample size, before resampling",
        "acceptance": "Acceptance rate of the moves",
        "state_particles": "State particles",
        "log_evidence": "Log evidence that the row adds",
    }
    shown = [name for name in titles if name == "acceptance" or np.isfinite(history[name]).any()]
    block = Block("The sampler, row by row", len(shown), 1, 1.25, xlabel, share_x=True)
    figure, [panels] = canvas.lay_out([block], {})
    for axes, name in zip(panels, shown, strict=True):
        canvas.title(axes, titles[name])
        values = history[name]
        if name == "log_evidence":
            canvas.dots(axes, steps, np.diff(values, prepend=0), BLUE)
        elif name != "acceptance":
            style = "steps-post" if name == "state_particles" else "default"
            axes.plot(steps, values, color=BLUE, drawstyle=style, marker="o" * (len(steps) == 1))
            axes.set_ylim(0, 1.1 * np.nanmax(values))
        elif np.isnan(values).all():
            canvas.remark(axes, "No move was needed.")
        else:
            canvas.dots(axes, steps, values, BLUE)
            axes.set_ylim(0, 1.05)
        canvas.time_axis(axes, steps)
    return figure


def _columns(panels: int) -> int:
    return 1 if panels <= 3 else 2 if panels <= 8 else 3


def _steps(fit: FitRecord) -> tuple[Any, str]:
    """Several series have no one order in time, so their rows are counted."""
    if len(fit.data.series) > 1:
        return np.arange(len(fit._steps["row"])) + 1, "rows taken in"
    return history_columns(fit)["time"], fit.data.time_column


def _running(fit: FitRecord, iterations: Any) -> list[Floats]:
    """For each value: the lower end, the mean and the upper end, by iteration."""
    values = reported(fit.model, fit.inference.values).swapaxes(0, 1)
    weights = fit.inference.weights.reshape(-1, len(values)).T + 1e-300
    is_plain = np.isin(fit._names, list(families(fit._names, fit._arrays)))
    tracks = np.full((values.shape[2], 3, len(iterations)), np.nan)
    with np.errstate(all="ignore"):
        sums = (np.where(weights[..., None] > 1e-300, values, 0) * weights[..., None]).sum(axis=1)
        tracks[:, 1] = (sums.cumsum(axis=0) / weights.sum(axis=1).cumsum()[:, None])[
            iterations - 1
        ].T
        for k, n in enumerate(iterations if is_plain.any() else ()):
            some = values[:n, :, is_plain].reshape(weights[:n].size, -1)
            tracks[is_plain, ::2, k] = quantiles(some, weights[:n].ravel(), [0.025, 0.975]).T
    return list(tracks)


def _weights(fit: FitRecord) -> Figure:
    weights = np.sort(fit.inference.weights)[::-1]
    block = Block("The draws' weights", 1, 1, 1.8, "draws, from the heaviest to the lightest")
    figure, [[axes]] = canvas.lay_out([block], {})
    canvas.title(
        axes, f"Over their mean. They are worth {fit.inference.effective_draws:,.0f} draws."
    )
    axes.plot(np.arange(len(weights)) + 1, weights * len(weights), color=BLUE, linewidth=1.4)
    axes.set_ylim(bottom=0)
    return figure


def _track(axes: Axes, steps: Any, track: Floats) -> None:
    low, mean, high = track
    if len(steps) == 1:
        axes.vlines(steps, low, high, color=BLUE, alpha=0.18, linewidth=8)
    axes.fill_between(steps, low, high, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(steps, mean, color=BLUE, linewidth=1.4, marker="o" * (len(steps) == 1))
    if not high[-1] > low[-1]:
        return
    # A vague prior's interval would flatten all that comes after it, so it may run off the panel.
    bottom, top = np.nanmin(low), np.nanmax(high)
    if canvas.spans_decades(bottom, top):
        bottom, top = max(bottom, low[-1] / 100) / 1.2, min(top, high[-1] * 100) * 1.2
        canvas.log_scale(axes, "y", bottom, top)
        axes.set_ylim(bottom, top)
    else:
        reach = 15 * (high[-1] - low[-1])
        bottom, top = max(bottom, low[-1] - reach), min(top, high[-1] + reach)
        axes.set_ylim(bottom - 0.05 * (top - bottom), top + 0.05 * (top - bottom))


def _traces(fit: FitRecord) -> Figure:
    names, posterior, summary = (
        fit._names[: fit.inference.values.shape[2]],
        equal_draws(fit),
        summary_rows(fit),
    )
    chains, length = fit.inference.values.shape[:2]
    heading = "The chains" if chains <= _MOST_CHAINS else f"{_MOST_CHAINS} of the {chains} chains"
    if len(names) > _MOST_TRACES:
        heading += f", for the {_MOST_TRACES} of {len(names):,} parameters that mix worst"
        names = sorted(names, key=lambda name: summary[name]["ess"])[:_MOST_TRACES]
    columns = min(_columns(len(names)), 2)
    block = Block(heading, len(names), columns, 1.5, "iteration", share_x=True)
    figure, [panels] = canvas.lay_out([block], {})
    kept = np.arange(0, length, max(length // _MOST_POINTS, 1))
    for axes, name in zip(panels, names, strict=True):
        draws, statistics = posterior[name][:_MOST_CHAINS], summary[name]
        axes.plot(kept + 1, draws[:, kept].T, linewidth=0.6, alpha=0.7)
        if canvas.spans_decades(*np.quantile(draws, [0.025, 0.975])) and draws.min() > 0:
            canvas.log_scale(axes, "y", draws.min(), draws.max())
        canvas.title(axes, canvas.short(name, 20))
        mixing = f"R-hat {statistics['r_hat']:.3f}, ESS {statistics['ess']:,.0f}"
        axes.set_title(mixing, loc="right", y=1, pad=4, **canvas.text(8.5, canvas.GREY))
    return figure
