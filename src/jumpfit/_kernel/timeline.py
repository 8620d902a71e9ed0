"""A series as two flat tables that compiled code walks: its rows, and the segments between them.

Segments end at rows, covariates' knots, switch times, scheduled interventions and the points of
hidden processes, so that within one, every covariate is a straight line. In a model with a step,
the segments are its steps. One more, of no length, holds what is so at the end. Row 0 of the table
is the start; the data's row i is its row i + 1.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from jumpfit._arrays import Floats, Ints, Mask
from jumpfit._data.covariates import value_at
from jumpfit._data.data import Series
from jumpfit._kernel.grids import cuts_of
from jumpfit._kernel.intervals import Interval
from jumpfit._kernel.ir.banks import Bank, layered, places_of
from jumpfit._kernel.ir.code import Array, Code
from jumpfit._kernel.ir.values import I64, Operand, Value, minimum, where
from jumpfit._kernel.network import Network
from jumpfit._kernel.triggers import due
from jumpfit._model.likelihood import cell, relation
from jumpfit._model.processes import is_unseen, spacing

Row = Mapping[str, Value]
"""The fields of a row of the table, by name."""


def _due_fields(network: Network) -> list[str]:
    return [due(name).name for name in network.schedules]


def _row_fields(network: Network) -> list[str]:
    model = network.model
    return [
        *("t", "first segment", "last segment", "aim row", "is aimed at"),
        *model.covariates,
        *(cell(column).name for column in model.columns),
        *(relation(column).name for column in model.columns if column in network.censored),
        *_due_fields(network),
        *(f"last {field}" for field in _due_fields(network)),
        *(f"keep {counter.name}" for counter in network.counters),
    ]


def _segment_fields(network: Network) -> list[str]:
    covariates = network.model.covariates
    rises = (f"rise {name}" for name in covariates)
    spacings = [spacing(name).name for name in network.model.processes]
    spacings += [is_unseen(name).name for name in network.stepwise_noise]
    return ["segment start", "segment end", *covariates, *rises, *_due_fields(network), *spacings]


def covariates_at(network: Network, series: Series, times: Floats) -> dict[str, Floats]:
    kinds = network.model.covariates
    return {name: value_at(series.covariates[name], kind, times) for name, kind in kinds.items()}


def _is_aimed_at(network: Network, values: Floats) -> Mask:
    has_cells = np.asarray(~np.isnan(values).all(axis=1))
    aimed: Mask = has_cells | any(counter.kind == "count" for counter in network.model.counters)
    aimed[0] = aimed[np.flatnonzero(has_cells).max(initial=0) :] = True
    return aimed


def _cells(network: Network, series: Series, values: Floats) -> dict[str, Floats]:
    relations = np.vstack([np.zeros(values.shape[1]), series.relations])
    cells: dict[str, Floats] = {}
    for k, column in enumerate(network.model.columns):
        cells |= {cell(column).name: values[:, k], relation(column).name: relations[:, k]}
    return cells


def _keeps(network: Network, times: Floats, reported: Mask) -> dict[str, Mask]:
    """Whether each counter is carried into each row. Rows at one time all see the same count."""
    keeps, moves_on = {}, np.diff(times, prepend=times[0]) > 0
    instant = moves_on.cumsum()
    for counter in network.counters:
        resets = np.full(len(times), counter.kind in ("count", "delayed"))
        if counter.column is not None:
            resets = reported[:, network.model.columns.index(counter.column)]
        is_reset_after = np.bincount(instant, resets) > 0
        keeps[f"keep {counter.name}"] = ~(moves_on & is_reset_after[instant - 1])
    return keeps


@dataclass(frozen=True, eq=False)
class Timeline:
    rows: Floats
    segments: Floats
    is_aimed_at: Mask
    """For each of the data's rows. The others are empty, and guides look past them."""

    @classmethod
    def of(
        cls, network: Network, series: Series, reported: Mask | None = None, step_share: float = 1
    ) -> "Timeline":
        """`reported`, on (start and rows, column), says where `count_since_report` is reset."""
        times = np.concatenate([[series.start], series.times])
        cuts = cuts_of(network, series, times, step_share)
        values = np.vstack([np.full(len(network.model.columns), np.nan), series.values])

        reported = ~np.isnan(values) if reported is None else reported
        aimed, edges = _is_aimed_at(network, values), cuts.times
        last = edges.searchsorted(times, "right") - 1
        rows = {
            "t": times,
            "first segment": np.concatenate([[0], last[:-1]]),
            "last segment": last,
            "aim row": np.flatnonzero(aimed)[np.cumsum(aimed) - aimed],
            "is aimed at": aimed,
            **covariates_at(network, series, times),
            **_cells(network, series, values),
            **_keeps(network, times, reported),
        }
        segments = {"segment start": edges, "segment end": np.append(edges[1:], edges[-1])}
        segments |= cuts.due | cuts.spacings
        for name, columns in network.stepwise_noise.items():
            cells = np.vstack([reported[0], ~np.isnan(series.values)])[:, columns or []]
            is_seen = np.isin(edges, times[cells.any(axis=1)])
            segments[is_unseen(name).name] = ~is_seen & (columns is not None)
        for name, is_due in cuts.due.items():
            rows[name] = is_due[last]
            rows[f"last {name}"] = np.maximum.accumulate(np.where(is_due, edges, -np.inf))[last]
        for name, levels in covariates_at(network, series, edges).items():
            segments[name], segments[f"rise {name}"] = levels, np.diff(levels, append=levels[-1])
        return cls(
            np.column_stack([rows[field] for field in _row_fields(network)]).astype(float),
            np.column_stack([segments[field] for field in _segment_fields(network)]),
            aimed[1:],
        )

    def moments(self, network: Network, row: dict[str, float]) -> list[dict[str, float]]:
        """The time and covariates at the start and in the middle of each segment before a row."""
        found = []
        for segment in self.segments[int(row["first segment"]) : int(row["last segment"])]:
            fields = dict(zip(_segment_fields(network), segment.tolist(), strict=True))
            start, end = fields["segment start"], fields["segment end"]
            inside = {"t": (start + end) * 0.5, **dict.fromkeys(_due_fields(network), 0.0)}
            found += [fields | {"t": start}, fields | inside]
        return found

    def outdates_noise(self, network: Network, rows: int) -> bool:
        """Tell whether a run that ended after so many rows used a noise of the wrong step."""
        segment = self.segments[int(self.row(network, rows)["last segment"])]
        fields = dict(zip(_segment_fields(network), segment.tolist(), strict=True))
        return any(
            not fields[is_unseen(name).name]
            and not math.isclose(fields[spacing(name).name], network.model.step or 0)
            for name in network.stepwise_noise
        )

    def opening(self, network: Network) -> dict[str, float]:
        """What is so at the start."""
        fields = dict(zip(_segment_fields(network), self.segments[0].tolist(), strict=True))
        return fields | {"t": fields["segment start"]}

    def fields(self, network: Network, indices: Ints) -> dict[str, Floats]:
        """Of several rows."""
        return dict(zip(_row_fields(network), np.moveaxis(self.rows[indices], -1, 0), strict=True))

    def row(self, network: Network, index: int) -> dict[str, float]:
        return dict(zip(_row_fields(network), self.rows[index].tolist(), strict=True))


@dataclass(frozen=True)
class _Table:
    places: Mapping[str, int]
    memory: Array
    is_looped: bool

    def record(self, index: Operand) -> Row:
        bank = Bank(self.places, self.memory + index * len(self.places))
        return bank if self.is_looped else dict(bank)


class Segment:
    def __init__(self, network: Network, table: _Table, index: Value) -> None:
        self.index, self._fields = index, table.record(index)
        self._covariates, self._due = network.model.covariates, _due_fields(network)
        self.start, self.end = self._fields["segment start"], self._fields["segment end"]
        self._network, self._table = network, table
        self._never = self.start.like(0)

    @property
    def opening(self) -> Row:
        """As `at` the start, with the interventions and the processes' changes due then."""
        return layered({"t": self.start}, self._fields)

    def at(self, time: Value) -> dict[str, Value]:
        """The time and the covariates, for a `Scope`."""
        values = {"t": time, **dict.fromkeys(self._due, self._never)}
        for name, kind in self._covariates.items():
            values[name] = self._fields[name]
            if kind == "linear":
                # In this form, a covariate that falls to 0 is never rounded below it.
                share = (time - self.start) / (self.end - self.start)
                values[name] += self._fields[f"rise {name}"] * share
        return values

    @property
    def following(self) -> "Segment":
        return Segment(self._network, self._table, self.index + 1)

    def over(self, start: Value, end: Value) -> dict[str, Value | Interval]:
        """The same between two times, for `bounds_of`."""
        first, last = self.at(start), self.at(end)
        return {
            name: value if value is last[name] else Interval.spanning(value, last[name])
            for name, value in first.items()
        }

    @property
    def inside(self) -> Row:
        """What holds all through the segment, for a model that does not vary within it."""
        middle = (self.start + self.end) * 0.5
        if isinstance(self._fields, Bank):
            return layered({"t": middle, **dict.fromkeys(self._due, self._never)}, self._fields)
        return self.at(middle)


class TimelineReader:
    """Declares a `Timeline` as arguments of a kernel, and reads it."""

    def __init__(self, code: Code, network: Network, is_looped: bool = False) -> None:
        self._code, self._network = code, network
        self._rows = _Table(places_of(_row_fields(network)), code.array("rows"), is_looped)
        fields = places_of(_segment_fields(network))
        self._segments = _Table(fields, code.array("segments"), is_looped)

    def row(self, index: Operand) -> Row:
        """The fields of a row of the table, for a `Scope`."""
        return self._rows.record(index)

    def aim(self, row: Row, segment: Segment) -> Row:
        """The next row with something to aim at, which is usually this one.

        A cell that a scheduled intervention will change first is left out: it would mislead.
        """
        aim, moments = dict(self.row(row["aim row"].to(I64))), self._network.moments
        for rule in self._network.interventions:
            for column, mean in zip(moments.columns, moments.means, strict=True):
                if rule.name in self._network.schedules and mean.names & rule.assignments.keys():
                    is_ahead = aim[f"last {due(rule.name).name}"] > segment.start
                    aim[cell(column).name] = where(is_ahead, math.nan, aim[cell(column).name])
        return aim

    def segments(self, row: Row, most: float = math.inf) -> Iterator[Segment]:
        """Those that lead from the previous row to this one."""
        first = row["first segment"]
        for index in self._code.range(first, minimum(first + most, row["last segment"])):
            yield self.segment(index)

    def segment(self, index: Operand) -> Segment:
        return Segment(self._network, self._segments, self._code.value(index, I64))
