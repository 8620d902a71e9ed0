"""Which column of a table is the time, and what its cells say."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.reading.dates import numbers_as_dates, read_dates, to_fields
from jumpfit._data.reading.request import Request, Spelling, absent
from jumpfit._data.times import Stamps, days_after, spell
from jumpfit._errors import DataError
from jumpfit._tables.numerals import is_numeric, read_numbers
from jumpfit._tables.periods import duration_in_days, to_numbered, weeks_under
from jumpfit._tables.sheet import Cell, Column, Sheet, as_text, is_missing, name_key, shown
from jumpfit._text import listed

_TIME_WORD = re.compile(
    r"t|(time|date)\w*|\w*(date|week)|(day|week|month|year|hour|minute|second|period|step)s?"
    r"|generations?|wk|yr|hrs?|mins?|secs?|dpi|hpi|elapsed"
)
_PERHAPS_TIME = re.compile(r"[Thds]|tp|duration", re.ASCII)
"""Among the columns of snapshots, each of these may be a gene or a measurement too."""
_VERSION = re.compile(
    r"(\w*_)?(as_?of|as_at|issued?|version|vintage|revision|updated?|modified|released?|published"
    r"|publication|extract(ed|ion)?|download(ed)?|retrieved|accessed|pulled)(_?(date|time|on|at)\w*)?"
)
"""Such a column says when a value was known, and not what time it is for."""
_YEAR_AND_WEEK = re.compile(r"((?:19|20)\d\d)(\d\d)")
_SAMPLE = 20
"""The cells that are looked at to tell what a column holds."""


def is_called_time(name: str) -> bool:
    words = re.split(r"[\W_]+", name_key(name))
    return any(_TIME_WORD.fullmatch(word) for word in words) and not is_version(name)


def is_version(name: str) -> bool:
    return bool(_VERSION.fullmatch(name_key(name)))


def _by_name(
    sheet: Sheet, request: Request, used: Collection[int], *names: str | None
) -> int | None:
    found = (sheet.find(name, request.named) for name in names if name)
    return next((index for index in found if index is not None and index not in used), None)


def find_time(
    sheet: Sheet, request: Request, used: Collection[int], spelling: Spelling, doubts: list[str]
) -> int:
    """Return the column with the name for it, else an index of times, else the first that is free.

    `doubts` gains a sentence if another column may be meant.
    """
    must_be_named = request.time is not None and request.strict
    names = request.time, request.usual_time, "time", None if must_be_named else "date"
    if (index := _by_name(sheet, request, used, *names)) is not None:
        return index
    free = [i for i, name in enumerate(sheet.names) if i not in used and not is_version(name)]
    # A column without a header is an index if it is a frame's, or comes before the others.
    leading = max(sheet.index_levels, next((i for i, n in enumerate(sheet.names) if n), 0))
    unnamed = [index for index in free if index < leading and not sheet.names[index]]
    index = next((index for index in unnamed if _holds_times(sheet, index)), None)
    if must_be_named:
        if index is None and "date" in sheet.names[: sheet.index_levels]:
            return sheet.names.index("date")  # as an unnamed index of timestamps is called
        if index is None:
            raise absent(sheet, str(request.time), "which the model names as `time`", request.named)
        return index
    named = [i for i in free if sheet.names[i]]
    likely = [i for i in named if _is_like_time(sheet, i)]
    # A column of words, such as the name of a place, cannot be the time.
    first = next((i for i in named if not likely or i in likely or _holds_numbers(sheet, i)), None)
    if first is None:
        if index is None:
            raise _no_time(sheet, used)
        return index
    is_dated = _holds_dates(sheet, first)
    if index is not None and not is_dated:
        if first not in likely:
            return index
        # Of numbers that are called a time and an index of dates, only one can go with `start`.
        if spelling.start is not None and _holds_dates(sheet, index):
            return first if spelling.near is None else index
    rivals = [i for i in likely if i != first and _is_rival(sheet, first, i, spelling)]
    if not is_dated and (index is not None or first not in likely):
        rivals = [i for i in unnamed if not _holds_row_numbers(sheet, i)] + rivals
        rivals += [i for i in free if first < i < sheet.index_levels]
    doubts += [_rival_warning(sheet, first, rival) for rival in rivals[:1]]
    return first


def _is_like_time(sheet: Sheet, index: int) -> bool:
    is_called_so = is_called_time(sheet.names[index])
    return _holds_dates(sheet, index) or (is_called_so and not _holds_words(sheet, index))


def _is_rival(sheet: Sheet, chosen: int, other: int, spelling: Spelling) -> bool:
    """Tell whether another column could be the time too, and would give other times."""
    is_dated, is_other_dated = _holds_dates(sheet, chosen), _holds_dates(sheet, other)
    if is_dated != is_other_dated and is_called_time(sheet.names[chosen]):
        # Only one of the two can go with `start`. With none, dates that come first are meant.
        return not is_dated and not isinstance(spelling.start, float)
    cells = sheet.column(other).cells
    is_varied = len(set(cells)) > 1 or len(cells) == 1
    return is_varied and (is_other_dated or not is_dated) and cells != sheet.column(chosen).cells


def _no_time(sheet: Sheet, used: Collection[int]) -> DataError:
    versions = [n for i, n in enumerate(sheet.names) if i not in used and is_version(n)]
    aside = "".join(
        f" '{name}' is taken to say when each value was known. If it is the time after all, write "
        f'time = "{name}" in the model.'
        for name in versions[:1]
    )
    return DataError(
        f"{sheet.source} has no column left for the time. Add one called 'time' or 'date', or "
        f"give that name to a frame's index.{aside}"
    )


def find_optional_time(
    sheet: Sheet, request: Request, used: Collection[int], doubts: list[str]
) -> int | None:
    """Return the time of snapshots, which only a name or an index of times can show to be one."""
    if (index := _by_name(sheet, request, used, request.usual_time, "time", "date")) is not None:
        return index
    free = [index for index in range(len(sheet.names)) if index not in used]
    weak = [i for i in free if _PERHAPS_TIME.fullmatch(sheet.names[i]) and _holds_numbers(sheet, i)]
    likely = [
        index
        for index in free
        if (is_called_time(sheet.names[index]) and index not in weak)
        or (not sheet.names[index] and index < sheet.index_levels and _holds_times(sheet, index))
    ]
    # The fewer its values, the likelier a column is the time and not a gene with a name like one.
    found = sorted(likely or weak * request.time_matters, key=lambda i: len(set(_sample(sheet, i))))
    if not request.time_matters:
        return next(iter(found), None)
    numeric = [sheet.names[i] for i in free if sheet.names[i] and _holds_numbers(sheet, i)]
    if len(found) > 1:
        doubts.append(_rival_warning(sheet, found[0], found[1]))
    elif found and sheet.names[found[0]] == "T":
        doubts.append(
            f"{sheet.source}: 'T' is taken as the time. If it is, call it 'time'. If it is a gene, "
            "remove it, and name any column of times with `time` in the model."
        )
    elif not found and numeric and request.required:
        doubts.append(
            f"{sheet.source} has no column called 'time', so every individual is taken to be seen "
            f"at the start. If the time is among {listed(list(map(shown, numeric)), 4)}, name it "
            "with `time` in the model."
        )
    return next(iter(found), None)


def _rival_warning(sheet: Sheet, chosen: int, rival: int) -> str:
    one, other = (
        f"'{sheet.names[i]}'" if sheet.names[i] else sheet.unnamed(i) for i in (chosen, rival)
    )
    return (
        f"{sheet.source}: {one} is taken as the time, but {other} may be meant. Call the right one "
        "'time', or name it with `time` in the model."
    )


def _holds_numbers(sheet: Sheet, index: int) -> bool:
    return any(map(is_numeric, _sample(sheet, index)))


def _holds_words(sheet: Sheet, index: int) -> bool:
    return not any(sign.isdigit() for cell in _sample(sheet, index) for sign in as_text(cell))


def _sample(sheet: Sheet, index: int) -> list[Cell]:
    cells = sheet.column(index, range(min(len(sheet.row_numbers), _SAMPLE))).cells
    return [cell for cell in cells if not is_missing(cell)]


def _holds_dates(sheet: Sheet, index: int) -> bool:
    return any(map(to_fields, _sample(sheet, index)))


def _holds_times(sheet: Sheet, index: int) -> bool:
    """Whether an index has dates, durations or fractions, none of which can number rows."""
    return _holds_dates(sheet, index) or any(
        duration_in_days(cell) is not None or re.fullmatch(r"-?\d*\.\d+", as_text(cell))
        for cell in _sample(sheet, index)
    )


def _holds_row_numbers(sheet: Sheet, index: int) -> bool:
    """pandas counts rows from 0, in whatever order they are now, and R's files from 1."""
    labels = {as_text(cell) for cell in sheet.column(index).cells} - {""}
    firsts = (0,) if index < sheet.index_levels else (0, 1)
    return any(labels == set(map(str, range(first, first + len(labels)))) for first in firsts)


def read_times(
    column: Column, decimal: str, spelling: Spelling, notes: list[str], warnings: list[str]
) -> Stamps:
    """A column of numbers, durations or dates, whichever most of it is."""
    if spelling.weeks == "CDC" and weeks_under(column.name) == "CDC":
        column = as_weeks(column, spelling)
    numeric = list(map(is_numeric, column.cells))
    if 2 * sum(numeric) > len(numeric):
        numbers = read_numbers(column, decimal, "a time")[0]
        warnings += _restart_warnings(column, numbers)
        if isinstance(spelling.start, float):
            return Stamps(numbers)
        dates = numbers_as_dates(column.name, numbers, spelling.near, notes)
        return Stamps(numbers if dates is None else dates)
    if (days := read_durations(column)) is not None:
        notes.append("Durations are read in days.")
        if spelling.near is None:
            return Stamps(days)
        return Stamps(days_after(spelling.near, days), is_on_clock=True)
    if "week" in name_key(column.name) and re.fullmatch(r"\d{4}[-/]\d\d?", str(column.cells[0])):
        raise column.error(
            0, "is how a month is written, but the column is of weeks. Write a week as 2020-W53."
        )
    if not any(to_fields(cell) or to_numbered(cell) for cell in column.cells):
        raise column.error(
            numeric.index(False),
            "is neither a number nor a date, such as 2024-03-31, nor a week or a month, such as "
            "2024-W13 or Mar 2024. If this column is not the time, name the right one with `time` "
            "in the model.",
        )
    stamps = read_dates(column, spelling, notes)
    if (
        stamps.periods == "CDC"
        and spelling.near is not None
        and np.is_busday(spelling.near.astype("datetime64[D]"), weekmask="Mon")
    ):
        warnings.append(
            f"{column.sheet.source}: the CDC's weeks begin on Sundays, but the start, "
            f"{spell(spelling.near)}, is a Monday, as that of an ISO week is. For whole weeks, "
            f"write start = {spell(spelling.near - np.timedelta64(1, 'D'))}."
        )
    return stamps


def as_weeks(column: Column, spelling: Spelling) -> Column:
    """Spell 202652 as 2026-W52.

    Within one year, such numbers are as good as any others, and stay numbers unless the start is
    a date.
    """
    found = [_YEAR_AND_WEEK.fullmatch(as_text(cell)) for cell in column.cells]
    years = {match[1] for match in found if match}
    are_numbers = all(map(is_numeric, column.cells))
    if isinstance(spelling.start, float) or (
        are_numbers and spelling.near is None and len(years) < 2
    ):
        return column
    pairs = zip(found, column.cells, strict=True)
    return replace(column, cells=[f"{m[1]}-W{m[2]}" if m else cell for m, cell in pairs])


def read_durations(column: Column) -> Floats | None:
    """In days, if every cell is a duration."""
    if duration_in_days(column.cells[0]) is None:
        return None
    days = [duration_in_days(cell) for cell in column.cells]
    if None in days:
        raise column.error(
            days.index(None), "is not a duration, as others are. Write it as 7 days."
        )
    return np.array(days, np.float64)


def _restart_warnings(column: Column, numbers: Floats) -> list[str]:
    """Weeks 51, 52, 1, 2 would be sorted into 1, 2, 51, 52."""
    for unit, length, example in (("week", 53, "2020-W53"), ("month", 12, "2020-11")):
        falls = np.flatnonzero(np.diff(numbers) < 0)
        if unit in name_key(column.name) and falls.size and numbers.max() <= length:
            last, following = numbers[falls[0] : falls[0] + 2]
            is_new_year = last >= 0.9 * length and 1 <= following <= 0.1 * length
            # Where the numbers run on again into those before, it is another series that begins.
            if is_new_year and numbers[falls[0] + 1 :].max() < numbers[0]:
                return [
                    f"{column.place(falls[0] + 1)}: {unit} {spell(following)} follows {unit} "
                    f"{spell(last)}, but is read as coming before it. If it is in the next year, "
                    f"write each {unit} with its year, as in {example}."
                ]
    return []
