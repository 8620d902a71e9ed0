"""Values by label, as nested lists in the labels' order: from lists, arrays and labelled frames."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from itertools import islice
from typing import Any

from jumpfit._errors import ModelError
from jumpfit._model.dimensions.frames import Labelled, read_frame
from jumpfit._model.dimensions.labels import Dimension, axis_order
from jumpfit._model.places import at
from jumpfit._tables.names import label_text
from jumpfit._text import counted, listed


def has_many(value: object) -> bool:
    is_collection = isinstance(value, Iterable) and not isinstance(value, str | bytes | Set)
    return (is_collection or hasattr(value, "get_columns")) and getattr(value, "ndim", 1) > 0


def as_lists(value: Any, dimensions: Sequence[Dimension], read: Callable[[Any], Any]) -> Any:
    """Return nested lists whose rows are the first index. `read` checks each single value."""
    if not dimensions:
        if has_many(value):
            raise ModelError("there are more levels of values than indices. Give one value here.")
        return read(value.item() if hasattr(value, "dims") else value)
    dimension, *rest = dimensions
    if not has_many(value):
        raise ModelError(
            f"there is one value, but {dimension.name} needs a list of {len(dimension)}."
        )
    along = _first_axis(value, dimensions)
    rows = _in_order(along, dimension) if isinstance(along, Labelled) else along
    if len(rows) != len(dimension):
        raise ModelError(
            f"it has {counted(len(rows), 'row' if rest else 'value')}, but {dimension.name} has "
            f"{counted(len(dimension), 'label')}. Give one for each."
        )
    lists = []
    for label, row in zip(dimension.labels, rows, strict=True):
        with at(f"at {dimension.name} {label}"):
            lists.append(as_lists(row, rest, read))
    return lists


def _first_axis(value: Any, dimensions: Sequence[Dimension]) -> list[Any]:
    """Return what lies along the first dimension, with its labels if it has any."""
    if isinstance(value, Labelled | Mapping):
        return Labelled(value.items() if isinstance(value, Mapping) else value)
    if hasattr(value, "dims"):
        return _from_xarray(value, dimensions)
    if hasattr(value, "get_columns") or hasattr(value, "iloc"):
        return read_frame(value, dimensions)
    return list(islice(value.to_numpy() if hasattr(value, "to_numpy") else value, 10**6))


def _from_xarray(value: Any, dimensions: Sequence[Dimension]) -> list[Any]:
    order = axis_order(value.dims[: len(dimensions)], dimensions)
    axis = value.dims[order.index(0) if 0 in order else 0]
    axis = dimensions[0].name if dimensions[0].name in value.dims else axis
    rows = [value.isel({axis: k}, drop=True) for k in range(value.sizes[axis])]
    is_labelled = axis in value.coords
    return Labelled(zip(value[axis].values.tolist(), rows, strict=True)) if is_labelled else rows


def _in_order(pairs: Labelled, dimension: Dimension) -> list[Any]:
    found: dict[int, Any] = {}
    for label, row in pairs:
        if (position := dimension.match(label)) is None:
            raise ModelError(dimension.lacks(label_text(label)))
        if position in found:
            raise ModelError(
                f"the label '{dimension.labels[position]}' is given twice. Remove one."
            )
        found[position] = row
    if absent := [f"'{label}'" for k, label in enumerate(dimension.labels) if k not in found]:
        raise ModelError(f"there is no value for {dimension.name} {listed(absent)}. Add it.")
    return [found[position] for position in range(len(dimension))]
