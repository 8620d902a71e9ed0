"""Columns with dimensions: wide, as in `cases[child]`, or long, beside a column of labels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jumpfit._arrays import Mask
from jumpfit._data.reading.request import Request
from jumpfit._errors import DataError
from jumpfit._model.dimensions.labels import Array, Dimension, Positions
from jumpfit._tables.sheet import Column, Sheet, as_text, is_missing, name_key, shown

_IN_SQUARE_BRACKETS = re.compile(r"\s*\[(.*)\]", re.DOTALL)


@dataclass(frozen=True)
class LongArray:
    array: Array
    value: int
    labels: tuple[int, ...]
    """The column of each dimension."""

    def entries(self, columns: Mapping[int, Column]) -> dict[str, Mask]:
        """For each member, the lines that give it."""
        values, members = columns[self.value], self.array.members
        lines = positions_in([columns[index] for index in self.labels], self.array.dimensions)
        for line, (positions, cell) in enumerate(zip(lines, values.cells, strict=True)):
            if positions not in members and not is_missing(cell):
                fault = (
                    "a label is missing" if positions is None else "the model has no such column"
                )
                raise DataError(
                    f"{values.place(line)}: {fault}. Mend the labels, or remove the row."
                )
        numbers = {positions: k for k, positions in enumerate(members)}
        own = np.array([-1 if p is None else numbers.get(p, -1) for p in lines])
        return {name: own == k for k, name in enumerate(members.values())}


def positions_in(
    columns: Sequence[Column], dimensions: Sequence[Dimension]
) -> list[Positions | None]:
    """For each line. None where a label is missing."""
    found = []
    for column, dimension in zip(columns, dimensions, strict=True):
        known = {cell: dimension.match(cell) for cell in dict.fromkeys(column.cells)}
        for cell, position in known.items():
            if position is None and not is_missing(cell):
                fix = dimension.lacks(as_text(cell))
                if not dimension.was_made_a_date(cell):
                    fix += " Or remove its rows, if they are totals."
                raise DataError(f"{column.place(column.cells.index(cell))}: {fix}")
        found.append([known[cell] for cell in column.cells])
    return [None if None in line else line for line in zip(*found, strict=True)]


def find_long_arrays(sheet: Sheet, request: Request, found: Mapping[str, int]) -> list[LongArray]:
    """Of those that have no wide column."""
    forms = []
    for base, array in request.arrays.items():
        value = sheet.find(base, request.named)
        if value is None or not found.keys().isdisjoint(array.members.values()):
            continue
        labels = [sheet.find(axis, request.named) for axis in array.axes]
        if None in labels:
            raise DataError(
                f"{sheet.source} has a column '{base}', but none called "
                f"'{array.axes[labels.index(None)]}' to say which label each row is for. Add it, "
                f"or give a column for each label, such as '{array.first}'."
            )
        forms.append(LongArray(array, value, tuple(k for k in labels if k is not None)))
    return forms


def with_members_named(sheet: Sheet, request: Request) -> Sheet:
    """With the model's spelling in wide headers, and in a long table's column of names."""
    names = [_header(sheet, header, request) for header in sheet.names]
    sheet, bases = replace(sheet, names=names), {name_key(base): base for base in request.arrays}
    if any(sheet.find(base) is not None for base in request.arrays):
        return sheet
    for key in (index for index, name in enumerate(names) if name not in request.named):
        cells = sheet.column(key).cells
        meant = {cell: bases.get(name_key(as_text(cell))) for cell in set(cells)}
        if any(meant.values()):
            return _with_labels_joined(sheet, request, key, [meant[cell] for cell in cells])
    return sheet


def _header(sheet: Sheet, header: str, request: Request) -> str:
    """Return the model's name for a column such as `cases[child]` or `cases_child`."""
    if header in request.named:
        return header
    for base, array in request.arrays.items():
        for suffix in _suffixes(header, base):
            if name := array.find(suffix):
                return header if name in sheet.names and not suffix.endswith("]") else name
            if inside := _IN_SQUARE_BRACKETS.fullmatch(suffix):
                labels = map(str.strip, inside[1].split(",", len(array.dimensions) - 1))
                for dimension, label in zip(array.dimensions, labels, strict=False):
                    if dimension.match(label) is None:
                        place = f"{sheet.source}, column {shown(header)}"
                        raise DataError(f"{place}: {dimension.lacks(label)}")
    return header


def _suffixes(header: str, base: str) -> list[str]:
    """Return what may follow an array's name in a header."""
    key = name_key(base)
    if not name_key(header).startswith(key):
        return []
    ends = range(1, min(len(header), 2 * len(base) + 2))
    return [header[end:] for end in ends if name_key(header[:end]) == key]


def _with_labels_joined(sheet: Sheet, request: Request, key: int, bases: list[str | None]) -> Sheet:
    """A line with the name `cases` and the age `child` is given the name `cases[child]`."""
    joined, used = list(sheet.columns[key]), set()
    for base in filter(None, dict.fromkeys(bases)):
        array, lines = request.arrays[base], [k for k, own in enumerate(bases) if own == base]
        labels = [k for axis in array.axes if (k := sheet.find(axis)) is not None]
        if len(labels) == len(array.axes):
            used |= set(labels)
            found = positions_in([sheet.column(k, lines) for k in labels], array.dimensions)
            for line, positions in zip(lines, found, strict=True):
                joined[line] = array.members.get(positions or ())
    columns = [joined if k == key else column for k, column in enumerate(sheet.columns)]
    kept = [k for k in range(len(columns)) if k not in used]
    return replace(sheet, names=[sheet.names[k] for k in kept], columns=[columns[k] for k in kept])
