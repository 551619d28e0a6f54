"""Text files: their encodings, and how they are split into cells."""

import csv
import gzip
import io

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from purna import InputError
from purna.files import text
from purna.files.header import SheetLayout
from purna.files.options import FileOptions
from purna.files.sheets import read_sheet


def read(data, rows=(None, None), **options):
    layout = SheetLayout({"id", "age"}, (), None, *rows)
    sheet = read_sheet(io.BytesIO(data), "f", layout, FileOptions(**options))
    return pl.concat(sheet.frames).rows(), sheet


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("encoding", "named"),
    [("utf-8", ""), ("cp1252", "Windows-1252"), ("utf-16", "UTF-16"), ("utf-16-le", "utf-16")],
)
def test_a_late_accent(monkeypatch, encoding, named, pack):
    monkeypatch.setattr(text, "BLOCK", 200)
    content = "id,post\n" + "7,clerk\n" * 99 + "8,Müller’s curé"
    rows, sheet = read(pack(content.encode(encoding)))
    assert rows == [("7", "clerk")] * 99 + [("8", "Müller’s curé")]
    assert [f"read as {named}" in doubt.message for doubt in sheet.warnings] == [True] * bool(named)


@pytest.mark.parametrize("mark", ["\f", "\v", "\x1b"])
def test_a_printers_marks_are_no_other_encoding(mark):
    rows, sheet = read(f"id,post\n7,clerk{mark}\n8,nurse\n".encode())
    assert (rows[1], sheet.warnings) == (("8", "nurse"), [])


def test_an_encoding_that_is_given_is_not_reported():
    rows, sheet = read("id,post\n1,učitel\n".encode("cp1250"), encoding="cp1250")
    assert (rows, sheet.warnings) == ([("1", "učitel")], [])


@settings(max_examples=60)
@given(
    st.lists(st.tuples(*[st.text('ab é€",\n', max_size=4).map("x{}".format)] * 4), min_size=1),
    st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"]),
    st.sampled_from(",;\t|"),
)
def test_what_a_csv_writer_wrote_is_read_back(rows, encoding, delimiter):
    csv.writer(file := io.StringIO(), delimiter=delimiter).writerows(
        [("id", "age", "c", "d"), *rows]
    )

    if not any(cell.count(",") > 2 for row in rows for cell in row):
        assert read(file.getvalue().encode(encoding))[0] == rows


def test_lines_are_counted_through_line_breaks_and_blocks(monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 16)
    with pytest.raises(InputError, match="line 23: the line has more cells"):
        read(b"id,age,c\n" + b'1,2,"a\nb"\n' * 10 + b"\n1,2,3,4\n")


def test_cells_in_single_quotes():
    assert read(b"id,age,c\n'501','1,5',3\n'502', '2',4\n")[0] == [
        ("501", "1,5", "3"),
        ("502", "2", "4"),
    ]
    assert read(b"id,age\n'007,1\nO'Neil,2\n")[0] == [("'007", "1"), ("O'Neil", "2")]


@pytest.mark.parametrize(
    ("line", "cells"),
    [
        ('1, "Lee, ",x', ("Lee, ", "x")),
        (r'1,"Bob \"B\", Jr","5\", \\"', ('Bob "B", Jr', '5", \\')),
        (r'1,"C:\dir\","a ""b"""', ("C:\\dir\\", 'a "b"')),
        (r'1,\N,"12\""', ("\\N", '12"')),
    ],
)
def test_what_stands_within_quotes(line, cells):
    assert read(f"id,age,c\n{line}\n".encode())[0] == [("1", *cells)]


def test_spaces_within_quotes_among_aligned_cells():
    assert read(b'id  age\n"a   b"   7\n', delimiter="whitespace")[0] == [("a   b", "7")]


def test_chosen_rows_of_aligned_columns():
    data = b"A life table\n\n  age   q \n  note\n  60  0.1 \n  61  0.2\n the end of it\n"
    assert [row[:2] for row in read(data, (5, 6), delimiter="whitespace")[0]] == [
        ("60", "0.1"),
        ("61", "0.2"),
    ]


@pytest.mark.parametrize(
    ("start", "what"),
    [
        (b"\n<html>\n<table>", "HTML"),
        ("<?xml ?>".encode("utf-16"), "XML"),
        (b'[{"id": 1}]', "JSON"),
    ],
)
def test_other_formats_are_named(start, what):
    with pytest.raises(InputError, match=f"it is .*{what}"):
        read(start)


def test_no_setting_of_the_process_is_changed():
    before = csv.field_size_limit()
    assert read(b'id,age\n1,"' + b"x" * 2**18 + b'"\n')[0] == [("1", "x" * 2**18)]
    assert csv.field_size_limit() == before
