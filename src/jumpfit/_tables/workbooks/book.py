"""A workbook, split into rows of cells."""

import io
import zipfile
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from jumpfit._errors import DataError
from jumpfit._tables.layout import SEARCHED_ROWS, Row, arrange, find_header
from jumpfit._tables.limits import MAX_BYTES, check_bytes, check_size
from jumpfit._tables.sheet import Placeholder, Sheet
from jumpfit._tables.workbooks import ods, xls, xlsb, xlsx
from jumpfit._text import listed


def read_workbook(source: str, raw: bytes, wanted: Collection[str]) -> Sheet:
    """The table on whichever sheet has the `wanted` columns."""
    pages = read_pages(source, raw)
    headers = {name: find_header(rows[:SEARCHED_ROWS], wanted) for name, rows in pages.items()}
    found = {name: header for name, header in headers.items() if header}
    if not found:
        raise DataError(f"{source} is empty. It needs a header and a row for each time.")
    name = max(found, key=lambda name: found[name].score)
    best = found[name]
    rivals = [f"'{other}'" for other in found if found[other].score == best.score]
    if best.score.is_relevant and len(rivals) > 1:
        raise DataError(
            f"{source}: the sheets {listed(rivals)} all have the model's columns. Keep one, or "
            "pass pandas.read_excel(path, sheet_name=...)."
        )
    sheet = arrange(source, best.row, pages[name][best.row.number :], "row", None)
    return replace(sheet, notes=(f"Read sheet '{name}' of {source}.", *sheet.notes))


def read_pages(source: str, raw: bytes) -> dict[str, list[Row]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    pages: dict[str, list[list[Any]]] = {}
    try:
        if raw.startswith(b"PK"):
            raw = _prepared(source, raw)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        for sheet in book.sheets_metadata:
            pages[name := sheet.name] = []
            if sheet.typ != SheetTypeEnum.WorkSheet:  # A chart has no cells to read.
                continue
            page = book.get_sheet_by_name(name)
            check_size(source, page.total_height, page.total_width + 1)
            pages[name] = page.to_python(skip_empty_area=False)
        if not raw.startswith(b"PK"):
            _mark_errors(raw, pages)
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        raise DataError(
            f"{source} is not a readable workbook ({error}). It may be damaged, zipped or locked "
            "with a password. Save it again as xlsx or CSV."
        ) from None
    return {
        name: [Row(number, _with_placeholders(cells)) for number, cells in enumerate(rows, 1)]
        for name, rows in pages.items()
    }


def _prepared(source: str, raw: bytes) -> bytes:
    """A zipped workbook of a safe size, with text in the cells that the reader would misread."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    size = sum(part.file_size for part in archive.infolist())
    check_bytes(f"{source}, unpacked,", size, 5 * MAX_BYTES)
    names = dict.fromkeys(archive.namelist())
    is_stale = "xl/workbook.xml" in names and xlsx.is_stale(archive.read("xl/workbook.xml"))
    mended = {}
    for name in names:
        if name != "content.xml" and not name.startswith("xl/worksheets/"):
            continue
        part = archive.read(name)
        if name == "content.xml":
            plain = ods.with_errors_as_text(part)
        elif name.endswith(".bin"):
            plain = xlsb.with_errors_as_text(part)
        else:
            xlsx.check_extent(source, part)
            plain = xlsx.with_errors_as_text(part, is_stale)
        if plain != part:
            mended[name] = plain
    if not mended:
        return raw
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in names:
            copy.writestr(name, mended.get(name) or archive.read(name))
    return buffer.getvalue()


def _mark_errors(raw: bytes, pages: dict[str, list[list[Any]]]) -> None:
    """An xls file cannot be mended before it is read, so its errors are put in afterwards."""
    for rows, errors in zip(pages.values(), xls.error_cells(raw), strict=False):
        for (row, column), text in errors.items():
            if row < len(rows) and column < len(rows[row]):
                rows[row][column] = text


def _with_placeholders(cells: list[Any]) -> list[Any]:
    if xlsx.PLACEHOLDER not in cells:
        return cells
    return [Placeholder() if cell == xlsx.PLACEHOLDER else cell for cell in cells]
