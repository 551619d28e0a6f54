"""Every row of a file is valued, rejected, left out by the basis, or skipped with a reason."""

import datetime
import json

import numpy as np
import polars as pl
import pytest
import xlsxwriter

import purna
from purna.census.side_files import read_settings_file, read_side_file
from purna.census.source import Census
from purna.files.options import CensusOptions
from support import people, run

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HEADER = "member_id,sex,age,service,salary\n"
A1, A2 = "A1,M,50,10,36000\n", "A2,F,45,20,48000\n"


@pytest.fixture
def value(basis, tmp_path):
    def valuation(text, allow_rejects=0, **sections):
        (tmp_path / "c.csv").write_text(text)
        return purna.value(tmp_path / "c.csv", basis(**sections), allow_rejects=allow_rejects)

    return valuation


def names(result):
    return [doubt["name"] for doubt in result.doubts]


def test_skipped_rows_are_counted_by_reason(value):
    result = value(
        f"Staff list\nAs at,31/12/2025\n{HEADER}(1),(2),(3),(4),(5)\n,,years,,$\n"
        f"{A1}Plant total,,50,,36000\n{HEADER}{A2},Subtotal,,,48000\n"
        "SUM-017,F,30,1,9000\n,,,,93000\nPrinted by the office\n"
    )
    assert result.totals["pay"] == 93000
    skipped = {"title": 2, "column numbers": 1, "total": 3, "repeated header": 1, "note": 2}
    assert result.manifest["inputs"]["census"]["skipped"] == skipped
    assert names(result) == [f"skipped_rows.{why}" for why in ("note", "total", "repeated_header")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            f"Staff\n{HEADER}{A1}\n{HEADER[:-1]},count\nD1,M,55,10,9,1\n",
            "row 3.*looks like a member",
        ),
        (f"{A1}{HEADER}{A2}", "row 1 .*above the header in row 2"),
        (f"{HEADER}{A1}member_id,sex,service,age,salary\n{A2}", "a second header"),
    ],
)
def test_members_under_another_header_are_never_lost(value, text, message):
    with pytest.raises(purna.InputError, match=message):
        value(text)


def test_a_total_that_could_be_a_member_is_never_valued_in_silence(value, basis):
    text = "member_id,age,service,salary,count\n"
    text += "".join(f"{label},40,10,3,20\n" for label in ("p1", "Subtotal p", "Total"))
    with pytest.raises(purna.InputError, match=r"2 rows \('Subtotal p', 'Total'\)"):
        value(text)
    cured = value(text, census={"leave_out": "member_id in ['Subtotal p', 'Total']"})
    assert (cured.totals["count"], cured.warnings) == (20, [])
    with pytest.raises(purna.InputError, match=r"\('2'\)"):
        value("member_id,plant,age,service,salary\n1,x,9,1,1\n2,Total,9,1,1\n")
    with pytest.raises(purna.InputError, match="total_valued"):
        purna.value(people({}, {"member_id": "TOTAL"}), basis())


LEAVERS = "member_id,age,service,salary,left\n" + "".join(
    f"{member},50,10,{pay},{left}\n"
    for member, pay, left in [
        ("a", 1, "06/16/19"),
        ("a", 2, ""),
        ("b", "?", "03/20/22"),
        ("c", 8, "01/02/23"),
        ("d", 16, ""),
        ("e", 32, ""),
        ("f", 64, "01/02/23"),
    ]
)


def test_rows_left_out_are_no_rejects_and_no_duplicates(basis, tmp_path, monkeypatch):
    monkeypatch.setattr("purna.runs.parts.BATCH_ROWS", 2)
    (census := tmp_path / "c.csv").write_text(LEAVERS)
    plan, out = basis(census={"leave_out": "has(left)"}), tmp_path / "out"
    assert (
        "3 valued, 0 rejected, 4 left out"
        in run("value", census, "--basis", plan, "--out", out).stdout
    )
    manifest = json.loads((out / "manifest.json").read_text())
    assert manifest["rows"] == {"read": 7, "valued": 3, "rejected": 0, "left_out": 4}
    assert manifest["totals"]["pay"] == 2 + 16 + 32
    run("verify", out)


def test_leave_out_sees_derived_columns_and_rejects_where_it_fails(value):
    settings = {
        "derived": {"rich": "salary > 8"},
        "census": {"leave_out": "not rich", "ids": "row"},
    }
    with pytest.raises(
        purna.InputError, match=r"(?s)salary is '\?'.*row 1 \(row 3 with those left"
    ):
        value(LEAVERS, **settings)
    assert value(LEAVERS, 1, **settings).members["member_id"].sort().to_list() == ["5", "6", "7"]
    with pytest.raises(purna.InputError, match="leaves out every row"):
        value(LEAVERS, census={"leave_out": True})


def test_a_file_without_ids(value):
    text = "name,age,service,salary\nDoe,35,1,1\nDoe,35,1,2\nTotal,,,3\n"
    with pytest.raises(purna.InputError, match='ids = "row"'):
        value(text)
    members = value(text, census={"ids": "row"}).members
    assert members["member_id", "pay"].rows() == [("1", 1), ("2", 2)]


@pytest.fixture
def book(basis, tmp_path):
    """The valuation of three members in a sheet, after a change to it."""

    def valuation(change):
        with xlsxwriter.Workbook(tmp_path / "c.xlsx") as workbook:
            sheet = workbook.add_worksheet()
            sheet.write_row(1, 0, ["member_id", "age", "service", "salary", "count"])
            for k in range(3):
                sheet.write_row(2 + k, 0, [f"A{k}", 50, 10, 1000])
            change(sheet)
        return purna.value(tmp_path / "c.xlsx", basis())

    return valuation


def test_merged_cells(book):
    result = book(lambda sheet: sheet.merge_range("E3:E4", 5))
    assert (result.totals["count"], names(result)) == (11, ["merged_cells.count"])


def test_hidden_rows(book):
    result = book(lambda sheet: [sheet.set_row(row, options={"hidden": True}) for row in (3, 9)])
    assert result.totals["count"] == 3
    assert "1 row (4) hidden" in result.warnings[0]


def test_formulas_that_were_never_calculated(book):
    with pytest.raises(purna.InputError, match="salary: the formulas of 1 row have never been"):
        book(lambda sheet: sheet.write_formula("D3", "=12*B3"))
    assert book(lambda sheet: sheet.write_formula("D3", "=12*B3", value=600)).totals["pay"] == 2600
    total = book(lambda sheet: sheet.write_row("A6", ["Total", None, None, "=SUM(D3:D5)"]))
    assert total.totals["pay"] == 3000


def test_a_stray_cell_is_refused_before_it_takes_memory(book):
    with pytest.raises(purna.InputError, match="spans 1,000,000 rows by 49 columns, for 18 cells"):
        book(lambda sheet: sheet.write("AW1000000", "x"))


def test_headers_in_two_rows(book, value):
    def split(sheet):
        sheet.merge_range("A1:A2", "member_id")
        sheet.merge_range("B1:C1", "Years")
        sheet.write_row("B2", ["age", "service"])
        sheet.merge_range("D1:D2", "salary")

    result = book(split)
    assert (result.totals["pay"], result.warnings) == (3000, [])
    text = "Member,Birth,Years,,salary\nID,date,service,other,\nA1,1975-12-31,10,1,7\n"
    assert value(text).members["member_id", "age", "service", "pay"].rows() == [("A1", 50, 10, 7)]


def test_side_file(tmp_path):
    path = tmp_path / "moves.csv"
    kinds = {"member_id": "text", "day": "date", "paid": "number", "cause": "text"}
    path.write_text(
        "Leavers\nMember ID;Day;Paid;Why\n'a1;31/12/2025;Rp 1.500,50;x\nTotal;;1.500,50;\n"
    )
    file = read_side_file(str(path), kinds, CensusOptions(), 2025)
    assert file.frame.rows() == [(1, "A1", datetime.date(2025, 12, 31), 1500.5)]
    assert (file.unread, [d.name for d in file.doubts]) == (["Why"], ["skipped_rows.total"])
    path.write_text("member_id,paid\na,1\nb,much\n")
    with pytest.raises(purna.InputError, match="row 2, column paid: 'much' is not a number"):
        read_side_file(str(path), kinds, CensusOptions(), 2025)


def test_scenarios_are_read_like_a_census(basis, tmp_path):
    (path := tmp_path / "s.csv").write_text(
        "scenario;valuation.date;k\n;-;-\nmean reversion;31/12/2025;1,5\n"
        "later;01/06/2026;2\nTotal;;3,5\n"
    )
    plan = basis(parameters={"k": 1}, benefit={"amount": "k * pay"})
    result = purna.sweep(people(), plan, scenarios=path)
    assert result.scenarios["scenario", "k"].rows() == [("mean reversion", 1.5), ("later", 2)]
    assert list(map(str, result.scenarios["valuation.date"])) == ["2025-12-31", "2026-06-01"]
    assert "Total" in result.manifest["warnings"][0]


def test_any_rows_are_read_around_those_left_out(tmp_path):
    for part, ids in enumerate((range(4), range(4, 5), range(5, 12))):
        pl.DataFrame({"member_id": ids}).write_parquet(tmp_path / f"{part}.parquet")
    random = np.random.default_rng(1)
    for _ in range(20):
        dropped = random.random(12) < 0.5
        census = Census(tmp_path, kinds={"member_id": "text"}, valuation_year=2025)
        census.leave_out(np.flatnonzero(dropped), {})
        start, stop = sorted(random.integers(census.rows + 1, size=2).tolist())
        kept = np.flatnonzero(~dropped)[start:stop]
        assert census.read(start, stop, ["member_id"]).ids.to_list() == list(map(str, kept))


def test_bases_that_leave_out_different_rows_are_not_compared(basis):
    old, new = (basis(census={"leave_out": f"member_id == 'm{k}'"}) for k in (1, 2))
    with pytest.raises(purna.InputError, match="leaves out other rows"):
        purna.compare(people({}, {}), old, new)


def test_scenarios_names_stay_text_above_a_note(tmp_path):
    (tmp_path / "s.csv").write_text("scenario,k\n007,1\nSource: the trustees\n")
    found, _ = read_settings_file(str(tmp_path / "s.csv"), {"k"}, "scenario", CensusOptions(), 2025)
    assert found == [("scenario", ["007"]), ("k", [1])]
