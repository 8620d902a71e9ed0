"""Cells that hold errors or uncalculated formulas, in each format of workbook."""

import struct
import zipfile
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from table_samples import model_of, saved

from jumpfit import DataError
from jumpfit._data.reading import read_data

FILES = Path(__file__).parent / "workbooks"
NAN = float("nan")


def read(path):
    return read_data(model_of(), path)


def zipped(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def xlsx(folder, cells, is_stale=True, name="data.xlsx"):
    """The file from XlsxWriter, with other contents in its three cells of cases."""
    with zipfile.ZipFile(FILES / "uncalculated.xlsx") as archive:
        parts = {part: archive.read(part).decode() for part in archive.namelist()}
    for row, (old, new) in enumerate(zip(("1+1", "1+2", "0+1"), cells, strict=True), 2):
        sheet = "xl/worksheets/sheet1.xml"
        parts[sheet] = parts[sheet].replace(f'"B{row}"><f>{old}</f><v>0</v>', f'"B{row}"{new}')
    if not is_stale:
        parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace(' fullCalcOnLoad="1"', "")
    return zipped(folder / name, parts)


def xls(folder, code):
    content = (FILES / "error.xls").read_bytes()
    at = content.index(b"\x05\x02\x08\x00") + 10
    return saved(folder, content[:at] + bytes([code]) + content[at + 1 :], "data.xls")


def ods(folder, cell):
    def text(value):
        return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'  # noqa: E501

    rows = [text("time") + text("cases"), text(1) + text(2), text(2) + cell, text(3) + text(1)]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest></manifest:manifest>",
        "content.xml": f'<office:document-content><table:table table:name="a">{table}'
        "</table:table></office:document-content>",
    }
    return zipped(folder / "data.ods", parts)


def xlsb(folder, kind, code, has_chart=False):
    def record(kind, body=b""):
        number = [kind] if kind < 128 else [kind & 127 | 128, kind >> 7]
        return bytes([*number, len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    cells = b""
    for row, values in enumerate([("time", "cases"), ("1", "2"), ("2", None), ("3", "1")]):
        cells += record(0, struct.pack("<I", row) + bytes(13))
        for column, value in enumerate(values):
            place = struct.pack("<II", column, 0)
            error = record(kind, place + bytes([code]) + bytes(10 * (kind == 11)))
            cells += record(6, place + text(value)) if value else error
    extent = record(148, struct.pack("<4I", 0, 3, 0, 1))
    sheet = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("a"))
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    parts = {
        "_rels/.rels": link.format(kinds + "officeDocument", "xl/workbook.bin"),
        "xl/workbook.bin": sheet + record(144) + record(157) + record(132),
        "xl/_rels/workbook.bin.rels": link.format(kinds + "worksheet", "worksheets/sheet1.bin"),
        "xl/worksheets/sheet1.bin": record(129) + extent + record(145) + cells + record(146),
    }
    if has_chart:
        chart = record(156, struct.pack("<II", 0, 2) + text("rId2") + text("plot"))
        parts["xl/workbook.bin"] = chart + parts["xl/workbook.bin"]
        other = link.format(kinds + "chartsheet", "chartsheets/sheet1.bin").replace("rId1", "rId2")
        parts["xl/_rels/workbook.bin.rels"] += other
        parts["xl/chartsheets/sheet1.bin"] = record(129) + record(130)
    return zipped(folder / "data.xlsb", parts)


def test_a_chart_sheet_is_passed_over(tmp_path):
    values = read(xlsb(tmp_path, 3, 0x2A, has_chart=True)).series[0].values
    assert_array_equal(values.T, [[2, NAN, 1]])


def with_error(folder, kind, text):
    code = {"#DIV/0!": 0x07, "#N/A": 0x2A}[text]
    cells = ["><v>2</v>", f' t="e"><f>1/0</f><v>{text}</v>', "><v>1</v>"]
    shown = f"<text:p>{text}</text:p></table:table-cell>"
    formula = '<table:table-cell table:formula="of:=IF(2>1;1/0)" office:value-type='
    return {
        "xlsx": lambda: xlsx(folder, cells),
        "xlsm": lambda: xlsx(folder, cells, name="data.xlsm"),
        "xls": lambda: xls(folder, code),
        "xlsb": lambda: xlsb(folder, 3, code),
        "xlsb formula": lambda: xlsb(folder, 11, code),
        "ods": lambda: ods(
            folder, f'{formula}"string" office:string-value="" calcext:value-type="error">{shown}'
        ),
        "older ods": lambda: ods(folder, f'{formula}"float" office:value="0">{shown}'),
    }[kind]()


@pytest.mark.parametrize(
    "kind", ["xlsx", "xlsm", "xls", "xlsb", "xlsb formula", "ods", "older ods"]
)
def test_an_error_is_refused_but_not_available_is_missing(tmp_path, kind):
    with pytest.raises(DataError, match="row 3, column 'cases': '#DIV/0!' is a formula without"):
        read(with_error(tmp_path, kind, "#DIV/0!"))
    assert_array_equal(read(with_error(tmp_path, kind, "#N/A")).series[0].values.T, [[2, NAN, 1]])


@pytest.mark.parametrize(
    "make",
    [
        lambda folder: FILES / "uncalculated.xlsx",
        lambda folder: FILES / "uncalculated.xls",
        lambda folder: xlsx(folder, ["><v>2</v>", '><f t="shared" si="0"/><v>0</v>', "><v>1</v>"]),
        lambda folder: xlsx(folder, ["><v>2</v>", ' s="0" t="n"><f>1+2</f>', "><v>1</v>"], False),
        lambda folder: ods(folder, '<table:table-cell table:formula="of:=1+2"/>'),
    ],
)
def test_an_uncalculated_formula_is_refused(tmp_path, make):
    with pytest.raises(DataError, match=r"column 'cases'.*did not calculate it.*recalculate"):
        read(make(tmp_path))


def test_calculated_zeros_and_blanks_are_kept(tmp_path):
    cells = ["><f>1-1</f><v>0</v>", ' t="str"><f>""</f><v></v>', "><f>0</f><v>0</v>"]
    data = read(xlsx(tmp_path, cells, is_stale=False))
    assert_array_equal(data.series[0].values.T, [[0, NAN, 0]])
    assert not data.warnings


def test_a_zero_among_values_that_a_library_was_given_gets_a_warning(tmp_path):
    data = read(xlsx(tmp_path, [f"><f>{value}</f><v>{value}</v>" for value in (2, 0, 1)]))
    assert_array_equal(data.series[0].values.T, [[2, 0, 1]])
    assert "row 3, column 'cases': this formula's value is 0" in data.warnings[0]
