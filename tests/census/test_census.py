"""A census as people really save it gives the clean one's result, or a message that settles it."""

import datetime
import decimal
import gzip
import os
import sys
import uuid
import zipfile

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import purna
from purna.files import text
from support import PLAIN, changed, people, run, write_basis

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BASIS = changed(
    PLAIN,
    decrement=[{"name": "death", "rate": "tmi4"}],
    checks={"acknowledged": ["mixed_salaries"]},  # each salary is spelt with another length
    benefit={"amount": "pay * service * (2 if post == 'curé' else 1)"},
)
CLEAN = pl.DataFrame(
    {
        "member_id": ["007", "198503172010012998", "198503172010012999"],
        "sex": ["M", "F", "F"],
        "birth_date": [
            datetime.date(1970, 3, 15),
            datetime.date(1985, 8, 2),
            datetime.date(1979, 12, 1),
        ],
        "hire_date": [
            datetime.date(2000, 1, 20),
            datetime.date(2010, 5, 1),
            datetime.date(2004, 10, 3),
        ],
        "salary": [1_234_567.5, 45_000.0, 980.25],
        "post": ["curé", "clerk", "clerk"],
    }
)
CSV = CLEAN.write_csv()


@pytest.fixture
def value(basis, tmp_path):
    def members(content, name="census.csv", **sections):
        if isinstance(content, str | bytes):
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
            content = tmp_path / name
        return purna.value(content, basis(BASIS, **sections)).members.sort("member_id")

    return members


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    basis = write_basis(tmp_path_factory.mktemp("clean") / "basis.toml", BASIS)
    return purna.value(CLEAN, basis).members.sort("member_id")


def with_cells(**columns):
    return CLEAN.with_columns(pl.Series(name, cells) for name, cells in columns.items()).write_csv()


SAVED = {
    "mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "windows": CSV.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CSV.replace("\n", "\r"),
    "gzip": gzip.compress(CSV.encode()),
    "semicolons": "sep=;\n" + CSV.replace(",", ";").replace(".", ","),
    "title": 'Staff at 31 December 2025, "final"\n\n' + CSV,
    "empty rows": CSV.replace("\n", "\n\n,,,,,\n"),
    "totals": CSV + "Total,,,,1280547.75,\nPrinted by the personnel office\n",
    "headers": CSV.replace("member_id,sex,birth_date", " Member ID ,SEX,Birth-Date"),
    "repeated header": CSV.replace(
        "\n198503172010012999", "\n" + CSV.split("\n")[0] + "\n198503172010012999"
    ),
    "line break in a cell": with_cells(note=['a\n"b", c', "", ""]),
    "spaces": CSV.replace(",", ", "),
    "marked ids": with_cells(member_id=["'007", '="198503172010012998"', " 198503172010012999 "]),
    "rupiah": with_cells(salary=["Rp 1.234.567,50", "Rp45.000,-", "Rp. 980,25"]),
    "thousands": with_cells(salary=["1,234,567.50", "45,000", "$980.25"]),
    "spaced thousands": with_cells(salary=["1 234 567,5", "45\xa0000", "980,25"]),
    "percent": with_cells(count=["100%", "100.0 %", "NA"]),
    "day first": with_cells(birth_date=["15/03/1970", "2/8/1985", "01/12/1979"]),
    "month first": with_cells(birth_date=["3/15/70", "8/2/85", "12/1/79"]),
    "order from the other column": with_cells(
        birth_date=["15.03.1970", "2.8.1985", "1.12.1979"],
        hire_date=["2000-01-20", "01.05.2010", "03.10.2004"],
    ),
    "month names": with_cells(birth_date=["15 Maret 1970", "02-Agu-1985", "December 1st, 1979"]),
    "serials": with_cells(birth_date=["25642", "31261", "29190.0"]),
    "times": with_cells(birth_date=["1970-03-15 00:00:00", "1985-08-02T07:30:00Z", "19791201"]),
    **{
        codes[0]: with_cells(sex=[codes[0], codes[1], codes[1].upper()])
        for codes in [
            ("male", "female"),
            ("L", "p"),
            ("P", "w"),
            ("Laki-laki", "Perempuan"),
            ("Pria", "Wanita"),
        ]
    },
}


@pytest.mark.parametrize("form", SAVED)
def test_text_file(clean, value, form):
    assert value(SAVED[form]).equals(clean)


@pytest.mark.parametrize(
    ("content", "message", "setting"),
    [
        (
            with_cells(hire_date=["2000-01-20", "01/05/2010", "03/10/2004"]),
            'dates = "day_first"',
            {"dates": "day_first"},
        ),
        (with_cells(salary=["1234567.5", "45.000,00", "980.25"]), "decimal marks differ", None),
        (with_cells(salary=["1.234", "45.000", "980"]), "fraction or thousands", None),
        (
            with_cells(birth_date=["15/03/1970", "08/22/1985", "1/12/1979"]),
            "row 1 has the day first",
            None,
        ),
        (with_cells(birth_date=["15/03/70", "2/8/85", "1/12/20"]), "two_digit_years_from", None),
        (with_cells(birth_date=["1970", "1985", "1979"]), "is a year, not a date", None),
        (with_cells(sex=["M", "P", "P"]), "perempuan", {"codes": {"sex": {"F": ["P"]}}}),
        (
            with_cells(sex=["1", "2", "2"]),
            "census.codes.sex",
            {"codes": {"sex": {"M": ["1"], "F": ["2"]}}},
        ),
        (
            with_cells(member_id=["007", "1.98503E+17", "1.98503E+17"]),
            "2 rows: the member_id has been rounded by a spreadsheet",
            None,
        ),
        (with_cells(count=["1", "?", "1"]), r"(?s)count is '\?'.*empty =", {"empty": ["?"]}),
        (with_cells(Salary=[1, 2, 3]), "two columns could be salary", None),
        (CSV.replace("45000.0", "45,000"), "line 3: the line has more cells", None),
        (CSV.replace(",clerk", ',"clerk', 1), "line 3: a quotation mark", None),
        (CSV[:-22], "ends in the middle of a row", None),
        (CSV.replace("member_id", "nip"), r"no column member_id.*\n.*\[columns\]", None),
        (CSV.split("\n")[0], "no rows", None),
        ("", "empty", None),
        (gzip.compress(CSV.encode())[:-9], "cut short", None),
    ],
)
def test_doubtful_text_file_is_refused(clean, value, content, message, setting):
    with pytest.raises(purna.InputError, match=message):
        value(content)
    if setting:
        assert value(content, census=setting).equals(clean)


def test_one_format_is_decided_from_all_rows_of_a_long_file(value, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 2000)
    monkeypatch.setattr("purna.census.intake.KEPT_IN_MEMORY", 100)
    rows = [f"m{k};M;01/02/1980;5;1.500;x\n" for k in range(400)] + [
        "z;M;13/02/1980;5;1.500,5;x\n",
        "Jumlah;;;;601.500,5;\n",
    ]
    members = value("member_id;sex;birth_date;service;salary;post\n" + "".join(rows))
    assert (members.height, members["pay"].sum(), set(members["age"])) == (401, 601_500.5, {46})


def test_parquet_types(clean, value, tmp_path):
    table = CLEAN.to_arrow()
    odd = {
        "sex": table["sex"].dictionary_encode(),
        "birth_date": table["birth_date"].cast(pa.timestamp("ns")),
        "hire_date": pa.array([20000120, 20100501, 20041003], pa.int32()),
        "salary": pa.array(
            [decimal.Decimal(str(z)) for z in CLEAN["salary"]], pa.decimal128(12, 2)
        ),
        "count": pa.array([1, None, 1], pa.uint8()),
        "past_pay": pa.nulls(3),
    }
    for checksums in (False, True):
        pq.write_table(
            pa.table(dict(zip(table.column_names, table.columns, strict=True)) | odd),
            tmp_path / "c.parquet",
            write_page_checksum=checksums,
            row_group_size=2,
        )
        assert value(tmp_path / "c.parquet").equals(clean)
    assert value(table).equals(clean)


def test_folders_and_patterns(clean, value, tmp_path):
    CLEAN.write_parquet(tmp_path / "census", partition_by=["post"])
    for file in (tmp_path / "census").rglob("*.parquet"):
        pl.read_parquet(file, hive_partitioning=False).drop("post", strict=False).write_parquet(
            file
        )
    (tmp_path / "census/_SUCCESS").touch()
    assert value(tmp_path / "census").equals(clean)
    assert value(tmp_path / "census/*/*.parquet").equals(clean)
    others = CLEAN.with_columns(member_id=pl.col("member_id") + "0")
    others.drop("salary").write_parquet(tmp_path / "census/z.parquet")
    with pytest.raises(purna.InputError, match="z.parquet has no column salary"):
        value(tmp_path / "census")


def test_checksums_catch_damage(value, tmp_path):
    pq.write_table(
        CLEAN.to_arrow(),
        tmp_path / "c.parquet",
        write_page_checksum=True,
        compression="none",
        write_statistics=False,
    )
    with pytest.raises(purna.InputError, match="checksum"):
        value((tmp_path / "c.parquet").read_bytes().replace(b"clerk", b"clark"), "c.parquet")


def write_book(path, sheets, **options):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy", **options}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number + 2, 1, row)
    return path


@pytest.mark.parametrize("from_1904", [False, True])
def test_workbook(clean, value, tmp_path, from_1904):
    rows = [
        ["Census"],
        CLEAN.columns,
        *map(list, CLEAN.rows()),
        ["Total", None, None, None, 1280547.75],
    ]
    rows[2][2], rows[3][4] = 24180 if from_1904 else 25642, "45.000,00"
    book = write_book(
        tmp_path / "c.xlsx", {"Notes": [["read me"]], "Staff": rows}, date_1904=from_1904
    )
    assert value(book).equals(clean)


def test_workbook_that_leaves_a_doubt(value, tmp_path, basis):
    rows = [[*CLEAN.columns, "count"], *map(list, CLEAN.rows())]
    book = write_book(tmp_path / "c.xlsx", {"2024": rows[:2], "2025": rows})
    with pytest.raises(purna.InputError, match="'2024', '2025'"):
        value(book)
    assert (
        "3 rows read"
        in run(
            "value", book, "--basis", basis(BASIS), "--sheet", "2025", "--out", tmp_path / "out"
        ).stdout
    )
    rows[2][0] = 198503172010012998
    with pytest.raises(purna.InputError, match="rounded by a spreadsheet"):
        value(write_book(book, {"a": rows}))
    with xlsxwriter.Workbook(book) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, ["member_id", "sex", "age", "service", "salary", "post", "count"])
        sheet.write_row(1, 0, ["a", "M", 50, 10, 1000, "x"])
        sheet.write_formula(1, 6, "=NA()", value="#N/A")
    with pytest.raises(purna.InputError, match="count is '#ERROR'"):
        value(book)


def test_limits_on_unpacking(value, tmp_path, monkeypatch):
    monkeypatch.setattr("purna.limits.GZIP_GRACE", 2**20)
    monkeypatch.setattr("purna.limits.WORKBOOK_BYTES", 2**22)
    with pytest.raises(purna.InputError, match="unpacks to over 200 times"):
        value(gzip.compress(CSV.encode() + b"\n" * 2**23))
    book = write_book(tmp_path / "c.xlsx", {"a": [CLEAN.columns]})
    with zipfile.ZipFile(book, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(2**23))
    with pytest.raises(purna.InputError, match="unpacks to over"):
        value(book)
    with xlsxwriter.Workbook(book) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write("A1", "member_id")
        sheet.write("XFD1048576", "stray")
    with pytest.raises(purna.InputError, match="spans 1,048,576 rows"):
        value(book)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ({"member_id": " "}, "no member_id"),
        ({"member_id": "M1 "}, "same member_id"),
        ({"birth_date": "2026-01-02"}, "after the valuation date"),
        ({"birth_date": "1970-02-30"}, "'1970-02-30', which is not a date"),
        ({"age": 130.0}, "130 or more"),
        ({"age": None}, "neither a birth_date"),
        ({"service": None}, "no hire_date and no service"),
        ({"service": 51.0}, "more than the age"),
        ({"salary": float("nan")}, "salary is empty"),
        ({"salary": float("inf")}, "not a number"),
        ({"salary": 1e300, "count": 1e300}, "too large"),
        ({"sex": None}, "sex is empty"),
        ({"sex": "X"}, "not a code"),
        ({"status": "retierd"}, "no benefit names the status 'retierd'"),
        ({"retirement_age": 575}, "575, which is outside 1 to 130"),
        ({"post": ""}, "post is empty"),
        *(
            ({name: -1.0}, "negative")
            for name in ("age", "service", "salary", "count", "past_pay", "participation")
        ),
    ],
)
def test_row_that_cannot_be_valued(basis, row, reason):
    census = people({}, row, {}, post="x")
    with pytest.raises(purna.InputError, match=f"(?s){reason}.*row 2"):
        purna.value(census, basis(BASIS))
    valuation = purna.value(census, basis(BASIS), allow_rejects=2)
    assert valuation.rejects["row"].to_list() == ([1, 2] if "same" in reason else [2])
    assert (
        valuation.totals["pay"]
        == 1000 * valuation.members.height
        == 1000 * (3 - valuation.rejects.height)
    )
    assert valuation.benefits["pvfb"].sum() == pytest.approx(valuation.totals["pvfb"])


def test_failed_derived_value_remembers_why_and_takes_no_default(basis):
    with pytest.raises(purna.InputError, match="derived.count: share is empty"):
        purna.value(people({"share": None}), basis(derived={"count": "share / 100"}))


def test_header_one_letter_from_a_standard_column(basis):
    with pytest.raises(purna.InputError, match="'cuont', which is nearly count"):
        purna.value(people({"cuont": 5}), basis())


def test_national_personnel_file(tmp_path):
    run("init", "pns", tmp_path)
    (tmp_path / "siasn.csv").write_text(
        "NIP BARU;GOL AKHIR NAMA;MK TAHUN;MK BULAN;JENIS JABATAN ID;KEDUDUKAN HUKUM NAMA\n"
        "'19850317 201001 2 001;III/A;1;11;4;Aktif\n197001021995031002;45;32;0;2;AKTIF\n"
    )
    given = pl.DataFrame(
        {
            "member_id": ["198503172010012001", "197001021995031002"],
            "sex": ["F", "M"],
            "birth_date": ["1985-03-17", "1970-01-02"],
            "hire_date": ["2010-01-01", "1995-03-01"],
            "salary": [12 * 2_785_700, 12 * 6_373_200],
        }
    )
    assert purna.value(tmp_path / "siasn.csv", tmp_path / "basis.toml").members.equals(
        purna.value(given, tmp_path / "basis.toml").members
    )


def test_a_survivor_does_not_take_the_birth_date_in_a_parents_nip(tmp_path):
    run("init", "pns", tmp_path)
    (tmp_path / "c.csv").write_text(
        "NIP,KEDUDUKAN HUKUM NAMA,TGL LAHIR,JENIS KELAMIN,pension\n197503172000011001,Yatim,,,9\n"
        "197503172000011002,Yatim,2016-01-01,F,9\n195503171980011001,Pensiun,,,9\n"
    )
    with pytest.warns(UserWarning, match="1 row rejected"):
        valuation = purna.value(tmp_path / "c.csv", tmp_path / "basis.toml", allow_rejects=1)
    assert valuation.rejects["row"].to_list() == [1]
    assert valuation.members["status", "sex", "age"].rows() == [
        ("pensioner", "M", 71),
        ("orphan", "F", 10),
    ]


def test_the_widest_decimals(basis, tmp_path):
    wide = {
        "member_id": pa.array([decimal.Decimal(198503172010012999)], pa.decimal256(76, 0)),
        "salary": pa.array([decimal.Decimal("1000.5")], pa.decimal256(76, 38)),
    }
    pq.write_table(pa.table({**wide, "age": [50], "service": [10]}), tmp_path / "c.parquet")
    members = purna.value(tmp_path / "c.parquet", basis()).members
    assert members["member_id", "pay"].rows() == [("198503172010012999", 1000.5)]


@pytest.mark.parametrize(
    "extra", ["interval 1 day", "1::variant", "'POINT(1 2)'::geometry", "[1, 2]", "time '10:00'"]
)
def test_a_column_that_nothing_reads_may_have_any_type(clean, value, tmp_path, extra):
    CLEAN.write_parquet(tmp_path / "clean.parquet")
    query = f"select {extra} as extra, * from '{tmp_path}/clean.parquet'"
    duckdb.sql(query).write_parquet(str(tmp_path / "c.parquet"))
    assert value(tmp_path / "c.parquet").equals(clean)


def test_uuids_keep_their_hyphens(value, tmp_path):
    ids = [uuid.UUID(int=k * 0x41424344454647484142434445464748) for k in (1, 2, 3)]
    table = CLEAN.to_arrow().set_column(0, "member_id", pa.array([i.bytes for i in ids], pa.uuid()))
    pq.write_table(table, tmp_path / "c.parquet")
    assert value(tmp_path / "c.parquet")["member_id"].to_list() == list(map(str, ids))


def test_want_of_memory_is_not_called_damage(value, tmp_path, monkeypatch):
    def exhausted(*_, **__):
        raise pa.ArrowMemoryError("malloc of size 64 failed")

    CLEAN.write_parquet(tmp_path / "c.parquet")
    monkeypatch.setattr(pq, "ParquetFile", exhausted)
    with pytest.raises(MemoryError, match="while reading"):
        value(tmp_path / "c.parquet")


@pytest.mark.skipif(sys.platform == "win32", reason="names on Windows are always text")
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_file_name_that_is_not_utf8(basis, tmp_path, form):
    path = tmp_path / os.fsdecode(b"caf\xe9." + form.encode())
    with path.open("wb") as file:
        getattr(CLEAN, f"write_{form}")(file)
    plan, out = write_basis(path.with_suffix(".toml"), BASIS), path.with_suffix("")
    assert "3 valued" in run("value", path, "--basis", plan, "--out", out).stdout
    run("verify", out)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such pipes")
def test_a_pipe_is_refused_as_such(value, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(purna.InputError, match="it is a pipe"):
        value(tmp_path / "pipe")
