"""Values by label in a pandas or polars frame, which may be long or wide."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from jumpfit._errors import ModelError, warn_caller
from jumpfit._model.dimensions.labels import Dimension, axis_order, names_an_axis
from jumpfit._tables.sheet import header_name
from jumpfit._text import counted, listed

_INVENTED_HEADER = re.compile(r"(V|X|column_)\d+|")
"""R and polars give these to columns that have no names."""
Records = list[tuple[tuple[object, ...], Any]]
"""Each value, after its labels."""


class Labelled(list[tuple[object, Any]]):
    """Each label along one axis, with what lies at it. Unlike in a mapping, one may repeat."""


class Column(NamedTuple):
    name: object
    cells: list[Any]


def read_frame(frame: Any, dimensions: Sequence[Dimension]) -> list[Any]:
    """Return what lies along the first dimension. It is `Labelled`, but for a bare series."""
    index = _index_of(frame, dimensions) if hasattr(frame, "iloc") else []
    if getattr(frame, "ndim", 2) == 1:
        return _long(index, frame.tolist(), dimensions) if index else list(frame)
    columns = _columns_of(frame)
    are_keys = [_is_key(column, k == 0, dimensions) for k, column in enumerate(columns)]
    keys = [column for column, is_key in zip(columns, are_keys, strict=True) if is_key]
    columns = [column for column, is_key in zip(columns, are_keys, strict=True) if not is_key]
    # Beside columns of labels, an index of numbers is only what sorting or filtering has left.
    keys = [x for x in index if not keys or x.name or isinstance(x.cells[0], str)] + keys
    if len(keys) == len(dimensions) and len(columns) == 1:
        return _long(keys, columns[0].cells, dimensions)
    if len(keys) >= len(dimensions) or not columns:
        raise _wrong_shape()
    return _wide(keys, columns, getattr(frame.columns, "name", None), dimensions)


def _wrong_shape() -> ModelError:
    return ModelError(
        "the frame has the wrong shape. Give it a column of labels for each dimension and one of "
        "values, or the labels as its index and its header."
    )


def _is_unlabelled(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex" and not index.start


def _index_of(frame: Any, dimensions: Sequence[Dimension]) -> list[Column]:
    """Return the levels of a pandas index. That of 0, 1, 2 and so on needs a dimension's name."""
    index = frame.index
    levels = [Column(n, index.get_level_values(k).tolist()) for k, n in enumerate(index.names)]
    is_named = names_an_axis(index.name, dimensions) and _has_labels(levels[0], dimensions)
    return levels if len(index) and (is_named or not _is_unlabelled(index)) else []


def _columns_of(frame: Any) -> list[Column]:
    if hasattr(frame, "get_columns"):
        return [Column(column.name, column.to_list()) for column in frame.get_columns()]
    is_headed = not _is_unlabelled(frame.columns)
    return [Column(name if is_headed else None, cells.tolist()) for name, cells in frame.items()]


def _has_labels(column: Column, dimensions: Sequence[Dimension]) -> bool:
    return any(all(d.match(cell) is not None for cell in column.cells) for d in dimensions)


def _is_key(column: Column, is_first: bool, dimensions: Sequence[Dimension]) -> bool:
    """Tell whether a column holds labels, and not the values of one."""
    name, texts = column.name, (cell for cell in column.cells if isinstance(cell, str))
    if any(dimension.match(name) is not None for dimension in dimensions):
        return False
    is_old_index = is_first and name is not None and not header_name(name)
    return (
        names_an_axis(name, dimensions)
        or any(d.match(text) is not None for text in texts for d in dimensions)
        or (is_old_index and _has_labels(column, dimensions))
    )


def _long(keys: list[Column], values: list[Any], dimensions: Sequence[Dimension]) -> Labelled:
    if len(keys) > len(dimensions):
        raise _wrong_shape()
    lines = zip(*(key.cells for key in keys), strict=True)
    order = axis_order([key.name for key in keys], dimensions)
    return _nested(list(zip(lines, values, strict=True)), order)


def _wide(
    keys: list[Column], columns: list[Column], across: object, dimensions: Sequence[Dimension]
) -> Labelled:
    """Read a frame whose header is one dimension. `across` is what the frame calls that."""
    names = [key.name for key in keys] or [None][: len(dimensions) - 1]
    order, count = axis_order([*names, across], dimensions), len(columns[0].cells)
    headers = _headers([column.name for column in columns], dimensions[order[-1]])
    if names and not keys:
        # The rows of a square matrix that has no index are in the order of its columns.
        down = dimensions[order[0]]
        is_square = len({down.match(header) for header in headers} - {None}) == len(down) == count
        keys = [Column(None, headers if is_square else _in_place(count, "row", down))]
    lines = list(zip(*(key.cells for key in keys), strict=True)) if keys else [()] * count
    records: Records = [
        ((*line, header), cell)
        for header, column in zip(headers, columns, strict=True)
        for line, cell in zip(lines, column.cells, strict=True)
    ]
    return _nested(records, order)


def _headers(names: list[object], dimension: Dimension) -> list[object]:
    """Return a wide frame's labels. Columns that have none are taken in the model's order."""
    if all(
        _INVENTED_HEADER.fullmatch(header_name(n)) and dimension.match(n) is None for n in names
    ):
        return _in_place(len(names), "column", dimension)
    found = [dimension.match(name) for name in names]
    is_in_place = all(position in (None, k) for k, position in enumerate(found))
    if None not in found or not is_in_place or len(names) != len(dimension):
        return names
    warn_caller(
        f"A frame's columns ({listed(names, 3)}) are not the labels of {dimension.name}, and are "
        f"taken in the order {listed(dimension.labels, 3)}. Rename them to be sure."
    )
    return list(dimension.labels)


def _in_place(count: int, noun: str, dimension: Dimension) -> list[object]:
    if count != len(dimension):
        raise ModelError(
            f"it has {counted(count, noun)}, but {dimension.name} has "
            f"{counted(len(dimension), 'label')}. Give one for each."
        )
    return list(dimension.labels)


def _nested(records: Records, order: list[int]) -> Labelled:
    """Group values by their labels, of which the k-th is along the dimension `order[k]`."""
    if len(order) == 1:
        return Labelled((labels[0], cell) for labels, cell in records)
    first, groups = order.index(min(order)), dict[object, Records]()
    for labels, cell in records:
        groups.setdefault(labels[first], []).append((labels[:first] + labels[first + 1 :], cell))
    rest = order[:first] + order[first + 1 :]
    return Labelled((label, _nested(group, rest)) for label, group in groups.items())
