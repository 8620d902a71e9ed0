"""Opening a file, and splitting a text file into rows of cells."""

import csv
import os
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

from jumpfit._errors import DataError
from jumpfit._files import reading
from jumpfit._tables.layout import SEARCHED_ROWS, Row, arrange, find_header
from jumpfit._tables.limits import MAX_BYTES, check_bytes, check_size
from jumpfit._tables.sheet import Sheet
from jumpfit._tables.workbooks.book import read_pages, read_workbook
from jumpfit._text import decode

# In order of preference, where several would do.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "blanks"}
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_MAX_LINE = 1_000_000


def read_file(path: str | os.PathLike[str], wanted: Collection[str]) -> Sheet:
    """The table in a file, whose kind is told by its contents and not by its name."""
    source = os.fspath(path)
    raw = _read_bytes(source)
    if raw.startswith(_WORKBOOK_MARKS):
        return read_workbook(source, raw, wanted)
    return _read_text(source, *_decoded(source, raw, wanted), wanted)


def read_grids(
    path: str | os.PathLike[str], wanted: Collection[str]
) -> list[tuple[str | None, list[Row]]]:
    """Return each sheet's rows, or each separator with the rows that it splits the text into."""
    source = os.fspath(path)
    raw = _read_bytes(source)
    if raw.startswith(_WORKBOOK_MARKS):
        return [(None, rows) for rows in read_pages(source, raw).values()]
    text, grids = _decoded(source, raw, wanted)[0], list[tuple[str | None, list[Row]]]()
    check_size(source, text.count("\n"), 1)
    for mark in filter(text.__contains__, _SEPARATORS):
        with suppress(DataError):
            grids.append((mark, list(_split(source, text.split("\n"), 0, mark))))
    return grids


def _decoded(source: str, raw: bytes, wanted: Collection[str]) -> tuple[str, str]:
    try:
        return decode(raw, wanted)
    except UnicodeError as error:
        raise DataError(
            f"{source} is damaged, or is neither text nor a workbook ({error}). Save it as CSV "
            "or xlsx."
        ) from None


def _read_bytes(source: str) -> bytes:
    if "\n" in source:
        raise DataError("A table given as a string must be a file's path, not its contents.")
    with reading(source, "a table", lambda reason: DataError(f"{source}: {reason}")) as file:
        raw = file.read(MAX_BYTES + 1)
    check_bytes(source, len(raw), MAX_BYTES)
    return raw


def _read_text(source: str, text: str, encoding: str, wanted: Collection[str]) -> Sheet:
    check_size(source, text.count("\n") - SEARCHED_ROWS, 1)
    lines = text.split("\n")
    if max(map(len, lines)) > _MAX_LINE:
        raise DataError(
            f"{source} has a line of more than {_MAX_LINE:,} characters. Save the table as CSV, "
            "with one line for each time."
        )
    # The marks that the text lacks would all read it alike, as one column. Blanks include tabs.
    absent = [mark for mark in _SEPARATORS if mark not in text and mark != " "]
    marks = [mark for mark in _SEPARATORS if mark not in absent[1:]]
    headers = {mark: find_header(_first_rows(lines, mark), wanted) for mark in marks}
    found = {mark: header for mark, header in headers.items() if header}
    if not found:
        raise DataError(f"{source} is empty. It needs a header and a row for each time.")
    separator = max(found, key=lambda mark: found[mark].score)
    header = found[separator].row
    check_size(source, len(lines) - header.number - 1, len(header.cells))
    rows = list(_split(source, lines, header.number, separator))
    sheet = arrange(source, header, rows, "line", separator)
    note = f"Read {source} as {encoding} text separated by {_SEPARATORS[separator]}."
    return replace(sheet, notes=(note, *sheet.notes))


def _first_rows(lines: list[str], separator: str) -> list[Row]:
    """The rows that may be the header. A stray quote in a title must not swallow the next."""
    rows, consumed = [], 0
    for index, line in enumerate(lines[:SEARCHED_ROWS]):
        try:
            cells, length = _record(lines[index : index + 5], separator)
        except csv.Error:
            cells, length = [line], 1
        rows.append(Row(index + length, cells))
        consumed += len(line)
        if consumed > _MAX_LINE:
            break
    return rows


def _record(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The first record's cells, and the number of lines that it spans."""
    if separator == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(lines[0])], 1
    if '"' not in lines[0]:
        return lines[0].split(separator), 1
    # The csv module allows no blanks after a closing quote.
    padding = re.compile(rf'" +(?={re.escape(separator)}|$)')
    tidy = (padding.sub('"', line) + "\n" for line in lines)
    reader = csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=True)
    return next(reader), reader.line_num


def _split(source: str, lines: list[str], index: int, separator: str) -> Iterator[Row]:
    while index < len(lines):
        line = lines[index]
        try:
            cells, length = _record(lines[index : index + (100 if '"' in line else 1)], separator)
        except csv.Error:
            if not line.lstrip().startswith("#"):
                raise DataError(
                    f"{source}, line {index + 1}: a quoted cell does not end where it should. "
                    'Close the quote, and write a quote inside a cell as "".'
                ) from None
            cells, length = [line], 1
        yield Row(index + 1, cells, starts_quoted=line.startswith('"'))
        index += length
