"""Where a series' time is cut into segments, and what is due at each cut."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from jumpfit._arrays import Floats, Ints, Mask
from jumpfit._data.data import Series
from jumpfit._data.spacing import LARGEST_ROUNDING, moved_to_rows, whole_periods
from jumpfit._errors import ModelError
from jumpfit._kernel.network import Network
from jumpfit._kernel.triggers import due, instants, periodic
from jumpfit._model.limits import MAX_STEPS
from jumpfit._model.parts import HiddenProcess, Schedule
from jumpfit._model.processes import spacing
from jumpfit._model.sections import place

_SAME_TIME = 1e-9
"""Of a step. A week is 7 steps of 1 / 7, whichever way that is rounded."""


@dataclass(frozen=True)
class Cuts:
    times: Floats
    """In order. A time repeats if one intervention must act more than once at a step's end."""
    due: dict[str, Mask]
    """For each scheduled intervention, by the name of its field."""
    spacings: dict[str, Floats]
    """Likewise for each hidden process."""


def cuts_of(network: Network, series: Series, times: Floats, step_share: float) -> Cuts:
    """`times` are the start and the rows'."""
    model, began = network.model, series.start if series.began is None else series.began
    late = times if model.step is None else _unless_early(series, began, times, model.step)

    def within(moments_in: Callable[[Floats], Floats]) -> Floats:
        """In a jump model, what is due at a row's true time happens at the row as written."""
        if model.step is not None or series.origin is not None:
            return moments_in(late)
        end = times[-1] + LARGEST_ROUNDING * (times[-1] % 1 > 0)
        moved = moved_to_rows(times, moments_in(np.append(times, end)))
        return np.extract(moved <= times[-1], moved)

    moments = {n: within(partial(instants, n, s, began)) for n, s in network.schedules.items()}
    grids = {n: partial(_points, n, p.every, began) for n, p in model.processes.items() if p.every}
    points = {name: within(grid) for name, grid in grids.items()}
    points = {name: np.extract(each > late[0], each) for name, each in points.items()}
    knots = np.concatenate([network.switch_times, *(c.times for c in series.covariates.values())])
    if model.step is None:
        knots, slack = np.concatenate([knots, *moments.values(), *points.values()]), 0.0
        edges = np.union1d(times, knots[(knots > times[0]) & (knots < times[-1])])
    else:
        slack = _SAME_TIME * model.step
        edges = _steps(series, np.unique(times), model.step, step_share, knots)
    ends = edges + np.interp(edges, times, late - times)

    def tally(wanted: Floats) -> Ints:
        """Each time goes to the first edge that is not before it."""
        return np.bincount(ends.searchsorted(wanted - slack), minlength=len(edges))

    actions = {name: tally(wanted) for name, wanted in moments.items()}
    repeats = np.max([np.ones(len(edges), np.int64), *actions.values()], axis=0)
    edge = np.arange(len(edges)).repeat(repeats)
    to_come = repeats.cumsum()[edge] - np.arange(len(edge))
    is_first, spacings = to_come == repeats[edge], {}
    for name, process in model.processes.items():
        passed = tally(points[name]) if name in points else None
        lengths = _spacings(process, edges, passed, model.step)
        spacings[spacing(name).name] = lengths[edge] * is_first
    dues = {due(name).name: to_come <= times_due[edge] for name, times_due in actions.items()}
    return Cuts(edges[edge], dues, spacings)


def _unless_early(series: Series, began: float, times: Floats, step: float) -> Floats:
    """Move times that were rounded down to the steps' grid, so that nothing due then is late."""
    on_grid = began + step * whole_periods(series, np.full(len(times), began), times, step)
    return np.maximum.accumulate(np.where(on_grid > times + _SAME_TIME * step, on_grid, times))


def _steps(series: Series, times: Floats, longest: float, share: float, knots: Floats) -> Floats:
    """Cut the time between rows into the fewest equal steps, or as many as it has but for rounding.

    An end that is all but a knot is that knot.
    """
    lengths, step = np.diff(times), share * longest
    whole = whole_periods(series, times[:-1], times[1:], longest) / share
    with np.errstate(over="ignore"):
        counts = np.where(whole > 0, whole, np.ceil(lengths / (step * (1 + _SAME_TIME))).clip(1))
    if counts.sum() > MAX_STEPS:
        raise ModelError(
            f"step: a step of {step:.6g} would cut a span of {lengths.sum():.6g} into "
            f"{counts.sum():,.6g} steps, and the limit is {MAX_STEPS:,}. Make it longer, or "
            "remove it to get the jump process."
        )
    row = np.arange(len(lengths)).repeat(counts.astype(np.int64))
    within = np.arange(len(row)) - row.searchsorted(row)
    edges = np.append(times[row] + lengths[row] * within / counts[row], times[-1])
    nearest = edges.searchsorted(knots - _SAME_TIME * step).clip(max=len(edges) - 1)
    moves = (np.abs(edges[nearest] - knots) <= _SAME_TIME * step) & ~np.isin(edges[nearest], times)
    edges[nearest[moves]] = knots[moves]
    return edges


def _points(name: str, every: float, began: float, times: Floats) -> Floats:
    """Return the points of a process's grid within the span of `times`."""
    if not (count := (times[-1] - times[0]) / every) <= MAX_STEPS:
        raise ModelError(
            f"{place('processes', name)}: it would change {count:,.6g} times, and the limit is "
            f"{MAX_STEPS:,}. Make 'every' longer."
        )
    return periodic(Schedule(every=every), began, times)


def _spacings(
    process: HiddenProcess, edges: Floats, passed: Ints | None, step: float | None
) -> Floats:
    """At each edge. Noise has one at the first too, for its first value."""
    if passed is not None and process.every is not None:
        is_first = np.arange(len(edges)) == 0
        return np.multiply((passed > 0) | is_first if process.is_noise else passed, process.every)
    if process.is_noise:
        # What follows the last row is not known. A run that goes on from there draws it afresh.
        return np.append(np.diff(edges), step or 0)
    return np.diff(edges, prepend=edges[0])
