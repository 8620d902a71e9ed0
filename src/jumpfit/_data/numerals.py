"""Numbers as people write them. The decimal mark is settled once for a whole table."""

import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from jumpfit._arrays import Floats
from jumpfit._data.sheet import Column, is_missing, shown
from jumpfit._errors import JumpfitError

DECIMAL_OPTION = "decimal='.' or decimal=',' (--decimal on the command line)"
_WORDS = {".": "point", ",": "comma"}
_TYPOGRAPHY = str.maketrans("−–－．，\xa0\u202f\u2009’", "---.,   '")
_TRUTH = {"true": 1.0, "false": 0.0}


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last are India's lakhs and crores.
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])(?:\d{{2,3}}(?P=mark))*\d{{3}}"
    fraction = rf"[{decimal}]\d*"
    return re.compile(
        rf"[+-]?(?:{grouped}(?:{fraction})?|(?:\d+(?:{fraction})?|[{decimal}]\d+)(?:[eE][+-]?\d+)?)"
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def to_number(text: str, decimal: str) -> float | None:
    """The value of some text with this decimal mark, if it has one."""
    if text.isdecimal():
        return float(text)
    text = text if text.isascii() else text.translate(_TYPOGRAPHY)
    if not (match := _GRAMMARS[decimal].fullmatch(text)):
        return _TRUTH.get(text.lower())
    if match["mark"]:
        text = text.replace(match["mark"], "")
    return float(text.replace(",", "."))


def is_number(text: str) -> bool:
    return any(to_number(text, mark) is not None for mark in _GRAMMARS)


def decimal_mark(
    columns: Sequence[Column], counts: Collection[str], given: str | None, notes: list[str]
) -> str:
    """The mark that the cells prove, or that is safe to assume. `counts` name whole columns."""
    if given is not None:
        if given not in (".", ","):
            raise JumpfitError(f"decimal must be '.' or ',', not {given!r}.")
        return given
    proof, doubts = _evidence(columns)
    if len(proof) == 2:
        (column, position), (other, at) = proof.values()
        raise other.error(
            at,
            f"and {shown(column.cells[position])} ({column.place(position)}) have different "
            "decimal marks. Write all the numbers one way.",
        )
    if "," in proof:
        notes.append("Numbers have decimal commas.")
        return ","
    for column, position in doubts:
        text = str(column.cells[position])
        if "," in text:
            is_safe = column.name in counts and not all(
                str(cell).endswith(",000") for cell in column.cells if not is_missing(cell)
            )
        else:  # semicolons are what spreadsheets write where the point marks thousands
            is_safe = column.sheet.separator != ";"
        if not (proof or is_safe):
            raise column.error(
                position,
                f"could be {to_number(text, '.'):g} or {to_number(text, ','):g}. Say which is the "
                f"decimal mark with {DECIMAL_OPTION}.",
            )
        if "," in text:
            notes.append(f"In column '{column.name}', commas mark thousands.")
        elif not proof and column.sheet.separator == "\t":
            notes.append(f"In column '{column.name}', points are taken for decimal marks.")
    return "."


def _evidence(
    columns: Sequence[Column],
) -> tuple[dict[str, tuple[Column, int]], list[tuple[Column, int]]]:
    """A cell that proves each mark, and for each column and mark one that reads two ways."""
    proof: dict[str, tuple[Column, int]] = {}
    doubts: dict[tuple[str, bool], tuple[Column, int]] = {}
    for column in columns:
        for position, cell in enumerate(column.cells):
            if not isinstance(cell, str) or not ("," in cell or ("." in cell and "." not in proof)):
                continue
            marks = [mark for mark in _GRAMMARS if to_number(cell, mark) is not None]
            if len(marks) == 1:
                proof.setdefault(marks[0], (column, position))
            elif marks:
                doubts.setdefault((column.name, "," in cell), (column, position))
    return proof, list(doubts.values())


def read_numbers(column: Column, decimal: str) -> Floats:
    """A column's values, with NaN where they are missing."""
    values = np.full(len(column.cells), np.nan)
    for position, cell in enumerate(column.cells):
        value = to_number(cell, decimal) if isinstance(cell, str) else cell
        if isinstance(value, float) and math.isfinite(value):
            values[position] = value
        elif not is_missing(cell):
            raise column.error(position, _complaint(cell, value, decimal))
    return values


def _complaint(cell: object, value: object, decimal: str) -> str:
    if isinstance(value, float) or str(cell).lower().lstrip("+-") in ("inf", "infinity"):
        return "is not a finite number. Correct it, or leave the cell empty if it is missing."
    if not isinstance(cell, str):
        return "is a date, not a number. If a spreadsheet converted it, enter the number again."
    if is_number(cell):
        return f"is not a number with a decimal {_WORDS[decimal]}. Correct it, or `decimal`."
    if cell.startswith("#"):
        return "is a spreadsheet's error. Mend the formula, or leave the cell empty."
    if cell.startswith(("<", ">", "≤", "≥")):
        return "is a bound, not a number. Give a value, or leave the cell empty."
    return "is not a number. Write the number alone, or leave the cell empty if it is missing."
