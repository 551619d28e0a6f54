"""Dates in any spelling give the right days, or a message that names the setting."""

import datetime
import re

import polars as pl
import pytest
from babel.dates import format_date
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import column, doubts, opened

import purna
from support import people

DAYS = ["1974-03-19", "1983-12-28", "2004-08-05"]
DATES = list(map(datetime.date.fromisoformat, DAYS))


def hired(cells, **options):
    return column(opened(pl.DataFrame({"hire_date": cells}), **options), "hire_date")


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d%m%Y", "%m%d%Y", "%Y%m%d", "%d%m%y", "%m%d%y", "%y%m%d", "%Y%m%d073000"),
        *("%y/%m/%d", "%y-%b-%d", "%d-%b-%y", "%d%b%Y:00:00:00", "%d%b%y:07:30:00.000", "%Y%b%d"),
        *("%a %b %d 00:00:00 UTC %Y", "%A, %B %d, %Y", "%d-%b-%y 12.00.00.000000000 AM"),
        *("%Y-%m-%d-00.00.00.000000", "%Y%m%dT000000Z", "%m/%d/%Y 12:00:00 a.m.", "%Y年%m月%d日"),
        *("%Y-%m-%d-08:00", "%Y-%m-%d+01:00", "%Y%m%d 073000"),
    ],
)
def test_a_spelling_that_its_column_settles(spelling):
    cells = [re.sub("%.", lambda part, d=d: d.strftime(part[0]), spelling) for d in DATES]
    assert hired(cells) == DAYS


def test_digits_that_lost_their_first_zero():
    assert hired([19031974, 28121983, 5082004]) == DAYS
    assert hired([190374, 281283, 50804]) == DAYS
    assert hired([100583, 31974]) == ["1983-10-05", "1974-03-19"]  # the shorter settles the order


def test_months_in_numerals_and_capitals():
    assert hired(["19.III.1974", "28 XII 1983", "5-viii-2004"]) == DAYS
    assert hired(["19 MART 1974", "28 ARALIK 1983", "5 AĞUSTOS 2004"]) == DAYS
    assert hired(["01AVR2004", "01JUL2004"]) == ["2004-04-01", "2004-07-01"]


def test_another_column_settles_the_language():
    """In Finnish, `mar` is November."""
    frame = pl.DataFrame({"birth_date": ["19-mar-1974"], "hire_date": ["25 lokakuuta 2004"]})
    assert column(opened(frame), "birth_date") == ["1974-11-19"]


def test_what_is_no_date_is_not_read_as_one():
    assert hired(["H16.10.25"], dates="year_first") == ["0001-01-01"]  # 2004, in Japan
    assert hired(["5,191"], dates="days_since_1960") == ["0001-01-01"]


@pytest.mark.parametrize("language", ["es", "pt", "fr", "de", "it", "nl", "pl", "tr", "ru", "sv"])
@pytest.mark.parametrize("spelling", ["dd-MMM-yyyy", "d MMMM yyyy", "long"])
def test_month_names(language, spelling):
    assert hired([format_date(day, spelling, language) for day in DATES]) == DAYS


def test_a_month_that_two_languages_give_differently():
    with pytest.raises(purna.InputError, match=r"(?s)month 11 .*month 10 .*language ="):
        hired(["4 listopad 1991"])
    assert hired(["4 listopad 1991"], language="hr") == ["1991-10-04"]
    assert hired(["4 listopad 1991", "1 luty 1992"]) == ["1991-11-04", "1992-02-01"]


@pytest.mark.parametrize(
    ("cells", "ways", "setting", "first"),
    [
        (["19/03/01", "22/09/01"], "day first or year first", "year_first", "2019-03-01"),
        (["19-Mar-01"], "day first or year first", "day_first", "2001-03-19"),
        (["01021990"], "day first or month first", "month_first", "1990-01-02"),
        (["010203"], "day first or month first or year first", "year_first", "2001-02-03"),
        (["5191", "8762"], "since 1960 or since 1970", "days_since_1960", "1974-03-19"),
        (["1041025"], "cyymmdd", "cyymmdd", "2004-10-25"),
        (["132883200"], "seconds_since_1970", "seconds_since_1970", "1974-03-19"),
    ],
)
def test_readings_that_both_fit_stop_the_run(cells, ways, setting, first):
    with pytest.raises(purna.InputError, match=ways):
        hired(cells)
    assert hired(cells, dates=setting)[0] == hired(cells, dates={"Hire Date": setting})[0] == first


def test_a_date_yet_to_come_does_not_make_day_counts_excels():
    with pytest.raises(purna.InputError, match="since 1960"):
        opened(pl.DataFrame({"hire_date": [16369], "ends": [30000]}), {"ends": "date"})


@pytest.mark.parametrize("days", [{"hire_date": [16369, 99999]}, {"birth_date": [5191, 21000]}])
def test_nor_does_a_placeholder_or_a_child(days):
    with pytest.raises(purna.InputError, match="since 1960"):
        opened(pl.DataFrame(days))


def test_days_since_1960_in_a_workbook(tmp_path):
    pl.DataFrame({"birth_date": [5191], "hire_date": [16369]}).write_excel(tmp_path / "c.xlsx")
    with pytest.raises(purna.InputError, match="since 1960"):
        opened(tmp_path / "c.xlsx")


def test_pensioners_births_are_excels_if_they_would_otherwise_be_children():
    census = opened(pl.DataFrame({"birth_date": [21916], "hire_date": ["1990-01-01"]}))
    assert column(census, "birth_date") == ["1960-01-01"]


def test_another_column_settles_the_place_of_the_year():
    census = opened(pl.DataFrame({"birth_date": ["19-MAR-74"], "hire_date": ["25-OCT-04"]}))
    assert (column(census, "hire_date"), doubts(census)) == (["2004-10-25"], [])
    census = opened(pl.DataFrame({"birth_date": ["74/03/19"], "hire_date": ["04/10/25"]}))
    assert column(census, "hire_date") == ["2004-10-25"]


@pytest.mark.parametrize(
    ("setting", "cell"),
    [
        ("DD-MON-RR", "19-mar-74"),
        ("yyyy-dd-mm", "1974-19-03"),
        ("%m%d%Y", 3191974),
        ("CYYDDD", 74078),
        ("yyyyddd", "1974078"),
        ("ddMMMyyyy:HH:mm:ss", "19MAR1974:07:30:00"),
        ("%d%m%Y%H%M", "190319740730"),
        ("d. mmmm yyyy", "19. März 1974"),
        ("ddmmyyyy", "1974-03-19"),
        ("seconds_since_1960", 5191 * 86_400),
        ("seconds_since_1582-10-14", 12_352_262_400),
        ("milliseconds_since_1970", 132_883_200_000),
        ("days_since_1840-12-31", 48_655),
        ("days_since_1582-10-14", 142_966),
        ("days_since_1600", 136_678),
        ("%d de %B de %Y", "19 de marzo de 1974"),
        ("d 'tháng' m 'năm' yyyy", "19 tháng 3 năm 1974"),
        ("yyyy년 m월 d일", "1974년 3월 19일"),
    ],
)
def test_a_pattern_or_an_epoch(setting, cell):
    assert hired([cell], dates=setting) == ["1974-03-19"]


@pytest.mark.parametrize("setting", ["dayfirst", "dd/mm", "yyyy-mm-mm", "%Q%Y", "weeks_since_1970"])
def test_a_setting_that_is_none(setting):
    with pytest.raises(purna.InputError, match="not an order, an epoch or a pattern"):
        hired(DAYS, dates=setting)


@settings(max_examples=30)
@given(
    st.lists(st.dates(datetime.date(1930, 1, 1), datetime.date(2025, 12, 31)), min_size=1),
    st.sampled_from(["dmy", "mdy", "ymd", "dmY", "mdY", "Ymd", "dby", "ybd"]),
    st.sampled_from(["", "/", "."]),
)
def test_dates_are_read_rightly_or_not_at_all(days, order, separator):
    pattern = separator.join(f"%{part}" for part in order)
    cells, right = [day.strftime(pattern) for day in days], list(map(str, days))
    assert hired(cells, dates=pattern) == right
    try:
        assert hired(cells) == right
    except purna.InputError as refusal:
        assert "no date settles which" in refusal.cause


@pytest.mark.parametrize(
    ("mark", "day"),
    [
        ("31/12/9999", "31/03/2021"),
        ("99991231", "20210331"),
        (31129999, 31032021),
        ("31DEC9999:00:00:00", "31MAR2021:00:00:00"),
        ("01.01.1900", "31.03.2021"),
        ("1/1/0001 12:00:00 AM", "3/31/2021"),
        (datetime.datetime(9999, 12, 31, 23, 59), datetime.datetime(2021, 3, 31)),
    ],
)
def test_a_placeholder_however_it_is_spelt(mark, day):
    frame = pl.DataFrame({"left": [mark, day]})
    assert doubts(opened(frame, tested=["left"])) == [("placeholder.left", True)]
    census = opened(frame, tested=["left"], empty=("9999-12-31", "1900-01-01", "0001-01-01"))
    assert (column(census, "left"), doubts(census)) == ([None, "2021-03-31"], [])


def test_a_long_count_of_days_is_no_date_in_digits():
    counted = datetime.date(1582, 10, 14) + datetime.timedelta(150_102)
    assert hired([150_102], dates="days_since_1582-10-14") == [str(counted)]
    assert hired([2_936_549], dates="days_since_1960", empty=("9999-12-31",)) == [None]


@pytest.mark.parametrize(("day", "setting"), [(44286, "excel_1900"), (310321, "ddmmyy")])
def test_a_zero_among_numbers_that_could_be_dates(day, setting):
    frame = pl.DataFrame({"left": [0, day]})
    assert doubts(opened(frame, tested=["left"])) == [("placeholder.left", True)]
    census = opened(frame, tested=["left"], dates={"left": setting})
    assert column(census, "left") == [None, "2021-03-31"]


def test_a_listed_number_is_empty_in_a_column_of_numbers():
    census = opened(pl.DataFrame({"left": [99999999]}), tested=["left"], empty=("99999999",))
    assert (column(census, "left"), doubts(census)) == ([None], [])


def test_a_far_date_that_is_compared_does_not_stop_the_run():
    census = opened(pl.DataFrame({"ends": ["31/12/9999"]}), {"ends": "date"})
    assert (column(census, "ends"), doubts(census)) == (
        ["9999-12-31"],
        [("placeholder.ends", False)],
    )


@pytest.mark.parametrize("mark", ["00000000", "0", "00/00/00", "0000.00.00", " / / ", "00:00:00"])
def test_zeros_among_dates_are_empty(mark):
    assert hired([mark, "19740319"]) == [None, "1974-03-19"]


@pytest.mark.parametrize("left", [["00000000", "20210331"], [0, 20210331], ["0", "01/02/2021"]])
def test_zeros_are_no_leaving_date(basis, left):
    census = people({"left": left[0], "salary": 7.0}, {"left": left[1]})
    assert purna.value(census, basis(census={"leave_out": "has(left)"})).totals["pay"] == 7


def test_zeros_with_no_date_beside_them_stop_the_run():
    census = opened(pl.DataFrame({"left": ["00000000", ""]}), tested=["left"])
    assert doubts(census) == [("placeholder.left", True)]
