"""What a reader is asked to take from a table."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from jumpfit._data.checks import Rule
from jumpfit._errors import DataError, suggest
from jumpfit._model.dimensions.labels import Array
from jumpfit._tables.periods import Weeks
from jumpfit._tables.sheet import Sheet, shown
from jumpfit._text import listed


@dataclass(frozen=True)
class Spelling:
    """What settles a table that could be read in two ways."""

    day_first: bool | None = None
    decimal: str | None = None
    start: float | np.datetime64 | None = None
    """If it is known, it says whether to expect dates, and of which century."""
    weeks: Weeks = "ISO"
    """Whose numbers weeks have, unless their column's header says."""

    @property
    def near(self) -> np.datetime64 | None:
        return self.start if isinstance(self.start, np.datetime64) else None


@dataclass(frozen=True)
class Request:
    """The columns to take from a table."""

    role: str
    required: Sequence[str] = ()
    optional: Sequence[str] = ()
    rules: Mapping[str, Sequence[Rule]] = field(default_factory=dict)
    uncensored: Mapping[str, str] = field(default_factory=dict)
    """The columns in which no cell may be censored, and what each of them is."""
    replicates: bool = False
    """Whether rows may share a time."""
    snapshots: bool = False
    """Whether each row is another individual."""
    untimed: float | np.datetime64 | None = None
    """The time of every row, if the table has no column for it. None if it must have one."""
    time_matters: bool = True
    """Whether individuals that are seen at other times have another distribution."""
    usual_weeks: Weeks | None = None
    """Whose weeks the column called `usual_time` had, if it had periods."""
    time: str | None = None
    series: str | None = None
    usual_time: str | None = None
    """The time column of a table read before, to prefer if this one has it."""
    strict: bool = True
    """Whether `time` and `series` must be there, as in the data but not in a side table."""
    arrays: Mapping[str, Array] = field(default_factory=dict)
    """Those whose members are among the columns."""

    @property
    def values(self) -> list[str]:
        return [*self.required, *self.optional]

    @cached_property
    def named(self) -> Collection[str]:
        return dict.fromkeys([*self.values, *filter(None, (self.time, self.series))]).keys()

    @property
    def likely_headers(self) -> list[str]:
        axes = (axis for array in self.arrays.values() for axis in array.axes)
        return [*self.named, *self.arrays, *axes, "time", "date"]


def absent(sheet: Sheet, name: str, purpose: str, named: Collection[str]) -> DataError:
    headers = [header for header in sheet.names if header]
    hint = suggest(name, [header for header in headers if header not in named])
    hint = hint if hint.startswith("Did you") else "Rename a column, or change the model."
    return DataError(
        f"{sheet.source} has no column '{name}', {purpose}. Its columns are "
        f"{listed([shown(header) for header in headers], 12) or 'unnamed'}. {hint}"
    )
