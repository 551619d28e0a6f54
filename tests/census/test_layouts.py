"""Censuses without a header, in pages, in fixed widths and in other formats."""

import bz2
import datetime
import io
import lzma
import struct
import zipfile

import polars as pl
import pytest
import xlwt
from reading import column, doubts, opened

import purna

HEADER = "member_id,sex,birth_date,salary\n"
E1, E2 = "E1,F,1974-03-19,42000\n", "E2,M,1983-12-28,54000.5\n"
LETTERS = {"member_id": "A", "sex": "B", "birth_date": "C", "salary": "D"}
ROWS = [
    ["member_id", "sex", "birth_date", "salary"],
    ["E1", "F", "1974-03-19", 42000],
    ["E2", "M", "1983-12-28", 54000.5],
]
ERROR = object()  # a cell that shows #N/A


@pytest.fixture
def census(tmp_path):
    def read(content, **options):
        (tmp_path / "c").write_bytes(content.encode() if isinstance(content, str) else content)
        return opened(tmp_path / "c", **options)

    return read


def assert_clean(census):
    assert [list(row) for row in zip(*(column(census, n) for n in ROWS[0]), strict=True)] == ROWS[
        1:
    ]


@pytest.mark.parametrize(
    "top", ["", "Staff list\nAs at,31/12/2025\n\n", "Nr,Geschlecht,Geburt,Lohn\n", "V1,V2,V3,V4\n"]
)
def test_columns_by_letter(census, top):
    assert_clean(census(top + E1 + E2, mapped=LETTERS))


@pytest.mark.parametrize("delimiter", ";\x01")
def test_the_delimiter_of_a_file_without_a_header(census, delimiter):
    assert_clean(census((E1 + E2).replace(",", delimiter).replace(".", ","), mapped=LETTERS))


def test_the_first_row_without_a_header_is_never_lost(census):
    read = census("E0,,unknown,1\n" + E1 + E2, mapped=LETTERS)
    assert column(read, "member_id") == ["E0", "E1", "E2"]
    assert doubts(census("E0,,,\n" + E1 + E2, mapped=LETTERS)) == [("skipped_rows.note", False)]


def test_a_first_row_with_few_figures(census):
    mapped = LETTERS | {"hire_date": "E", "service": "F"}
    read = census("P1,F,1950-01-01,,,\nE1,F,1974-03-19,42000,2004-10-25,21\n", mapped=mapped)
    assert (column(read, "member_id"), doubts(read)) == (["P1", "E1"], [])


def test_a_title_that_starts_with_its_page(census):
    title = "Page {} of 2,,Printed 31/12/2025,\n".format
    assert_clean(census(title(1) + HEADER + E1 + title(2) + HEADER + E2))


@pytest.mark.parametrize("mapped", [None, {"member_id": "Number"}])
def test_a_missing_header_is_named_and_no_row_is_quoted(census, mapped):
    with pytest.raises(purna.InputError, match="each column's letter") as refusal:
        census(E1 + E2, mapped=mapped)
    assert "42000" not in str(refusal.value)


def test_no_doubt_quotes_a_row(census):
    (doubt,) = census(HEADER + E1 + "Total,,,42000\n").warnings
    assert "('Total')" in doubt.message and "42000" not in doubt.message
    with pytest.raises(purna.InputError, match="'E1' looks like a member") as refusal:
        census(E1 + HEADER + E2)
    assert "42000" not in str(refusal.value)


def test_pages(census):
    title = "Staff list,,,Page {}\n".format
    between = "Printed on 3 May, for the actuary, in draft, by us, in haste\nNotes:\n----\n\f"
    read = census(title(1) + HEADER + E1 + between + title(2) + HEADER.upper() + E2)
    assert_clean(read)
    assert read.skipped == {"title": 2, "note": 3, "repeated header": 1}
    assert "encoding" not in dict(doubts(read))


@pytest.mark.parametrize("row", ["E3", "E 3;F;1990-01-01;100"])
def test_a_member_in_one_cell_is_no_note(census, row):
    assert census(f"{HEADER}{E1}{row}\n{E2}").rows == 3


def test_fixed_widths(census):
    text = "STAFF EXTRACT\nE1 F19740319  42000FILLER\nEND OF PAGE\nE2 M1983122854000.5\n"
    assert_clean(census(text, mapped=LETTERS, widths=(3, 1, 8, 7)))


ALIGNED = """Staff list

member_id  sex  birth_date   salary  name
---------  ---  ----------  -------  ----
E1         F    1974-03-19    42000  Annabel Lee
E2         M    1983-12-28  54000.5

(2 rows affected)
"""


def test_fixed_widths_without_line_ends_are_not_one_row(census):
    with pytest.raises(purna.InputError, match="no line ends"):
        census("A01F19740319  50000A02M19800101  60000", mapped=LETTERS, widths=(3, 1, 8, 7))


def test_aligned_columns_need_no_widths(census, monkeypatch):
    assert_clean(census(ALIGNED))
    monkeypatch.setattr("purna.files.header.TOP_ROWS", 5)
    with pytest.raises(purna.InputError, match=r"(?s)line 6: its cells are not aligned.*widths"):
        census(ALIGNED.replace("  54000.5", "  1954000.5").replace("E2   ", "E2"))


def test_aligned_headers_of_several_words(census):
    assert_clean(census(ALIGNED.replace("member_id", "Member ID").replace("h_d", "h d")))


def test_an_id_of_several_columns(census):
    text = "person,job,age\n7,1,40\n7,2,40\n,1,50\nTotal,,\n"
    assert column(census(text, ids=("Person", "job")), "member_id") == ["7/1", "7/2", ""]
    with pytest.raises(purna.InputError, match="no column jb, which census.ids names"):
        census(text, ids=("person", "jb"))


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def as_parquet(csv):
    pl.read_csv(csv).write_parquet(data := io.BytesIO())
    return data.getvalue()


def as_xls(rows):
    book = xlwt.Workbook()
    book.add_sheet("Read me").row(0).set_cell_error(3, "#N/A!")
    sheet = book.add_sheet("Staff")
    for k, row in enumerate(rows):
        for place, cell in enumerate(row):
            if cell is ERROR:
                sheet.row(k).set_cell_error(place, "#N/A!")
            elif k and place == 2:
                day = datetime.date.fromisoformat(cell)
                sheet.write(k, place, day, xlwt.easyxf(num_format_str="dd/mm/yyyy"))
            else:
                sheet.write(k, place, cell)
    book.save(data := io.BytesIO())
    return data.getvalue()


def as_ods(rows):
    def xml(cell):
        if cell is ERROR:  # as LibreOffice writes it
            value = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
            return f"<table:table-cell {value}><text:p>#N/A</text:p></table:table-cell>"
        kind = '"string"' if isinstance(cell, str) else f'"float" office:value="{cell}"'
        return (
            f"<table:table-cell office:value-type={kind}><text:p>{cell}</text:p></table:table-cell>"
        )

    table = "".join(f"<table:table-row>{''.join(map(xml, row))}</table:table-row>" for row in rows)
    names = " ".join(
        f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext")
    )
    content = (
        f"<office:document-content {names}><office:body><office:spreadsheet>"
        f'<table:table table:name="Staff">{table}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "content.xml": content, "META-INF/manifest.xml": "<a/>"})


def as_xlsb(rows):
    """The fewest records of [MS-XLSB] that make a workbook."""

    def record(kind, data=b""):
        return (
            bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7])
            + bytes([len(data)])
            + data
        )

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    sheet = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, 3)) + record(145)
    for k, row in enumerate(rows):
        sheet += record(0, struct.pack("<I13x", k))
        for place, cell in enumerate(row):
            start = struct.pack("<II", place, 0)
            if cell is ERROR:
                sheet += record(3, start + b"\x2a")
            elif isinstance(cell, str):
                sheet += record(6, start + text(cell))
            else:
                sheet += record(5, start + struct.pack("<d", cell))
    book = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("Staff"))
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'.format
    return zipped(
        {
            "_rels/.rels": link(f"{kind}/officeDocument", "xl/workbook.bin"),
            "xl/workbook.bin": book + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": link(f"{kind}/worksheet", "worksheets/sheet1.bin"),
            "xl/worksheets/sheet1.bin": sheet + record(146) + record(130),
        }
    )


@pytest.mark.parametrize("write", [as_xls, as_xlsb, as_ods])
def test_other_workbooks(census, write):
    read = census(write(ROWS))
    assert_clean(read)
    assert doubts(read) == []
    salaries = column(census(write([*ROWS, [*ROWS[1][:3], ERROR], ROWS[1]])), "salary")
    assert list(map(str, salaries)) == ["42000.0", "54000.5", "nan", "42000.0"]
    with pytest.raises(purna.InputError, match="cut short"):
        census(write(ROWS)[:300])


def test_merged_cells_and_hidden_rows_in_ods(census):
    with zipfile.ZipFile(io.BytesIO(as_ods([*ROWS[:2], ["E2", "", *ROWS[2][2:]]]))) as book:
        files = {name: book.read(name).decode() for name in book.namelist()}
    spanned = files["content.xml"].replace(
        "><text:p>F<", ' table:number-rows-spanned="2"><text:p>F<'
    )
    hidden = '<table:table-row table:visibility="filter">'.join(
        spanned.rsplit("<table:table-row>", 1)
    )
    read = census(zipped(files | {"content.xml": hidden}))
    assert column(read, "sex") == ["F", "F"]
    assert doubts(read) == [("hidden_rows", False), ("merged_cells.sex", False)]


@pytest.mark.parametrize(
    "pack",
    [
        lambda data: bz2.compress(data, 1),
        lzma.compress,
        lambda data: zipped({"out/": "", "out/c.csv": data, "__MACOSX/out/._c.csv": "x"}),
        lambda data: zipped({"c.parquet": as_parquet(data)}),
        lambda _: zipped({"c.xls": as_xls(ROWS)}),
    ],
)
def test_packed_files(census, pack):
    assert_clean(census(pack((HEADER + E1 + E2).encode())))


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011"), "SAS"),
        (b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!", "SAS"),
        (b"<stata_dta><header><release>118", "Stata"),
        (b"\x72\x02\x01\x00\x05\x00", "Stata"),
        (b"$FL2@(#) IBM SPSS STATISTICS", "SPSS"),
        (zipped({"c.sav": b"$FL3@(#)"}), "SPSS"),
        (zipped({"a.csv": "x", "b.csv": "y"}), "a zip of 2 files"),
    ],
    ids=range(7),
)
def test_formats_that_are_not_read_are_named(census, content, named):
    with pytest.raises(purna.InputError, match=f"it is .*{named}"):
        census(content)
