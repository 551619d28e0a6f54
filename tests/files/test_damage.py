"""Damaged input gives a result or a clear error, and never anything else."""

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
        assert all(map(math.isfinite, purna.value(census, basis, allow_rejects=3).totals.values()))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@pytest.mark.parametrize("name", ["c.csv", "c.csv.gz", "c.parquet", "c.xlsx"])
@settings(max_examples=40)
@given(data=st.data())
def test_census(folder, name, data):
    whole = {
        "c.csv": CENSUS.write_csv().encode(),
        "c.csv.gz": gzip.compress(CENSUS.write_csv().encode(), mtime=0),
        "c.parquet": saved(CENSUS.write_parquet),
        "c.xlsx": saved(CENSUS.write_excel),
    }
    (folder / name).write_bytes(data.draw(damaged(whole[name])))
    attempt(folder / name, SAMPLE_BASIS)


@settings(max_examples=80)
@given(st.one_of(damaged(TABLE_A.encode()), damaged(XML)))
def test_table(folder, content):
    (folder / "table").write_bytes(content)
    attempt(
        pensioners(), write_basis(folder / "table.toml", PENSIONER, tables={"a": {"file": "table"}})
    )


@settings(max_examples=80)
@given(damaged(SAMPLE_BASIS.read_bytes()))
def test_basis(folder, content):
    (folder / "basis.toml").write_bytes(content)
    attempt(CENSUS, folder / "basis.toml")


@settings(max_examples=150)
@given(
    st.one_of(
        st.lists(st.sampled_from(TOKENS), max_size=7).map(" ".join),
        damaged(b"min(tmi4(age=age), final_pay(3)) if post in ('x',) else 1").map(
            lambda b: b.decode("latin1")
        ),
    )
)
def test_formula(folder, formula):
    attempt(
        people({"post": "x"}),
        write_basis(
            folder / "formula.toml", tables={"a": {"csv": TABLE_A}}, benefit={"amount": formula}
        ),
    )
