"""A table's lines gathered into rows, by series and in order of time."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from jumpfit._arrays import Floats, Ints, Mask
from jumpfit._data.reading.request import Request
from jumpfit._data.times import Stamps, Times, spell
from jumpfit._errors import DataError
from jumpfit._tables.sheet import Column, as_text


class Cells(NamedTuple):
    """One column's numbers, NaN where missing, and each one's position in `RELATIONS`."""

    values: Floats
    relations: Ints


@dataclass(frozen=True)
class Rows:
    """One series, in order of time."""

    stamps: Stamps
    columns: dict[str, Floats]
    relations: dict[str, Ints]
    places: tuple[str, ...]

    @property
    def written(self) -> Times:
        return self.stamps.written

    def take(self, rows: Ints) -> "Rows":
        return Rows(
            self.stamps[rows],
            {name: values[rows] for name, values in self.columns.items()},
            {name: signs[rows] for name, signs in self.relations.items()},
            tuple(self.places[row] for row in rows),
        )

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """Return the rows of several parts of one table, in order of time."""
        if len(parts) == 1:
            return parts[0]
        whole = cls(
            Stamps.joined([part.stamps for part in parts]),
            {n: np.concatenate([part.columns[n] for part in parts]) for n in parts[0].columns},
            {n: np.concatenate([part.relations[n] for part in parts]) for n in parts[0].columns},
            tuple(place for part in parts for place in part.places),
        )
        return whole.take(np.argsort(whole.stamps.instants, kind="stable"))


class Lines(NamedTuple):
    """What the lines of a long table are for."""

    entries: Mapping[str, Mask]
    """For each of the long columns, the lines that give it. Empty in a wide table."""
    unlabelled: Mask
    """Those with no name or label, which give only the columns that stand beside the long ones."""

    def take(self, lines: Ints) -> "Lines":
        return Lines({n: own[lines] for n, own in self.entries.items()}, self.unlabelled[lines])

    @property
    def kinds(self) -> Ints:
        """A number that lines share if they give the same columns. It is 0 if they give none."""
        kinds = np.zeros(len(self.unlabelled), np.int64)
        for own in self.entries.values():
            kinds[own] = np.unique(kinds[own], return_inverse=True)[1] + kinds.max(initial=0) + 1
        return kinds


def split_rows(
    time: Column,
    series: Column | None,
    stamps: Stamps,
    cells: Mapping[str, Cells],
    layout: Lines,
    request: Request,
) -> dict[str | None, Rows]:
    """Return the rows of each series, by the exact spelling of its name."""
    members: dict[str | None, list[int]] = {}
    for position in np.argsort(stamps.instants, kind="stable").tolist():
        name = None if series is None else as_text(series.cells[position])
        members.setdefault(name, []).append(position)
    groups = {}
    for name in sorted(members, key=natural_order):
        lines = np.array(members[name])
        places = tuple(time.sheet.place(time.rows[line]) for line in members[name])
        columns = {key: column.values[lines] for key, column in cells.items()}
        relations = {key: column.relations[lines] for key, column in cells.items()}
        rows = Rows(stamps[lines], columns, relations, places)
        own = layout.take(lines)
        if not request.replicates:
            _check_distinct(rows, own, name, request)
        groups[name] = _as_wide(rows, own, request) if own.entries else rows
    return groups


def natural_order(name: str | None) -> tuple[object, ...]:
    """Puts "cell 2" before "cell 10", so that the order of the rows has no say."""
    pieces = re.split(r"([0-9]{1,18})", unicodedata.normalize("NFKD", name or "").casefold())
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], name


def _repeats(stamps: Stamps, kinds: Ints) -> Ints:
    """Return how many earlier lines have each one's time and kind."""
    keys = np.unique(stamps.instants, return_inverse=True)[1] * (kinds.max(initial=0) + 1) + kinds
    order, repeats = np.argsort(keys, kind="stable"), np.empty(len(keys), np.int64)
    repeats[order] = np.arange(len(keys)) - keys[order].searchsorted(keys[order])
    return repeats


def _check_distinct(rows: Rows, layout: Lines, name: str | None, request: Request) -> None:
    kinds = layout.kinds if layout.entries else np.ones(len(rows.places), np.int64)
    if not (again := np.flatnonzero(_repeats(rows.stamps, kinds) * kinds)).size:
        return
    second, instants = again[0], rows.stamps.instants
    first = np.flatnonzero((kinds == kinds[second]) & (instants == instants[second]))[0]
    key = next((key for key, own in layout.entries.items() if own[second]), "")
    within = f" for '{key}'" * bool(key) + f" in series '{name}'" * (name is not None)
    hints = ["Keep one row for each time."]
    if request.required:
        hints.append("If they are readings of one state, add `replicates = true` to the model.")
        hints.append("If each is another individual, add `snapshots = true`.")
    if name is None:
        hints.append("If they are separate runs, name their column with `series` in the model.")
    raise DataError(
        f"{rows.places[second]}: the time {spell(rows.written[first])} is given twice{within} "
        f"(also at {rows.places[first]}). {' '.join(hints)}"
    )


def _as_wide(lines: Rows, layout: Lines, request: Request) -> Rows:
    """Once a table has been sorted, only the columns beside the long ones pair its replicates.

    They are used if the lines' own order would make them clash, or count one of their values twice.
    """
    beside = [name for name in lines.columns if name not in layout.entries]
    if not (request.replicates and beside):
        return _widened(lines, layout, request)
    order = np.lexsort([x[name] for name in beside for x in (lines.columns, lines.relations)])
    paired = partial(_widened, lines.take(order), layout.take(order), request)
    try:
        found = [_widened(lines, layout, request)]
    except DataError:
        return paired()
    with suppress(DataError):
        found.append(paired())
    return min(found, key=lambda rows: sum(np.isfinite(rows.columns[n]).sum() for n in beside))


def _widened(lines: Rows, layout: Lines, request: Request) -> Rows:
    """Return a row for each time. The k-th lines of each kind then are its k-th replicate."""
    moment, kinds = np.unique(lines.stamps.instants, return_inverse=True)[1], layout.kinds
    keys = moment * len(moment) + _repeats(lines.stamps, kinds) * (kinds > 0)
    given = {name: np.flatnonzero(~np.isnan(values)) for name, values in lines.columns.items()}
    homes = {name: keys[own] for name, own in given.items()}
    for name in request.required if request.replicates else ():
        # On lines of its own, each value of a column is another reading.
        if (is_apart := layout.unlabelled[given[name]]).any():
            apart = given[name][is_apart]
            homes[name][is_apart] += _repeats(lines.stamps[apart], kinds[apart])
    sources = np.concatenate([np.arange(len(keys)), *given.values()])
    rows, firsts = np.unique(np.concatenate([keys, *homes.values()]), return_index=True)
    columns, relations = {}, {}
    for name, own in given.items():
        row, values, signs = (
            rows.searchsorted(homes[name]),
            lines.columns[name],
            lines.relations[name],
        )
        columns[name], relations[name] = np.full(len(rows), np.nan), np.zeros_like(rows)
        columns[name][row], relations[name][row] = values[own], signs[own]
        # A column beside the long ones is repeated on each line of a row.
        differs = (columns[name][row] != values[own]) | (relations[name][row] != signs[own])
        if (clashes := own[differs]).size:
            raise DataError(
                f"{lines.places[clashes[0]]}, column '{name}': another line gives this column "
                f"another value at the time {spell(lines.written[clashes[0]])}. Give it one."
            )
    firsts = sources[firsts]
    return Rows(lines.stamps[firsts], columns, relations, tuple(lines.places[k] for k in firsts))
