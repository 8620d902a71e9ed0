"""A dimension's labels, and the names that have one value for each."""

import numbers
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

from jumpfit._errors import ModelError, suggest
from jumpfit._model.language.tokens import QUOTED, plain
from jumpfit._model.limits import MAX_WRITTEN_OUT
from jumpfit._model.places import brief
from jumpfit._tables.names import Spellings, label_text
from jumpfit._tables.periods import MONTHS
from jumpfit._text import listed

EXAMPLE = 'age = ["child", "adult"], or patch = 20'
Positions = tuple[int, ...]

_MONTH = "|".join([*(month[:3] for month in MONTHS), "mrz", "mär", "mai", "okt", "dez"])
_DATE = re.compile(
    rf"\d\d?[-. /]+(?:{_MONTH})[a-z]*\.?(?:[-. /]+\d+)?|(?:{_MONTH})[a-z]*[-. /]+\d+"
    r"|\d{1,4}([-./])\d\d?\1\d{1,4}(?:[ T].*)?",
    re.IGNORECASE,
)
_TAKEN_FOR_A_DATE = re.compile(rf"\d\d?[-./]\d+|(?:{_MONTH})[a-z]*-?\d+", re.IGNORECASE)
_BRACKETED = re.compile(r"\s*[\[(](.*)[\])]", re.DOTALL)


@dataclass(frozen=True)
class Dimension:
    name: str
    labels: tuple[str, ...] | tuple[int, ...]

    @classmethod
    def of(cls, name: str, entry: int | list[Any]) -> "Dimension":
        return cls(name, tuple(range(1, entry + 1) if isinstance(entry, int) else entry))

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def is_numbered(self) -> bool:
        return isinstance(self.labels[0], int)

    @cached_property
    def values(self) -> list[float]:
        """What an index stands for in arithmetic: its label if a number, and else 1, 2, 3, ..."""
        return [float(x if isinstance(x, int) else k) for k, x in enumerate(self.labels, 1)]

    @cached_property
    def positions(self) -> dict[str, int]:
        """By each label's text."""
        return {plain(str(label)): k for k, label in enumerate(self.labels)}

    @cached_property
    def _spellings(self) -> Spellings:
        return Spellings(self.labels)

    def match(self, cell: object) -> int | None:
        """Return the position of a label from a table, however that spells it."""
        return self._spellings.find(cell)

    def was_made_a_date(self, cell: object) -> bool:
        """Tell whether a cell looks like what a spreadsheet makes of a label such as 5-9."""
        return bool(_DATE.fullmatch(label_text(cell))) and bool(self._datelike)

    @cached_property
    def _datelike(self) -> list[str]:
        return [f"'{x}'" for x in self.positions if _TAKEN_FOR_A_DATE.fullmatch(x)]

    def position(self, text: str) -> int:
        if text not in self.positions:
            raise ModelError(self.lacks(text))
        return self.positions[text]

    def lacks(self, text: str) -> str:
        hint = suggest(text, self.positions)
        if alike := [f"'{self.labels[k]}'" for k in self._spellings.alike(text)][:3]:
            hint = f"Spell it exactly as the model does: {' or '.join(alike)}."
        elif self.was_made_a_date(text):
            hint = (
                f"A spreadsheet has made the date {brief(text, 40)} of a label such as "
                f"{listed(self._datelike, 3)}. Format the column as text, and type them again."
            )
        elif self.is_numbered:
            hint = f"Its labels go from {self.labels[0]} to {self.labels[-1]}."
        return f"'{brief(text, 40)}' is not a label of {self.name}. {hint}"


@dataclass(frozen=True)
class Array:
    dimensions: tuple[Dimension, ...]
    members: dict[Positions, str]
    """Their names, as in `contact[child, adult]`. A condition may have left some out."""

    @property
    def first(self) -> str:
        return next(iter(self.members.values()))

    @property
    def axes(self) -> list[str]:
        return axis_names(self.dimensions)

    def find(self, suffix: str) -> str | None:
        """Return the member that follows the array's name in `x[a, b]`, `x(a, b)` or `x_a_b`."""
        if inside := _BRACKETED.fullmatch(suffix):
            ways = _splits(inside[1], self.dimensions, ",")
        else:  # R makes x.a.b. of x[a,b].
            ways = _splits(suffix[1:], self.dimensions, " _.-") if suffix[:1] in " _.-" else []
        found = {self.members[positions] for positions in ways if positions in self.members}
        return found.pop() if len(found) == 1 else None


def _splits(text: str, dimensions: Sequence[Dimension], separators: str) -> list[Positions]:
    """Return each way to read some text as one label of each dimension."""
    first, *rest = dimensions

    def match(label: str) -> int | None:
        is_quoted = re.fullmatch(QUOTED, label := label.strip()) and label not in first.positions
        return first.match(label[1:-1] if is_quoted else label)

    if not rest:
        return [] if (position := match(text)) is None else [(position,)]
    return [
        (position, *others)
        for k, sign in enumerate(text)
        if sign in separators and (position := match(text[:k])) is not None
        for others in _splits(text[k + 1 :], rest, separators)
    ]


def axis_names(dimensions: Sequence[Dimension]) -> list[str]:
    """Return the dimensions' names, with a number on one that comes again: age, age_2."""
    names = [dimension.name for dimension in dimensions]
    repeats = [names[: k + 1].count(name) for k, name in enumerate(names)]
    return [name + f"_{n}" * (n > 1) for name, n in zip(names, repeats, strict=True)]


def names_an_axis(name: object, dimensions: Sequence[Dimension]) -> bool:
    return Spellings(axis_names(dimensions)).find(name) is not None


def axis_order(names: Sequence[object], dimensions: Sequence[Dimension]) -> list[int]:
    """Return which of the dimensions each of a table's axes is, given what the table calls them.

    An axis that names a dimension is that one, and the others take what is left, in order. In
    `contact[age, age]`, a plain "age" could be either, and so keeps its place.
    """
    axes = Spellings(own := axis_names(dimensions))
    order: list[int | None] = []
    for name in names:
        k = axes.find(name)
        is_open = k is None or f"{own[k]}_2" in own
        order.append(None if is_open or k in order else k)
    rest = (k for k in range(len(dimensions)) if k not in order)
    return [next(rest) if k is None else k for k in order]


def member(base: str, dimensions: Sequence[Dimension], positions: Positions) -> str:
    labels = (str(d.labels[k]) for d, k in zip(dimensions, positions, strict=True))
    return f"{base}[{', '.join(labels)}]"


def tidy_labels(entry: Any) -> int | list[str] | list[int]:
    """An entry of [dimensions], as plain data."""
    is_list = isinstance(entry, Iterable) and not isinstance(entry, str | bytes | Mapping | Set)
    is_list = is_list and getattr(entry, "ndim", 1) == 1
    if not (is_list or _is_whole(entry)):
        raise ModelError(f"a dimension is a list of labels, or their number: {EXAMPLE}.")
    labels = list(islice(entry, MAX_WRITTEN_OUT + 1)) if is_list else []
    if not 0 < (len(labels) if is_list else entry) <= MAX_WRITTEN_OUT:
        raise ModelError(f"a dimension needs from 1 to {MAX_WRITTEN_OUT:,} labels.")
    if not is_list:
        return int(entry)
    seen: set[str] = set()
    for label in labels:
        is_text = isinstance(label, str) and label.isprintable() and len(label) <= 200
        if not (_is_whole(label) or (is_text and label.strip())):
            raise ModelError(
                f"{brief(repr(label), 40)} cannot be a label. Write a whole number, or some text "
                "in quotes."
            )
        if (text := plain(str(label))) in seen:
            raise ModelError(f"the label '{text}' is given twice. Remove one.")
        seen.add(text)
    if all(map(_is_whole, labels)):
        return list(map(int, labels))
    return [str(label).strip() for label in labels]


def _is_whole(value: Any) -> bool:
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return is_integer and abs(int(value)) < 2**53
