"""Files past the limits are refused before they fill the memory."""

import gzip
import io
import zipfile
from datetime import timedelta

import pytest
import xlsxwriter

from tests.files.samples import AUTUMN, HEADER, HEADINGS, refusal, rows, table, text, workbook
from windbid.errors import InvalidInputError
from windbid.files import Source
from windbid.files.source import MAX_BYTES, MAX_ROWS


def repacked(parts):
    """Return a workbook with some of its parts replaced."""
    saved = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(data=[HEADINGS]))) as old,
        zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, parts.get(name, lambda part: part)(old.read(name)))
    return saved.getvalue()


def with_rows(xml):
    return repacked({"xl/worksheets/sheet1.xml": lambda part: part.replace(b"</row>", b"</row>" + xml)})


@pytest.mark.parametrize("row", [b"1\n", b"1\r"])
def test_too_many_rows_are_refused_unparsed(row):
    content = f"{HEADER}\n".encode() + (row * 1000 + b"\n") * (MAX_ROWS // 990)
    assert "limit of 5,000,000 rows" in refusal(table, content)


def test_a_file_too_large_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(MAX_BYTES + 1)
    with pytest.raises(InvalidInputError, match="limit of 1,024 MiB"):
        Source.from_path(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("length", "end", "cause"),
    [
        (10, b"\n", "limit of 5,000,000 rows"),
        (10_000, b"\n", "limit of 1,024 MiB"),
        (10, b"", "not readable"),
    ],
)
def test_a_gzip_bomb_is_refused(length, end, cause):
    megabyte = gzip.compress((b"1" * length + end) * (1_000_000 // length))
    assert cause in refusal(table, megabyte * 2000)


def test_a_zip_bomb_is_refused():
    assert "past the limit for one of its size" in refusal(table, with_rows(b"<row/>" * 2_000_000))


def test_a_sheet_of_far_flung_cells_is_refused():
    xml = b"".join(b'<row r="%d"><c r="XFD%d"><v>1</v></c></row>' % (row, row) for row in range(2, 9000))
    assert "limit of 1,024 MiB" in refusal(table, with_rows(xml))


def test_too_many_columns_are_refused_but_empty_ones_are_not():
    assert "limit of 1,000 columns" in refusal(table, text([], HEADINGS + ["note"] * 1000))
    assert len(table(text(rows()).replace("\n", "," * 16_000 + "\n"))) == 30


@pytest.mark.parametrize(("first", "last"), [(1991, 2099), (1700, 2400)])
def test_a_tiny_file_that_spans_a_century_or_more_is_refused(first, last):
    body = rows(AUTUMN.replace(year=first), 5, 5) + rows(AUTUMN.replace(year=last), 5, 5)
    assert "row 7: " in refusal(table, text(body))


def test_a_grid_that_gaps_make_too_large_is_refused():
    weeks = [AUTUMN + timedelta(weeks=week) for week in range(2500)]
    body = [row for start in weeks for row in rows(start, 21, 5)]
    assert "spans 5,038,005 periods, more than the limit of 5,000,000" in refusal(table, text(body))


SHEET = "xl/worksheets/sheet1.xml"


def padded(part, before, xml):
    """Return a workbook with a table of 30 rows, and with `xml` put into one of its parts."""
    saved = io.BytesIO()
    with xlsxwriter.Workbook(saved, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([HEADINGS, *rows()]):
            sheet.write_row(number, 0, row)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(new_file := io.BytesIO(), "w") as new:
        assert before in old.read(part)
        for name in old.namelist():
            new.writestr(
                name, old.read(name).replace(before, xml + before) if name == part else old.read(name)
            )
    return new_file.getvalue()


@pytest.mark.parametrize(
    ("part", "before", "element", "count", "cause"),
    [
        ("xl/styles.xml", b"</cellXfs>", b"<xf/>", 160_000, "styles or settings"),
        ("xl/styles.xml", b"</fonts>", b"<font/>", 160_000, "styles or settings"),
        ("xl/sharedStrings.xml", b"</sst>", b"<si/>", 160_000, "texts that no cell uses"),
        ("xl/workbook.xml", b"</sheets>", b'<sheet name="a" sheetId="1" r:id="rId1"/>', 1001, "sheets"),
        (SHEET, b"</sheetData>", b"<c/>", 600_000, "cells in one row"),
    ],
    ids=["formats", "fonts", "texts", "sheets", "row"],
)
def test_a_bloated_workbook_is_refused_unparsed(part, before, element, count, cause):
    assert f"too many {cause}" in refusal(table, padded(part, before, element * count))


def test_a_workbook_of_formatted_blanks_is_refused_unparsed():
    blanks = (b"<row>" + b"<c/>" * 1000 + b"</row>") * 1100
    assert "too many cells for one of its size" in refusal(table, with_rows(blanks))


@pytest.mark.parametrize(
    ("part", "before", "outer", "element"),
    [
        ("xl/styles.xml", b"</cellStyles>", b"%s", b'<cellStyle name="a" xfId="?"/>'),
        ("xl/styles.xml", b"</cellStyleXfs>", b"%s", b'<xf numFmtId="?"/>'),
        (
            "xl/workbook.xml",
            b"<calcPr",
            b"<definedNames>%s</definedNames>",
            b'<definedName localSheetId="?"/>',
        ),
        (SHEET, b"<pageMargins", b"<mergeCells>%s</mergeCells>", b'<mergeCell ref="?"/>'),
        (SHEET, b"<pageMargins", b"<hyperlinks>%s</hyperlinks>", b"<hyperlink/>"),
        ("docProps/core.xml", b"</cp:coreProperties>", b"%s", b"<dcterms:created>?</dcterms:created>"),
    ],
    ids=["styles", "formats", "names", "merged", "links", "properties"],
)
@pytest.mark.filterwarnings("ignore:Workbook contains no default style")
def test_parts_that_give_no_value_are_not_parsed(part, before, outer, element):
    """Each element is one that openpyxl would fail on."""
    assert len(table(padded(part, before, outer % (element * 200_000)))) == 30
