"""How far each value lies from what the rows before it foretold."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from jumpfit._arrays import Floats, Ints, Mask
from jumpfit._data.data import Series
from jumpfit._relations import RELATIONS
from jumpfit._results.paths import one_step_ahead
from jumpfit._results.plots.predictions import Band, event_columns
from jumpfit._results.record import FitRecord
from jumpfit._runs.arguments import seed_or_new

CHECK_RUNS = 2000
SURPRISE = float(ndtri(0.975))


@dataclass(frozen=True)
class Check:
    """One column of one series, against what the rows before each value foretold."""

    series: Series
    column: str
    values: Floats
    relations: Ints
    predicted: Band
    scores: Floats
    """The chance of a value at least as far out on its side, as a normal deviate."""
    is_events: bool

    @property
    def is_outside(self) -> Mask:
        return np.abs(self.scores) > SURPRISE


def check_rows(
    fit: FitRecord, series: Iterable[Series], seed: int | None, threads: int | None = None
) -> Iterator[Check]:
    drawn = one_step_ahead(
        fit, CHECK_RUNS, fit.seed if seed is None else seed_or_new(seed), threads
    )
    runs, events = {each.series.name: each for each in drawn}, event_columns(fit.model)
    for one in series:
        observed = runs[one.name].observed[:, np.unique(one.times, return_inverse=True)[1]]
        for k, column in enumerate(fit.model.columns):
            draws, values = observed[..., k], one.values[:, k]
            values = np.nan_to_num(values) if column in events else values
            # Rows after one that no filter survived have no predictions.
            rows = ~np.isnan(values) & ~np.isnan(draws).any(axis=0)
            predicted = Band.of(one.labels, draws, rows)
            relations = one.relations[rows, k]
            scores = normal_scores(draws[:, rows], values[rows], column in events, relations)
            yield Check(one, column, values[rows], relations, predicted, scores, column in events)


def normal_scores(
    draws: Floats, values: Floats, are_events: bool = False, relations: Ints | None = None
) -> Floats:
    """Ties count for the value, so a count at the median scores 0 and none is flagged unfairly.

    For events, `draws` are firings since the row before, and what is judged is the wait: it is
    at least as long as the one seen when there are none. A censored cell ties with every draw in
    its range.
    """
    ties = np.isclose(draws, values, rtol=1e-9, atol=0)
    at_most = (draws == 0) if are_events else (draws < values) | ties
    at_least = (draws > values) | ties
    if relations is not None:
        signs = np.array(RELATIONS)[relations]
        at_most = np.where(signs == "<", ~at_least, at_most) | np.char.startswith(signs, ">")
        is_over = (draws > values) & ~ties
        at_least = np.where(signs == ">", is_over, at_least) | np.char.startswith(signs, "<")
    below, above = ((side.sum(axis=0) + 1) / (len(draws) + 1) for side in (at_most, at_least))
    return np.asarray(ndtri(np.minimum(below, 0.5)) - ndtri(np.minimum(above, 0.5)))
