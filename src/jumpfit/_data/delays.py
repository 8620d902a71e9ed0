"""The weights of `delayed` are by row, so they have one meaning only if rows are evenly spaced."""

import numpy as np

from jumpfit._data.data import Series
from jumpfit._data.spacing import Spacing
from jumpfit._errors import DataError
from jumpfit._model.model import Model


def check_spacing(model: Model, series: Series, past: Series | None = None) -> None:
    """Refuse uneven rows. `past` has those that come before a forecast."""
    if not any(counter.lag for counter in model.counters):
        return
    first = past or series
    times = np.unique(np.concatenate([[first.start], first.times, series.times]))
    usual = Spacing.of(series, np.append(first.times, first.start)) or Spacing.of(series, times)
    if usual is None or not (uneven := np.flatnonzero(usual.steps(series, times) != 1)).size:
        return
    if (own := Spacing.of_rows(first)) and own.months and not usual.months:
        usual, uneven = own, np.zeros(1, int)  # The rows are months, and the start is amiss.
    before, after = times[uneven[0] :][:2]
    row, spell = int(series.times.searchsorted(after)), series.clock.spell
    fix = f"Add {spell(usual.after(series, before, [1])[0])}; in data, its cells may be empty."
    if before == first.start:
        start = spell(usual.after(series, after, [-1])[0])
        fix = f"Set start to {start}, or add the rows between with empty cells."
    raise DataError(
        f"{series.places[row]}: delayed(...) needs rows that are evenly spaced from the start, "
        f"but {spell(after)} is {after - before:.6g} after {spell(before)}, and other rows are "
        f"{usual.length:.6g} apart. {fix}"
    )
