"""Opening a sheet of cells by what the file holds, whatever it is called."""

import re
from typing import IO

from purna import limits
from purna.errors import InputError
from purna.files.delimited import read_text
from purna.files.grid import Sheet
from purna.files.header import SheetLayout
from purna.files.options import FileOptions
from purna.files.packed import unpacked
from purna.files.workbook import is_workbook, read_workbook

_SAVE_AS = "Open it in a spreadsheet, and save it as xlsx or CSV."
_EXPORT = "Export it as CSV or Parquet."
_MISNAMED = "which some programs save under the name of a workbook"
# Formats that are not read, by how their files start: what each is, and what to do.
_BINARY_FORMATS = {
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS data set", "Export it as CSV, with PROC EXPORT."),
    rb"HEADER RECORD\*{7}LIB|\*\*COMPRESSED\*\*": ("a SAS transport file", _EXPORT),
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": ("a Stata data set", "Use `export delimited`."),
    rb"\$FL[23]|.{0,200}SPSS PORT FILE": ("an SPSS data file", "Save it as CSV or xlsx."),
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": ("an R data file", _EXPORT),
    rb"\0\x01\0\0Standard (Jet|ACE) DB": ("an Access database", "Export the table as CSV or xlsx."),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb"ARROW1\0": ("an Arrow or Feather file", _EXPORT),
    rb"ORC[\x00-\x1f]": ("an ORC file", _EXPORT),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    rb"PAR1\x15": ("Parquet, which is not read here", "Unpack or convert it."),
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": ("packed by 7-Zip, RAR or zstd", "Unpack it first."),
    rb"%PDF": ("a PDF document", "Ask for the same as CSV or xlsx."),
}
_MARKUP_FORMATS = {
    rb"(?i)\s*(<!doctype|<html|<head|<meta|<style|<body|<div|<table|<!--|mime-version:)": (
        f"a web page (HTML), {_MISNAMED}",
        _SAVE_AS,
    ),
    rb"(?i)\s*<\?xml": (f"XML, {_MISNAMED}", _SAVE_AS),
    rb'\s*(\[\s*)?\{\s*"': ("JSON", _EXPORT),
}


def _refuse_other_formats(start: bytes, source: str) -> None:
    in_any_encoding = start.lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"")
    for formats, data in ((_BINARY_FORMATS, start), (_MARKUP_FORMATS, in_any_encoding)):
        for pattern, (what, fix) in formats.items():
            if re.match(pattern, data, re.DOTALL):
                raise InputError(source, "", f"it is {what}.", fix)


def read_sheet(file: IO[bytes], source: str, layout: SheetLayout, options: FileOptions) -> Sheet:
    """The cells of a text file or a workbook, either of which may be compressed."""
    content = unpacked(file, source)
    start = content.peek(256)[:256]
    if is_workbook(start):
        return read_workbook(content.read(limits.WORKBOOK_BYTES), source, layout, options.sheet)
    _refuse_other_formats(start, source)
    return read_text(content, source, layout, options)
