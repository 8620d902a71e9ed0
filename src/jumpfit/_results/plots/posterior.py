"""Each marginal posterior against its prior, and the pairs."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from jumpfit._arrays import Floats
from jumpfit._model.priors import Prior
from jumpfit._model.unknowns import by_name, draw, reported, reported_names, side_by_side
from jumpfit._results.labelling import families, label_of
from jumpfit._results.plots import canvas, forest
from jumpfit._results.plots.canvas import BLUE, GREY, ORANGE, Block
from jumpfit._results.record import FitRecord
from jumpfit._results.summary import equal_draws

_BINS, _PRIOR_DRAWS, _POINTS, _MOST_PAIRS = 200, 100_000, 2000, 6
_PRIOR_NUMBERS = 4_000_000


def plot_posterior(fit: FitRecord) -> Figure:
    """Marginals against their priors, and pairs: of many, those most strongly correlated."""
    model, rng = fit.model, np.random.default_rng(fit.seed)
    draws = {name: values.ravel() for name, values in equal_draws(fit).items()}
    count = min(_PRIOR_DRAWS, _PRIOR_NUMBERS // len(draws))
    from_priors = side_by_side(model, draw(model, rng, count, len(fit.data.series)))
    with np.errstate(all="ignore"):
        prior_draws = dict(zip(draws, reported(model, from_priors).T, strict=True))
    priors = {n: prior.at(model.fixed) for n, prior in model.priors.items() if n in draws}
    pairs, by_base = _pairs({name: draws[name] for name in priors}), families(draws, fit._arrays)
    priors = {name: prior for name, prior in priors.items() if not prior.needs}
    names = [name for name in by_base if name not in fit._arrays]
    forests = {base: members for base, members in by_base.items() if base in fit._arrays}
    common = _common_draws(fit, rng)

    blocks = [Block("Posterior and prior", len(names), 3 if len(names) <= 9 else 4, 1.6)]
    blocks *= bool(names)
    for base, members in forests.items():
        axes_names = " and ".join(fit._arrays[base].axes).replace("series", str(model.series), 1)
        heading = f"{canvas.short(base)} by {axes_names}"
        blocks.append(forest.block_for(heading, len(members), base in common))
    if pairs:
        heading = "Pairs" if len(pairs) <= _MOST_PAIRS else "The most strongly correlated pairs"
        blocks.append(Block(heading, min(len(pairs), _MOST_PAIRS), 3, 2.0))
    key = {
        "posterior": canvas.line_key(BLUE),
        "95 % interval": canvas.band_key(BLUE),
        "prior": canvas.line_key(GREY, "--"),
    }
    if common:
        key["common distribution, 50 % and 95 %"] = canvas.band_key(ORANGE)
    figure, panels = canvas.lay_out(blocks, key)
    effective = fit.inference.effective_draws
    for axes, name in zip(panels[0], names, strict=False):
        canvas.title(axes, name)
        _marginal(axes, draws[name], effective, priors.get(name), prior_draws[name])
    for grid, (base, members) in zip(panels[bool(names) :], forests.items(), strict=False):
        stacked = (np.array([each[name] for name in members]) for each in (draws, prior_draws))
        labels, (posterior, prior) = [label_of(base, name) for name in members], stacked
        forest.draw(grid, labels, posterior, prior, common.get(base))
    for axes, pair in zip(panels[-1], pairs, strict=False):
        _scatter(axes, draws, *pair)
    if len(pairs) == 1:
        panels[-1][0].set_box_aspect(0.6)
    return figure


def _common_draws(fit: FitRecord, rng: np.random.Generator) -> dict[str, Floats]:
    """Of each value that differs by series, in a series that has not been seen."""
    model = fit.model
    if not model.per_series:
        return {}
    named = by_name(model, fit.inference.flat_values)
    shared = {name: values for name, values in named.items() if name not in model.per_series}
    new = side_by_side(model, draw(model, rng, len(fit.inference.flat_values), 1, shared))
    pairs = zip(reported_names(model), reported(model, new).T, strict=True)
    return {name: values for name, values in pairs if name in model.per_series}


def _is_wide(draws: Floats) -> bool:
    return bool(draws.min() > 0) and canvas.spans_decades(*np.quantile(draws, [0.025, 0.975]))


def _marginal(
    axes: Axes, draws: Floats, effective: float, prior: Prior | None, prior_draws: Floats
) -> None:
    """A derived value has no `prior` of its own, so its density comes from `prior_draws`."""
    axes.set_yticks([])
    draws = draws[np.isfinite(draws)]
    if not len(draws):
        canvas.remark(axes, "no finite values")
    elif len(values := np.unique(draws)) <= 10:
        axes.vlines(values, 0, [np.mean(draws == x) for x in values], color=BLUE, linewidth=5)
        axes.plot(values, [np.mean(prior_draws == x) for x in values], "_", color=GREY, ms=14)
        axes.margins(x=0.2)
    else:
        _densities(axes, draws, effective, prior, prior_draws)
    axes.set_ylim(bottom=0)


def _densities(
    axes: Axes, draws: Floats, effective: float, prior: Prior | None, prior_draws: Floats
) -> None:
    """On a log axis, the densities are those of the logarithm, so that area is still chance."""
    is_log = _is_wide(draws)
    fold, unfold = (np.log, np.exp) if is_log else (np.positive, np.positive)
    bounds = (prior.lower, prior.upper) if prior else (0 if draws.min() >= 0 else -np.inf, np.inf)
    first, low, lower, upper, high, last = np.quantile(
        fold(draws), [0.002, 0.025, 0.25, 0.75, 0.975, 0.998]
    )
    margin = 0.2 * (last - first) or np.ptp(fold(draws))
    with np.errstate(all="ignore"):
        least, most = fold(np.maximum(bounds, 0) if is_log else np.array(bounds))
        edges = np.linspace(max(first - margin, least), min(last + margin, most), _BINS + 1)
        folded_prior = fold(prior_draws)
    centres = (edges[1:] + edges[:-1]) / 2
    grid, bandwidth = unfold(centres), 0.9 * (upper - lower) * effective**-0.2
    density = _smoothed(fold(draws), edges, bandwidth)
    if prior:
        prior_density = np.exp(prior.log_density(grid) + centres * is_log)
    else:
        prior_density = _smoothed(folded_prior, edges, bandwidth)

    inside = (centres >= low) & (centres <= high)
    axes.fill_between(grid[inside], density[inside], color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(grid, density, color=BLUE, linewidth=1.5, label="posterior")
    axes.plot(grid, prior_density, "--", color=GREY, linewidth=1.2, label="prior")
    if is_log:
        canvas.log_scale(axes, "x", grid[0], grid[-1])
    else:
        axes.locator_params(axis="x", nbins=4)
    top = np.clip(prior_density.max(), density.max(), 1.5 * density.max())
    axes.set(xlim=unfold(edges[[0, -1]]), ylim=(0, 1.05 * top))


def _smoothed(draws: Floats, edges: Floats, bandwidth: float) -> Floats:
    """A kernel density, reflected at the ends so that it does not sag at a prior's bound."""
    step = edges[1] - edges[0]
    counts = np.histogram(draws[np.isfinite(draws)], edges)[0] / (len(draws) * step)
    return np.asarray(gaussian_filter1d(counts, max(bandwidth / step, 0.5), mode="reflect"))


def _pairs(draws: dict[str, Floats]) -> list[tuple[str, str, float]]:
    """Each pair with its rank correlation, the strongest first."""
    ranks = {name: np.sort(x).searchsorted(x) for name, x in draws.items() if np.ptp(x) > 0}
    matrix = np.corrcoef(list(ranks.values())) if len(ranks) > 1 else np.eye(1)
    pairs = [(a, b, float(matrix[i, j])) for (i, a), (j, b) in combinations(enumerate(ranks), 2)]
    return sorted(pairs, key=lambda pair: -abs(pair[2]))


def _scatter(axes: Axes, draws: dict[str, Floats], x: str, y: str, correlation: float) -> None:
    thinned = slice(None, None, max(len(draws[x]) // _POINTS, 1))
    axes.plot(draws[x][thinned], draws[y][thinned], "o", color=BLUE, ms=2.5, mew=0, alpha=0.25)
    axes.locator_params(nbins=4)
    for which, name in (("x", x), ("y", y)):
        if _is_wide(draws[name]):
            canvas.log_scale(axes, which, draws[name].min(), draws[name].max())
    axes.set_xlabel(canvas.short(x, 24), **canvas.text(9.5))
    axes.set_ylabel(canvas.short(y, 18), **canvas.text(9.5))
    axes.set_title(f"rank correlation {correlation:+.2f}", loc="right", **canvas.text(8.5, GREY))
