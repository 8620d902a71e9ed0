"""A sheet's named columns as checked numbers, split into series and put in order of time."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import cast

import numpy as np

from jumpfit._arrays import Mask
from jumpfit._data.checks import check_values
from jumpfit._data.reading.labelled import LongArray, find_long_arrays, with_members_named
from jumpfit._data.reading.long import LongForm, find_long_form
from jumpfit._data.reading.request import Request, Spelling, absent
from jumpfit._data.reading.rows import Cells, Lines, Rows, split_rows
from jumpfit._data.reading.time_column import find_optional_time, find_time, read_times
from jumpfit._errors import DataError
from jumpfit._model.language.rounding import whole_if_close
from jumpfit._tables.loading import Table, load
from jumpfit._tables.numerals import decimal_mark, read_numbers
from jumpfit._tables.periods import Weeks, weeks_under
from jumpfit._tables.sheet import Column, Placeholder, Sheet, is_missing, shown
from jumpfit._text import counted, listed

_MOST_NOTED = 8
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|overall)\b", re.I)


@dataclass(frozen=True)
class Records:
    source: str
    time_column: str
    names: tuple[str, ...]
    """The requested columns that the table has."""
    series: dict[str | None, Rows]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def periods(self) -> Weeks | None:
        return next(iter(self.series.values())).stamps.periods


@dataclass(frozen=True)
class _Form:
    """Which of a sheet's columns hold the requested ones."""

    wide: dict[str, int]
    arrays: list[LongArray]
    long: LongForm | None
    series: int | None

    @classmethod
    def of(cls, sheet: Sheet, request: Request) -> "_Form":
        wide = {n: i for n in request.values if (i := sheet.find(n, request.named)) is not None}
        arrays = find_long_arrays(sheet, request, wide)
        long = None if arrays else find_long_form(sheet, request, wide)
        members = (name for form in arrays for name in form.array.members.values())
        _check_found(sheet, request, {*wide, *members, *(long.names if long else ())})
        return cls(wide, arrays, long, _series_column(sheet, request))

    @property
    def members(self) -> dict[str, int]:
        return {name: form.value for form in self.arrays for name in form.array.members.values()}

    @property
    def used(self) -> list[int]:
        used = [*self.wide.values(), *(self.long.columns if self.long else ())]
        used += [] if self.series is None else [self.series]
        return used + [index for form in self.arrays for index in (form.value, *form.labels)]

    def lines(self, columns: Mapping[int, Column], notes: list[str]) -> Lines:
        if self.long:
            unnamed = np.array([cell is None for cell in columns[self.long.key].cells])
            return Lines(self.long.entries(columns, notes), unnamed)
        entries: dict[str, Mask] = {}
        for form in self.arrays:
            entries |= form.entries(columns)
            value, axes = columns[form.value].name, " and ".join(form.array.axes)
            notes.append(f"The table is long: '{value}' has a row for each time and {axes}.")
        none = np.zeros(len(next(iter(columns.values())).cells), bool)
        return Lines(entries, ~reduce(np.logical_or, entries.values(), none))

    def sources(self, columns: Mapping[int, Column], lines: Lines) -> dict[str, Column]:
        sources = {name: columns[index] for name, index in (self.wide | self.members).items()}
        for name, own in lines.entries.items() if self.long else ():
            sources[name] = _only(columns[cast(LongForm, self.long).value], name, own)
        return sources


def read_records(table: Table, request: Request, spelling: Spelling) -> Records:
    """Read the requested columns. Series are told apart by the exact spelling of their names."""
    sheet = load(table, request.likely_headers, request.role)
    sheet = with_members_named(sheet, request) if request.arrays else sheet
    form, notes, doubts = _Form.of(sheet, request), list(sheet.notes), list[str]()
    sheet, time, time_name = _with_time(sheet, request, form.used, spelling, notes, doubts)
    weeks = request.usual_weeks if time_name == request.usual_time else None
    spelling = replace(spelling, weeks=weeks or weeks_under(time_name) or spelling.weeks)
    try:
        records = _read_columns(sheet, form, time, request, spelling, notes)
    except DataError as error:
        # The wrong column for the time is the likeliest cause of a fault in the times.
        if doubts and "time" in str(error):
            raise DataError(f"{error} {doubts[0].removeprefix(f'{sheet.source}: ')}") from None
        raise
    warnings = (*sheet.warnings, *doubts, *records.warnings)
    return replace(records, time_column=time_name, warnings=warnings)


def _read_columns(
    sheet: Sheet, form: _Form, time: int, request: Request, spelling: Spelling, notes: list[str]
) -> Records:
    columns = _filled_rows(sheet, [time, *form.used])
    labels = None if form.series is None else columns[form.series]
    _check_keys(columns[time], labels, request)
    lines, long, members = form.lines(columns, notes), form.long, form.members
    warnings = long.misspellings(columns[long.key], columns[time]) if long else []
    if request.snapshots:
        _check_individuals(columns[time], lines.entries)
    sources = form.sources(columns, lines)
    counts = {
        column.name
        for name, column in sources.items()
        if any(rule.is_whole for rule in request.rules.get(name, ()))
    }
    distinct = [columns[time], *{id(column): column for column in sources.values()}.values()]
    decimal = decimal_mark(distinct, counts, spelling.decimal, notes)
    stamps = read_times(columns[time], decimal, spelling, notes, warnings)
    cells = {
        name: _read_cells(
            name, column, lines.entries[name] if name in members else None, decimal, request
        )
        for name, column in sources.items()
    }
    groups = split_rows(columns[time], labels, stamps, cells, lines, request)
    notes += _column_notes(sheet, form.wide, [time, *form.used], groups)
    warnings += _total_warnings(sheet.source, [*filter(None, groups)])
    warnings += _placeholder_warnings(distinct)
    name = sheet.names[time]
    return Records(sheet.source, name, tuple(cells), groups, tuple(notes), tuple(warnings))


def _with_time(
    sheet: Sheet,
    request: Request,
    used: list[int],
    spelling: Spelling,
    notes: list[str],
    doubts: list[str],
) -> tuple[Sheet, int, str]:
    """The time's column and its name. Snapshots may need one added to the sheet."""
    if not request.snapshots or request.time:
        time: int | None = find_time(sheet, request, used, spelling, doubts)
    else:
        time = find_optional_time(sheet, request, used, doubts)
    if time is None:
        if request.untimed is None:
            raise absent(
                sheet, str(request.usual_time), "which the earlier rows have", request.named
            )
        notes.append("No column is called 'time', so every individual is seen at the start.")
        cells = zip(*(sheet.column(index).cells for index in used), strict=True)
        times = [None if all(map(is_missing, row)) else request.untimed for row in cells]
        added = replace(sheet, names=[*sheet.names, "time"], columns=[*sheet.columns, times])
        return added, len(sheet.names), "time"
    name = sheet.names[time] or request.time or "date"
    notes.append(
        f"The time is column '{name}'."
        if sheet.names[time]
        else f"The time is {sheet.unnamed(time)}, and is called '{name}'."
    )
    return sheet, time, name


def _check_individuals(time: Column, entries: Mapping[str, Mask]) -> None:
    sheet = time.sheet
    if len(entries) > 1:
        raise DataError(
            f"{sheet.source} is long, which leaves open which lines are of one individual. With "
            f"snapshots, give each individual one row, with the columns {listed(list(entries))}."
        )
    for row in time.rows[-2:]:
        if any(_TOTAL.fullmatch(str(column[row]).strip(" :")) for column in sheet.columns):
            raise DataError(f"{sheet.place(row)} is a totals row, not an individual. Remove it.")


def _check_found(sheet: Sheet, request: Request, found: set[str]) -> None:
    for name in request.required:
        if name not in found:
            raise absent(sheet, name, "which the model needs", request.named)
    if request.optional and not found:
        purpose = "nor any other that the model needs"
        raise absent(sheet, request.optional[0], purpose, request.named)


def _series_column(sheet: Sheet, request: Request) -> int | None:
    if request.series is None:
        return None
    index = sheet.find(request.series, request.named)
    if index is None:  # as in a frame made from a simulation
        index = sheet.find("series", request.named)
    if index is None and request.strict:
        raise absent(sheet, request.series, "which the model names as `series`", request.named)
    return index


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


def _only(values: Column, name: str, own: Mask) -> Column:
    """The values of a long table that belong to one name, with the others' cells left empty."""
    cells = [cell if is_own else None for cell, is_own in zip(values.cells, own, strict=True)]
    return replace(values, name=name, cells=cells)


def _read_cells(
    name: str, column: Column, own: Mask | None, decimal: str, request: Request
) -> Cells:
    """`own` has the lines to read, if not all."""
    if own is not None:
        lines = np.flatnonzero(own).tolist()
        part = replace(
            column, rows=[column.rows[k] for k in lines], cells=[column.cells[k] for k in lines]
        )
        whole = Cells(np.full(len(own), np.nan), np.zeros(len(own), np.int64))
        whole.values[own], whole.relations[own] = _read_cells(name, part, None, decimal, request)
        return whole
    values, relations = read_numbers(column, decimal, request.uncensored.get(name))

    def place(position: int) -> str:
        return column.sheet.place(column.rows[position])

    rules = request.rules.get(name, ())
    if any(rule.is_whole for rule in rules):  # A spreadsheet makes 7.000000000000001 of 100 × 0.07.
        values = whole_if_close(values)
    check_values(name, values, relations, rules, place)
    return Cells(values, relations)


def _column_notes(
    sheet: Sheet, found: dict[str, int], used: list[int], groups: dict[str | None, Rows]
) -> list[str]:
    notes = [
        f"Column '{sheet.names[index]}' is taken for '{name}'."
        for name, index in found.items()
        if sheet.names[index] != name
    ]
    if ignored := [shown(name) for i, name in enumerate(sheet.names) if name and i not in used]:
        notes.append(f"Ignored columns: {listed(ignored)}.")
    empty = {
        name: missing
        for name in next(iter(groups.values())).columns
        if (missing := sum(int(np.isnan(rows.columns[name]).sum()) for rows in groups.values()))
    }
    if len(empty) > _MOST_NOTED:
        return [
            *notes,
            f"{len(empty):,} columns have {counted(sum(empty.values()), 'empty cell')}.",
        ]
    return notes + [f"Column '{n}' has {counted(k, 'empty cell')}." for n, k in empty.items()]


def _placeholder_warnings(columns: list[Column]) -> list[str]:
    return [
        f"{column.place(zeros[0])}: this formula's value is 0, which is also what the program that "
        "wrote the workbook puts for a formula that it did not calculate. To be sure, open the "
        "workbook in a spreadsheet, recalculate and save it."
        for column in columns
        if (zeros := [p for p, cell in enumerate(column.cells) if isinstance(cell, Placeholder)])
    ]


def _total_warnings(source: str, names: list[str]) -> list[str]:
    return [
        f"{source}: the series '{name}' is fitted as one more independent run. If it sums up the "
        "others, remove its rows."
        for name in names
        if _TOTAL.fullmatch(name) and len(names) > 1
    ]
