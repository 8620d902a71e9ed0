"""Long tables: a column that holds the model's column names, beside a column of values."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from jumpfit._arrays import Mask
from jumpfit._data.reading.request import Request
from jumpfit._data.reading.time_column import is_called_time, is_version
from jumpfit._errors import DataError, suggest
from jumpfit._tables.numerals import is_numeric
from jumpfit._tables.sheet import Cell, Column, Sheet, as_text, is_missing, name_key, shown
from jumpfit._text import listed

_VALUE_HEADERS = (("value", "values", "val"), ("count", "counts", "n", "observation", "observed"))
"""In order of preference."""
_ALIKE = 0.8
"""The similarity of a name of five letters to itself with one letter wrong."""


@dataclass(frozen=True)
class LongForm:
    key: int
    """The column of names."""
    value: int
    names: tuple[str, ...]
    """The requested columns that are read from these two."""
    labels: Mapping[str, str]
    """For each spelling in the column of names that is wanted, the name that it stands for."""

    @property
    def columns(self) -> tuple[int, int]:
        return self.key, self.value

    def entries(self, columns: Mapping[int, Column], notes: list[str]) -> dict[str, Mask]:
        """For each name, the lines that give it."""
        key, value = columns[self.key], columns[self.value]
        for position, cell in enumerate(key.cells):
            if cell is None and not is_missing(value.cells[position]):
                raise DataError(
                    f"{key.place(position)}: the name is missing, so the value beside it belongs "
                    "to no column. Fill it in."
                )
        labels = [as_text(cell) for cell in key.cells]
        notes.append(f"The table is long: '{key.name}' says what each '{value.name}' is.")
        if others := [shown(x) for x in dict.fromkeys(labels) if x and x not in self.labels]:
            notes.append(f"Ignored in column '{key.name}': {listed(others)}.")
        meant = np.array([self.labels.get(label) for label in labels], object)
        return {name: meant == name for name in self.names}

    def misspellings(self, key: Column, time: Column) -> list[str]:
        """Warnings of ignored names that are like a wanted one, and stand where it has no line."""
        times: dict[str, set[Cell]] = {}
        for cell, moment in zip(key.cells, time.cells, strict=True):
            label = as_text(cell)
            times.setdefault(self.labels.get(label, label), set()).add(moment)
        others = [label for label in times if label not in self.names]
        return [
            f"{key.sheet.source}, column '{key.name}': the lines with {shown(label)} are ignored, "
            f"so '{name}' is missing at their times. If they are the same, spell them alike."
            for name in self.names
            for label in get_close_matches(name, others, cutoff=_ALIKE)
            if not times[label] & times.get(name, set())
        ]


def find_long_form(sheet: Sheet, request: Request, found: Mapping[str, int]) -> LongForm | None:
    """Looked for only if the headers lack what is needed, so no wide table is taken for long."""
    for name in (name for name, index in found.items() if _is_a_row(sheet, index)):
        raise sideways(sheet, request, name)
    lacking = [name for name in request.values if name not in found]
    if not (set(lacking) & set(request.required) if request.required else not found):
        return None
    taken = {*found.values(), *(sheet.find(n) for n in (request.time, request.series) if n)}
    free = [index for index in range(len(sheet.names)) if index not in taken]
    spellings = {i: list(dict.fromkeys(map(as_text, sheet.column(i).cells))) for i in free}
    matches = {i: _labels(spellings[i], lacking, request.named) for i in free}
    key = max(free, key=lambda index: len(set(matches[index].values())), default=None)
    if key is None or not (labels := matches[key]):
        return None
    others = [label for label in spellings[key] if label and label not in labels]
    for name in request.required:
        # New rows need not have every column, but a misspelt one must not pass for missing.
        is_needed = request.usual_time is None or get_close_matches(name, others, cutoff=_ALIKE)
        if name in lacking and name not in labels.values() and is_needed:
            hint = suggest(name, others)
            hint = hint if hint.startswith("Did you") else "Add its rows, or change the model."
            raise DataError(
                f"{sheet.source}: column '{sheet.names[key]}' has no '{name}', which the model "
                f"needs. It has {listed([shown(label) for label in spellings[key]], 12)}. {hint}"
            )
    names = tuple(name for name in lacking if name in request.required or name in labels.values())
    rest = [index for index in free if index != key and not is_version(sheet.names[index])]
    _refuse_sideways(sheet, request, key, rest, labels)
    value = _value_column(sheet, request, key, rest)
    return LongForm(key, value, names, labels)


def _is_a_row(sheet: Sheet, index: int) -> bool:
    """Tell whether what was taken for the header is a name and its values, above other names."""
    beside = [name for name in sheet.names[index + 1 :] if not is_missing(name or None)]
    is_like_values = len(beside) > 1 and all(map(is_numeric, beside))
    return is_like_values and not any(map(is_numeric, sheet.column(index).cells))


def _refuse_sideways(
    sheet: Sheet, request: Request, key: int, rest: list[int], labels: Mapping[str, str]
) -> None:
    """Refuse a table with one row for each of the model's columns, as count matrices have."""
    names = [text for text in map(as_text, sheet.column(key).cells) if text in labels]
    headers = [sheet.names[i] for i in rest if any(map(is_numeric, sheet.column(i).cells))]
    is_long = any(name_key(h) in words for h in headers for words in _VALUE_HEADERS)
    headers = [header for header in headers if header and not is_called_time(header)]
    has_many = len(headers) > (1 if request.snapshots else 2)
    if has_many and not is_long and len(set(names)) == len(names):
        raise sideways(sheet, request, names[0])


def sideways(sheet: Sheet, request: Request, name: str) -> DataError:
    each = "individual" if request.snapshots else "time"
    return DataError(
        f"{sheet.source} is the other way round: '{name}' is a row, and each {each} has a column. "
        f"Transpose it, as with pandas.read_csv(path, index_col=0).T, to give each {each} a row."
    )


def _labels(spellings: list[str], names: list[str], named: Collection[str]) -> dict[str, str]:
    """As with headers, an exact match comes first, and then one that differs in case or spacing."""
    alike = {name_key(name): name for name in names}
    exact = {label: label for label in spellings if label in names}
    return exact | {
        label: alike[name_key(label)]
        for label in spellings
        if label not in named and name_key(label) in alike
    }


def _value_column(sheet: Sheet, request: Request, key: int, free: list[int]) -> int:
    for headers in _VALUE_HEADERS:
        if len(called := [i for i in free if name_key(sheet.names[i]) in headers]) == 1:
            return called[0]
    named = [index for index in free if sheet.names[index]]
    rest = [
        index
        for index in named
        if not is_called_time(sheet.names[index]) and sheet.names[index] != request.usual_time
    ]
    if len(rest) == len(named) > 1 and not (request.time and sheet.find(request.time) is not None):
        rest = rest[1:]  # The first is the time.
    if len(rest) > 1:
        rest = [index for index in rest if any(map(is_numeric, sheet.column(index).cells))]
    if len(rest) != 1:
        among = f" It could be any of {listed([shown(sheet.names[i]) for i in rest])}." * bool(rest)
        raise DataError(
            f"{sheet.source}: column '{sheet.names[key]}' holds the model's column names, but it "
            f"is not clear which column holds their values.{among} Call that column 'value'."
        )
    return rest[0]
