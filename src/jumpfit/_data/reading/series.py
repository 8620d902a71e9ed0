"""Which spellings in a table are one series, and which known series each of them is."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from jumpfit._data.reading.records import Records
from jumpfit._data.reading.rows import Rows, natural_order
from jumpfit._tables.names import Spellings, label_key
from jumpfit._tables.sheet import name_key


def with_series_joined(
    records: Records,
    known: Sequence[str | None] = (),
    contradicts: Callable[[str, Rows], bool] = lambda name, rows: False,
) -> Records:
    """Join the spellings of each series, under its `known` name if it has one.

    Spellings stay apart if two have rows at one time, or if several are known. So does one whose
    rows `contradict` those of the known series.
    """
    names = [name for name in known if name is not None]
    families: dict[str, dict[str, Rows]] = {}
    for name, rows in records.series.items():
        if name is None:
            return records
        families.setdefault(label_key(name), {})[name] = rows
    spellings, series = Spellings(names), dict[str | None, Rows]()
    notes, warnings = list(records.notes), list(records.warnings)
    for family in families.values():
        first = min(family, key=lambda name: family[name].stamps.instants[0])
        name, *rivals = [names[k] for k in spellings.alike(first)] or [first]
        others = [other for other in family if other != name]
        if rivals or _share_a_time(list(family.values())):
            series.update(family)
            for one, other in list(combinations(family, 2))[:1]:
                told = warnings if _look_like_one(one, other, family) else notes
                told.append(_kept_apart(records.source, one, other))
        elif name in names and any(contradicts(name, family[other]) for other in others):
            series.update(family)
            warnings.append(_kept_apart(records.source, name, others[0]))
        else:
            series[name] = Rows.joined(list(family.values()))
            notes += [f"The series '{other}' is taken to be '{name}'." for other in others]
    ordered = {name: series[name] for name in sorted(series, key=natural_order)}
    return replace(records, series=ordered, notes=tuple(notes), warnings=tuple(warnings))


def _share_a_time(parts: Sequence[Rows]) -> bool:
    if len(parts) == 1:
        return False
    times = np.concatenate([np.unique(rows.stamps.instants) for rows in parts])
    return len(np.unique(times)) < len(times)


def _look_like_one(one: str, other: str, family: dict[str, Rows]) -> bool:
    """Plots 1.1 and 1.10 are plausibly two. North and north are not, nor two halves of a table."""
    a, b = (
        {column for column, values in family[name].columns.items() if not np.isnan(values).all()}
        for name in (one, other)
    )
    return name_key(one) == name_key(other) or not a & b


def _kept_apart(source: str, one: str, other: str) -> str:
    return (
        f"{source}: '{one}' and '{other}' are read as two series, since each has rows of its own "
        "at one time. If they are one, spell them alike."
    )
