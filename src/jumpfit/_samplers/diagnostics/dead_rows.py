"""Says where and why the model cannot explain the data."""

from collections.abc import Iterator

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.counts import impossible_count
from jumpfit._data.data import spell_cell
from jumpfit._errors import FitError, ModelError
from jumpfit._filters.base import Filter
from jumpfit._filters.prediction import predict_row
from jumpfit._filters.problem import Problem, Step
from jumpfit._model.language.expressions import compute
from jumpfit._model.likelihood import cell, distributions, relation
from jumpfit._model.unknowns import of_series
from jumpfit._samplers.context import Context
from jumpfit._samplers.particles import Particles
from jumpfit._samplers.tuning.smc2 import FEW_PARTICLES
from jumpfit._samplers.weights import systematic

_WAYS_OUT = (
    "Check the row for a typing error. If it is right, add noise to the observation (as in "
    "Poisson(... + 0.01) or Normal(..., sd)), let the model do what the data show (with a "
    "reaction for imported cases, say), or widen the priors or the initial counts."
)


def unexplained_row(
    context: Context, before: Particles | None, dead: Particles, step: Step
) -> FitError:
    if before is None:
        points = context.space.sample_prior(context.rng, FEW_PARTICLES)
    else:
        points = before.points[systematic(context.rng, before.weights, FEW_PARTICLES)]
    lines = [
        explain_row(context.problem, context.theta(points), step.series, step.rows[-1], context.rng)
    ]
    if dead.outcomes["cut"].any() or dead.outcomes["roulette"].any():
        lines.append(
            f"Some paths were stopped on the way to max_events = {dead.filter.max_events:,} "
            "firings between two rows: raise it if the data need that many."
        )
    if context.settings.state_particles is not None or context.settings.preset:
        lines.append(f"The {dead.filter.state_particles:,} state particles may also be too few.")
    return FitError(" ".join(["Every particle died at", *lines]))


def explain_death(
    context: Context, filter: Filter, theta: Floats, series: int | None = None
) -> FitError:
    """Returns the error for filters that take whole series, and died at all these parameters."""
    problem, theta = context.problem, theta[:FEW_PARTICLES]
    is_dead = context.pool.row_factors(filter, theta, context.keys(len(theta))) == -np.inf
    rows = [(k, row) for k, length in enumerate(problem.end) for row in range(length)]
    index, row = rows[int((is_dead.sum(axis=0) * [series in (None, k) for k, _ in rows]).argmax())]
    return FitError(
        f"Every particle died at {explain_row(problem, theta, index, row, context.rng)}"
    )


def zero_likelihood(
    filter: Filter, theta: Floats, factors: Floats, rng: np.random.Generator
) -> str:
    """Explains runs at one point that all died, from their log factors on (run, row)."""
    problem = filter.problem
    if impossible_count(problem.model, problem.data):
        return ""  # The data's own warning has given the cause.
    furthest = int((factors == -np.inf).argmax(axis=1).max())
    series, row = [(k, row) for k, rows in enumerate(problem.end) for row in range(rows)][furthest]
    explanation = explain_row(problem, theta[None].repeat(len(factors), axis=0), series, row, rng)
    if not filter.tunable_size:
        return f"The likelihood at these parameters is zero, as no path gets past {explanation}"
    return (
        f"Every estimate of the likelihood is zero, as every particle died at {explanation} The "
        f"{filter.tunable_size:,} state particles may also be too few."
    )


def explain_row(
    problem: Problem, theta: Floats, index: int, row: int, rng: np.random.Generator
) -> str:
    """Gives the place, the cells to blame, what the model predicts, and the ways out."""
    theta = of_series(theta, index)
    if problem.has_snapshots:
        problem, index, row = problem.split([(index, row)]), 0, 0
    series, model = problem.data.series[index], problem.model
    cells = dict(zip(model.columns, series.values[row], strict=True))
    relations = dict(zip(model.columns, series.relations[row], strict=True))
    present = [column for column, value in cells.items() if not np.isnan(value)]
    written = {column: spell_cell(cells[column], relations[column]) for column in present}
    place = series.locate(row)
    if row and series.times[row - 1] == series.times[row]:
        place += ", a replicate of the row before"
    try:
        values = predict_row(problem, theta, index, row, rng)
    except ModelError:
        values = None
    if values is None:
        listed = ", ".join(f"'{column}' is {written[column]}" for column in present)
        return f"{place}, where {listed}. {_WAYS_OUT}"

    values |= {cell(column).name: np.asarray(value) for column, value in cells.items()}
    values |= {relation(column).name: np.asarray(kind) for column, kind in relations.items()}
    findings = dict(_findings(problem, values))
    least = min((findings[column][0] for column in present), default=0)
    # If each cell can be matched alone, it is together that they cannot.
    blamed = [column for column in present if findings[column][0] == 0 or least > 0]
    listed = "; ".join(f"column '{c}' is {written[c]}, but {findings[c][1]}" for c in blamed)
    return f"{place}: {listed}. {_WAYS_OUT}"


def _findings(
    problem: Problem, values: dict[str, Floats]
) -> Iterator[tuple[str, tuple[float, str]]]:
    """Yields for each column the share of paths that can give its cell, and what they predict."""
    model, densities = problem.model, problem.network.log_densities
    for column, distribution in distributions(model.observations).items():
        means = compute(distribution.moments[0], values)
        low, high = np.min(means), np.max(means)
        span = f"{low:.6g}" if low == high else f"from {low:.6g} to {high:.6g}"
        if not distribution.is_exact:
            span = f"a {distribution.name} centred {'at ' * (low == high).item()}{span}"
        share = float(np.mean(compute(densities[column], values) > -np.inf))
        yield column, (share, f"the model predicts {span}")
    for column, j in problem.network.marked.items():
        reaction, fired = model.reactions[j], values[cell(column).name] > 0
        share = float(np.mean(compute(reaction.gated_hazard, values) > 0)) if fired else 1.0
        yield column, (share, f"{reaction.name} can fire in {share:.0%} of the model's paths")
