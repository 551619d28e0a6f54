"""Tables in pages, among other columns, and with keys in other languages. Figures are invented."""

import pytest

import purna
from purna.basis.bands import OPEN
from purna.basis.schema import TableKeys
from purna.basis.table_files import read_table


def rows(text, **keys):
    return read_table(text.encode(), "t", TableKeys(**keys), {keys.get("across")}).frame.rows()


def test_notes_and_headers_recur_within_a_list():
    page = "Life table {},\nage,q\nyears,a year\n".format
    notes = ",\nNotes:,\nq is the chance of dying within 1 year.,\nSource: Examplia, 2023\n- 2 -\n"
    assert rows(f"{page(1)}66,0.02\n{notes}{page(2)}67,0.04\n{notes}") == [(66, 0.02), (67, 0.04)]


def test_a_grid_in_pages():
    text = "Scale,2025,\n,2024,2025\n60,1,2\nContinued,,\n,2024,2025\n61,3,4\n"
    found = rows(text, down="age", across="year", header_row=2)
    assert found == [(60, 2024, 1), (61, 2024, 3), (60, 2025, 2), (61, 2025, 4)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,male,female\n60,1,2\nage,female,male\n61,4,3\n", "a second header"),
        ("age,q\nyears,%\n60,0.5\n", "'years' is not a number"),
        ("age,q\n60,1\n61 perhaps,2\n62,3\n", "'61 perhaps' is not a number"),
        ("age,q\n20 bis 24,1\nab 24,2\n", "'20 bis 24' is not a number"),
        ("age,q\n60,0.5¹\n61,1\n", "'0.5¹' is not a number"),
    ],
)
def test_what_would_change_the_figures_is_not_passed_over(text, message):
    with pytest.raises(purna.InputError, match=message):
        rows(text)


def test_columns_narrow_a_grid():
    text = (
        "Date,LEVEL,PAR01,ZC01,ZC05\n2025-12-30,4.9,3.6,3.57,3.88\n2025-12-31,4.8,3.5,3.47,3.79\n"
    )
    keys = {"across": "time", "where": {"Date": "2025-12-31"}}
    assert rows(text, columns={"1": "ZC01", "5 Yr": "E"}, **keys) == [(1, 3.47), (5, 3.79)]
    text = "x,note,young,old\n0,a,1,2\n"
    found = rows(text, down="service", across="age", columns={"20-39": "young", "40+": "old"})
    assert found == [(0, 20, 40, 1), (0, 40, OPEN, 2)]


def test_a_table_without_a_header():
    assert rows("60,0.1\n61,0.2\n", columns={"age": "A", "q": "B"}) == [(60, 0.1), (61, 0.2)]


@pytest.mark.parametrize(
    ("labels", "bands"),
    [
        (["73", "74 ou mais"], [(73, None), (74, OPEN)]),
        (["99 ans", "100 ans et plus"], [(99, None), (100, OPEN)]),
        (["Menos de 1 ano", "1", "2 y más"], [(-OPEN, 1), (1, None), (2, OPEN)]),
        (["15 bis 19", "20 bis 24", "über 24"], [(15, 20), (20, 25), (25, OPEN)]),
        (["bis 19", "20", "más de 20"], [(-OPEN, 20), (20, None), (21, OPEN)]),
        (["unter 20", "20 bis unter 25", "25 und älter"], [(-OPEN, 20), (20, 25), (25, OPEN)]),
        (["de 20 à 24 ans", "de 25 à 29 ans"], [(20, 25), (25, 30)]),
        (["Age 60", "61¹", "62 (a)", "63歳以上"], [(60, None), (61, None), (62, None), (63, OPEN)]),
        (["85 e oltre", "84"], [(85, OPEN), (84, None)]),
        (["99", "100-"], [(99, None), (100, OPEN)]),
        (["6 mois", "1 an", "5 ans", "6 ou plus"], [(0.5, None), (1, None), (5, None), (6, OPEN)]),
    ],
)
def test_bands_in_any_language(labels, bands):
    assert [row[:2] for row in rows("age;q\n" + "".join(f"{x};1\n" for x in labels))] == bands


def test_keys_are_respelt():
    codes = {"sex": {"M": ("Hommes",), "F": ("Femmes",)}, "age": {"61+": ("ensuite",)}}
    found = rows("age,Hommes,Femmes\n60,1,2\nEnsuite,3,4\n", down="age", across="sex", codes=codes)
    assert found == [(60, None, "m", 1), (61, OPEN, "m", 3), (60, None, "f", 2), (61, OPEN, "f", 4)]
