"""Every column is a number, a date or a code, and a code is the same however it is spelt."""

import datetime

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import purna
from purna.names import fold
from support import people

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
A_GRANT = 1000 / 1.05**10  # a year's pay, at 60, to a member of 50


@pytest.fixture
def picked(basis):
    """For each cell, whether a condition holds."""

    def picks(condition, census=None, **columns):
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        benefit = {"amount": f"pay if {condition} else 0", "attribution": "service"}
        plan = basis(benefit=benefit, census=census or {})
        members = purna.value(people(*rows), plan, accept="disagrees.age").members.sort("member_id")
        return [int(pvfb > 0) for pvfb in members["pvfb"]]

    return picks


def test_spellings_of_one_code(picked):
    posts = ["Senior\xa0 Manager", "\u200bSENIOR MANAGER", "Ｓenior manager", "senior", "clerk"]
    assert picked("post == 'senior manager'", post=posts) == [1, 1, 1, 0, 0]
    assert picked("tier == '1'", tier=["1.0", "1", "01", "1.10", "2.0"]) == [1, 1, 0, 0, 0]


@settings(max_examples=200)
@given(st.text(st.characters(max_codepoint=0x2100, exclude_categories=["Mn"]), max_size=8))
def test_a_folded_code_is_the_same_code(text):
    assert fold(fold(text)) == fold(text) == fold(f"\xa0{text}\u200b ")


def test_table_keys_and_respelt_codes_compare_alike(basis):
    plan = basis(
        tables={"rate": {"csv": "post,k\nsenior  manager,2\nO’Neil,3\n", "keys": ["post"]}},
        census={"codes": {"post": {"senior manager": ["Sr\xa0Mgr"]}}},
        benefit={"amount": "rate * pay"},
    )
    census = people({"post": "SR MGR"}, {"post": "Senior\xa0Manager"}, {"post": "o'neil"})
    assert purna.value(census, plan).totals["pvfb"] == pytest.approx(7 * A_GRANT)


def test_a_cell_is_respelt_once(picked):
    codes = {"codes": {"sex": {"F": ["M"], "M": ["H"]}}}
    assert picked("sex == 'F'", codes, sex=["H", "M", "F"]) == [0, 1, 1]
    with pytest.raises(purna.InputError, match="'x' for both F and M"):
        picked("sex == 'F'", {"codes": {"sex": {"F": ["x"], "M": ["x"]}}}, sex=["x"])


@pytest.mark.parametrize("order", [1, -1])
def test_a_group_has_one_label_in_any_order_and_batch(basis, monkeypatch, order):
    monkeypatch.setattr("purna.runs.parts.BATCH_ROWS", 2)
    units = ["GRESIK", "gresik ", "007", "7", "Gresik"]
    census = people(*({"unit": unit} for unit in units))[::order]
    plan = basis(valuation={"cohort": "unit"}, parameters={"k": 1}, benefit={"amount": "k * pay"})
    labels = purna.value(census, plan).members.sort("member_id")["cohort_label"]
    assert labels.to_list() == ["Gresik", "Gresik", "007", "7", "Gresik"]
    groups = purna.sweep(census, plan, vary={"k": [1]}, by="unit").groups
    assert dict(groups["group", "count"].rows()) == {"007": 1, "7": 1, "Gresik": 3}


def test_one_list_of_empty_marks_serves_every_type(picked):
    marks = ["0000-00-00", "NULL", "None", "NaN", "\\N", " "]
    for use, cell in (("x > 1", "2"), ("x > '1970-01-01'", "1979-05-02"), ("x == 'a'", "a")):
        assert picked(f"not has(x) or not {use}", x=[*marks, cell]) == [1] * len(marks) + [0]


def test_a_mark_that_the_basis_names_is_a_code(picked):
    assert picked("region == 'NA'", region=["NA", "EU", "-", "n/a"]) == [1, 0, 0, 0]


def test_a_dash_that_may_be_zero_is_reported(basis):
    with pytest.raises(purna.InputError, match="dash.count"):
        purna.value(people({"count": "-"}), basis())


def test_a_missing_date_marked_as_such_comes_from_the_nip(basis):
    census = pl.DataFrame(
        {
            "member_id": ["198012312006041903", "198512312009012904"],
            "birth_date": ["-", "1985-12-31"],
            "hire_date": ["2006-04-01", "0000-00-00"],
            "salary": [100, 200],
        }
    )
    members = purna.value(census, basis(census={"nip": True})).members.sort("member_id")
    assert members["age"].to_list() == [45, 40]
    assert members["service"].to_list() == pytest.approx([19 + 275 / 365, 17])


@pytest.mark.parametrize(
    "joined",
    [
        ["15/03/2016", "25/03/2006"],
        ["15 March 2016", "25-Mar-06"],
        [42444, 38801],
        [datetime.date(2016, 3, 15), datetime.date(2006, 3, 25)],
    ],
)
def test_own_date_column(picked, joined):
    assert picked("joined < '2014-01-01'", joined=joined) == [0, 1]


def test_own_date_columns_compared_with_each_other(picked):
    assert picked("a < b", a=["15/03/2016", "25/03/2006"], b=["2010-01-01"] * 2) == [0, 1]
    assert picked("has(a)", a=[datetime.date(2016, 3, 15), None]) == [1, 0]
    with pytest.raises(purna.InputError, match="joined is 'soon', which is not a date"):
        picked("joined < '2014-01-01'", joined=["15/03/2016", "soon"])


@pytest.mark.parametrize("day", ["01/01/1970", "1 January 1970", "1970-1-1"])
def test_date_in_a_formula(picked, day):
    assert picked(f"born < '{day}'", born=["31/12/1969", "01/01/1970"]) == [1, 0]


def test_a_year_in_a_formula_is_its_first_day(picked):
    assert picked("birth_date < '1970'", birth_date=["1969-12-31", "1970-01-01"]) == [1, 0]


@pytest.mark.parametrize("day", ["01/02/1970", "1970-02-30", "1/1/70", "soon"])
def test_date_in_a_formula_that_leaves_a_doubt(basis, day):
    with pytest.raises(purna.InputError, match=f"'{day}' is not a date, or does not show"):
        purna.load_basis(basis(benefit={"when": f"birth_date < '{day}'"}))


def test_days_since_1970_are_not_taken_for_excel_dates(basis):
    census = people({"birth_date": 2191}, {"birth_date": -365}, {"birth_date": 2000}).drop("age")
    with pytest.raises(purna.InputError, match="2191 could be days since 1960 or since 1970"):
        purna.value(census, basis())
    members = purna.value(census, basis(census={"dates": "days_since_1970"})).members
    assert members.sort("member_id")["age"].to_list() == [50, 57, 51]


@pytest.mark.parametrize(
    "stored", [datetime.datetime(1969, 12, 31, 17), "1969-12-31T17:00:00.000Z"]
)
def test_local_midnights_stored_in_utc(basis, picked, stored):
    census = people({"birth_date": stored}).drop("age")
    assert 'time_zone = "' in purna.value(census, basis()).warnings[0]
    assert picked("born == '1970-01-01'", {"time_zone": "Asia/Jakarta"}, born=[stored]) == [1]


def test_currency_signs(basis):
    pay = ["₹3,60,000.00", "Rs. 12,48,000/-", "R$ 1,000.50", "RM2,000.25", "3,000.00 CHF"]
    census = people(*({"salary": cell} for cell in pay))
    valuation = purna.value(census, basis(), accept="mixed_salaries")
    assert valuation.totals["pay"] == 360_000 + 1_248_000 + 6000.75


@pytest.mark.parametrize(
    ("condition", "cell", "doubt"),
    [
        ("x < '2014'", "25/01/2001", "dates_as_text.x"),
        ("x > '2030-01-01'", "25/01/32", "century.x"),
        ("has(x)", "1900-01-01", "placeholder.x"),
        ("has(x)", datetime.date(9999, 12, 31), "placeholder.x"),
    ],
)
def test_own_dates_that_may_be_misread_are_reported(basis, picked, condition, cell, doubt):
    with pytest.raises(purna.InputError, match=f"--accept {doubt}"):
        purna.value(people({"x": cell}), basis(benefit={"amount": f"pay * ({condition})"}))
    if doubt == "placeholder.x":
        assert picked(condition, {"empty": [str(cell)]}, x=[cell]) == [0]


def test_a_spreadsheets_error_is_no_code(picked):
    with pytest.raises(purna.InputError, match="post is '#N/A', which is not a code"):
        picked("post == 'a'", post=["a", "#N/A"])
