"""Vector and matrix files: `{ file = "contact.csv" }`.

A model may come from a stranger, and name any file. So only tables are opened, and no message
shows a cell, but for a stray label among the model's own.
"""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jumpfit._errors import DataError, ModelError
from jumpfit._model.dimensions.labels import Dimension, Positions, axis_order, names_an_axis
from jumpfit._tables.files import read_grids
from jumpfit._tables.layout import SEARCHED_ROWS, Row
from jumpfit._tables.numerals import decimal_mark, is_numeric, to_number
from jumpfit._tables.sheet import Cell, Sheet, as_text, is_missing, name_key, to_cell
from jumpfit._text import listed

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
Cells = dict[Positions, Cell]
_HEADER_WITHIN = 20
_CORNER = re.compile(r"\s*[\\/]\s*")
"""The corner of a matrix may name both axes, as in origin / dest."""


def read_values(path: Path, name: str, dimensions: Sequence[Dimension], decimal: str | None) -> Any:
    """Return the values of the array called `name`, as nested lists."""
    if path.suffix.lower() not in SUFFIXES or path.resolve().suffix.lower() not in SUFFIXES:
        raise ModelError(f"a model reads only tables, whose names end in {', '.join(SUFFIXES)}.")
    if path.exists() and not path.is_file():
        raise ModelError("it is not an ordinary file. Give the path of a table.")
    try:
        grids = read_grids(path, [str(label) for d in dimensions for label in d.labels])
    except DataError as error:
        # A reader's reason, in parentheses, may quote the file.
        raise ModelError(re.sub(r" \(.*\)", "", str(error).removeprefix(f"{path}: "))) from None
    grids = [(s, [row for row in grid if row.width and not row.is_comment]) for s, grid in grids]
    separator, rows = max(grids, key=lambda g: _likeness(g[1], dimensions), default=(None, []))
    if not rows:
        raise ModelError(
            f"the table lacks the labels of {dimensions[0].name}. {_shape(dimensions)}"
        )
    margin = min(_first_filled(row) for row in rows if row.width > 1 or row is rows[-1])
    rows = [Row(row.number, row.cells[margin:]) for row in rows if row.width > margin]
    rows, order = _by_names(rows, name, dimensions)
    as_laid_out = [dimensions[k] for k in order]
    read = _by_lines if _is_long(rows, as_laid_out) else _by_header
    cells = {
        tuple(at[order.index(k)] for k in range(len(order))): cell
        for at, cell in read(rows, as_laid_out).items()
    }
    return _as_numbers(cells, dimensions, _decimal_mark(cells, dimensions, separator, decimal))


def _by_names(
    rows: list[Row], name: str, dimensions: Sequence[Dimension]
) -> tuple[list[Row], list[int]]:
    """Follow a header that names dimensions, and return the rows and the order of their axes.

    A long table is cut down to its columns of labels and its one of values.
    """
    for start, header in enumerate(rows[:_HEADER_WITHIN]):
        names = [_CORNER.split(text)[0] for text in header.names[: header.width]]
        named = [k for k, text in enumerate(names) if names_an_axis(text, dimensions)]
        body = [row for row in rows[start + 1 :] if row.width > 1]
        if not named or not body or (header.width == 1 and not start):
            continue
        if header.width == 1:  # The rows' name, on a line of its own below the columns' labels.
            return rows, axis_order([*names, *[None] * (len(dimensions) - 1)], dimensions)
        down = names[: len(dimensions) - 1]
        order = axis_order([*down, None], dimensions)
        if len(dimensions) > 1 and _mostly(header.cells[len(down) :], dimensions[order[-1]]):
            # As R prints a table, the corner may name the columns, and the next line the rows.
            if rows[start + 1].width > 1 or not names_an_axis(rows[start + 1].cells[0], dimensions):
                return rows, order
            continue
        if len(named) == len(dimensions):
            # R's header is one cell short of rows that begin with their names.
            shift = int(all(row.width == header.width + 1 for row in body))
            body = [Row(row.number, [*row.cells[shift:], *[""] * len(names)]) for row in body]
            kept = [*named, _value_column(names, named, body, name)]
            body = [Row(row.number, [row.cells[k] for k in kept]) for row in body]
            return body, axis_order([names[k] for k in named], dimensions)
        return rows, axis_order(names[-len(dimensions) - 1 : -1], dimensions)
    return rows, list(range(len(dimensions)))


def _value_column(names: list[str], labels: list[int], body: list[Row], name: str) -> int:
    """Return the column that is called after the array, or else the one that can be meant."""

    def numbers_rows(k: int) -> bool:
        cells = {as_text(to_cell(row.cells[k])) for row in body}
        return any(cells == set(map(str, range(n, n + len(body)))) for n in (0, 1))

    tests: list[Callable[[int], bool]] = [
        lambda k: name_key(names[k]) in (name_key(name), "value"),
        lambda k: any(is_numeric(to_cell(row.cells[k])) for row in body),
        lambda k: k > labels[0],
        lambda k: not numbers_rows(k),
    ]
    free = [k for k in range(len(names)) if k not in labels]
    for test in tests:
        free = list(filter(test, free)) or free
    if len(free) != 1:
        raise ModelError(
            f"the table has {len(free)} columns that could hold the values. Call the right one "
            f"'{name}'."
        )
    return free[0]


def _first_filled(row: Row) -> int:
    return next(k for k, cell in enumerate(row.cells) if str(cell).strip())


def _likeness(rows: list[Row], dimensions: Sequence[Dimension]) -> tuple[int, int]:
    """Of a sheet, or of text as one separator splits it, to a table of these labels."""
    cells = {to_cell(cell) for row in rows[:SEARCHED_ROWS] for cell in row.cells[:SEARCHED_ROWS]}
    labels = sum(len({d.match(cell) for cell in cells} - {None}) for d in dimensions)
    return labels, sum(
        is_numeric(to_cell(row.cells[row.width - 1])) for row in rows[:SEARCHED_ROWS]
    )


def _mostly(cells: Sequence[object], dimension: Dimension) -> bool:
    """Whether these cells give at least half of the labels."""
    spoilt = sum(map(dimension.was_made_a_date, set(cells)))
    return 2 * (len(set(map(dimension.match, cells)) - {None}) + spoilt) >= len(dimension)


def _positions(cells: Sequence[object], dimension: Dimension, where: Sequence[str]) -> list[int]:
    positions = []
    for cell, place in zip(map(to_cell, cells), where, strict=True):
        if (position := dimension.match(cell)) is None:
            if not isinstance(cell, str | float | None) or dimension.was_made_a_date(cell):
                raise ModelError(f"{place}: a spreadsheet has made a date of a label. Retype it.")
            is_like = len(as_text(cell)) <= 2 * max(map(len, dimension.positions)) + 5
            stray = dimension.lacks(as_text(cell))
            raise ModelError(f"{place}: {stray if is_like else f'no label of {dimension.name}.'}")
        positions.append(position)
    return positions


def _is_long(rows: list[Row], dimensions: Sequence[Dimension]) -> bool:
    """Whether it has a line for each value, and not the last dimension across the top."""
    width, lines = max(row.width for row in rows), math.prod(map(len, dimensions[:-1]))
    full = sum(row.width == width for row in rows)
    is_narrow = width <= len(dimensions) + 2
    return width <= 2 or (is_narrow and full > max(lines + 1, lines * len(dimensions[-1]) // 2))


def _by_header(rows: list[Row], dimensions: Sequence[Dimension]) -> Cells:
    """With the last dimension across the top."""
    *down, across = dimensions
    for start, header in enumerate(rows[:SEARCHED_ROWS]):
        body = [row for row in rows[start + 1 :] if row.width > 1]
        width = max((row.width for row in body), default=0)
        # R leaves out the corner, so that the header begins with a label and is short.
        is_short = header.width < width and _is_label(header, [across])
        corner = 0 if is_short else len(down)
        names = header.cells[corner : header.width]
        if not body or not _mostly(names, across):
            continue
        columns = _positions(names, across, [f"line {header.number}"] * len(names))
        _refuse_repeats([(k,) for k in columns], [across], [header.number] * len(names))
        lines = _lines(body, down)
        if wide := [row for row in body if row.width > len(down) + len(names)]:
            raise ModelError(f"line {wide[0].number} has more values than the header has labels.")
        return {
            (*line, k): to_cell(cell)
            for line, row in zip(lines, body, strict=True)
            for k, cell in zip(
                columns, [*row.cells[len(down) :], *[None] * len(names)], strict=False
            )
        }
    raise ModelError(f"the table lacks the labels of {across.name}. {_shape(dimensions)}")


def _by_lines(rows: list[Row], dimensions: Sequence[Dimension]) -> Cells:
    """With a column for each dimension and then one of values, under a header or none."""
    count, rows = (
        len(dimensions),
        [row for row in rows if row.width > 1 or _is_label(row, dimensions)],
    )
    skipped = max(max((row.width for row in rows), default=0) - count - 1, 0)
    if skipped and not all(_is_row_name(row.cells[k]) for row in rows[1:] for k in range(skipped)):
        skipped = 0
    rows = [
        Row(r.number, [*r.cells[skipped * (r.width > count + 1) :], *[""] * count]) for r in rows
    ]
    while rows and not _is_label(rows[0], dimensions) and _is_heading(rows[0].cells[count]):
        rows = rows[1:]
    if wide := [row for row in rows if row.width > count + 1]:
        raise ModelError(
            f"line {wide[0].number}: the table has the wrong shape. {_shape(dimensions)}"
        )
    lines = _lines(rows, dimensions)
    return {line: to_cell(row.cells[count]) for line, row in zip(lines, rows, strict=True)}


def _is_label(row: Row, dimensions: Sequence[Dimension]) -> bool:
    return dimensions[0].match(row.cells[0]) is not None


def _is_heading(cell: object) -> bool:
    """Of a column of values. pandas calls one 0."""
    return not is_numeric(to_cell(cell)) or as_text(to_cell(cell)) == "0"


def _is_row_name(cell: object) -> bool:
    """As pandas and R number the rows."""
    return as_text(to_cell(cell) or "0").isdecimal()


def _lines(rows: list[Row], dimensions: Sequence[Dimension]) -> list[Positions]:
    """The labels with which each row begins."""
    columns, places = [], [f"line {row.number}" for row in rows]
    for k, dimension in enumerate(dimensions):
        cells = [row.cells[k] if k < len(row.cells) else None for row in rows]
        if not _mostly(cells, dimension):
            raise ModelError(
                f"the table lacks the labels of {dimension.name}. {_shape(dimensions)}"
            )
        columns.append(_positions(cells, dimension, places))
    lines: list[Positions] = list(zip(*columns, strict=True)) if columns else [()] * len(rows)
    _refuse_repeats(lines, dimensions, [row.number for row in rows])
    return lines


def _refuse_repeats(
    lines: Sequence[Positions], dimensions: Sequence[Dimension], numbers: Sequence[int]
) -> None:
    seen: set[Positions] = set()
    for line, number in zip(lines, numbers, strict=True):
        if line in seen:
            raise ModelError(
                f"line {number}: {_named(line, dimensions)} is given twice. Remove one."
            )
        seen.add(line)


def _named(positions: Positions, dimensions: Sequence[Dimension]) -> str:
    return (
        "[" + ", ".join(str(d.labels[k]) for d, k in zip(dimensions, positions, strict=True)) + "]"
    )


def _shape(dimensions: Sequence[Dimension]) -> str:
    return (
        "A vector has a column of labels and one of values. A matrix has the labels as its header "
        f"and its first column. Those of {dimensions[0].name} are {listed(dimensions[0].labels)}."
    )


def _decimal_mark(
    cells: Cells, dimensions: Sequence[Dimension], separator: str | None, given: str | None
) -> str:
    """Settle the decimal mark as for a table of data, but in words that show no cell."""
    sheet = Sheet("", [""], [list(cells.values())], range(len(cells)), separator=separator)
    try:
        return decimal_mark([sheet.column(0)], (), given, [])
    except DataError:
        values = [[to_number(str(cell), mark) for mark in ".,"] for cell in cells.values()]
        first = next(at for at, (a, b) in zip(cells, values, strict=True) if a != b)
        raise ModelError(
            f"the point or comma in the value for {_named(first, dimensions)} could mark decimals "
            'or thousands. Say which marks decimals, as in { file = "...", decimal = "," }.'
        ) from None


def _as_numbers(cells: Cells, dimensions: Sequence[Dimension], mark: str) -> Any:
    for k, dimension in enumerate(dimensions):
        given = {positions[k] for positions in cells}
        if absent := [f"'{x}'" for i, x in enumerate(dimension.labels) if i not in given]:
            what = "column" if k == 1 == len(dimensions) - 1 else "row"
            raise ModelError(
                f"the table has no {what} for {dimension.name} {listed(absent)}. Add it."
            )
    values = np.full([len(dimension) for dimension in dimensions], np.nan)
    for positions, cell in cells.items():
        number = to_number(cell, mark) if isinstance(cell, str) else cell
        values[positions] = number if isinstance(number, float) else math.nan
    if len(bad := np.argwhere(~np.isfinite(values))):
        first = tuple(bad[0].tolist())
        fault = "missing" if is_missing(cells.get(first)) else "not a finite number"
        raise ModelError(f"the value for {_named(first, dimensions)} is {fault}. Write one, or 0.")
    is_whole = bool(((values % 1 == 0) & (np.abs(values) < 2**53)).all())
    return (values.astype(np.int64) if is_whole else values).tolist()
