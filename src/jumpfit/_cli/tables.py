"""Tables that commands write: CSV that `fit` reads and that a spreadsheet will not run."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jumpfit._cli.output import emit_exactly, emit_json, say
from jumpfit._data.times import spell
from jumpfit._files import replacing
from jumpfit._text import counted, csv_line

Columns = dict[str, NDArray[Any]]


def unused(name: str, taken: Collection[str], suffix: str) -> str:
    while name in taken:
        name += suffix
    return name


def join(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def deliver(table: Columns, output: str | None, as_json: bool, extras: Mapping[str, Any]) -> None:
    """CSV goes to `output` if there is one, and JSON or else CSV to standard output."""
    if output is not None:
        with (
            replacing(output) as draft,
            draft.open("w", encoding="utf-8", errors="replace", newline="") as file,
        ):
            file.writelines(_csv(table))
        say(f"Wrote {counted(len(next(iter(table.values()))), 'row')} to {output}.")
    if as_json:
        emit_json({**extras, "rows": records(table)})
    elif output is None:
        emit_exactly(_csv(table), as_utf8=True)


def records(table: Columns) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in _rows(table)]


def _rows(table: Columns) -> Iterator[tuple[Any, ...]]:
    for first in range(0, len(next(iter(table.values()))), 10_000):
        yield from zip(
            *(_plain(column[first : first + 10_000]) for column in table.values()), strict=True
        )


def _plain(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind == "M":
        return [spell(date) for date in column]
    if column.dtype.kind == "f":
        return [int(x) if x.is_integer() and abs(x) <= 2**53 else x for x in column.tolist()]
    return list(column.tolist())


def _csv(table: Columns) -> Iterator[str]:
    rows, batch = _rows(table), [tuple(table)]
    while batch:
        yield "".join(csv_line(cell if cell == cell else "" for cell in row) for row in batch)
        batch = list(islice(rows, 10_000))
