"""A sheet's named columns as numbers, split into series and put in order of time."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.dates import Times, numbers_as_dates, read_dates, spell, to_fields
from jumpfit._data.numerals import decimal_mark, is_number, read_numbers
from jumpfit._data.sheet import Column, Sheet, as_text, is_missing, name_key, shown
from jumpfit._data.tables import Table, load
from jumpfit._errors import DataError, suggest
from jumpfit._text import counted, listed

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|overall)\b", re.I)


@dataclass(frozen=True)
class Spelling:
    """What settles a table that could be read in two ways."""

    day_first: bool | None = None
    decimal: str | None = None
    start: float | np.datetime64 | None = None
    """If it is known, it says whether to expect dates, and of which century."""

    @property
    def near(self) -> np.datetime64 | None:
        return self.start if isinstance(self.start, np.datetime64) else None


@dataclass(frozen=True)
class Request:
    """The columns to take from a table."""

    role: str
    required: Sequence[str]
    optional: Sequence[str] = ()
    counts: Collection[str] = ()
    time: str | None = None
    series: str | None = None
    usual_time: str | None = None
    """The time column of a table read before, to prefer if this one has it."""
    strict: bool = True
    """Whether `time` and `series` must be there, as in the data but not in a side table."""


@dataclass(frozen=True)
class Rows:
    """One series, in order of time."""

    times: Times
    columns: dict[str, Floats]
    places: tuple[str, ...]


@dataclass(frozen=True)
class Records:
    source: str
    time_column: str
    names: tuple[str, ...]
    """The requested columns that the table has."""
    series: dict[str | None, Rows]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_records(table: Table, request: Request, spelling: Spelling) -> Records:
    named = [*request.required, *request.optional, *filter(None, (request.time, request.series))]
    sheet = load(table, [*named, "time", "date"], request.role)
    found = _value_columns(sheet, request, named)
    if request.optional and not found:
        raise _absent(sheet, request.optional[0], "nor any other that the model needs", named)
    series = _series_column(sheet, request, named)
    time = _time_column(sheet, request, {*found.values(), series}, named)
    used = [index for index in (time, series, *found.values()) if index is not None]
    columns = _filled_rows(sheet, used)
    _check_keys(columns[time], None if series is None else columns[series], request)

    notes = [*sheet.notes, f"The time is column '{sheet.names[time]}'."]
    counts = {sheet.names[found[name]] for name in found if name in request.counts}
    numeric = [columns[index] for index in (time, *found.values())]
    decimal = decimal_mark(numeric, counts, spelling.decimal, notes)
    times = read_times(columns[time], decimal, spelling, notes)
    values = {name: read_numbers(columns[index], decimal) for name, index in found.items()}
    groups = _split(columns[time], None if series is None else columns[series], times, values)
    notes += _column_notes(sheet, found, used, values)
    warnings = (*sheet.warnings, *_series_warnings(sheet.source, [*filter(None, groups)]))
    return Records(sheet.source, sheet.names[time], tuple(found), groups, tuple(notes), warnings)


def read_times(column: Column, decimal: str, spelling: Spelling, notes: list[str]) -> Times:
    """A column of numbers or of dates, whichever most of it is."""
    numeric = [
        isinstance(cell, float) or (isinstance(cell, str) and is_number(cell))
        for cell in column.cells
    ]
    if 2 * sum(numeric) > len(numeric):
        numbers = read_numbers(column, decimal)
        if isinstance(spelling.start, float):
            return numbers
        dates = numbers_as_dates(column.name, numbers, spelling.near, notes)
        return numbers if dates is None else dates
    if not any(map(to_fields, column.cells)):
        raise column.error(
            numeric.index(False),
            "is neither a number nor a whole date, such as 2024-03-31. For a week or a month, "
            "give its last day. If this column is not the time, name the right one with `time` "
            "in the model.",
        )
    return read_dates(column, spelling.day_first, spelling.near, notes)


def _absent(sheet: Sheet, name: str, purpose: str, named: Collection[str]) -> DataError:
    headers = [header for header in sheet.names if header]
    hint = suggest(name, [header for header in headers if header not in named])
    hint = hint if hint.startswith("Did you") else "Rename a column, or change the model."
    return DataError(
        f"{sheet.source} has no column '{name}', {purpose}. Its columns are "
        f"{listed([shown(header) for header in headers], 12) or 'unnamed'}. {hint}"
    )


def _value_columns(sheet: Sheet, request: Request, named: list[str]) -> dict[str, int]:
    found = {}
    for name in (*request.required, *request.optional):
        if (index := sheet.find(name, named)) is not None:
            found[name] = index
        elif name in request.required:
            raise _absent(sheet, name, "which the model needs", named)
    return found


def _series_column(sheet: Sheet, request: Request, named: list[str]) -> int | None:
    if request.series is None:
        return None
    index = sheet.find(request.series, named)
    if index is None:  # as in a frame made from a simulation
        index = sheet.find("series", named)
    if index is None and request.strict:
        raise _absent(sheet, request.series, "which the model names as `series`", named)
    return index


def _time_column(sheet: Sheet, request: Request, used: set[int | None], named: list[str]) -> int:
    must_be_named = request.time is not None and request.strict
    for name in (request.time, request.usual_time, "time", None if must_be_named else "date"):
        if name and (index := sheet.find(name, named)) is not None and index not in used:
            return index
    if must_be_named:
        raise _absent(sheet, str(request.time), "which the model names as `time`", named)
    for index, name in enumerate(sheet.names):
        if name and index not in used:
            return index
    raise DataError(
        f"{sheet.source} has no column left for the time. Add one called 'time' or 'date', or "
        "give that name to a frame's index."
    )


def _filled_rows(sheet: Sheet, used: list[int]) -> dict[int, Column]:
    """The used columns, without the rows that are empty in all of them."""
    columns = {index: sheet.column(index) for index in used}
    cells = zip(*(column.cells for column in columns.values()), strict=True)
    rows = [row for row, values in enumerate(cells) if not all(map(is_missing, values))]
    if not rows:
        raise DataError(f"{sheet.source} has no rows. Add one for each time, below the header.")
    if len(rows) == len(sheet.row_numbers):
        return columns
    return {index: sheet.column(index, rows) for index in used}


def _check_keys(time: Column, series: Column | None, request: Request) -> None:
    """Every row needs a time and a series. Say so plainly if it is no row of data at all."""
    sheet = time.sheet
    for position, cell in enumerate(time.cells):
        if is_missing(cell) or (isinstance(cell, str) and not any(map(str.isdigit, cell))):
            row = time.rows[position]
            if any(_TOTAL.match(str(column[row]).strip()) for column in sheet.columns):
                raise DataError(f"{sheet.place(row)} is a totals row, not a time. Remove it.")
            if cell == time.name:
                raise DataError(f"{sheet.place(row)} repeats the header. Remove it.")
        if is_missing(cell):
            raise DataError(
                f"{time.place(position)}: the time is missing. Fill it in or, if this is a "
                "totals row, remove it."
            )
    if series is not None and None in series.cells:
        raise DataError(
            f"{series.place(series.cells.index(None))}: the series is missing. Name it in every "
            f"row of the {request.role}."
        )


def _split(
    time: Column, series: Column | None, times: Times, values: dict[str, Floats]
) -> dict[str | None, Rows]:
    members: dict[str | None, list[int]] = {}
    for position in np.argsort(times, kind="stable").tolist():
        name = None if series is None else as_text(series.cells[position])
        members.setdefault(name, []).append(position)
    groups = {}
    for name in sorted(members, key=_natural_order):
        rows = members[name]
        places = tuple(time.sheet.place(time.rows[position]) for position in rows)
        groups[name] = Rows(times[rows], {key: v[rows] for key, v in values.items()}, places)
        _check_distinct(name, groups[name])
    return groups


def _natural_order(name: str | None) -> tuple[object, ...]:
    """Puts "cell 2" before "cell 10", so that the order of the rows has no say."""
    pieces = re.split(r"([0-9]{1,18})", unicodedata.normalize("NFKD", name or "").casefold())
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], name


def _check_distinct(name: str | None, rows: Rows) -> None:
    if (repeats := np.flatnonzero(rows.times[1:] == rows.times[:-1])).size:
        first = int(repeats[0])
        within = "" if name is None else f" in series '{name}'"
        hint = " If they are separate runs, name their column with `series` in the model."
        raise DataError(
            f"{rows.places[first + 1]}: the time {spell(rows.times[first])} is given twice{within} "
            f"(also at {rows.places[first]}). Keep one row for each time.{'' if within else hint}"
        )


def _column_notes(
    sheet: Sheet, found: dict[str, int], used: list[int], values: dict[str, Floats]
) -> list[str]:
    notes = [
        f"Column '{sheet.names[index]}' is taken for '{name}'."
        for name, index in found.items()
        if sheet.names[index] != name
    ]
    if ignored := [shown(name) for i, name in enumerate(sheet.names) if name and i not in used]:
        notes.append(f"Ignored columns: {listed(ignored)}.")
    for name, column in values.items():
        if missing := int(np.isnan(column).sum()):
            notes.append(f"Column '{name}' has {counted(missing, 'empty cell')}.")
    return notes


def _series_warnings(source: str, names: list[str]) -> list[str]:
    warnings = []
    seen: dict[str, str] = {}
    for name in names:
        if (twin := seen.setdefault(name_key(name), name)) != name:
            warnings.append(
                f"{source}: '{twin}' and '{name}' are read as two series. If they are one, spell "
                "them alike."
            )
        if _TOTAL.fullmatch(name) and len(names) > 1:
            warnings.append(
                f"{source}: the series '{name}' is fitted as one more independent run. If it "
                "sums up the others, remove its rows."
            )
    return warnings
