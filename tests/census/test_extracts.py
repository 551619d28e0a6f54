import polars as pl
import pytest

import purna
from purna import InputError
from support import PLAIN, TABLE_A, changed, people

PLAN = changed(
    PLAIN,
    tables={"a": {"csv": TABLE_A}},
    pension={"mortality": "a", "per_year": 1},
    columns={"salary": "Pay"},
    benefit=[
        PLAIN["benefit"][0] | {"amount": "factor * pay", "attribution": "service"},
        {"name": "paid", "status": ["pensioner"], "amount": "pension", "form": "pension"},
    ],
)
ACTIVES = people({}, {"age": 40.0}, factor=2).rename({"salary": "Pay"})
RETIRED = pl.DataFrame(
    {"pension": 100, "member_id": ["p1", "p2"], "status": "pensioner", "age": 60, "sex": "F"}
)
OF_ACTIVES, OF_RETIRED = (
    2000 / 1.05**10 + 2000 / 1.05**20,
    200 * (1 + 0.9 / 1.05 + 0.72 / 1.05**2 + 0.36 / 1.05**3),
)


@pytest.fixture(params=["csv", "parquet"])
def extracts(request, tmp_path):
    def write(**files):
        for name, rows in files.items():
            getattr(rows, f"write_{request.param}")(tmp_path / f"{name}.{request.param}")
        return tmp_path / f"*.{request.param}"

    return write


@pytest.mark.parametrize("batch_rows", [1, 3])
def test_each_file_has_only_the_columns_of_its_status(extracts, basis, batch_rows):
    census = extracts(retired=RETIRED, staff=ACTIVES)
    result = purna.value(census, basis(PLAN), keep="pension", batch_rows=batch_rows)
    assert result.totals["pvfb"] == pytest.approx(OF_ACTIVES + OF_RETIRED, rel=1e-12)
    assert result.members["pension"].null_count() == 2 and not result.warnings


def test_one_extract_can_be_valued_alone(basis):
    assert purna.value(ACTIVES, basis(PLAN)).totals["pvfb"] == pytest.approx(OF_ACTIVES)
    plan = basis(PLAN, columns={"salary": ["Pay"]})
    assert purna.value(RETIRED, plan).totals["pvfb"] == pytest.approx(OF_RETIRED)
    with pytest.raises(InputError, match="`pension` is not a variable"):
        purna.value(RETIRED.drop("pension"), plan)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("pension", r"more\.\w+ has no column pension, which the status 'pensioner' needs"),
        ("age", r"more\.\w+ has no column birth_date or age"),
        ("status", r"(?s)more\.\w+ has no column hire_date or service.*no status is active"),
        ("member_id", r"more\.\w+, at the header: there is no column member_id"),
    ],
)
def test_a_file_that_lacks_a_column_that_it_needs_is_named(extracts, basis, column, message):
    more = RETIRED.with_columns(member_id=pl.Series(["p3", "p4"])).drop(column)
    with pytest.raises(InputError, match=message):
        purna.value(extracts(staff=ACTIVES, retired=RETIRED, more=more), basis(PLAN))


def test_a_mapped_header_must_be_in_some_file(extracts, basis):
    with pytest.raises(InputError, match="there is no column 'Pay'"):
        purna.value(extracts(staff=ACTIVES.drop("Pay"), retired=RETIRED), basis(PLAN))


def test_an_optional_column_that_one_file_of_a_status_lacks_is_a_doubt(extracts, basis):
    more = RETIRED.with_columns(member_id=pl.Series(["p3", "p4"]), count=5)
    result = purna.value(extracts(staff=ACTIVES, retired=RETIRED, more=more), basis(PLAN))
    (warning,) = result.warnings
    assert "retired." in warning and "no column count" in warning
    with pytest.raises(InputError, match="the header 'cont'"):
        purna.value(extracts(retired=RETIRED.with_columns(cont=2)), basis(PLAN))


def test_the_uk_scheme_in_three_extracts_without_dummy_columns(shared, tmp_path):
    folder = shared / "uk_civil_service"
    census = pl.read_parquet(folder / "census.parquet").gather_every(50)
    extract = pl.col("status").replace("dependant", "pensioner")
    for (name,), rows in census.group_by(extract.alias("extract")):
        rows = rows.select(column for column in census.columns if rows[column].count())
        rows.write_csv(tmp_path / f"{name}.csv")
    basis = purna.load_basis(folder / "basis.toml")
    found, whole = (purna.value(own, basis, accept="all") for own in (tmp_path, census))
    assert found.totals == whole.totals
