"""Opening a sheet of cells by what the file holds, whatever it is called."""

import re
from collections.abc import Collection
from typing import BinaryIO

from purna import limits
from purna.errors import InputError
from purna.files.delimited import read_delimited
from purna.files.grid import Grid, Rows
from purna.files.options import FileOptions
from purna.files.packed import ZIP_MARK, unpacked
from purna.files.workbook import read_workbook

# Formats that are not read, by how their files start.
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    rb"\s*(<!doctype|<html|<head|<meta|<style|<body|<div|<table|<!--|mime-version:)": (
        "a web page (HTML), which some programs save under the name of a workbook"
    ),
    rb"\s*<\?xml": "XML, which some programs save under the name of a workbook",
    rb'\s*(\[\s*)?\{\s*"': "JSON",
    rb"%PDF": "a PDF document",
}


def read_sheet(
    file: BinaryIO,
    source: str,
    known: Collection[str],
    options: FileOptions,
    rows: tuple[int | None, int | None] = (None, None),
) -> Grid:
    """`known` holds the names that help to find the header. `rows` are the first and the last
    that hold figures, counted from 1 as the file has them."""
    file = unpacked(file, source)
    start = file.peek(256)[:256]
    if start.startswith(ZIP_MARK):
        return read_workbook(file.read(limits.WORKBOOK_BYTES), source, known, options, Rows(*rows))
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, start.lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b""), re.I):
            fix = "Open it in a spreadsheet, and save it as xlsx or CSV, without a password."
            raise InputError(source, "", f"it is {what}.", fix)
    return read_delimited(file, source, known, options, Rows(*rows))
