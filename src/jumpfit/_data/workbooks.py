"""Spreadsheet files, split into rows of cells."""

import io
import re
import zipfile
from collections.abc import Collection, Sequence
from dataclasses import replace

from jumpfit._data.layout import SEARCHED_ROWS, Row, arrange, find_header
from jumpfit._data.limits import MAX_BYTES, check_bytes, check_size
from jumpfit._data.sheet import Sheet
from jumpfit._errors import DataError
from jumpfit._text import listed

_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,7})(\d{1,10})"[^<>]*(?<!/)>')
_ERROR_TYPE = re.compile(rb'(<c [^<>]*\bt=)"e"')
_UNCALCULATED = re.compile(rb'<c (r="\w+")(?: s="\d+")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def read_workbook(source: str, raw: bytes, wanted: Collection[str]) -> Sheet:
    """The table on whichever sheet has the `wanted` columns."""
    pages = _pages(source, raw)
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


def _pages(source: str, raw: bytes) -> dict[str, list[Row]]:
    from python_calamine import CalamineWorkbook

    pages: dict[str, Sequence[Sequence[object]]] = {}
    try:
        if raw.startswith(b"PK"):
            raw = _prepared(source, raw)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        for name in book.sheet_names:
            page = book.get_sheet_by_name(name)
            check_size(source, page.total_height, page.total_width + 1)
            pages[name] = page.to_python(skip_empty_area=False)
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust reader is not an Exception
        raise DataError(
            f"{source} is not a readable workbook ({error}). It may be damaged, zipped or locked "
            "with a password. Save it again as xlsx or CSV."
        ) from None
    return {
        name: [Row(number, cells) for number, cells in enumerate(rows, 1)]
        for name, rows in pages.items()
    }


def _prepared(source: str, raw: bytes) -> bytes:
    """An xlsx file of a safe size, with text in the cells that the reader would take for empty."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    size = sum(part.file_size for part in archive.infolist())
    check_bytes(f"{source}, unpacked,", size, 5 * MAX_BYTES)
    mended = {}
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            xml = archive.read(name)
            _check_extent(source, xml)
            plain = _ERROR_TYPE.sub(rb'\1"str"', xml)
            plain = _UNCALCULATED.sub(rb'<c \1 t="str"><v>#UNCALCULATED!</v></c>', plain)
            if plain != xml:
                mended[name] = plain
    if not mended:
        return raw
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, mended.get(name) or archive.read(name))
    return buffer.getvalue()


def _check_extent(source: str, xml: bytes) -> None:
    """The reader allocates a sheet's whole rectangle, so one far-off cell would abort Python."""
    height, lettered = 0, set()
    for match in _FILLED_CELL.finditer(xml):
        lettered.add(match[1])
        height = max(height, int(match[2]))
    last = max(lettered, key=lambda letters: (len(letters), letters), default=b"")
    width = sum(26**power * (letter - 64) for power, letter in enumerate(reversed(last)))
    check_size(f"{source}, with cells as far as {last.decode()}{height},", height - 1, width)
