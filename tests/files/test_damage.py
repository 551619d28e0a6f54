"""Damaged input gives a result or a clear error, and never anything else. Sound input is read."""

import gzip
import io
import math
from contextlib import suppress

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import purna
from support import PENSIONER, SAMPLE_BASIS, SAMPLE_CENSUS, TABLE_A, pensioners, people, write_basis

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CENSUS = pl.read_parquet(SAMPLE_CENSUS)[:6]
XML = (
    b'<?xml version="1.0"?><XTbML><Table><MetaData><AxisDef id="Age"/></MetaData><Values><Axis><Y '
    b't="60">0.5</Y><Y t="61">1</Y></Axis></Values></Table></XTbML>'
)
JUNK = st.one_of(
    st.binary(max_size=3),
    st.sampled_from(
        [
            b'"',
            b",",
            b";",
            b"\n",
            b"\r",
            b"-",
            b"1e999",
            b"%",
            b"[",
            b"]",
            b"=",
            b"'",
            b"\xff",
            b"nan",
            b".",
        ]
    ),
)
TOKENS = [
    "age",
    "service",
    "pay",
    "sex",
    "post",
    "tmi4",
    "a.q",
    "min",
    "has",
    "as_of",
    "final_pay",
    "annuity",
    "'x'",
    "'2020-01-01'",
    "0",
    "1",
    "2.5",
    "1e308",
    "(",
    ")",
    "(",
    ")",
    ",",
    "+",
    "-",
    "*",
    "/",
    "**",
    "<",
    "==",
    "in",
    "not",
    "and",
    "or",
    "if",
    "else",
    "=",
    ".",
    "True",
]


def saved(write):
    write(data := io.BytesIO())
    return data.getvalue()


@st.composite
def damaged(draw, data):
    for _ in range(draw(st.integers(1, 3))):
        place = draw(st.randoms(use_true_random=True)).randrange(len(data) + 1)
        data = (
            data[:place]
            + draw(JUNK)
            + data[place + draw(st.sampled_from([0, 1, 1, 1, 3, 40, 10**6])) :]
        )
    return data


def attempt(census, basis):
    with suppress(purna.InputError):
        totals = purna.value(census, basis, allow_rejects=3).totals
        assert all(map(math.isfinite, totals.values()))
        return totals
    return None


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


FORMULA = "min(tmi4(age=age), final_pay(3)) if post in ('x',) else 1"
WHOLE = {
    "c.csv": CENSUS.write_csv().encode(),
    "c.csv.gz": gzip.compress(CENSUS.write_csv().encode(), mtime=0),
    "c.parquet": saved(CENSUS.write_parquet),
    "c.xlsx": saved(CENSUS.write_excel),
}


def with_census(folder, name, content):
    (folder / name).write_bytes(content)
    return attempt(folder / name, SAMPLE_BASIS)


def with_table(folder, content):
    (folder / "table").write_bytes(content)
    basis = write_basis(folder / "table.toml", PENSIONER, tables={"a": {"file": "table"}})
    return attempt(pensioners(), basis)


def with_basis(folder, content):
    (folder / "basis.toml").write_bytes(content)
    return attempt(CENSUS, folder / "basis.toml")


def with_formula(folder, formula):
    sections = {"tables": {"a": {"csv": TABLE_A}}, "benefit": {"amount": formula}}
    return attempt(people({"post": "x"}), write_basis(folder / "formula.toml", **sections))


def test_the_inputs_are_read_while_they_are_sound(folder):
    pay = pytest.approx(1.05 * CENSUS["salary"].sum())  # that of the coming year
    for name, content in WHOLE.items():
        assert with_census(folder, name, content)["pay"] == pay
    assert with_basis(folder, SAMPLE_BASIS.read_bytes())["pay"] == pay
    assert with_table(folder, TABLE_A.encode())["pvfb"] == pytest.approx(2.821186, abs=5e-7)
    assert with_table(folder, XML)["pvfb"] == pytest.approx(1 + 0.5 / 1.05)
    assert 0 < with_formula(folder, FORMULA)["pvfb"] < 0.02  # a rate of death at 60, discounted


@pytest.mark.parametrize("name", WHOLE)
@settings(max_examples=40)
@given(data=st.data())
@pytest.mark.slow
def test_census(folder, name, data):
    with_census(folder, name, data.draw(damaged(WHOLE[name])))


@settings(max_examples=80)
@given(st.one_of(damaged(TABLE_A.encode()), damaged(XML)))
def test_table(folder, content):
    with_table(folder, content)


@settings(max_examples=80)
@given(damaged(SAMPLE_BASIS.read_bytes()))
@pytest.mark.slow
def test_basis(folder, content):
    with_basis(folder, content)


@settings(max_examples=150)
@given(
    st.one_of(
        st.lists(st.sampled_from(TOKENS), max_size=7).map(" ".join),
        damaged(FORMULA.encode()).map(lambda content: content.decode("latin1")),
    )
)
def test_formula(folder, formula):
    with_formula(folder, formula)
