"""Opening a sheet of cells by what the file holds, whatever it is called."""

from collections.abc import Collection
from typing import BinaryIO

from purna import limits
from purna.errors import InputError
from purna.files.grid import Grid
from purna.files.options import FileOptions


def read_sheet(file: BinaryIO, source: str, known: Collection[str], options: FileOptions) -> Grid:
    """`known` holds the names that help to find the header."""
    start = file.read(8)
    file.seek(0)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "it is an old Excel workbook (.xls), or one with a password."
        raise InputError(source, "", cause, "Save it as xlsx or CSV, without a password.")
    if start.startswith(b"PK\x03\x04"):
        from purna.files.workbook import read_workbook

        return read_workbook(file.read(limits.WORKBOOK_BYTES), source, known, options)
    from purna.files.delimited import read_delimited

    return read_delimited(file, source, known, options)
