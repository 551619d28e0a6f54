"""Tables in their publishers' layouts. All figures are invented."""

import math
import tomllib

import hypothesis
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

import purna
from purna.analyses.workings.table import view_table
from purna.basis.bands import OPEN, parse_band
from support import PENSIONER, pensioners, people, write_basis

BOTH_SEXES = {("M", 60): 0.08, ("M", 61): 0.15, ("F", 60): 0.05, ("F", 61): 0.1}
SCALE = [["Invented scale"], ["", 2024, "2025+"], ["≤ 61", 0.01, 0.013], [62, 0.012, 0.015]]
# For each layout: its file, that file's text or sheets, the settings, and some rates by their keys.
LAYOUTS = {
    "ons_side_by_side": (
        "life.xlsx",
        {
            "Contents": [["Invented tables"]],
            "2021-2023": [
                ["Males", "", "", "", "", "", "", "Females"],
                ["age", "mx", "qx", "lx", "dx", "ex", "", "age", "mx", "qx"],
                [60, 0.083, 0.08, 1000, 80, 3.0, "", 60, 0.051, 0.05],
                [61, 0.162, 0.15, 920, 138, 2.2, "", 61, 0.105, 0.1],
            ],
        },
        {"columns": {"age": "age", "male": "qx", "female": "J"}},
        BOTH_SEXES,
    ),
    "pub2010_two_row_header": (
        "rates.xlsx",
        {
            "Clerks": [
                ["", "", "", "Clerks; Females", "", "", "Clerks; Males"],
                ["", "Age", "", "Employee", "Healthy Retiree", "", "Employee", "Healthy Retiree"],
                ["", 59, "", 0.009, "", "", 0.012, "", "", "*Note: invented rates"],
                ["", 60, "", 0.01, 0.05, "", 0.013, 0.08],
                ["", 61, "", "", 0.1, "", "", 0.15],
            ]
        },
        {"columns": {"age": "Age", "female": "E", "male": "H"}},
        BOTH_SEXES | {("M", 59): None},
    ),
    "mp_years_across": (
        "scale.xlsx",
        {"Male": SCALE, "Female": [*SCALE[:3], [62, 0.002, 0.005]]},
        {"down": "age", "across": "year", "sheets": {"male": "Male", "female": "Female"}},
        {("M", 61, 2024): 0.01, ("M", 62, 2025): 0.015, ("F", 62, 2025): 0.005},
    ),
    "soa_csv_export": (
        "t99001.csv",
        "Table Name:,Invented\n"
        + "Scaling Factor:,0\n" * 9
        + "\nRow\\Column,1\n60,0.08\n61,0.15\n",
        {"header_row": 12, "encoding": "cp1252", "columns": {"age": "A", "q": "B"}},
        {(60,): 0.08, (61,): 0.15},
    ),
    "hmd_text": (
        "life_1x1.txt",
        "Examplia, Females\tRevised: 2025\n\n  Year    Age     mx     qx    lx    Lx\n"
        "  2022    63    0.657  0.495  1000   752\n  2023    63    0.580  0.450  1000   775\n"
        "  2023    64+   2.000  1.000   550   275\n",
        {"delimiter": "whitespace", "where": {"Year": 2023}, "columns": {"age": "Age", "q": "qx"}},
        {(63,): 0.45, (64,): 1},
    ),
    "withdrawal_grid": (
        "leaving.xlsx",
        {
            "Sheet1": [
                [],
                ["Examplia Staff Plan", "", "Annex B"],
                ["Leaving rates (invented)"],
                ["Completed Years", "", "Age Reached"],
                ["of Service", "Under 25", "25 to 29", "30+"],
                [0, 0.2, 0.18, 0.14],
                ["1+", 0.12, 0.108, 0.084],
                [],
                ["These rates are made up for a test."],
            ]
        },
        {"header_row": 5, "down": "service", "across": "age"},
        {(0, 24): 0.2, (0, 29): 0.18, (1, 25): 0.108, (1, 30): 0.084},
    ),
    "salary_scale_open_end": (
        "scale.csv",
        "yos,Regular,Judges\n0,0.07,0.03\n1+,0.055,0.03\n",
        {"columns": {"service": "yos", "rate": "Regular"}},
        {(0,): 0.07, (1,): 0.055},
    ),
    "treasury_tenors_across": (
        "daily.csv",
        'Date,"6 Mo","1 Yr","3 Yr"\n12/31/2025,2.00,2.10%,2.60\n12/30/2025,2.02,2.14,2.66\n',
        {"where": {"Date": "12/31/2025"}, "across": "time", "unit": "percent"},
        {(0.5,): 0.02, (1,): 0.021, (3,): 0.026},
    ),
    "curve_dates_across": (
        "month_ends.csv",
        "Tenor Year,2025-11-November,2025-12-Desember\n0.1,0.02,0.019\n1.0,0.022,0.021\n",
        {"columns": {"time": "Tenor Year", "rate": "2025-12-Desember"}},
        {(0.1,): 0.019, (1,): 0.021},
    ),
    "eiopa_rows_under_header": (
        "curves.xlsx",
        {
            "Menu": [["Invented curves"]],
            "Spot": [
                [],
                ["", "Back to menu", "Examplia", "North Otherland"],
                *[["", "Last point", 20, 10]] * 5,
                ["", 1, 0.021, 0.025],
                ["", 2, 0.024, 0.028],
            ],
        },
        {"sheet": "Spot", "first_row": 8, "columns": {"time": "B", "rate": "Examplia"}},
        {(1,): 0.021, (2,): 0.024},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(layout, basis, tmp_path):
    file, content, settings, right = LAYOUTS[layout]
    if isinstance(content, str):
        (tmp_path / file).write_text(content)
    else:
        with xlsxwriter.Workbook(tmp_path / file) as book:
            for name, rows in content.items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(rows):
                    sheet.write_row(number, 0, row)
    loaded = purna.load_basis(
        basis(tables={"t": {"file": file, **settings}}, benefit={"amount": "t"})
    )
    found = {row[:-1]: row[-1] for row in view_table(loaded, "t").rows()}
    assert {keys: found[keys] for keys in right} == right
    assert loaded.warnings == []


@pytest.mark.parametrize("layout", LAYOUTS)
def test_whole_file_gives_the_result_of_its_twin(layout, shared, tmp_path):
    folder, (file, _, settings, _) = shared / "as_published" / layout, LAYOUTS[layout]
    document = tomllib.loads((folder / "clean.toml").read_text())
    for keys in document["tables"].values():
        if keys["file"].startswith("clean"):
            keys |= {"file": file, **settings}
            for key in ("between", "outside") if "time" not in str(settings) else ():
                keys.pop(key, None)  # bands need neither
        keys["file"] = str(folder / keys["file"])
    found = purna.value(
        folder / "census.csv", write_basis(tmp_path / "b.toml", document), strict=True
    )
    twin = purna.value(folder / "census.csv", folder / "clean.toml")
    assert found.totals == pytest.approx(twin.totals, rel=1e-12)


@pytest.mark.parametrize(
    ("cell", "band"),
    [
        ("20-24", (20, 25)),
        ("25 to 29 years", (25, 30)),
        ("20 – <25", (20, 25)),
        ("Under 25", (-OPEN, 25)),
        ("Less than 1 year", (-OPEN, 1)),
        ("≤ 20", (-OPEN, 21)),
        ("110+", (110, OPEN)),
        ("Over 60", (61, OPEN)),
        ("65 and over", (65, OPEN)),
        ("$10,000 - $19,999.99", (10_000, 20_000)),
        ("6 Mo", (0.5, None)),
        ("10Y", (10, None)),
        ("24-20", None),
        ("III/a", None),
    ],
)
def test_band(cell, band):
    assert parse_band(cell) == band


def look_up(basis, table, *values):
    """The table `t` at each of some values of its key `k`; None where the look-up fails."""
    path = basis(
        assumptions={"discount_rate": 0},
        tables={"t": {"keys": ["k"], **table}},
        derived={"own": "t(k=1 * sought)"},
        benefit={"amount": "own", "attribution": "service"},
    )
    census = people(*({"sought": float(value)} for value in values))
    members = purna.value(census, path, allow_rejects=len(values)).members
    found = dict(members.select("member_id", "pvfb").rows())
    return [found.get(member) for member in census["member_id"]]


@pytest.mark.filterwarnings("ignore:.*(rejected|earned by nobody)")
@pytest.mark.parametrize(
    ("settings", "right"),
    [
        ({}, [None, 1, 1, 2, None, 4, 4, None]),
        ({"between": "step", "outside": "nearest"}, [1, 1, 1, 2, 2, 4, 4, 4]),
        ({"between": "linear", "outside": "zero"}, [0, 1, 1, 2, 3, 4, 4, 0]),
    ],
)
def test_a_band_gives_its_value_to_part_years_and_to_no_gap(basis, settings, right):
    table = {"csv": "k,v\n20-24,1\n25-29,2\n40-44,4\n", **settings}
    assert look_up(basis, table, 19.9, 20, 24.99, 25, 35, 40, 44.5, 45) == pytest.approx(right)


@hypothesis.settings(max_examples=10)
@given(st.sets(st.integers(1, 60), min_size=2, max_size=6), st.floats(-5, 70))
def test_bands_that_cover_every_key(tmp_path_factory, cuts, key):
    cuts = sorted(cuts)
    cells = [f"<{cuts[0]}", *(f"{a}-{b - 1}" for a, b in zip(cuts, cuts[1:])), f"{cuts[-1]}+"]  # noqa: B905
    text = "age,v\n" + "".join(f"{cell},{k}\n" for k, cell in enumerate(cells))
    path = write_basis(tmp_path_factory.getbasetemp() / "bands.toml", tables={"t": {"csv": text}})
    rows = purna.load_basis(path).tables["t"].frame.sort("age").rows()
    assert [v for age, v in rows if age <= key][-1] == sum(cut <= key for cut in cuts)


def test_a_band_in_a_column_of_codes_stays_a_code(basis):
    table = {"csv": "grade,v\n1-4,10\n5+,20\n", "keys": ["grade"]}
    path = basis(assumptions={"discount_rate": 0}, tables={"t": table}, benefit={"amount": "t"})
    assert purna.value(people({"grade": "5+"}), path).totals["pvfb"] == 20


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"csv": "age,q\n20-25,1\n25-30,2\n"}, "from 20 under 26 overlaps the next, from 25"),
        ({"csv": "age,q\n60+,1\n70,2\n"}, "overlaps"),
        ({"csv": "age,q\n20-24,1\n", "between": "cubic"}, "no cubic"),
        ({"csv": "age,q\nyoung,1\n"}, "'young' is not a number, or a band"),
        ({"csv": "x,qx\n1,1\n", "columns": {"age": "x", "q": "q_x"}}, "Did you mean 'qx'"),
        ({"csv": "age,q,age,q\n1,1,1,1\n"}, "two columns are named age.*\n.*columns ="),
        ({"csv": "day,age,q\n1,1,1\n", "where": {"day": 2}}, "no row has '2'"),
        ({"csv": "age,q\n1,1\n", "down": "age"}, "needs `across`"),
        ({"csv": "60,0.1\n61,0.2\n", "columns": {"age": "60", "q": "B"}}, "header holds figures"),
        ({"csv": "age,q\n1,1\n", "down": "age", "across": "age"}, "two names"),
        ({"csv": "age,q\n1,1\n", "sheets": {"male": 1}}, "for workbooks"),
        ({"csv": "age,q\n1,1\n", "last_row": 0}, "counted from 1"),
        ({"csv": "age,q\n1,1\n", "ultimate_by": "age"}, "is for XTbML"),
    ],
)
def test_unusable_layout(basis, table, message):
    with pytest.raises(purna.InputError, match=message):
        purna.load_basis(basis(tables={"t": table}))


def test_a_header_that_repeats(basis):
    table = {"csv": "age,q,q\n60,1,0.5\n", "columns": {"age": "age", "rate": "q"}}
    (warning,) = purna.load_basis(basis(PENSIONER, tables={"a": table})).warnings
    assert "columns B and C, and `rate` takes the first" in warning


def test_commutation_columns_that_differ_only_in_case(basis):
    rows = "age,qx,dx,Dx\n60,100,100,53.5\n61,200,180,45.9\n62,500,360,35.0\n63,1000,360,16.6\n"
    tables = {"a": {"csv": rows, "unit": "per_thousand"}}
    for amount, right in ((1, 2.821186), ("a.Dx / a.dx", 0.535 * 2.821186)):
        path = basis(
            PENSIONER, tables=tables, pension={"mortality": "a.qx"}, benefit={"amount": amount}
        )
        assert purna.value(pensioners(), path).totals["pvfb"] == pytest.approx(right, abs=5e-7)


def gompertz(age):
    return round(1e-4 * math.exp(0.09 * age), 6)


def select_file(tmp_path, years, select, ultimate, description=""):
    """Select rows at 40 to 50 and ultimate ones at 40 to 70, from functions of the row's age."""

    def table(axes, values):
        names = "".join(f"<AxisDef><AxisName>{axis}</AxisName></AxisDef>" for axis in axes)
        about = f"<TableDescription>{description}</TableDescription>"
        return f"<Table><MetaData>{about}{names}</MetaData><Values>{values}</Values></Table>"

    def axis(cells):
        return "<Axis>" + "".join(f'<Y t="{t}">{rate}</Y>' for t, rate in cells) + "</Axis>"

    rows = "".join(
        f'<Axis t="{age}">{axis((k + 1, select(age, k)) for k in range(years))}</Axis>'
        for age in range(40, 51)
    )
    later = axis((age, ultimate(age)) for age in range(40, 71))
    text = f"<XTbML>{table(['Age', 'Duration'], rows)}{table(['Age'], later)}</XTbML>"
    (tmp_path / "t.xml").write_text(text)


def select_rate(basis, entry_age, age, **settings):
    path = basis(tables={"t": {"file": "t.xml", **settings}}, benefit={"amount": "t"})
    loaded = purna.load_basis(path)
    rate = view_table(loaded, "t", {"entry_age": entry_age, "age": age})["value"].item()
    return rate, [doubt.name for doubt in loaded.doubts]


def test_select_rows_that_may_be_attained_ages(basis, tmp_path):
    def by_attained_age(age, duration):
        return gompertz(age) * (0.8, 0.97)[duration]

    select_file(tmp_path, 2, by_attained_age, gompertz)
    assert select_rate(basis, 44, 45) == (by_attained_age(44, 1), ["select_ages.t"])
    assert select_rate(basis, 44, 45, keys=["age", "duration"]) == (by_attained_age(45, 1), [])
    assert select_rate(basis, 44, 45, keys=["entry_age", "duration"])[1] == []
    select_file(tmp_path, 2, by_attained_age, gompertz, "values of q[x-t]+t")
    assert select_rate(basis, 44, 45) == (by_attained_age(45, 1), [])


def test_ultimate_rates_by_age_at_issue(basis, tmp_path):
    def select(age, duration):
        return 0.9 * gompertz(age + duration)

    select_file(tmp_path, 10, select, gompertz)
    assert select_rate(basis, 45, 60) == (gompertz(60), [])
    assert select_rate(basis, 55, 56, outside="nearest") == (gompertz(56), [])  # past the last row
    select_file(tmp_path, 10, select, lambda age: gompertz(age + 10), "By issue age")
    assert select_rate(basis, 45, 60) == (gompertz(70), ["ultimate_ages.t"])
    assert select_rate(basis, 45, 60, ultimate_by="entry_age") == (gompertz(60), [])


def test_real_select_tables(shared, basis):
    for number, names in (
        (352, []),
        (2361, []),
        (2360, ["select_ages.t"]),
        (3601, ["ultimate_ages.t"]),
    ):
        tables = {"t": {"file": str(shared / f"xtbml/t{number}.xml")}}
        loaded = purna.load_basis(basis(tables=tables, benefit={"amount": "t"}))
        assert [doubt.name for doubt in loaded.doubts] == names
    fault = shared / "faults/ultimate_by_issue_age"
    mended = purna.load_basis(fault / "basis.toml", {"tables.m.ultimate_by": "entry_age"})
    found = purna.value(fault / "census.csv", mended, strict=True).totals["liability_puc"]
    assert found == pytest.approx(152_527.97, abs=0.005)
